//! What each column of a table holds, as far as its first rows show.

use super::column_names::{ROW_NUMBER, is_among};
use super::marks::{is_gap, is_total};
use super::row::number;
use super::{Table, is_number};
use crate::format::time::is_time;
use crate::format::typed::column::ColumnType;

/// So many fields of a column must be times for it to hold times.
const TIMES_TRIED: usize = 20;

/// The type of a column. Missing values and the word for a total do not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Empty,
    Integers,
    Reals,
    /// Numbers among words, or with a unit or a sign such as `<`.
    Mixed,
    /// Dates, or times of day.
    Times,
    /// Words for true and false.
    Flags,
    Text,
}

impl Kind {
    pub(super) fn of(table: &Table, column: usize) -> Self {
        let filled = Vec::from_iter(table.filled(column));
        let is_whole = |field: &&str| number(field, true).is_some_and(|value| value.fract() == 0.0);
        if matches!(table.column_type(column), Some(ColumnType::Time(_))) {
            Self::Times
        } else if filled.is_empty() {
            Self::Empty
        } else if filled.iter().all(is_whole) {
            Self::Integers
        } else if filled.iter().all(|field| is_number(field)) {
            Self::Reals
        } else if 2 * filled.iter().take(TIMES_TRIED).filter(|field| is_time(field)).count()
            > filled.len().min(TIMES_TRIED)
        {
            Self::Times
        } else if filled.iter().all(|field| flag(field).is_some() && !is_number(field)) {
            Self::Flags
        } else if filled.iter().any(|field| is_amount(field))
            || filled.len() < table.sample.len().min(2)
        {
            Self::Mixed
        } else {
            Self::Text
        }
    }

    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Integers | Self::Reals)
    }

    /// Whether the column is read as numbers, so that a field that is none is an error.
    pub fn may_be_values(self) -> bool {
        self.is_numeric() || matches!(self, Self::Empty | Self::Mixed)
    }
}

/// Whether a field is a number, perhaps with a percent sign, a currency, a bound or grouped digits.
pub fn is_amount(field: &str) -> bool {
    let bare = field.trim_matches(|letter: char| "%$€£¥<>≤≥~= ".contains(letter));
    is_number(&bare.replace([',', '\'', ' ', '\u{a0}', '\u{202f}'], ""))
}

/// The truth that a field stands for: a word, or 0 or 1.
pub fn flag(field: &str) -> Option<bool> {
    if let Some(value) = number(field, false) {
        return (value == 0.0 || value == 1.0).then_some(value == 1.0);
    }
    let word = field.to_ascii_lowercase();
    is_among(&word, "true yes false no").then(|| is_among(&word, "true yes"))
}

impl Table {
    pub fn kind(&self, column: usize) -> Kind {
        *self.kinds[column].get_or_init(|| Kind::of(self, column))
    }

    /// The sample's fields in a column, without the missing ones and the word for a total.
    pub fn filled(&self, column: usize) -> impl Iterator<Item = &str> {
        let is_filled =
            |field: &&str| !is_gap(field) && !self.gap_marks.has_text(field) && !is_total(field);
        self.sampled(column).filter(is_filled)
    }

    /// Whether a column is the index of a DataFrame, or only numbers the rows.
    pub fn is_index(&self, column: usize) -> bool {
        let Some(name) = self.header.as_ref().map(|names| &names[column]) else { return false };
        let starts_a_count =
            || self.filled(column).next().is_some_and(|first| first == "0" || first == "1");
        let is_counter = column < 2
            && ROW_NUMBER.has(name)
            && self.sample.len() > 2
            && self.counts_rows(column)
            && (name.len() > 1 || (name == "X" && starts_a_count()));
        is_counter || column < self.first_data_column()
    }
}

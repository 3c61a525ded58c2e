//! What a field may hold in place of a name or a value: a mark for a gap, or the word for a total.

use std::borrow::Cow;

use crate::messages::{quoted, warning};
use crate::terms::Term;

/// These say that a value is missing, in any letter case.
const GAPS: [&str; 10] = ["", "na", "nan", "nat", "n/a", "#n/a", "<na>", "null", "none", "\\n"];
/// These say so among names too. `Nan` and `None` may be real names.
#[rustfmt::skip]
const MISSING_NAMES: [&str; 20] = [
    "", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "\\N",
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#NULL!", "#NUM!", "#DIV/0!", "#SPILL!", "#CALC!",
];
#[rustfmt::skip]
const TOTALS: [&str; 12] = [
    "total", "totals", "grand total", "subtotal", "sum", "all", "overall", "average", "mean",
    "totale", "summe", "gesamt",
];
#[rustfmt::skip]
const USUAL_MARKS: [f64; 51] = [
    -99.0, -99.9, -99.99, -997.0, -998.0, -999.0, -999.9, -999.99, -999.999, -999.25, -9998.0, -9999.0,
    -9999.9, -9999.99, -99999.0, -999999.0, -9999999.0, -99999999.0, -999999999.0, -9.99e8,
    -222222222.0, -333333333.0, -555555555.0, -666666666.0, -888888888.0, -7777.0, -8888.0,
    -32767.0, -32768.0, -2147483647.0, -2147483648.0, i64::MIN as f64, -1e20, -1e30, -1e34,
    999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0, 9999999.0, 99999999.0,
    999999999.0, 32767.0, 65535.0, 1e20, 1e30, 1e36,
];
pub const MANY_VALUES: usize = 20;
/// Stands for a cell of a workbook that has a formula and no result. It is an error where it is used.
pub const UNCALCULATED: &str = "=…";
/// A float holds every integer below this exactly.
const EXACT_INTEGERS: f64 = (1_u64 << 53) as f64;

/// Whether a field is one of the usual ways to write that a value is missing.
pub fn is_gap(field: &str) -> bool {
    GAPS.iter().any(|gap| field.eq_ignore_ascii_case(gap))
}

/// Further marks for a missing value, such as `-999` or `M`.
#[derive(Clone, Debug, Default)]
pub struct GapMarks {
    texts: Vec<String>,
    /// A mark that is a number stands for every spelling of it.
    pub numbers: Vec<f64>,
    /// Whether the mark `none` was given, so that a usual mark such as −999 is data.
    pub is_literal: bool,
}

impl GapMarks {
    /// The marks that a user has named.
    pub fn of(marks: &[String]) -> Self {
        let numbers = marks.iter().filter_map(|mark| mark.trim().parse().ok()).collect();
        Self { texts: marks.to_vec(), numbers, is_literal: marks.iter().any(|mark| mark == "none") }
    }

    #[inline]
    pub(crate) fn has_text(&self, field: &str) -> bool {
        self.texts.iter().any(|mark| mark == field)
    }

    /// The usual marks among some values that are no data.
    pub fn far_among(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        if self.is_literal { Vec::new() } else { far_marks(values) }
    }

    /// NaN for a mark, and otherwise the value. A column of `f32` holds a mark only roughly.
    #[inline]
    pub fn cleared(&self, value: f64) -> f64 {
        let is_mark = |&mark: &f64| value == mark || value == f64::from(mark as f32);
        if self.numbers.iter().any(is_mark) { f64::NAN } else { value }
    }
}

/// The least and the largest of some values, and how many there are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    pub low: f64,
    pub high: f64,
    pub count: usize,
}

impl Spread {
    pub const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, count: 0 };

    pub fn of(value: f64) -> Self {
        Self { low: value, high: value, count: 1 }
    }

    pub fn joined(self, other: Self) -> Self {
        let count = self.count + other.count;
        Self { low: self.low.min(other.low), high: self.high.max(other.high), count }
    }

    /// Whether a usual mark lies so far outside these other values that it is no data.
    pub fn excludes(self, mark: f64) -> bool {
        let distance = (self.low - mark).max(mark - self.high);
        // A few values say little about how far the next may be.
        let widths = if self.count < MANY_VALUES && mark > 0.0 { 5.0 } else { 1.0 };
        let is_far = distance > widths * (self.high - self.low);
        // Beside a constant, 999 may well be the other value of an indicator.
        if mark < 0.0 {
            is_far || self.low >= 0.0
        } else {
            is_far && (self.low < self.high || mark > 1e19)
        }
    }
}

/// Whether loggers, surveys or gridded files write this number for a missing value.
pub fn is_usual_mark(value: f64) -> bool {
    let is_mark = |&mark: &f64| value == mark || value == f64::from(mark as f32);
    // The fill value of netCDF is known by its first digits, however many a writer has kept.
    (value <= -99.0 || value >= 999.0)
        && (USUAL_MARKS.iter().any(is_mark)
            || (9.969e36..9.9701e36).contains(&value)
            || (3.4e38..3.403e38).contains(&value.abs()))
}

/// The usual marks among some values that lie far outside all the others.
pub fn far_marks(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let (mut marks, mut others) = (Vec::new(), Spread::EMPTY);
    for value in values.filter(|value| value.is_finite()) {
        if !is_usual_mark(value) {
            others = others.joined(Spread::of(value));
        } else if !marks.contains(&value) {
            marks.push(value);
        }
    }
    marks.retain(|&mark| others.excludes(mark));
    marks
}

/// The refusal of a usual mark in a role that has no gaps. `place` is where it stands, and `keep` the
/// option that makes it data.
pub fn mark_refusal(mark: f64, place: &str, keep: Term) -> String {
    format!(
        "{} in {place} marks a missing value, and none may be missing there; mend or remove those rows, or pass {keep} if it is data",
        spelled_mark(mark)
    )
}

/// A mark as its user would type it.
pub fn spelled_mark(mark: f64) -> String {
    match mark as f32 {
        short if mark.abs() >= 1e19 => format!("{short:e}"),
        short if mark.fract() != 0.0 => short.to_string(),
        _ => mark.to_string(),
    }
}

/// Whether a field is what a spreadsheet or pandas writes before a row of totals.
pub fn is_total(field: &str) -> bool {
    let word = field.strip_suffix(':').unwrap_or(field);
    TOTALS.iter().any(|total| word.eq_ignore_ascii_case(total))
}

/// Tells that the row with this word has been left out.
pub fn totals_clause(word: &str) -> String {
    warning(format!("the row {} is taken for totals, and left out", quoted(word)))
}

/// The digits of a whole number that is written as a float, such as `7.0` or R's `1e+05`. An exponent
/// needs its sign, since `1E5` and `2310009E13` are the names of wells and genes.
pub fn float_as_integer(field: &str) -> Option<String> {
    let is_float = match field.strip_prefix('-').unwrap_or(field).as_bytes() {
        [b'0', b'0'..=b'9', ..] => false,
        [b'0'..=b'9', ..] => {
            field.contains('+') || (field.contains('.') && !field.contains(['e', 'E']))
        }
        _ => false,
    };
    let value: f64 = is_float.then(|| field.parse().ok()).flatten()?;
    (value.fract() == 0.0 && value.abs() < EXACT_INTEGERS).then(|| (value as i64).to_string())
}

/// What a column of ids or labels holds. That decides which marks it can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// Whole numbers, in any spelling.
    Integers,
    /// Short codes, such as those of countries, among which `NA` is one more.
    Codes,
    Text,
}

impl NameKind {
    pub fn of<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let names = Vec::from_iter(
            names.filter(|name| !is_gap(name) && !is_total(name) && !MISSING_NAMES.contains(name)),
        );
        let is_integer = |name: &&str| {
            name.parse::<i128>().is_ok_and(|value| value.to_string() == *name)
                || float_as_integer(name).is_some()
        };
        let is_code = |name: &&str| name.len() <= 3 && !name.contains(char::is_lowercase);
        if !names.is_empty() && names.iter().all(is_integer) {
            Self::Integers
        } else if names.iter().all(is_code) && names.iter().any(|name| name.len() > 1) {
            Self::Codes
        } else {
            Self::Text
        }
    }

    /// Whether a field says that the name is missing.
    #[inline]
    pub fn is_missing(self, field: &str) -> bool {
        match self {
            Self::Integers if is_gap(field) => true,
            Self::Codes if field == "NA" => false,
            _ => MISSING_NAMES.contains(&field),
        }
    }

    /// The one spelling of a name: among integers, `1.0` is `1`.
    #[inline]
    pub fn spelled(self, field: Cow<'_, str>) -> Cow<'_, str> {
        let digits = (self == Self::Integers).then(|| float_as_integer(&field)).flatten();
        digits.map_or(field, Cow::Owned)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_floats_that_are_surely_whole_numbers_become_integers() {
        for (text, digits) in
            [("7.0", "7"), ("1e+05", "100000"), ("-2.000000e+00", "-2"), ("0.00", "0")]
        {
            assert_eq!(float_as_integer(text).as_deref(), Some(digits));
        }
        for text in ["7", "7.5", "1E5", "1.0E5", "007.0", "1e+30", "+7.0", "nan", "1.2.0"] {
            assert_eq!(float_as_integer(text), None, "{text}");
        }
    }

    #[test]
    fn a_usual_mark_is_data_unless_it_is_far_from_the_other_values() {
        let marks = |values: &[f64]| far_marks(values.iter().copied());
        assert_eq!(marks(&[11.5, -999.0, 12.5, 9999.0]), [-999.0, 9999.0]);
        assert_eq!(marks(&[0.0, 80_000.0, -99.0]), [-99.0]);
        assert_eq!(marks(&[284.5, f64::from(9.969_21e36_f32)]).len(), 1);
        for data in [[120.0, 340.0, 999.0], [0.0, 0.0, 999.0], [-99.0, -80.0, -50.0]] {
            assert_eq!(marks(&data), [0.0; 0], "{data:?}");
        }
    }

    #[test]
    fn a_mark_depends_on_the_names_around_it() {
        let is_missing = |mark, others: &str| NameKind::of(others.split(' ')).is_missing(mark);
        assert!(is_missing("NA", "1 2.0 NA") && is_missing("None", "1 2"));
        assert!(is_missing("NA", "Oslo Bern") && is_missing("\\N", "DE FR"));
        assert!(!is_missing("NA", "DE FR NA") && !is_missing("None", "Mild Severe"));
    }
}

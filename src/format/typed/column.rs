//! Some rows of one column.

use std::borrow::Cow;
use std::fmt::{Display, Write};
use std::ops::Range;

use crate::graph::origin::TimeType;

/// What the values of a column stand for.
#[derive(Clone, Debug, PartialEq)]
pub enum ColumnType {
    Numbers,
    /// Numbers that are held as their digits.
    Decimals,
    Time(TimeType),
    Text,
    Other,
}

/// The values of a column. Ids of other types, such as dates and UUIDs, are text.
#[derive(Clone, Debug, Default)]
pub enum Column {
    /// The values, and which of them are null; that list is empty if none is.
    Integers(Vec<i64>, Vec<bool>),
    /// A null is NaN.
    Reals(Vec<f64>),
    /// Strings end to end, where each ends, and what they stand for. A null is empty.
    Text(String, Vec<usize>, ColumnType),
    /// The elements of lists of numbers, and where each list is among them. A null is empty.
    Vectors(Vec<f64>, Vec<Range<usize>>),
    /// Neither an id nor a value, or not wanted.
    #[default]
    Other,
}

#[derive(Clone, Copy, Debug)]
pub enum Field<'a> {
    Integer(i64),
    Real(f64),
    Text(&'a str),
    Other,
}

impl Column {
    pub fn text(values: impl Iterator<Item = Option<impl Display>>) -> Self {
        Self::spelled(values, ColumnType::Text)
    }

    /// A column of values of some type, held as what they print as.
    pub fn spelled(values: impl Iterator<Item = Option<impl Display>>, kind: ColumnType) -> Self {
        let (mut text, mut ends) = (String::new(), Vec::new());
        for value in values {
            value.into_iter().for_each(|value| _ = write!(text, "{value}"));
            ends.push(text.len());
        }
        Self::Text(text, ends, kind)
    }

    pub(super) fn column_type(&self) -> ColumnType {
        match self {
            Self::Integers(..) | Self::Reals(_) | Self::Vectors(..) => ColumnType::Numbers,
            Self::Text(.., kind) => kind.clone(),
            Self::Other => ColumnType::Other,
        }
    }

    /// A column of integers, which are text if one is out of range.
    pub fn integers(values: impl Iterator<Item = Option<i128>> + Clone) -> Self {
        let (mut integers, mut nulls) = (Vec::with_capacity(values.size_hint().0), Vec::new());
        for value in values.clone() {
            let Ok(integer) = value.unwrap_or(0).try_into() else { return Self::text(values) };
            if value.is_none() {
                nulls.resize(integers.len(), false);
                nulls.push(true);
            }
            integers.push(integer);
        }
        Self::Integers(integers, nulls)
    }

    /// A column of lists that have these spans of `elements`, if those are numbers.
    pub fn vectors(elements: Self, spans: Vec<Range<usize>>) -> Self {
        match elements {
            Self::Integers(ref values, _) => {
                let real = |row| elements.get(row, 0).real().unwrap_or(f64::NAN);
                Self::Vectors((0..values.len()).map(real).collect(), spans)
            }
            Self::Reals(values) => Self::Vectors(values, spans),
            _ => Self::Other,
        }
    }

    /// The number of rows, unless the column holds nothing.
    pub fn rows(&self) -> Option<usize> {
        match self {
            Self::Integers(values, _) => Some(values.len()),
            Self::Reals(values) => Some(values.len()),
            Self::Text(_, ends, _) => Some(ends.len()),
            Self::Vectors(_, spans) => Some(spans.len()),
            Self::Other => None,
        }
    }

    /// The length of each list.
    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        let spans = if let Self::Vectors(_, spans) = self { &spans[..] } else { &[] };
        spans.iter().map(Range::len)
    }

    /// The value in a row, or that element of it. A null is empty text.
    #[inline]
    pub fn get(&self, row: usize, element: usize) -> Field<'_> {
        let real = |value: Option<&f64>| match value {
            Some(&value) if !value.is_nan() => Field::Real(value),
            _ => Field::Text(""),
        };
        match self {
            Self::Integers(_, nulls) if nulls.get(row) == Some(&true) => Field::Text(""),
            Self::Integers(values, _) => Field::Integer(values[row]),
            Self::Reals(values) => real(values.get(row)),
            Self::Text(text, ends, _) => {
                Field::Text(&text[row.checked_sub(1).map_or(0, |above| ends[above])..ends[row]])
            }
            Self::Vectors(values, spans) => real(values[spans[row].clone()].get(element)),
            Self::Other => Field::Other,
        }
    }
}

impl<'a> Field<'a> {
    /// The value of a field that is a number by its type.
    #[inline]
    pub fn real(self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(value as f64),
            Self::Real(value) => Some(value),
            _ => None,
        }
    }

    /// The field as a CSV file would have it.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        match self {
            Self::Integer(value) => itoa::Buffer::new().format(value).to_owned().into(),
            Self::Real(value) => ryu::Buffer::new().format(value).to_owned().into(),
            Self::Text(text) => text.into(),
            Self::Other => "neither number nor text".into(),
        }
    }
}

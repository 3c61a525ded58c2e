//! Some rows of one column.

use std::borrow::Cow;
use std::fmt::{Display, Write};

use crate::graph::origin::TimeType;

/// What the values of a column stand for.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum ColumnType {
    Numbers,
    /// Numbers that are held as their digits.
    Decimals,
    Time(TimeType),
    #[default]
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
    /// A null is empty.
    Text(Texts),
    /// Lists of numbers end to end, and where each ends. A null is empty.
    Vectors(Vec<f64>, Vec<usize>),
    /// Neither an id nor a value, or not wanted.
    #[default]
    Other,
}

/// Strings, end to end.
#[derive(Clone, Debug, Default)]
pub struct Texts {
    text: String,
    ends: Vec<usize>,
    kind: ColumnType,
}

/// A value of a column.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Field<'a> {
    Integer(i64),
    Real(f64),
    Text(&'a str),
    Other,
}

impl Column {
    /// A column of what these values print as.
    pub fn text(values: impl Iterator<Item = Option<impl Display>>) -> Self {
        let mut texts = Texts::default();
        for value in values {
            value.into_iter().for_each(|value| _ = write!(texts.text, "{value}"));
            texts.ends.push(texts.text.len());
        }
        Self::Text(texts)
    }

    /// Says what a column of text stands for.
    #[cfg(feature = "arrow")]
    pub(super) fn standing_for(mut self, kind: ColumnType) -> Self {
        if let Self::Text(texts) = &mut self {
            texts.kind = kind;
        }
        self
    }

    pub(super) fn column_type(&self) -> ColumnType {
        match self {
            Self::Integers(..) | Self::Reals(_) | Self::Vectors(..) => ColumnType::Numbers,
            Self::Text(texts) => texts.kind.clone(),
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

    /// A column of lists that end at these places among `elements`, if those are numbers.
    pub fn vectors(elements: Self, ends: Vec<usize>) -> Self {
        match elements {
            Self::Integers(ref values, _) => {
                let real = |row| elements.get(row, 0).real().unwrap_or(f64::NAN);
                Self::Vectors((0..values.len()).map(real).collect(), ends)
            }
            Self::Reals(values) => Self::Vectors(values, ends),
            _ => Self::Other,
        }
    }

    /// The number of rows, unless the column holds nothing.
    pub fn rows(&self) -> Option<usize> {
        match self {
            Self::Integers(values, _) => Some(values.len()),
            Self::Reals(values) => Some(values.len()),
            Self::Text(Texts { ends, .. }) | Self::Vectors(_, ends) => Some(ends.len()),
            Self::Other => None,
        }
    }

    /// The length of each list.
    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        let ends = if let Self::Vectors(_, ends) = self { &ends[..] } else { &[] };
        (0..ends.len()).map(move |row| span(ends, row).len())
    }

    /// The value in a row, or that element of it. A null is empty text.
    #[inline]
    pub fn get(&self, row: usize, element: usize) -> Field<'_> {
        let real = |value: Option<&f64>| {
            value
                .filter(|value| !value.is_nan())
                .map_or(Field::Text(""), |&value| Field::Real(value))
        };
        match self {
            Self::Integers(_, nulls) if nulls.get(row) == Some(&true) => Field::Text(""),
            Self::Integers(values, _) => Field::Integer(values[row]),
            Self::Reals(values) => real(values.get(row)),
            Self::Text(Texts { text, ends, .. }) => Field::Text(&text[span(ends, row)]),
            Self::Vectors(values, ends) => real(values[span(ends, row)].get(element)),
            Self::Other => Field::Other,
        }
    }
}

#[inline]
fn span(ends: &[usize], row: usize) -> std::ops::Range<usize> {
    row.checked_sub(1).map_or(0, |previous| ends[previous])..ends[row]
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

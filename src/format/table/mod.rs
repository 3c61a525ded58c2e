//! The one reader of tables, in text or with typed columns. Edge lists, signals and labels all come
//! through it.

pub mod column_names;
mod dialect;
mod ids;
pub mod kind;
mod layout;
pub mod marks;
mod numbers;
pub mod roles;
mod row;
mod sample;
mod text;

use std::borrow::Cow;
use std::cell::OnceCell;
use std::path::Path;
use std::sync::Arc;

pub use dialect::is_number;
pub use ids::IdReader;
pub use kind::Kind;
pub use layout::{Layout, MissingIds};
pub use marks::{GapMarks, is_gap};
use numbers::{Points, parse_number};
pub use row::{MOST_COLUMNS, Row, Separator, starts_a_formula, unguarded};
use text::{HeaderTest, TextRows};

use super::input::foreign;
use super::input::lines::Lines;
use super::input::signature::Format;
use super::input::source::Source;
use super::typed::column::{ColumnType, Field};
use super::typed::part::Part;
use super::typed::rows::{SAMPLE_ROWS, TypedRows};
use crate::graph::origin::TimeType;
use crate::messages::quoted;
use crate::terms::{HEADER_NO, Term};
use crate::{Error, Result};

/// A table that is being read.
pub struct Table {
    /// The names of the columns, if the table has them.
    pub header: Option<Vec<String>>,
    /// The first rows after the header, as text.
    pub sample: Vec<Row>,
    /// Whether there are no other rows.
    pub is_all_in_sample: bool,
    /// The number of columns.
    pub width: usize,
    pub rows: Rows,
    /// The number of rows, if the table is in memory.
    pub rows_in_memory: Option<usize>,
    /// Whether the first column of data is known to repeat an integer, though the sample may not.
    pub repeats_later: bool,
    /// Whether it is a vector or a partition of Pajek, whose rows follow the numbers of the vertices.
    pub follows_vertices: bool,
    pub missing_ids: MissingIds,
    /// The caller's own marks for a missing value.
    pub gap_marks: GapMarks,
    kinds: Vec<OnceCell<Kind>>,
    /// The flag of the role that each column has been given.
    roles: Vec<Option<Term>>,
}

/// Where the rows come from.
pub enum Rows {
    Text(Box<TextRows>),
    Typed(Box<TypedRows>),
}

impl Table {
    /// Reads as far as the first row of data.
    pub fn open(mut source: Source, layout: Layout, is_header: HeaderTest<'_>) -> Result<Self> {
        let rows_in_memory = source.table.as_ref().map(|table| table.rows);
        let repeats_later =
            source.table.as_mut().map_or(Ok(false), |own| own.first_column_repeats())?;
        let table = Self::of_source(source, layout, is_header)?;
        Ok(Self { rows_in_memory, repeats_later, missing_ids: layout.missing_ids, ..table })
    }

    fn of_source(mut source: Source, layout: Layout, is_header: HeaderTest<'_>) -> Result<Self> {
        let path = source.path.clone();
        let only = |part: Result<Part>| {
            Box::new(std::iter::once(part.map(|part| (Default::default(), part))))
        };
        match source.format {
            #[cfg(feature = "parquet")]
            Format::Parquet => {
                Self::of_typed(TypedRows::open(&path, "Parquet", super::parquet::parts(source)?)?)
            }
            #[cfg(feature = "arrow")]
            Format::Arrow => {
                Self::of_typed(TypedRows::open(&path, "Arrow", only(super::arrow::open(source)))?)
            }
            #[cfg(feature = "excel")]
            Format::Excel => {
                let mut lines = Lines::new(super::excel::as_csv(source)?)?;
                lines.traits.push("Excel");
                Self::of_text(
                    lines,
                    Layout {
                        separator: Some(Separator::Byte(b',')),
                        comments: Some(false),
                        ..layout
                    },
                    is_header,
                )
            }
            Format::Columns => {
                let part = source.table.take().expect("the format says so").into_part();
                Self::of_typed(TypedRows::open(&path, "table", only(Ok(part)))?)
            }
            Format::Text => match foreign::refusal(&source.head, &source.extension)
                .filter(|_| layout.separator.is_none())
            {
                Some(message) => Err(Error::content(&path, None, message)),
                None => Self::of_text(Lines::new(source)?, layout, is_header),
            },
            other => Err(Error::content(
                &path,
                None,
                format!(
                    "this build reads no {other:?}; install rsforest with its default features"
                ),
            )),
        }
    }

    fn of_text(lines: Lines, layout: Layout, is_header: HeaderTest<'_>) -> Result<Self> {
        let (text, header, sample) = TextRows::open(lines, layout, is_header)?;
        let is_all_in_sample = text.is_short;
        let header = header.map(|row| row.iter().map(str::to_owned).collect());
        Self::new(header, sample, is_all_in_sample, Rows::Text(Box::new(text)))
    }

    fn of_typed(rows: TypedRows) -> Result<Self> {
        let as_text = |fields: &mut dyn Iterator<Item = Field<'_>>| {
            let mut row = Row::default();
            fields.for_each(|field| row.push(&field.text()));
            row
        };
        let sample = Vec::from_iter(rows.sample().map(|mut fields| as_text(&mut fields)));
        let is_all_in_sample = sample.len() < SAMPLE_ROWS;
        let header = Some(rows.header().collect());
        Self::new(header, sample, is_all_in_sample, Rows::Typed(Box::new(rows)))
    }

    fn new(
        header: Option<Vec<String>>,
        sample: Vec<Row>,
        is_all_in_sample: bool,
        rows: Rows,
    ) -> Result<Self> {
        let (width, rows_in_memory, missing_ids, gap_marks, kinds, roles) = Default::default();
        let mut table = Self {
            header,
            sample,
            is_all_in_sample,
            width,
            rows,
            rows_in_memory,
            repeats_later: false,
            follows_vertices: false,
            missing_ids,
            gap_marks,
            kinds,
            roles,
        };
        table.measure().map(|()| table)
    }

    fn measure(&mut self) -> Result<()> {
        let like_the_first = self.sample.iter().filter(|row| row.len() == self.sample[0].len());
        self.width = self
            .header
            .as_ref()
            .map(Vec::len)
            .or(like_the_first.map(|row| row.filled().max(1)).max())
            .unwrap_or(0);
        if let Rows::Text(text) = &mut self.rows {
            text.width = self.width;
        }
        (self.kinds, self.roles) = (vec![OnceCell::new(); self.width], vec![None; self.width]);
        match self.width {
            1..=MOST_COLUMNS => Ok(()),
            _ => Err(self.error(format!("a table needs from 1 to {MOST_COLUMNS} columns; check its line ends and its separator"))),
        }
    }

    /// Takes the header of a text table for a title.
    pub fn drop_header(&mut self) -> Result<()> {
        if let Rows::Text(text) = &mut self.rows {
            (text.title_lines, self.header) = (text.title_lines + 1, None);
        }
        self.measure()
    }

    /// Up to so many of the first rows, or at least the sample.
    pub fn longer_sample(&mut self, count: usize) -> Result<Vec<Row>> {
        let rows =
            if let Rows::Text(text) = &mut self.rows { text.peek(count)? } else { Vec::new() };
        Ok(if rows.len() > self.sample.len() { rows } else { self.sample.clone() })
    }

    /// Says that no other column will be looked at.
    pub fn keep(&mut self, columns: &[usize]) {
        if let Rows::Typed(typed) = &mut self.rows {
            typed.keep(columns);
        }
    }

    /// Moves to the next row of data. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        match &mut self.rows {
            Rows::Text(text) => text.advance(self.header.as_deref()),
            Rows::Typed(typed) => typed.advance(),
        }
    }

    /// A field of the current row.
    #[inline]
    pub fn field(&self, column: usize) -> Field<'_> {
        match &self.rows {
            Rows::Text(text) => Field::Text(text.row.get(column)),
            Rows::Typed(typed) => typed.get(column),
        }
    }

    /// A field of the current row as a name, which may be empty.
    #[inline]
    pub fn text(&self, column: usize) -> Result<Cow<'_, str>> {
        match self.field(column) {
            Field::Other => Err(self.row_error(format!(
                "{} holds neither numbers nor text; choose another, or convert it",
                self.column_name(column)
            ))),
            Field::Text(marks::UNCALCULATED) => Err(self.uncalculated_error(column)),
            field => Ok(field.text()),
        }
    }

    fn uncalculated_error(&self, column: usize) -> Error {
        self.row_error(format!(
            "{} has a formula that was never calculated; open the workbook in a spreadsheet and save it, or write values",
            self.column_name(column)
        ))
    }

    /// A name in the current row that must be there, and is taken as it is written.
    #[inline]
    pub fn name(&self, column: usize) -> Result<Cow<'_, str>> {
        match self.text(column)? {
            id if id.is_empty() => Err(self.row_error(format!(
                "{} is empty; every row needs its ids",
                self.column_name(column)
            ))),
            id => Ok(id),
        }
    }

    /// Reads a field of the current row as a number, which may be NaN or infinite.
    #[inline]
    pub fn number(&self, column: usize, field: Field<'_>) -> Result<f64> {
        let points =
            if let Rows::Text(text) = &self.rows { text.points(column) } else { Points::Decimal };
        let value = field.real().map_or_else(|| parse_number(&field.text(), points), Ok);
        value.map_err(|problem| {
            if field.text() == marks::UNCALCULATED {
                return self.uncalculated_error(column);
            }
            self.row_error(format!(
                "{} in {} {problem}",
                quoted(&field.text()),
                self.column_name(column)
            ))
        })
    }

    /// The finite number in a column of the current row.
    #[inline]
    pub fn finite_number(&self, column: usize) -> Result<f64> {
        match self.number(column, self.field(column))? {
            value if value.is_finite() => Ok(value),
            value => Err(self.row_error(format!(
                "{value} in {} is no finite number; mend it",
                self.column_name(column)
            ))),
        }
    }

    /// The number in a column of the current row, or NaN if it is missing.
    #[inline]
    pub fn number_or_gap(&self, column: usize) -> Result<f64> {
        match self.field(column) {
            Field::Text(text) if is_gap(text) || self.gap_marks.has_text(text) => Ok(f64::NAN),
            _ => self.finite_number(column).map(|value| self.gap_marks.cleared(value)),
        }
    }

    /// The first of the columns whose whole name suits best.
    pub fn find(&self, usual: column_names::Names) -> Option<usize> {
        usual.find(self.header.as_deref()?)
    }

    /// The name of a column, which is empty if the table has no header.
    pub fn name_of(&self, column: usize) -> &str {
        self.header.as_ref().map_or("", |names| &names[column])
    }

    /// Whether the first column is an index without a name, as pandas and R write one.
    pub fn has_unnamed_index(&self) -> bool {
        self.header.as_ref().is_some_and(|names| names[0].is_empty() || names[0] == "Unnamed: 0")
    }

    /// Whether the first column is the index of a DataFrame, by the table's own word.
    pub fn has_stored_index(&self) -> bool {
        matches!(&self.rows, Rows::Typed(typed) if typed.has_index)
    }

    /// The first column that holds data, and no index of the rows.
    pub fn first_data_column(&self) -> usize {
        let is_frame = self.rows_in_memory.is_some() && self.has_stored_index();
        usize::from(is_frame || self.has_unnamed_index())
    }

    /// The type of a column. Those of a text file have none.
    pub fn column_type(&self, column: usize) -> Option<&ColumnType> {
        if let Rows::Typed(typed) = &self.rows { Some(typed.column_type(column)) } else { None }
    }

    /// The type of a column of dates or times.
    pub fn time_type(&self, column: usize) -> Option<Arc<TimeType>> {
        if let ColumnType::Time(own) = self.column_type(column)? {
            Some(Arc::new(own.clone()))
        } else {
            None
        }
    }

    /// Whether a column is text by its type, or else by some field of the sample.
    pub fn holds_text(&self, column: usize) -> bool {
        self.column_type(column) == Some(&ColumnType::Text)
            || !self.sampled(column).all(|field| is_number(field) || is_gap(field))
    }

    /// The sample's values in a column, without the empty ones.
    pub fn sampled(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample.iter().map(move |row| row.get(column)).filter(|field| !field.is_empty())
    }

    /// Whether the sample's values in a column all differ.
    pub fn is_distinct(&self, column: usize) -> bool {
        self.sampled(column).collect::<std::collections::HashSet<_>>().len() == self.sample.len()
    }

    /// Whether the sample's values in a column rise one by one, as row numbers do.
    pub fn counts_rows(&self, column: usize) -> bool {
        let numbers =
            self.filled(column).map(|field| field.parse::<u32>().ok()).collect::<Option<Vec<_>>>();
        numbers.is_some_and(|numbers| {
            !numbers.is_empty() && numbers.is_sorted_by(|a, b| a.checked_add(1) == Some(*b))
        })
    }

    /// A column as messages call it.
    pub fn column_name(&self, column: usize) -> String {
        match self.header.as_ref().map(|names| &names[column]).filter(|name| !name.is_empty()) {
            Some(name) => format!("column {}", quoted(name)),
            None => format!("column {}", column + 1),
        }
    }

    /// The first few of some columns, as messages call them.
    pub fn column_names(&self, columns: impl Iterator<Item = usize>) -> String {
        Vec::from_iter(columns.take(5).map(|column| self.column_name(column))).join(", ")
    }

    /// The file, and the line of the current row.
    fn place(&self) -> (&Path, u64) {
        match &self.rows {
            Rows::Text(text) => (&text.lines.path, text.lines.number),
            Rows::Typed(typed) => (&typed.path, typed.number),
        }
    }

    pub fn path(&self) -> &Path {
        self.place().0
    }

    /// The line of the current row.
    pub fn line(&self) -> u64 {
        self.place().1
    }

    /// An error about the table as a whole.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(self.place().0, None, message)
    }

    pub fn no_rows_error(&self) -> Error {
        self.error(format!(
            "the table has a header but no rows; if that line is data, pass {HEADER_NO}"
        ))
    }

    /// An error about the current row.
    pub fn row_error(&self, message: impl Into<String>) -> Error {
        self.error_at(self.line(), message)
    }

    /// An error about the row on a line.
    pub fn error_at(&self, line: u64, message: impl Into<String>) -> Error {
        Error::content(self.place().0, Some(line), message)
    }

    /// An error about the row that comes next.
    pub fn error_ahead(&self, message: impl Into<String>) -> Error {
        self.error_at(self.line() + 1, message)
    }

    /// How the table was read, as clauses.
    pub fn describe(&self) -> Vec<String> {
        vec![match &self.rows {
            Rows::Text(text) => text.describe(self.header.is_some()),
            Rows::Typed(typed) => typed.kind.into(),
        }]
    }
}

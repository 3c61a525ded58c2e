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
pub use row::{MOST_COLUMNS, Row, Separator, number, starts_a_formula, unguarded};
use text::{HeaderTest, TextRows};

use super::input::foreign;
use super::input::lines::Lines;
use super::input::signature::Format;
use super::input::source::Source;
use super::typed::column::{ColumnType, Field};
use super::typed::in_memory::MemoryTable;
use super::typed::part::Part;
use super::typed::rows::{Parts, SAMPLE_ROWS, TypedRows};
use crate::graph::ids::plain_integer;
use crate::graph::origin::TimeType;
use crate::messages::quoted;
use crate::terms::{HEADER_NO, Term};
use crate::{Error, Result};

const NEVER_CALCULATED: &str = "has a formula that was never calculated; open the workbook in a spreadsheet and save it, or write values";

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
    /// The whole table, if it is in memory.
    pub in_memory: Option<MemoryTable>,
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

/// The rows of a table, its header if it has one, and its sample.
type Opened = (Rows, Option<Vec<String>>, Vec<Row>);

fn open_rows(source: Source, layout: Layout, is_header: HeaderTest<'_>) -> Result<Opened> {
    let path = source.path.clone();
    let only = |part: Part| -> Parts { Box::new(std::iter::once(Ok((Default::default(), part)))) };
    let of_text = |lines, layout| {
        let (text, header, sample) = TextRows::open(lines, layout, is_header)?;
        let header = header.map(|row| row.iter().map(str::to_owned).collect());
        Ok((Rows::Text(Box::new(text)), header, sample))
    };
    let (kind, parts) = match source.format {
        #[cfg(feature = "parquet")]
        Format::Parquet => ("Parquet", super::parquet::parts(source)?),
        #[cfg(feature = "arrow")]
        Format::Arrow => ("Arrow", only(super::arrow::open(source)?)),
        Format::Columns => ("table", only(source.table.expect("the format says so").into_part())),
        #[cfg(feature = "excel")]
        Format::Excel => {
            let mut lines = Lines::new(super::excel::as_csv(source)?)?;
            lines.traits.push("Excel");
            let separator = Some(Separator::Byte(b','));
            return of_text(lines, Layout { separator, comments: Some(false), ..layout });
        }
        Format::Text => {
            return match foreign::refusal(&source.head, &source.extension) {
                Some(message) if layout.separator.is_none() => Err(Error::invalid(message)),
                _ => of_text(Lines::new(source)?, layout),
            };
        }
        other => {
            return Err(Error::invalid(format!(
                "this build reads no {other:?}; install rsforest with its default features"
            )));
        }
    };
    let typed = TypedRows::open(&path, kind, parts)?;
    let sample = typed.sample().map(|fields| Row::of_fields(fields.map(Field::text))).collect();
    let header = typed.header().collect();
    Ok((Rows::Typed(Box::new(typed)), Some(header), sample))
}

impl Table {
    /// Reads as far as the first row of data.
    pub fn open(source: Source, layout: Layout, is_header: HeaderTest<'_>) -> Result<Self> {
        let path = source.path.clone();
        let in_memory = source.table.clone();
        let (rows, header, sample) =
            open_rows(source, layout, is_header).map_err(|error| error.in_file(&path))?;
        let mut table = Self {
            is_all_in_sample: match &rows {
                Rows::Text(text) => text.is_short,
                Rows::Typed(_) => sample.len() < SAMPLE_ROWS,
            },
            header,
            sample,
            width: 0,
            rows,
            rows_in_memory: in_memory.as_ref().map(|table| table.rows),
            in_memory,
            follows_vertices: false,
            missing_ids: layout.missing_ids,
            gap_marks: GapMarks::default(),
            kinds: Vec::new(),
            roles: Vec::new(),
        };
        table.measure().map(|()| table)
    }

    fn measure(&mut self) -> Result<()> {
        let like_the_first = self.sample.iter().filter(|row| row.len() == self.sample[0].len());
        let widest = like_the_first.map(|row| row.filled().max(1)).max();
        self.width = self.header.as_ref().map(Vec::len).or(widest).unwrap_or(0);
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
            Field::Other => Err(self.field_error(
                column,
                "holds neither numbers nor text; choose another, or convert it",
            )),
            Field::Text(marks::UNCALCULATED) => Err(self.field_error(column, NEVER_CALCULATED)),
            field => Ok(field.text()),
        }
    }

    /// A name in the current row that must be there, and is taken as it is written.
    #[inline]
    pub fn name(&self, column: usize) -> Result<Cow<'_, str>> {
        let id = Some(self.text(column)?).filter(|id| !id.is_empty());
        id.ok_or_else(|| self.field_error(column, "is empty; every row needs its ids"))
    }

    /// Reads a field of the current row as a number, which may be NaN or infinite.
    #[inline]
    pub fn number(&self, column: usize, field: Field<'_>) -> Result<f64> {
        let points =
            if let Rows::Text(text) = &self.rows { text.points(column) } else { Points::Decimal };
        let value = field.real().map_or_else(|| parse_number(&field.text(), points), Ok);
        value.or_else(|problem| match (&*field.text(), kind::flag(&field.text())) {
            (_, Some(truth)) if self.kind(column) == Kind::Flags => Ok(truth.into()),
            (marks::UNCALCULATED, _) => Err(self.field_error(column, NEVER_CALCULATED)),
            (text, _) => Err(self.value_error(&quoted(text), column, &problem)),
        })
    }

    /// The finite number in a column of the current row.
    #[inline]
    pub fn finite_number(&self, column: usize) -> Result<f64> {
        let value = self.number(column, self.field(column))?;
        if value.is_finite() {
            return Ok(value);
        }
        Err(self.value_error(&value.to_string(), column, "is no finite number; mend it"))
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
        let ColumnType::Time(kind) = self.column_type(column)? else { return None };
        Some(Arc::new(kind.clone()))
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

    /// Whether the sample's values in a column are all plain integers.
    pub fn holds_plain_integers(&self, column: usize) -> bool {
        self.sampled(column).all(|field| plain_integer(field).is_some())
    }

    /// Whether the sample's values in a column all differ.
    pub fn is_distinct(&self, column: usize) -> bool {
        self.sampled(column).collect::<std::collections::HashSet<_>>().len() == self.sample.len()
    }

    /// Whether the sample's values in a column rise one by one, as row numbers do.
    pub fn counts_rows(&self, column: usize) -> bool {
        let numbers: Option<Vec<u32>> = self.filled(column).map(|text| text.parse().ok()).collect();
        let numbers = numbers.unwrap_or_default();
        !numbers.is_empty() && numbers.is_sorted_by(|a, b| a.checked_add(1) == Some(*b))
    }

    /// A column as messages call it.
    pub fn column_name(&self, column: usize) -> String {
        match self.name_of(column) {
            "" => format!("column {}", column + 1),
            name => format!("column {}", quoted(name)),
        }
    }

    /// The first few of some columns, as messages call them.
    pub fn column_names(&self, columns: impl Iterator<Item = usize>) -> String {
        Vec::from_iter(columns.take(5).map(|column| self.column_name(column))).join(", ")
    }

    /// The name of the file in messages.
    pub fn path(&self) -> &Path {
        match &self.rows {
            Rows::Text(text) => &text.lines.path,
            Rows::Typed(typed) => &typed.path,
        }
    }

    /// The line of the current row.
    pub fn line(&self) -> u64 {
        match &self.rows {
            Rows::Text(text) => text.lines.number,
            Rows::Typed(typed) => typed.number,
        }
    }

    /// An error about the table as a whole.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(self.path(), None, message)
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

    /// An error about a column of the current row.
    fn field_error(&self, column: usize, problem: &str) -> Error {
        self.row_error(format!("{} {problem}", self.column_name(column)))
    }

    /// An error about the value in a column of the current row.
    fn value_error(&self, value: &str, column: usize, problem: &str) -> Error {
        self.row_error(format!("{value} in {} {problem}", self.column_name(column)))
    }

    /// An error about the row on a line.
    pub fn error_at(&self, line: u64, message: impl Into<String>) -> Error {
        Error::content(self.path(), Some(line), message)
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

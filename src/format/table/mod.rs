//! The one reader of text tables. Edge lists, signals and labels all come through it.

pub mod column_names;
mod dialect;
mod row;
mod sample;

pub use dialect::{is_gap, is_number};
pub use row::{MOST_COLUMNS, Row, Separator};

use super::input::lines::{LONGEST_LINE, Lines};
use super::input::source::{Format, Source};
use super::messages::quoted;
use crate::{Error, Result};
use dialect::Remark;
use sample::{Sample, has_usual_names, title_rows};

/// What the user says about how a table is written. The rest is detected.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Layout {
    /// What stands between fields.
    pub separator: Option<Separator>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether every line that starts with `#` or `%` is a comment, or none is.
    pub comments: Option<bool>,
    /// Whether `1,234` is a little more than one, or else refused.
    pub decimal_comma: bool,
    /// How the flags for this file start, for messages: `--` or `--edge-`.
    #[doc(hidden)]
    pub flag_prefix: &'static str,
}

/// A table that is being read.
pub struct Table {
    /// The lines after the header.
    pub lines: Lines,
    /// What stands between fields.
    pub separator: Separator,
    /// The names of the columns, if the table has them.
    pub header: Option<Vec<String>>,
    /// The first rows after the header.
    pub sample: Vec<Row>,
    /// The number of columns.
    pub width: usize,
    /// The row that [`Table::advance`] came to.
    pub row: Row,
    layout: Layout,
    title_lines: usize,
    repeated_headers: u64,
    /// Whether a line such as `#a b` is a row, where the sample tells.
    marks_start_ids: Option<bool>,
    /// Whether its numbers have decimal commas.
    pub decimal_comma: bool,
    is_parquet: bool,
    line: String,
}

impl Table {
    /// Reads as far as the first row of data. `is_header(first, rest)` judges a first row that has
    /// none of the usual column names.
    pub fn open(
        source: Source,
        layout: Layout,
        is_header: impl Fn(&Row, &[Row]) -> bool,
    ) -> Result<Self> {
        if source.format() == Format::Parquet {
            return Self::of_parquet(source, layout);
        }
        let mut lines = Lines::new(source)?;
        let Sample { separator, mut rows, line_of_row, width, marks_start_ids, comment } =
            Sample::take(&mut lines, layout)?;
        let title_lines = title_rows(&rows, width);
        rows.drain(..title_lines);
        let has_header = layout
            .header
            .unwrap_or_else(|| has_usual_names(&rows) || is_header(&rows[0], &rows[1..]));
        if let Some(last) = (title_lines + usize::from(has_header)).checked_sub(1) {
            (0..=line_of_row[last]).try_for_each(|_| lines.next(&mut String::new()).map(drop))?;
        }
        // A comment that names the columns matters only if it puts an edge's ends somewhere unusual.
        let place = |usual| comment.iter().position(|name| column_names::is_among(name, usual));
        let is_reordered = place(column_names::SOURCE)
            .zip(place(column_names::TARGET))
            .is_some_and(|(from, to)| from + to > 1);
        let commented = (is_reordered && comment.filled() == width && layout.header.is_none())
            .then_some(comment);
        let header = has_header.then(|| rows.remove(0)).or(commented);
        Ok(Self {
            title_lines,
            marks_start_ids,
            ..Self::of_rows(lines, separator, header, rows, layout)?
        })
    }

    #[cfg(feature = "parquet")]
    fn of_parquet(source: Source, layout: Layout) -> Result<Self> {
        let (mut lines, separator) =
            (Lines::new(crate::format::parquet::as_csv(source)?)?, Separator::Byte(b','));
        let mut rows: Vec<_> = sample::peek_records(&mut lines)?
            .iter()
            .map(|(_, line)| Row::of(line, separator))
            .collect();
        let header = rows.remove(0);
        // Messages then count the rows of data.
        lines.next(&mut String::new())?;
        lines.number = 0;
        let layout = Layout { comments: Some(false), ..layout };
        Ok(Self {
            is_parquet: true,
            ..Self::of_rows(lines, separator, Some(header), rows, layout)?
        })
    }

    #[cfg(not(feature = "parquet"))]
    fn of_parquet(source: Source, _: Layout) -> Result<Self> {
        Err(Error::content(
            &source.path,
            None,
            "this build reads no Parquet; install rsforest with its default features",
        ))
    }

    fn of_rows(
        lines: Lines,
        separator: Separator,
        header: Option<Row>,
        sample: Vec<Row>,
        layout: Layout,
    ) -> Result<Self> {
        let header: Option<Vec<_>> = header.map(|row| row.iter().map(str::to_owned).collect());
        let shows_comma = |field: &str| {
            field.contains(',') && is_number(field) && !dialect::may_be_grouped(field)
        };
        let decimal_comma =
            layout.decimal_comma || sample.iter().flat_map(Row::iter).any(shows_comma);
        let like_the_first = sample.iter().filter(|row| row.len() == sample[0].len());
        let width =
            header.as_ref().map(Vec::len).or(like_the_first.map(Row::filled).max()).unwrap_or(0);
        if !(1..=MOST_COLUMNS).contains(&width) {
            let message = format!(
                "a table needs from 1 to {MOST_COLUMNS} columns; check its line ends and its separator"
            );
            return Err(Error::content(&lines.path, None, message));
        }
        let (row, line, title_lines, repeated_headers, marks_start_ids, is_parquet) =
            Default::default();
        Ok(Self {
            lines,
            separator,
            header,
            sample,
            width,
            row,
            layout,
            title_lines,
            repeated_headers,
            marks_start_ids,
            decimal_comma,
            is_parquet,
            line,
        })
    }

    /// Moves to the next row of data. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        while self.lines.next(&mut self.line)? {
            if self.holds_data()? {
                return Ok(true);
            }
            self.lines.pass_over()?;
        }
        Ok(false)
    }

    /// Splits the current line, and tells whether it is a row of data.
    fn holds_data(&mut self) -> Result<bool> {
        let remark = dialect::remark(&self.line).filter(|_| self.layout.comments != Some(false));
        if remark == Some(Remark::Sure) || (remark.is_some() && self.marks_start_ids == Some(false))
        {
            return Ok(false);
        }
        self.split_line()?;
        // Old DOS programs end a file with Ctrl-Z.
        if self.row.is_empty()
            || self.line == "\x1a"
            || (remark.is_some() && self.row.filled() != self.width)
        {
            return Ok(false);
        }
        if remark.is_some() && self.marks_start_ids.is_none() {
            if self
                .row
                .iter()
                .all(|name| column_names::is_usual(name.trim_start_matches(['#', '%'])))
            {
                return Ok(false);
            }
            return Err(self.lines.error(format!(
                "{} may be a comment or an id; say which with {}comments yes or no",
                quoted(self.row.get(0)),
                self.layout.flag_prefix
            )));
        }
        if self.row.filled() > self.width || self.row.len() < self.width {
            return Err(self.wrong_width());
        }
        // Files that were joined end to end repeat their header.
        if self.is_parquet || !self.header.as_ref().is_some_and(|names| self.row.iter().eq(names)) {
            return Ok(true);
        }
        self.repeated_headers += 1;
        Ok(false)
    }

    /// Splits the current line, and the lines after it while a quoted field is open.
    fn split_line(&mut self) -> Result<()> {
        let (first, mut more) = (self.lines.number, String::new());
        while self.row.split(&self.line, self.separator).is_err() {
            loop {
                if self.line.len() > LONGEST_LINE
                    || self.lines.number > first + 1000
                    || !self.lines.next(&mut more)?
                {
                    let message =
                        "a quote opens here and never closes; close it, or double it inside quotes";
                    return Err(Error::content(&self.lines.path, Some(first), message));
                }
                self.line.extend(["\n", &more]);
                if more.contains('"') {
                    break;
                }
            }
        }
        Ok(())
    }

    fn wrong_width(&self) -> Error {
        self.lines.error(format!(
            "this row has {} {}-separated field(s) and the table has {}; mend the row, quote a \
             field that holds the separator, or set {}separator",
            self.row.len(),
            self.separator.name(),
            self.width,
            self.layout.flag_prefix,
        ))
    }

    /// The id in a column of the current row.
    pub fn id(&self, column: usize) -> Result<&str> {
        match self.row.get(column) {
            "" => Err(self
                .lines
                .error(format!("{} is empty; every row needs its ids", self.column_name(column)))),
            id => Ok(id),
        }
    }

    /// Reads a field of the current row as a number, which may be NaN or infinite.
    pub fn number(&self, column: usize, field: &str) -> Result<f64> {
        if self.decimal_comma
            && field.contains('.')
            && dialect::may_be_grouped(&field.replace('.', ","))
        {
            return Err(self.lines.error(format!(
                "{} in {} could have a thousands point, since other numbers have decimal commas; remove the point, or write a comma",
                quoted(field),
                self.column_name(column)
            )));
        }
        let comma_is_decimal = || self.decimal_comma || !dialect::may_be_grouped(field);
        if let Some(value) =
            fast_float2::parse(field).ok().or_else(|| row::number(field, comma_is_decimal()))
        {
            return Ok(value);
        }
        let remedy = if is_number(field) {
            "could have a decimal or a thousands comma; pass --decimal-comma, or remove the commas"
        } else {
            "is no number; write plain digits with a decimal point, or choose another column"
        };
        Err(self.lines.error(format!("{} in {} {remedy}", quoted(field), self.column_name(column))))
    }

    /// The number in a column of the current row.
    pub fn finite_number(&self, column: usize) -> Result<f64> {
        match self.number(column, self.row.get(column))? {
            value if value.is_finite() => Ok(value),
            value => Err(self.lines.error(format!(
                "{value} in {} is no finite number; mend it",
                self.column_name(column)
            ))),
        }
    }

    /// The first column that has one of the given usual names.
    pub fn find(&self, usual: &[&str]) -> Option<usize> {
        column_names::find(self.header.as_deref()?, usual)
    }

    /// The column that a flag names, by its header or by its position from 1.
    pub fn named(&self, flag: &str, name: &str) -> Result<usize> {
        column_names::resolve(self.header.as_deref(), self.width, flag, name)
            .map_err(|message| self.error(message))
    }

    /// Whether the first column is an index without a name, as pandas and R write one.
    pub fn has_unnamed_index(&self) -> bool {
        self.header.as_ref().is_some_and(|names| names[0].is_empty() || names[0] == "Unnamed: 0")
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
            self.sampled(column).map(|field| field.parse::<u32>().ok()).collect::<Option<Vec<_>>>();
        numbers.is_some_and(|numbers| numbers.is_sorted_by(|a, b| a.checked_add(1) == Some(*b)))
    }

    /// A column as messages call it.
    pub fn column_name(&self, column: usize) -> String {
        match self.header.as_ref().map(|names| &names[column]).filter(|name| !name.is_empty()) {
            Some(name) => format!("column {}", quoted(name)),
            None => format!("column {}", column + 1),
        }
    }

    /// An error about the table as a whole.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(&self.lines.path, None, message)
    }

    /// How the table was read, as clauses.
    pub fn describe(&self) -> Vec<String> {
        if self.is_parquet {
            return vec!["Parquet".into()];
        }
        let mut clauses: Vec<_> = self.lines.traits.iter().map(|&name| name.to_owned()).collect();
        clauses.push(format!("{}-separated", self.separator.name()));
        clauses.extend(
            (self.title_lines > 0).then(|| format!("{} title line(s) skipped", self.title_lines)),
        );
        clauses.push(if self.header.is_some() { "header" } else { "no header" }.into());
        clauses.extend((self.repeated_headers > 0).then(|| {
            format!("{} of it skipped", super::messages::counted(self.repeated_headers, "repeat"))
        }));
        clauses.extend(self.decimal_comma.then(|| "decimal commas".into()));
        vec![clauses.join(", ")]
    }
}

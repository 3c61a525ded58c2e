//! The one reader of text tables. Edge lists, signals and labels all come through it.

mod dialect;
mod row;

pub use dialect::is_number;
pub use row::{Row, Separator};

use super::lines::{LONGEST_LINE, Lines};
use super::names::{self, quoted};
use super::source::Source;
use crate::{Error, Result};
use dialect::Remark;

const SAMPLE_LINES: usize = 300;
/// A header is looked for among this many rows.
const TITLE_ROWS: usize = 8;

/// What the user says about how a table is written. The rest is detected.
#[derive(Clone, Copy, Debug, Default)]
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
    /// Whether a line such as `#a b` is a row, where the sample tells.
    marks_start_ids: Option<bool>,
    decimal_comma: bool,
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
        let mut lines = Lines::new(source)?;
        let (sample, hint) = sample_lines(&mut lines, layout)?;
        let without_remarks = |line: &&(usize, String)| {
            layout.comments == Some(false) || dialect::remark(&line.1).is_none()
        };
        let mut plain: Vec<_> =
            sample.iter().filter(without_remarks).map(|line| &line.1[..]).collect();
        let only_remarks = plain.is_empty();
        if only_remarks {
            plain.extend(sample.iter().map(|line| &line.1[..]));
        }
        let separator = layout.separator.or(hint).unwrap_or_else(|| dialect::separator(&plain));
        let plain: Vec<_> = plain
            .iter()
            .map(|line| Row::of(line, separator))
            .filter(|row| !row.is_empty())
            .collect();
        let width = dialect::most_common(plain.iter().map(Row::filled));

        let all = sample.iter().map(|(index, line)| (*index, line, Row::of(line, separator)));
        let all: Vec<_> = all.filter(|(_, _, row)| !row.is_empty()).collect();
        let marked = |row: &Row| {
            row.filled() == width && row.iter().skip(1).any(|field| field.starts_with('#'))
        };
        let numeric = !only_remarks && plain.iter().skip(1).all(|row| is_number(row.get(0)));
        let marks_start_ids =
            (layout.comments.map(|comments| !comments))
                .or(all.iter().any(|(_, _, row)| marked(row)).then_some(true))
                .or((numeric && plain.last().is_some_and(|row| is_number(row.get(0))))
                    .then_some(false));
        let is_row = |line: &str, row: &Row| {
            layout.comments == Some(false)
                || dialect::remark(line).is_none()
                || (marks_start_ids == Some(true) && row.filled() == width)
        };
        let (indices, mut rows): (Vec<_>, Vec<_>) = all
            .into_iter()
            .filter(|(_, line, row)| is_row(line, row))
            .map(|(index, _, row)| (index, row))
            .unzip();
        if rows.is_empty() {
            return Err(Error::content(
                &lines.path,
                None,
                "the file holds no rows, only comments or blank lines",
            ));
        }

        let title = title_rows(&rows, width);
        rows.drain(..title);
        let has_header = layout
            .header
            .unwrap_or_else(|| has_usual_names(&rows) || is_header(&rows[0], &rows[1..]));
        let header =
            has_header.then(|| rows.remove(0).iter().map(str::to_owned).collect::<Vec<_>>());
        let mut line = String::new();
        if let Some(last) = (title + usize::from(has_header)).checked_sub(1) {
            for _ in 0..=indices[last] {
                lines.next(&mut line)?;
            }
        }
        let shows_comma = |field: &str| {
            field.contains(',') && is_number(field) && !dialect::may_be_grouped(field)
        };
        let decimal_comma =
            layout.decimal_comma || rows.iter().flat_map(Row::iter).any(shows_comma);
        let widest = |rows: &[Row]| {
            rows.iter().filter(|row| row.len() == rows[0].len()).map(Row::filled).max()
        };
        let width = match &header {
            Some(names) => names.len(),
            None => widest(&rows).unwrap_or(width),
        };
        let row = Row::default();
        Ok(Self {
            lines,
            separator,
            header,
            sample: rows,
            width,
            row,
            layout,
            title_lines: title,
            marks_start_ids,
            decimal_comma,
            line,
        })
    }

    /// Moves to the next row of data. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        while self.lines.next(&mut self.line)? {
            let remark =
                dialect::remark(&self.line).filter(|_| self.layout.comments != Some(false));
            if remark == Some(Remark::Sure)
                || (remark.is_some() && self.marks_start_ids == Some(false))
            {
                continue;
            }
            self.split_line()?;
            // Old DOS programs end a file with Ctrl-Z.
            if self.row.is_empty()
                || self.line == "\x1a"
                || (remark.is_some() && self.row.filled() != self.width)
            {
                continue;
            }
            if remark.is_some() && self.marks_start_ids.is_none() {
                if self.row.iter().all(|name| names::is_usual(name.trim_start_matches(['#', '%'])))
                {
                    continue;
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
            if !self.header.as_ref().is_some_and(|names| self.row.iter().eq(names)) {
                return Ok(true);
            }
        }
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
        let comma_is_decimal = || self.decimal_comma || !dialect::may_be_grouped(field);
        if let Some(value) = field.parse().ok().or_else(|| row::number(field, comma_is_decimal())) {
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
                "{value} in {} is no finite number; give every row a value",
                self.column_name(column)
            ))),
        }
    }

    /// The first column that has one of the given usual names.
    pub fn find(&self, usual: &[&str]) -> Option<usize> {
        names::find(self.header.as_deref()?, usual)
    }

    /// The column that a flag names, by its header or by its position from 1.
    pub fn named(&self, flag: &str, name: &str) -> Result<usize> {
        names::resolve(self.header.as_deref(), self.width, flag, name)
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
        let mut clauses: Vec<_> = self.lines.traits.iter().map(|&name| name.to_owned()).collect();
        clauses.push(format!("{}-separated", self.separator.name()));
        clauses.extend(
            (self.title_lines > 0).then(|| format!("{} title line(s) skipped", self.title_lines)),
        );
        clauses.push(if self.header.is_some() { "header" } else { "no header" }.into());
        clauses.extend(self.decimal_comma.then(|| "decimal commas".into()));
        vec![clauses.join(", ")]
    }
}

type NumberedLines = Vec<(usize, String)>;

/// Takes the leading comments and Excel's `sep=` line, and looks at the lines that follow.
fn sample_lines(lines: &mut Lines, layout: Layout) -> Result<(NumberedLines, Option<Separator>)> {
    let is_noise = |line: &str| {
        let remark = dialect::remark(line).filter(|_| layout.comments != Some(false));
        line.trim().is_empty()
            || remark.is_some_and(|remark| remark == Remark::Sure || layout.comments.is_some())
    };
    let (mut hint, mut taken) = (None, String::new());
    while let Some(first) = lines.peek(1)?.pop() {
        let named = first.trim_matches('"').strip_prefix("sep=").and_then(|name| name.parse().ok());
        if named.is_none() && !is_noise(&first) {
            break;
        }
        hint = named.or(hint);
        lines.next(&mut taken)?;
    }
    let sample = lines.peek(SAMPLE_LINES)?.into_iter().enumerate();
    Ok((sample.filter(|line| !is_noise(&line.1)).collect(), hint))
}

/// Whether the first row is made of usual column names, which do not return as ids below.
fn has_usual_names(rows: &[Row]) -> bool {
    let (first, rest) = (&rows[0], &rows[1..]);
    let returns = |name: &str| {
        rest.iter().any(|row| row.iter().any(|f| f == name) && !row.iter().eq(first.iter()))
    };
    let usual: Vec<_> = first.iter().filter(|name| names::is_usual(name)).collect();
    let is_indexed = first.filled() > 1 && first.get(0).is_empty();
    is_indexed
        || (usual.len() >= 2
            && usual.iter().any(|name| name.len() > 1)
            && !usual.iter().any(|name| returns(name)))
}

/// The rows above the table: text that does not have its shape, before a header or numbers.
fn title_rows(rows: &[Row], width: usize) -> usize {
    let is_text = |row: &Row| !is_number(row.get(0));
    let candidates = rows.iter().take(TITLE_ROWS).take_while(|row| is_text(row)).count();
    let starts_table = |row: &usize| rows[*row].filled() >= width && has_usual_names(&rows[*row..]);
    if let Some(header) = (0..candidates).find(starts_table) {
        let above = &rows[..header];
        if above.iter().all(|row| row.filled() != rows[header].filled())
            || !rows[header + 1..].iter().any(is_text)
        {
            return header;
        }
    }
    let misshapen = rows[..candidates]
        .iter()
        .take_while(|row| row.filled() < width || row.len() > rows[rows.len() - 1].len())
        .count();
    let has_numbers = rows.last().is_some_and(|row| row.iter().any(is_number));
    if has_numbers && misshapen < rows.len() { misshapen } else { 0 }
}

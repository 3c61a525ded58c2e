//! Goes through the rows of a text table.

use super::column_names;
use super::dialect::{self, Remark, is_number};
use super::layout::Layout;
use super::numbers::{Points, doubtful_columns, show_decimal_commas};
use super::row::{Row, Separator};
use super::sample::{self, SAMPLE_LINES, has_usual_names, title_rows, unit_rows};
use crate::format::input::lines::{LONGEST_LINE, Lines};
use crate::messages::{counted, quoted};
use crate::terms::{COMMENTS, EDGE_COMMENTS, EDGE_SEPARATOR, SEPARATOR};
use crate::{Error, Result};

/// Judges a first row that has none of the usual column names, given the rows below it.
pub type HeaderTest<'a> = &'a dyn Fn(&Row, &[Row]) -> bool;

pub struct TextRows {
    /// The lines after the header.
    pub lines: Lines,
    pub separator: Separator,
    pub decimal_comma: bool,
    /// The last comment above the table, which may name the columns.
    pub comment: Row,
    /// What else a row of another width may mean.
    pub ragged_advice: String,
    pub(super) row: Row,
    pub(super) width: usize,
    pub(super) title_lines: usize,
    /// Whether the sample has reached the end of the file.
    pub(super) is_short: bool,
    unit_lines: usize,
    /// The columns whose points may stand between thousands.
    doubtful_points: Vec<usize>,
    layout: Layout,
    repeated_headers: u64,
    /// Whether a line such as `#a b` is a row, where the sample tells.
    marks_start_ids: Option<bool>,
    line: String,
}

impl TextRows {
    /// Reads as far as the first row of data. Also gives the header, and the first rows.
    pub fn open(
        lines: Lines,
        layout: Layout,
        is_header: HeaderTest<'_>,
    ) -> Result<(Self, Option<Row>, Vec<Row>)> {
        let (mut text, mut rows, line_of_row) = Self::sample(lines, layout)?;
        text.title_lines = title_rows(&rows, text.width, is_header);
        rows.drain(..text.title_lines);
        let is_usual = has_usual_names(&rows);
        let is_commented = layout.header == Some(true)
            && !is_usual
            && text.comment.filled() == text.width
            && column_names::names_columns(&text.comment);
        let mut header = is_commented.then(|| text.comment.clone());
        if !is_commented
            && layout.header.unwrap_or_else(|| is_usual || is_header(&rows[0], &rows[1..]))
        {
            header = Some(rows.remove(0));
            text.unit_lines = unit_rows(&rows);
            rows.drain(..text.unit_lines);
        }
        if let Some(last) = (line_of_row.len() - rows.len()).checked_sub(1) {
            (0..=line_of_row[last]).try_for_each(|_| text.lines.next(&mut text.line).map(drop))?;
        }
        text.decimal_comma = layout.decimal_comma || show_decimal_commas(&rows);
        text.doubtful_points = doubtful_columns(&rows, text.separator);
        Ok((text, header, rows))
    }

    /// Learns from the first lines how the table is written. Also gives their rows, of which there is at least
    /// one, and how many lines ahead each is.
    fn sample(mut lines: Lines, layout: Layout) -> Result<(Self, Vec<Row>, Vec<usize>)> {
        let (mut ahead, hint, comment) = sample::sample_lines(&mut lines, layout)?;
        let (_, is_short) = lines.look_ahead(SAMPLE_LINES)?;
        let is_marked =
            |line: &str| layout.comments != Some(false) && dialect::remark(line).is_some();
        let all_are_marked = ahead.iter().all(|(_, line)| is_marked(line));
        let texts = ahead.iter().map(|(_, line)| line.as_str());
        let plain = Vec::from_iter(texts.filter(|line| all_are_marked || !is_marked(line)));
        let separator = layout.separator.or(hint).unwrap_or_else(|| dialect::separator(&plain));
        let plain = Vec::from_iter(dialect::rows_of(&plain, separator));
        let width = dialect::most_common(plain.iter().map(Row::filled));

        if let [(_, first), (_, second), ..] = &mut ahead[..]
            && sample::omits_row_names(first, second, separator)
        {
            let mark = if let Separator::Byte(byte) = separator { byte.into() } else { ' ' };
            *first = format!("\"\"{mark}{first}");
        }

        // Ids may start with a mark if some id further along a row does, and cannot if all are numbers.
        let mut rows =
            Vec::from_iter(ahead.iter().map(|(at, line)| (*at, line, Row::of(line, separator))));
        let has_hashtag = |row: &Row| {
            row.filled() == width && row.iter().skip(1).any(|field| field.starts_with('#'))
        };
        let body = &plain[plain.len().saturating_sub(1).min(1)..];
        let is_numeric = !all_are_marked && body.iter().all(|row| is_number(row.get(0)));
        let marks_start_ids = (layout.comments.map(|comments| !comments))
            .or(is_numeric.then_some(false))
            .or(rows.iter().any(|(_, _, row)| has_hashtag(row)).then_some(true));
        let may_be_ids = marks_start_ids == Some(true) || all_are_marked;
        // pandas writes a gap in a single column as an empty quoted field.
        rows.retain(|(_, line, row)| {
            (!row.is_empty() || (width == 1 && *line == "\"\""))
                && (!is_marked(line) || (may_be_ids && row.filled() == width))
        });
        if rows.is_empty() {
            return Err(Error::invalid("the file holds no rows, only comments or blank lines"));
        }
        let (line_of_row, rows) = rows.into_iter().map(|(index, _, row)| (index, row)).unzip();
        let comment = Row::of(comment.trim_start_matches(['#', '%', ' ']), separator);
        let text = Self {
            lines,
            separator,
            decimal_comma: false,
            comment,
            ragged_advice: String::new(),
            row: Row::default(),
            width,
            title_lines: 0,
            unit_lines: 0,
            doubtful_points: Vec::new(),
            is_short,
            layout,
            repeated_headers: 0,
            marks_start_ids,
            line: String::new(),
        };
        Ok((text, rows, line_of_row))
    }

    /// What a point before three digits means in a column.
    #[inline]
    pub fn points(&self, column: usize) -> Points {
        match (self.layout.decimal_comma, self.decimal_comma) {
            (true, _) => Points::Thousands,
            (_, true) => Points::BesideCommas,
            _ if self.doubtful_points.binary_search(&column).is_ok() => Points::BesideIntegers,
            _ => Points::Decimal,
        }
    }

    /// Whether every number can be read as a plain one, with a decimal point.
    pub fn has_plain_numbers(&self) -> bool {
        !self.decimal_comma && self.doubtful_points.is_empty()
    }

    /// Moves to the next row of data. Returns whether there is one.
    pub(super) fn advance(&mut self, header: Option<&[String]>) -> Result<bool> {
        while self.lines.next(&mut self.line)? {
            if self.holds_data(header)? {
                return Ok(true);
            }
            self.lines.pass_over()?;
        }
        Ok(false)
    }

    /// Splits the current line, and tells whether it is a row of data.
    fn holds_data(&mut self, header: Option<&[String]>) -> Result<bool> {
        let remark = dialect::remark(&self.line).filter(|_| self.layout.comments != Some(false));
        if remark == Some(Remark::Sure) || (remark.is_some() && self.marks_start_ids == Some(false))
        {
            return Ok(false);
        }
        self.split_line()?;
        // An empty quoted field is a gap in a single column, and old DOS programs end a file with Ctrl-Z.
        if (self.row.is_empty() && !(self.width == 1 && self.line == "\"\""))
            || self.line == "\x1a"
            || (remark.is_some() && self.row.filled() != self.width)
        {
            return Ok(false);
        }
        if remark.is_some() && self.marks_start_ids.is_none() {
            let mut names = self.row.iter().map(|name| name.trim_start_matches(['#', '%']));
            if names.all(column_names::is_usual) {
                return Ok(false);
            }
            return Err(self.lines.error(format!(
                "{} may be a comment or an id; say which with {}",
                quoted(self.row.get(0)),
                if self.layout.is_of_edges { EDGE_COMMENTS } else { COMMENTS }
            )));
        }
        if self.row.filled() > self.width || self.row.len() < self.width {
            return Err(self.wrong_width());
        }
        // Files that were joined end to end repeat their header.
        if !header.is_some_and(|names| self.row.iter().eq(names)) {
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
                let ending = self.lines.ending;
                if self.line.len() > LONGEST_LINE
                    || self.lines.number > first + 1000
                    || !self.lines.next(&mut more)?
                {
                    let message =
                        "a quote opens here and never closes; close it, or double it inside quotes";
                    return Err(Error::content(&self.lines.path, Some(first), message));
                }
                self.line.extend([ending, &more]);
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
             field that holds the separator, or set {}{}",
            self.row.len(),
            self.separator.name(),
            self.width,
            if self.layout.is_of_edges { EDGE_SEPARATOR } else { SEPARATOR },
            self.ragged_advice
        ))
    }

    /// Up to so many of the next rows that have the table's width, without taking them.
    pub(super) fn peek(&mut self, count: usize) -> Result<Vec<Row>> {
        let mut lines = self.lines.peek(count)?;
        lines.retain(|line| dialect::remark(line).is_none());
        let rows = lines.iter().map(|line| Row::of(line, self.separator));
        Ok(rows.filter(|row| row.filled() == self.width).collect())
    }

    /// How the table is written.
    pub(super) fn describe(&self, has_header: bool) -> String {
        let Self { lines, title_lines, unit_lines, repeated_headers: repeats, .. } = self;
        let clauses = [
            (!lines.traits.contains(&"Excel"))
                .then(|| format!("{}-separated", self.separator.name())),
            (*title_lines > 0).then(|| format!("{title_lines} title line(s) skipped")),
            Some(if has_header { "header" } else { "no header" }.into()),
            (*unit_lines > 0).then(|| format!("{unit_lines} line(s) of units skipped")),
            (*repeats > 0).then(|| format!("{} of it skipped", counted(repeats, "repeat"))),
            self.decimal_comma.then(|| "decimal commas".into()),
        ];
        let clauses = clauses.iter().flatten().map(String::as_str);
        Vec::from_iter(lines.traits.iter().copied().chain(clauses)).join(", ")
    }
}

//! Matrix Market: real, integer and pattern matrices, in coordinate or array form.

use super::input::lines::Lines;
use super::input::source::Source;
use super::input::statements::{Statements, position};
use super::plain_edges::{self, Shape};
use super::sparse_entries::{Content, Entries, Purpose};
use super::table::Separator;
use crate::messages::quoted;
use crate::{Error, Result};

const SHORT_FILE_LINES: usize = 100;

/// What the banner says of the lines below it.
#[derive(Clone, Copy)]
struct Form {
    is_vector: bool,
    is_coordinate: bool,
    is_pattern: bool,
    is_symmetric: bool,
}

/// Reads the matrix, and says what kind it is.
pub fn read(source: Source, purpose: Purpose) -> Result<Content> {
    Statements::parse(source, |text| {
        let banner = text.next_line()?.unwrap_or_default().to_ascii_lowercase();
        let mut words = banner.split_whitespace().skip(1);
        let mut word = |allowed: &[&str]| match words.next().unwrap_or("general") {
            word if allowed.contains(&word) => Ok(word),
            word => Err(Error::invalid(format!(
                "a {} Matrix Market file cannot be read; give a real, integer or pattern matrix that is general or symmetric",
                quoted(word)
            ))),
        };
        let is_vector = word(&["matrix", "vector"])? == "vector";
        let layout = word(&["coordinate", "array"])?;
        let field = word(&["real", "double", "integer", "unsigned-integer", "pattern"])?;
        let symmetry = word(&["general", "symmetric", "hermitian"])?;
        let is_coordinate = layout == "coordinate";
        let is_pattern = is_coordinate && field == "pattern";
        let form =
            Form { is_vector, is_coordinate, is_pattern, is_symmetric: symmetry != "general" };
        text.comments = &["%"];
        let kind = format!("Matrix Market {layout} {field} {symmetry}");
        Ok(Content::Sparse(form.body(text, purpose)?, kind))
    })
}

fn sizes_in(line: &str) -> Vec<u64> {
    line.split_whitespace().take(4).map(str::parse).collect::<Result<_, _>>().unwrap_or_default()
}

/// The sizes in the last comment, where Network Repository has them, unless the next line gives some.
fn commented_sizes(ahead: &[String]) -> Option<Vec<u64>> {
    let comment = ahead.iter().take_while(|line| line.starts_with('%')).last()?;
    let commented = sizes_in(comment.trim_start_matches('%'));
    let next =
        sizes_in(ahead.iter().find(|line| line.trim_start().starts_with(|first| first != '%'))?);
    let is_entry = match (&commented[..], &next[..]) {
        (&[rows, columns, _], &[row, column, _]) => {
            rows == columns
                && row.max(column) <= rows
                && (row != column || row == 1)
                && next != commented
        }
        _ => commented.len() == 3,
    };
    is_entry.then_some(commented)
}

impl Form {
    fn body(self, text: &mut Statements, purpose: Purpose) -> Result<Entries> {
        let has_pairs = self.is_coordinate && !self.is_vector;
        let sizes = match commented_sizes(&text.lines.peek(SHORT_FILE_LINES)?) {
            Some(sizes) if has_pairs => sizes,
            _ => sizes_in(text.next_line()?.unwrap_or_default()),
        };
        let (rows, columns, count) = match (&sizes[..], self.is_vector, self.is_coordinate) {
            (&[rows, columns, count], false, true) => (rows, columns, count),
            (&[rows, _], false, false) if self.is_symmetric => {
                (rows, rows, rows.saturating_mul(rows.saturating_add(1)) / 2)
            }
            (&[rows, columns], false, false) => (rows, columns, rows.saturating_mul(columns)),
            (&[rows, count], true, true) => (rows, 1, count),
            (&[rows], true, false) => (rows, 1, rows),
            _ => {
                return Err(Error::invalid(
                    "this line should give the rows, the columns and, in coordinate form, the entries",
                ));
            }
        };
        let mut entries = Entries::new(rows, columns, self.is_symmetric)?;
        let declared = format!("the header declares {count} entries");
        // A short file is read to its end, which tells better what is wrong with its header.
        if text.lines.peek(SHORT_FILE_LINES)?.len() == SHORT_FILE_LINES {
            purpose.require_room(count, 0, &format!("{declared}, and reading them"))?;
        }
        let (mut place, mut slow_lines) = ([0, 0], 1);
        loop {
            if has_pairs {
                let took_many = self.take_plain_lines(&mut text.lines, &mut entries, count)?;
                slow_lines = if took_many { 1 } else { 2 * slow_lines };
            }
            for _ in 0..slow_lines {
                let line = match (text.next_line()?, entries.len() == count) {
                    (Some(line), false) => Ok(line),
                    (None, true) => return Ok(entries),
                    (Some(_), true) => {
                        Err(format!("{declared}, and this is one more; mend the header"))
                    }
                    (None, false) => Err(format!(
                        "{declared}, and the file ends after {}; copy it again",
                        entries.len()
                    )),
                };
                let ([row, column], value) =
                    self.entry(line.map_err(Error::invalid)?, place, &entries)?;
                entries.push(row, column, purpose.checked(row + 1, column + 1, value)?);
                // An array runs down its columns, from the diagonal if it is symmetric.
                let next_column = [if self.is_symmetric { column + 1 } else { 0 }, column + 1];
                place = if u64::from(row) + 1 < rows { [row + 1, column] } else { next_column };
            }
        }
    }

    /// Takes a block by the parallel parser, if all of it is in order. Returns whether it took many lines.
    fn take_plain_lines(
        self,
        lines: &mut Lines,
        entries: &mut Entries,
        count: u64,
    ) -> Result<bool> {
        let shape = Shape { separator: Separator::Spaces, weighted: !self.is_pattern };
        let (chunks, bytes) =
            lines.lend_block(8 << 20, |block| plain_edges::parse(block, shape))?;
        let ends = || chunks.iter().flat_map(|chunk| &chunk.ends);
        let taken = ends().count() as u64;
        let fits = |&[row, column]: &[u32; 2]| {
            (1..=entries.rows).contains(&(row as usize))
                && (1..=entries.columns).contains(&(column as usize))
        };
        if entries.len() + taken > count || !ends().all(fits) {
            return Ok(false);
        }
        for ([row, column], value) in chunks.iter().flat_map(|chunk| chunk.iter()) {
            entries.push(row - 1, column - 1, value);
        }
        lines.consume(bytes, taken);
        Ok(taken > 1000)
    }

    /// The position and the value on a line. That of an array is at `place`.
    fn entry(self, line: &str, place: [u32; 2], entries: &Entries) -> Result<([u32; 2], f64)> {
        let mut fields = line.split_whitespace();
        let mut index = |len: usize| position(fields.next(), 1..len + 1);
        let place = match (self.is_coordinate, self.is_vector) {
            (false, _) => place,
            (_, true) => [index(entries.rows)?, 0],
            _ => [index(entries.rows)?, index(entries.columns)?],
        };
        let field = if self.is_pattern { "1" } else { fields.next().unwrap_or_default() };
        // Fortran writes its exponents with a D.
        let value = field.parse().or_else(|_| field.replace(['d', 'D'], "e").parse::<f64>());
        Err(Error::invalid(match value {
            _ if fields.next().is_some() => {
                "this line has more fields than the banner allows; mend one of them".into()
            }
            Ok(value) => return Ok((place, value)),
            Err(_) => format!("{} is no number; mend it", quoted(field)),
        }))
    }
}

//! Matrix Market: real, integer and pattern matrices, in coordinate or array form.

use super::input::lines::Lines;
use super::input::source::Source;
use super::plain_edges::{self, Shape};
use super::sparse_entries::{Entries, Purpose};
use super::table::Separator;
use crate::Result;
use crate::messages::quoted;

const SHORT_FILE_LINES: usize = 100;

struct Reader {
    lines: Lines,
    line: String,
    is_vector: bool,
    is_pattern: bool,
    purpose: Purpose,
    /// Whether `line` has been read, but not yet taken.
    is_held: bool,
}

/// Reads the matrix, and says what kind it is.
pub fn read(source: Source, purpose: Purpose) -> Result<(Entries, String)> {
    let (mut lines, mut banner) = (Lines::new(source)?, String::new());
    lines.next(&mut banner)?;
    banner.make_ascii_lowercase();
    let words: Vec<_> = banner.split_whitespace().skip(1).collect();
    let [object, form, field, symmetry] =
        [0, 1, 2, 3].map(|word| words.get(word).copied().unwrap_or("general"));
    let known: [(_, &[_]); 4] = [
        (object, &["matrix", "vector"]),
        (form, &["coordinate", "array"]),
        (field, &["real", "double", "integer", "unsigned-integer", "pattern"]),
        (symmetry, &["general", "symmetric", "hermitian"]),
    ];
    if let Some((word, _)) = known.iter().find(|(word, allowed)| !allowed.contains(word)) {
        return Err(lines.error(format!(
            "a {} Matrix Market file cannot be read; give a real, integer or pattern matrix that is general or symmetric",
            quoted(word)
        )));
    }
    let (is_vector, is_pattern) = (object == "vector", field == "pattern" && form == "coordinate");
    let mut reader =
        Reader { lines, line: String::new(), is_vector, is_pattern, purpose, is_held: false };
    let entries = reader.body(form == "coordinate", symmetry != "general")?;
    Ok((entries, format!("Matrix Market {form} {field} {symmetry}")))
}

impl Reader {
    /// Moves to the next line that is neither blank nor a comment.
    fn advance(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.is_held) {
            return Ok(true);
        }
        while self.lines.next(&mut self.line)? {
            if self.line.trim_start().starts_with(|first| first != '%') {
                return Ok(true);
            }
            self.lines.pass_over()?;
        }
        Ok(false)
    }

    /// Reads the line of sizes. Network Repository has it in the last comment instead.
    fn sizes(&mut self, is_coordinate: bool) -> Result<Vec<u64>> {
        let parse = |line: &str| -> Vec<u64> {
            let sizes = line.split_whitespace().take(4).map(str::parse);
            sizes.collect::<Result<_, _>>().unwrap_or_default()
        };
        let ahead = self.lines.peek(SHORT_FILE_LINES)?;
        let comment = ahead.iter().take_while(|line| line.starts_with('%')).last();
        let commented = parse(comment.map_or("", |line| line.trim_start_matches('%')));
        let has_line = self.advance()?;
        let sizes = parse(&self.line);
        self.is_held = has_line
            && is_coordinate
            && !self.is_vector
            && match (&commented[..], &sizes[..]) {
                (&[rows, columns, _], &[row, column, _]) => {
                    rows == columns
                        && row.max(column) <= rows
                        && (row != column || row == 1)
                        && sizes != commented
                }
                (commented, _) => commented.len() == 3,
            };
        Ok(if self.is_held { commented } else { sizes })
    }

    fn body(&mut self, is_coordinate: bool, is_symmetric: bool) -> Result<Entries> {
        let sizes = self.sizes(is_coordinate)?;
        let (rows, columns, count) = match (&sizes[..], self.is_vector, is_coordinate) {
            (&[rows, columns, count], false, true) => (rows, columns, count),
            (&[rows, _], false, false) if is_symmetric => {
                (rows, rows, rows.saturating_mul(rows.saturating_add(1)) / 2)
            }
            (&[rows, columns], false, false) => (rows, columns, rows.saturating_mul(columns)),
            (&[rows, count], true, true) => (rows, 1, count),
            (&[rows], true, false) => (rows, 1, rows),
            _ => return Err(self.lines.error(
                "this line should give the rows, the columns and, in coordinate form, the entries",
            )),
        };
        let mut entries = Entries::new(rows, columns, is_symmetric)
            .map_err(|error| self.lines.error(error.to_string()))?;
        // A short file is read to its end, which tells better what is wrong with its header.
        if self.lines.peek(SHORT_FILE_LINES)?.len() == SHORT_FILE_LINES {
            let job = format!("the header declares {count} entries, and reading them");
            self.purpose.require_room(count, 0, &job)?;
        }
        let (mut place, mut slow_lines) = ((0, 0), 1);
        'file: loop {
            if is_coordinate && !self.is_vector && !self.is_held {
                slow_lines =
                    if self.take_plain_lines(&mut entries, count)? { 1 } else { 2 * slow_lines };
            }
            for _ in 0..slow_lines {
                if !self.advance()? {
                    break 'file;
                } else if entries.len() == count {
                    return Err(self.lines.error(format!(
                        "the header declares {count} entries, and this is one more; mend the header"
                    )));
                }
                let (row, column, value) =
                    self.entry(&entries, (!is_coordinate).then_some(place))?;
                entries.push(row, column, value);
                // An array runs down its columns, from the diagonal if it is symmetric.
                let next_column = (if is_symmetric { column + 1 } else { 0 }, column + 1);
                place = if u64::from(row) + 1 < rows { (row + 1, column) } else { next_column };
            }
        }
        if entries.len() != count {
            return Err(self.lines.error(format!(
                "the header declares {count} entries, and the file ends after {}; copy it again",
                entries.len()
            )));
        }
        Ok(entries)
    }

    /// Takes a block by the parallel parser, if all of it is in order. Returns whether it did.
    fn take_plain_lines(&mut self, entries: &mut Entries, count: u64) -> Result<bool> {
        let shape = Shape { separator: Separator::Spaces, weighted: !self.is_pattern };
        let (chunks, bytes) =
            self.lines.lend_block(8 << 20, |block| plain_edges::parse(block, shape))?;
        let ends = || chunks.iter().flat_map(|chunk| &chunk.ends);
        let lines = ends().count() as u64;
        let fits = |&[row, column]: &[u32; 2]| {
            (1..=entries.rows).contains(&(row as usize))
                && (1..=entries.columns).contains(&(column as usize))
        };
        if entries.len() + lines > count || !ends().all(fits) {
            return Ok(false);
        }
        for ([row, column], value) in chunks.iter().flat_map(|chunk| chunk.iter()) {
            entries.push(row - 1, column - 1, value);
        }
        self.lines.consume(bytes, lines);
        Ok(lines > 1000)
    }

    fn entry(&self, entries: &Entries, place: Option<(u32, u32)>) -> Result<(u32, u32, f64)> {
        let mut fields = self.line.split_whitespace();
        let mut index = |len: usize| {
            let field = fields.next().unwrap_or_default();
            match field.parse::<u32>() {
                Ok(index @ 1..) if index as usize <= len => Ok(index - 1),
                _ => Err(self.lines.error(format!(
                    "{} is no index from 1 to {len}; Matrix Market counts from 1",
                    quoted(field)
                ))),
            }
        };
        let (row, column) = match place {
            Some(place) => place,
            None if self.is_vector => (index(entries.rows)?, 0),
            None => (index(entries.rows)?, index(entries.columns)?),
        };
        let field = if self.is_pattern { "1" } else { fields.next().unwrap_or_default() };
        // Fortran writes its exponents with a D.
        let value = field.parse().or_else(|_| field.replace(['d', 'D'], "e").parse::<f64>());
        match value {
            _ if fields.next().is_some() => Err(self.lines.error("this line has more fields than the banner allows; mend one of them")),
            Ok(value) if self.purpose.allows(value) => Ok((row, column, value)),
            Err(_) => Err(self.lines.error(format!("{} is no number; mend it", quoted(field)))),
            _ => Err(self.lines.error(format!(
                "{} is negative or not finite; a graph needs its adjacency matrix, not its Laplacian",
                quoted(field)
            ))),
        }
    }
}

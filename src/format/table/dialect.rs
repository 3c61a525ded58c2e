//! Works out from a table's first lines how it is written.

use super::marks::NameKind;
use super::row::{Row, Separator, number};

/// What a line that starts with `#` or `%` is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remark {
    /// A comment for sure: a space or another mark follows the mark.
    Sure,
    /// A comment, or a row whose id starts with the mark, such as a hashtag.
    Possible,
}

pub fn remark(line: &str) -> Option<Remark> {
    let line = line.trim_start_matches(' ');
    let rest = line.strip_prefix(['#', '%'])?;
    // A row may start with a spreadsheet's error, such as #N/A.
    if line.split([',', ';', '\t', '|', ' ']).next().is_some_and(|id| NameKind::Text.is_missing(id))
    {
        return None;
    }
    let is_sure =
        rest.chars().next().is_none_or(|next| next.is_whitespace() || "#%-=*!".contains(next));
    Some(if is_sure { Remark::Sure } else { Remark::Possible })
}

pub fn is_number(field: &str) -> bool {
    number(field, true).is_some()
}

/// The most common value; of equally common ones, the last to appear.
pub fn most_common(values: impl Iterator<Item = usize>) -> usize {
    let values: Vec<_> = values.collect();
    let count = |value: &usize| values.iter().filter(|other| *other == value).count();
    values.iter().copied().max_by_key(count).unwrap_or(0)
}

/// The fields of those lines that have any.
pub fn rows_of(lines: &[&str], separator: Separator) -> impl Iterator<Item = Row> {
    lines.iter().map(move |line| Row::of(line, separator)).filter(|row| !row.is_empty())
}

/// The separator of lines that are neither blank nor comments.
pub fn separator(lines: &[&str]) -> Separator {
    let rows = |separator| rows_of(lines, separator);
    let splits_most = |&separator: &Separator| {
        let (split, all) = rows(separator)
            .fold((0, 0), |sum, row| (sum.0 + usize::from(row.len() > 1), sum.1 + 1));
        2 * split > all
    };
    let Some(first) = Separator::all().find(splits_most) else { return Separator::Spaces };

    // Spaces win over a tab or a comma that only some gaps have, as in `1 2⇥0.5` and `1 2 0,5`.
    let by_spaces: Vec<_> = rows(Separator::Spaces).collect();
    let width = most_common(by_spaces.iter().map(Row::len));
    let is_even = width > 1 && by_spaces.iter().all(|row| row.len() == width);
    let body = &by_spaces[by_spaces.len().saturating_sub(1).min(1)..];
    let spaces_win = match first {
        _ if !is_even => false,
        Separator::Byte(b'\t') => {
            let all_numbers = body.iter().all(|row| row.iter().all(is_number));
            let widths_differ = rows(first).any(|row| row.len() != width);
            // Tabs that only align fields leave the same ones empty in rows of the same length.
            let blanks = |row: Row| Vec::from_iter((0..row.len()).map(|at| row.get(at).is_empty()));
            let shapes: Vec<_> = rows(first).map(blanks).collect();
            let has_gaps = shapes.iter().all(|shape| shape.len() == shapes[0].len())
                && shapes.iter().any(|shape| *shape != shapes[0]);
            !has_gaps && widths_differ && (all_numbers || rows(first).any(|row| row.len() < 2))
        }
        Separator::Byte(b',') => {
            let is_decimal = |field: &str| field.trim_matches(',') == field && is_number(field);
            by_spaces.iter().all(|row| !row.get(0).contains(','))
                && body
                    .iter()
                    .flat_map(Row::iter)
                    .filter(|field| field.contains(','))
                    .all(is_decimal)
        }
        _ => false,
    };
    if spaces_win { Separator::Spaces } else { first }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_separator_is_told_from_characters_inside_fields() {
        for (text, expected) in [
            ("1 2\n3   4", "space"),
            ("1, 2\n3, 4", "comma"),
            ("New York,Los Angeles\nSan Jose,El Paso", "comma"),
            ("id,value\nRoom 1,5\nRoom 2,7", "comma"),
            ("Smith, J.\tDoe, A.\nRoe, B.\tPoe, E.", "tab"),
            ("a;b;0,5\nb;c;1,5", "semicolon"),
            ("1 2 0,5\n2 3 1,5", "space"),
            ("1\t\t2\n2\t3\t", "tab"),
            ("1\t\t2\n2\t\t3", "space"),
            ("1 2\t0.5\n2 3\t1", "space"),
            ("Edges, all of them\na|b\nb|c", "pipe"),
        ] {
            assert_eq!(separator(&text.lines().collect::<Vec<_>>()).name(), expected, "{text}");
        }
    }
}

//! A look at a table's first lines: which are rows, and where the title and the header are.

use super::column_names;
use super::dialect::{self, Remark, is_number};
use super::layout::Layout;
use super::marks::is_gap;
use super::row::{Row, Separator};
use crate::Result;
use crate::format::input::lines::Lines;
use crate::format::time::is_time;

pub const SAMPLE_LINES: usize = 300;
/// A header is looked for among this many rows.
const TITLE_ROWS: usize = 8;

/// R writes a name before each row, and no field for those in the header.
pub fn omits_row_names(first: &str, second: &str, separator: Separator) -> bool {
    let (header, row) = (Row::of(first, separator), Row::of(second, separator));
    let is_quoted = first.starts_with('"')
        && second.starts_with('"')
        && (header.len() > 1 || is_number(row.get(1)));
    let is_named = header.len() > 1
        && header.iter().all(column_names::is_usual)
        && !row.iter().any(column_names::is_usual);
    let is_matrix =
        header.len() > 2 && header.get(0) == row.get(0) && row.iter().skip(1).all(is_number);
    header.len() + 1 == row.filled()
        && !header.iter().any(is_number)
        && (is_quoted || is_named || is_matrix)
}

type NumberedLines = Vec<(usize, String)>;

/// The next lines, with those of one quoted field joined under the number of the last.
fn peek_records(lines: &mut Lines) -> Result<NumberedLines> {
    let (mut records, mut is_open) = (NumberedLines::new(), false);
    for (index, line) in lines.peek(SAMPLE_LINES)?.into_iter().enumerate() {
        let is_odd = line.matches('"').count() % 2 == 1;
        if let Some(record) = records.last_mut().filter(|_| is_open) {
            *record = (index, format!("{}\n{line}", record.1));
            is_open = !is_odd;
            continue;
        }
        let mut separators = Separator::all().filter(|&separator| separator != Separator::Spaces);
        let opens = |separator| Row::default().split(&line, separator).is_err();
        is_open = is_odd && dialect::remark(&line).is_none() && separators.any(opens);
        records.push((index, line));
    }
    Ok(records)
}

/// Whether a line such as `#node1 node2` names the columns.
fn is_marked_header(line: &str) -> bool {
    let names = line
        .strip_prefix(['#', '%'])
        .filter(|rest| !rest.contains(['#', '%']) || rest.contains('\t'));
    names.is_some_and(|names| {
        column_names::names_columns(&Row::of(names, dialect::separator(&[names])))
    })
}

/// Takes the leading comments and Excel's `sep=` line, and looks at the lines that follow.
pub fn sample_lines(
    lines: &mut Lines,
    layout: Layout,
) -> Result<(NumberedLines, Option<Separator>, String)> {
    let is_noise = |line: &str| {
        let remark = dialect::remark(line).filter(|_| layout.comments != Some(false));
        line.trim().is_empty()
            || remark.is_some_and(|remark| remark == Remark::Sure || layout.comments.is_some())
    };
    let (mut hint, mut taken) = (None, String::new());
    while let Some(first) = lines.peek(1)?.pop() {
        let named = first.trim_matches('"').strip_prefix("sep=").and_then(|name| name.parse().ok());
        if named.is_none()
            && !is_noise(&first)
            && !(layout.comments.is_none() && is_marked_header(&first))
        {
            break;
        }
        hint = named.or(hint);
        lines.next(&mut String::new())?;
        if !first.trim().is_empty() {
            taken = first;
        }
        lines.pass_over()?;
    }
    let sample = peek_records(lines)?.into_iter();
    Ok((sample.filter(|line| !is_noise(&line.1)).collect(), hint, taken))
}

/// Whether the first row is made of usual column names, which do not return as ids below.
pub fn has_usual_names(rows: &[Row]) -> bool {
    let (first, rest) = (&rows[0], &rows[1..]);
    let returns = |name: &str| {
        rest.iter().any(|row| row.iter().any(|f| f == name) && !row.iter().eq(first.iter()))
    };
    // `node1` is an id where others are `node3` and so on.
    let has_siblings = |name: &str| {
        let is_sibling = |id: &str| {
            name.strip_suffix(['1', '2'])
                .and_then(|stem| id.strip_prefix(stem))
                .is_some_and(is_number)
        };
        rest.iter().any(|row| row.iter().take(2).any(is_sibling) && !row.iter().eq(first.iter()))
    };
    let usual: Vec<_> = first
        .iter()
        .filter(|name| column_names::is_usual(name) && !returns(name) && !has_siblings(name))
        .collect();
    let is_indexed = first.filled() > 1
        && first.get(0).is_empty()
        && rest.first().is_none_or(|row| !row.get(0).is_empty());
    is_indexed || (usual.len() >= 2 && usual.iter().any(|name| name.len() > 1))
}

/// The rows above the table: text that does not have its shape, before a header or numbers.
pub fn title_rows(rows: &[Row], width: usize, is_header: &dyn Fn(&Row, &[Row]) -> bool) -> usize {
    let is_text = |row: &Row| !is_number(row.get(0)) && !row.is_empty();
    let candidates = rows.iter().take(TITLE_ROWS).take_while(|row| is_text(row)).count();
    let is_prose =
        |row: &Row| row.iter().any(|field| field.contains(' ')) && !row.iter().any(is_number);
    let starts_table = |row: &usize| rows[*row].filled() >= width && has_usual_names(&rows[*row..]);
    if let Some(header) = (0..candidates).find(starts_table) {
        let above = &rows[..header];
        if above.iter().all(|row| row.filled() != rows[header].filled() || is_prose(row))
            || (header + 1 < rows.len() && !rows[header + 1..].iter().any(is_text))
        {
            return header;
        }
    }
    // A logger names itself in a line of another width than the names, the units and the dates below.
    if rows.len() > 2
        && rows[0].len() != width
        && rows[1].len() == width
        && unit_rows(&rows[1..]) > 1
    {
        return 1;
    }
    // Prose above a header is a title, unless it may be data.
    let prose = rows[..candidates].iter().take_while(|row| is_prose(row)).count();
    if let [header, body @ ..] = &rows[prose..]
        && header.filled() == width
        && !body
            .iter()
            .any(|row| row.iter().zip(rows[0].iter()).any(|(field, title)| field == title))
        && !header.iter().any(|name| is_number(name) || is_gap(name))
        && rows[..prose].iter().all(|row| row.filled() < width || is_header(row, body))
        && !body.is_empty()
        && !has_usual_names(rows)
        && is_header(header, body)
        && prose > 0
    {
        return prose;
    }
    let misshapen = rows[..candidates]
        .iter()
        .take_while(|row| row.filled() < width || row.len() > rows[rows.len() - 1].len())
        .count();
    // Among text ids, a short row is as likely to be data with a field missing.
    let below = &rows[misshapen..];
    let has_header = below
        .first()
        .is_some_and(|row| !row.iter().any(is_number) && !row.iter().skip(1).all(is_gap));
    let has_numbers = below.last().is_some_and(|row| row.iter().any(is_number));
    if has_numbers && (has_header || !below.iter().any(is_text)) { misshapen } else { 0 }
}

/// The rows of words at the top of a table of dates and numbers, such as the units below a logger's header.
pub fn unit_rows(rows: &[Row]) -> usize {
    let is_data = |field: &str| is_number(field) || is_time(field);
    let words = rows.iter().take(TITLE_ROWS).take_while(|row| !row.iter().any(is_data)).count();
    let Some(first) = rows.get(words).filter(|row| words > 0 && row.iter().any(is_time)) else {
        return 0;
    };
    let is_unit = |(word, below): (&str, &str)| word.is_empty() || is_gap(below) || is_data(below);
    rows[..words].iter().take_while(|row| row.iter().zip(first.iter()).all(is_unit)).count()
}

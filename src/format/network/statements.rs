//! For the formats that go line by line.

use std::ops::Range;

use crate::format::input::lines::Lines;
use crate::format::input::source::Source;
use crate::graph::MAX_NODES;
use crate::messages::quoted;
use crate::{Error, Result};

/// Calls `take` on each line that is not blank, and does not start with one of the marks of a
/// comment. Its errors get the file and the line.
pub fn for_each_line(
    source: Source,
    marks: &[&str],
    take: &mut dyn FnMut(&str) -> Result<()>,
) -> Result<()> {
    let (mut lines, mut line) = (Lines::new(source)?, String::new());
    while lines.next(&mut line)? {
        let text = line.trim();
        if text.is_empty() || text == "\x1a" || marks.iter().any(|mark| text.starts_with(mark)) {
            lines.pass_over()?;
        } else {
            take(text).map_err(|error| error.at_line(&lines.path, Some(lines.number)))?;
        }
    }
    Ok(())
}

/// The position of a node's number in the range of them.
pub fn position(field: Option<&str>, numbers: Range<usize>) -> Result<u32> {
    let field = field.unwrap_or_default();
    match field.parse::<usize>() {
        Ok(number) if numbers.contains(&number) => Ok((number - numbers.start) as u32),
        _ => Err(Error::invalid(format!(
            "{} is none of the {} nodes, which count from {}; mend it",
            quoted(field),
            numbers.len(),
            numbers.start
        ))),
    }
}

/// The positions of the two ends of an edge, which are the next fields. The nodes count from 1.
pub fn ends<'a>(fields: &mut impl Iterator<Item = &'a str>, nodes: usize) -> Result<[u32; 2]> {
    Ok([position(fields.next(), 1..nodes + 1)?, position(fields.next(), 1..nodes + 1)?])
}

/// A number of nodes.
pub fn node_count(field: Option<&str>) -> Result<usize> {
    match field.map(str::parse) {
        Some(Ok(count @ ..=MAX_NODES)) => Ok(count),
        _ => Err(Error::invalid(format!(
            "this line should give the number of nodes, up to {MAX_NODES}; mend it"
        ))),
    }
}

pub fn is_count(field: &str) -> bool {
    field.parse::<u64>().is_ok()
}

/// The fields of a line, between white space or in double quotes. Within those, `\"` is a quote.
pub fn words(line: &str) -> Vec<String> {
    let (mut words, mut letters) = (Vec::new(), line.chars().peekable());
    while let Some(first) = letters.find(|letter| !letter.is_whitespace()) {
        let (is_quoted, mut word) = (first == '"', String::new());
        word.extend((!is_quoted).then_some(first));
        let is_inside = |&next: &char| if is_quoted { next != '"' } else { !next.is_whitespace() };
        while let Some(letter) = letters.next().filter(is_inside) {
            let escaped = letters.next_if(|&next| is_quoted && letter == '\\' && next == '"');
            word.push(escaped.unwrap_or(letter));
        }
        words.push(word);
    }
    words
}

//! Text that goes line by line or word by word, between comments and blank lines.

use std::ops::Range;

use super::lines::Lines;
use super::source::Source;
use crate::graph::MAX_NODES;
use crate::messages::quoted;
use crate::{Error, Result};

/// A place in such a text.
pub struct Statements {
    /// The lines after the current one.
    pub lines: Lines,
    /// The first bytes of the text, which tell its dialect.
    pub head: String,
    pub extension: String,
    /// The marks that start a line of comment.
    pub comments: &'static [&'static str],
    /// Whether a blank line is a statement too.
    pub keeps_blanks: bool,
    line: String,
    /// The bytes of that line which have been taken.
    taken: usize,
    has_ended: bool,
}

impl Statements {
    /// Lets `read` go through a text. Its errors get the file, and the line unless the text has ended.
    pub fn parse<R>(source: Source, read: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        let head = String::from_utf8_lossy(&source.head).replace(['\0', '\u{feff}'], "");
        let extension = source.extension.clone();
        let (lines, line) = (Lines::new(source)?, String::new());
        let mut text = Self {
            lines,
            head,
            extension,
            comments: &[],
            keeps_blanks: false,
            line,
            taken: 0,
            has_ended: false,
        };
        read(&mut text).map_err(|error| {
            error.at_line(&text.lines.path, (!text.has_ended).then_some(text.lines.number))
        })
    }

    /// Moves to the next statement, and gives it without the white space around it.
    pub fn next_line(&mut self) -> Result<Option<&str>> {
        while self.lines.next(&mut self.line)? {
            let text = self.line.trim();
            let is_comment =
                text == "\x1a" || self.comments.iter().any(|mark| text.starts_with(mark));
            if !is_comment && (self.keeps_blanks || !text.is_empty()) {
                self.taken = self.line.len() - self.line.trim_start().len();
                return Ok(Some(self.rest().trim_end()));
            }
            self.lines.pass_over()?;
        }
        self.taken = self.line.len();
        self.has_ended = true;
        Ok(None)
    }

    /// What has not been taken of the current line.
    pub fn rest(&self) -> &str {
        &self.line[self.taken..]
    }

    /// Takes so many bytes of the current line.
    pub fn take(&mut self, len: usize) -> &str {
        self.taken += len;
        &self.line[self.taken - len..self.taken]
    }

    /// Takes the next word, on whichever line and past any comment. Each of the ASCII `marks` is a word by itself.
    pub fn word(&mut self, marks: &[char]) -> Result<Option<&str>> {
        let rest = self.rest().trim_start();
        let is_comment = self.comments.iter().any(|mark| rest.starts_with(mark));
        if (rest.is_empty() || is_comment) && self.next_line()?.is_none() {
            return Ok(None);
        }
        self.taken = self.line.len() - self.rest().trim_start().len();
        let end =
            self.rest().find(|letter: char| letter.is_whitespace() || marks.contains(&letter));
        Ok(Some(self.take(end.map_or(self.rest().len(), |end| end.max(1)))))
    }
}

/// The position of a node's number in the range of them.
pub fn position(field: Option<&str>, numbers: Range<usize>) -> Result<u32> {
    let field = field.unwrap_or_default();
    match field.parse::<usize>() {
        Ok(number) if numbers.contains(&number) => Ok((number - numbers.start) as u32),
        _ => Err(Error::invalid(format!(
            "{} is none of the {} numbers, which count from {}; mend it",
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

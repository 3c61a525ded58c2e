//! The road networks of the Transportation Networks collection: some metadata, and then a table whose
//! header starts with `~` and whose rows end in `;`.

use std::io::{BufRead, BufReader, Cursor, Read};

use super::input::compression::reader_of;
use super::input::signature::ascii;
use super::input::source::Source;
use super::table::is_number;
use crate::Result;

const END_OF_METADATA: &str = "<END OF METADATA>";

/// The line that ends the metadata, counted from 0, if these first bytes are of such a file.
pub fn end_of_metadata(head: &str) -> Option<usize> {
    head.lines()
        .position(|line| line.starts_with(END_OF_METADATA))
        .filter(|_| head.starts_with('<'))
}

/// The source as a plain table, if it is such a file. The metadata and the comments are left blank, so
/// that messages count lines as the file does.
pub fn without_metadata(source: Source) -> Result<Source> {
    let head = ascii(&source.head);
    let Some(last) = end_of_metadata(&head) else { return Ok(source) };
    // Of the comments above the first link, the header is the last that has no number.
    let above = head.lines().enumerate().skip(last + 1);
    let above =
        above.take_while(|(_, line)| line.trim().is_empty() || line.trim().starts_with('~'));
    let is_names = |line: &str| line.contains('~') && !line.split_whitespace().any(is_number);
    let header = above.filter(|(_, line)| is_names(line)).last().map(|(number, _)| number);
    let path = source.path.clone();
    let lines = BufReader::new(source.into_reader()).split(b'\n').enumerate();
    let mut plain = lines.map(move |(number, line)| {
        let line = line?;
        let is_comment =
            number <= last || (line.trim_ascii().starts_with(b"~") && Some(number) != header);
        let fields = line.iter().map(|&byte| if b";~".contains(&byte) { b' ' } else { byte });
        let fields = Vec::from_iter(fields.filter(|_| !is_comment));
        std::io::Result::Ok([fields.trim_ascii(), b"\n"].concat())
    });
    let mut line = Cursor::new(Vec::new());
    let joined = reader_of(move |buffer| {
        if line.fill_buf()?.is_empty() {
            line = Cursor::new(plain.next().transpose()?.unwrap_or_default());
        }
        line.read(buffer)
    });
    Source::from_reader(&path, joined)
}

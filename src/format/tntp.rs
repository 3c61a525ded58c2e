//! The road networks of the Transportation Networks collection: some metadata, and then a table whose
//! header starts with `~` and whose rows end in `;`.

use std::io::{BufRead, BufReader, Read};

use super::input::signature::ascii;
use super::input::source::{Source, read_failure};
use crate::Result;

const END_OF_METADATA: &str = "<END OF METADATA>";

/// The source from its table on, if it is such a file. The lines above it are left blank, so that
/// messages count lines as the file does.
pub fn without_metadata(source: Source) -> Result<Source> {
    let head = ascii(&source.head);
    let end = head.lines().position(|line| line.starts_with(END_OF_METADATA));
    let Some(last) = end.filter(|_| head.starts_with('<')) else { return Ok(source) };
    let (path, mut reader) = (source.path.clone(), BufReader::new(source.into_reader()));
    (0..=last).try_for_each(|_| reader.skip_until(b'\n').map(drop)).map_err(read_failure(&path))?;
    let blanks = std::io::repeat(b'\n').take(last as u64 + 1);
    // Where the rows begin with a tab, `~` is the name of their empty first column.
    let mut rows = head.lines().skip(last + 1).filter(|line| !line.trim().is_empty());
    let marks = if rows.nth(1).is_some_and(|row| row.starts_with('\t')) { ";" } else { ";~" };
    Source::from_reader(&path, Box::new(blanks.chain(WithoutMarks { reader, marks })))
}

struct WithoutMarks<R> {
    reader: R,
    marks: &'static str,
}

impl<R: Read> Read for WithoutMarks<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let len = self.reader.read(buffer)?;
        for byte in buffer[..len].iter_mut().filter(|byte| self.marks.as_bytes().contains(byte)) {
            *byte = b' ';
        }
        Ok(len)
    }
}

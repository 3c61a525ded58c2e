//! Text as numbered lines, whatever its encoding and line ends.

use std::io::{self, Read};
use std::path::PathBuf;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::compression::Reader;
use super::source::{Source, read_failure};
use crate::kernel::parallel;
use crate::{Error, Result};

/// A longer line is refused: it would take a million columns.
pub const LONGEST_LINE: usize = 64 << 20;
const READ_BYTES: usize = 1 << 20;
/// The encoding is guessed from so much text, starting at the first line that is not ASCII.
const GUESS_BYTES: usize = 1 << 16;
/// The detector takes a country as its prior. With a Western one, a few accents read as Windows-1252.
const WESTERN_DOMAIN: &[u8] = b"uk";
/// Beyond this many lines without data, at least one line in ten must have some.
const FREE_IDLE_LINES: u64 = 10_000_000;

/// A reader of lines that also lends out whole blocks of them.
pub struct Lines {
    /// The name in messages.
    pub path: PathBuf,
    /// The number of the last line that was taken.
    pub number: u64,
    /// The compression and encoding, where they are worth a mention.
    pub traits: Vec<&'static str>,
    /// How that line ended.
    pub ending: &'static str,
    encoding: Option<&'static Encoding>,
    idle_lines: u64,
    reader: Reader,
    buffer: Vec<u8>,
    start: usize,
    exhausted: bool,
    ahead: Option<Ahead>,
    spare: Vec<u8>,
}

/// Text that was read while a block was being parsed.
struct Ahead {
    /// It begins with a copy of the buffer's end, so that it can take the buffer's place.
    text: Vec<u8>,
    copied: usize,
    /// Whether the file has ended. A failure waits until the text is needed.
    exhausted: io::Result<bool>,
}

impl Lines {
    /// Fails if the source is no text.
    pub fn new(source: Source) -> Result<Self> {
        let (path, mut traits) = (source.path.clone(), Vec::from_iter(source.compression));
        let encoding = Encoding::for_bom(&source.head).map(|(encoding, _)| encoding);
        let mut reader = source.into_reader();
        if encoding.is_some_and(|encoding| encoding != UTF_8) {
            traits.push("UTF-16");
            reader = Box::new(DecodeReaderBytesBuilder::new().build(reader));
        }
        let mut lines = Self {
            path,
            number: 0,
            traits,
            ending: "\n",
            encoding: encoding.map(|_| UTF_8),
            idle_lines: 0,
            reader,
            buffer: Vec::new(),
            start: 0,
            exhausted: false,
            ahead: None,
            spare: Vec::new(),
        };
        lines.fill(1024)?;
        if lines.buffer.iter().take(1024).any(|&byte| byte == 0) {
            let message = "this is no text file, nor a binary format that rsforest reads; \
                           export it as CSV in UTF-8";
            return Err(Error::content(&lines.path, None, message));
        }
        Ok(lines)
    }

    /// An error at the last line that was taken.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(&self.path, Some(self.number), message)
    }

    fn fill(&mut self, bytes: usize) -> Result<()> {
        while self.buffer.len() - self.start < bytes && !self.exhausted {
            let exhausted = if let Some(ahead) = self.ahead.take() {
                self.catch_up(ahead.text, ahead.copied);
                ahead.exhausted
            } else {
                self.buffer.drain(..std::mem::take(&mut self.start));
                read_up_to(&mut self.reader, &mut self.buffer, bytes)
            };
            self.exhausted = exhausted.map_err(read_failure(&self.path))?;
        }
        Ok(())
    }

    fn catch_up(&mut self, mut text: Vec<u8>, copied: usize) {
        if let Some(taken) = copied.checked_sub(self.buffer.len() - self.start) {
            std::mem::swap(&mut self.buffer, &mut text);
            self.start = taken;
        } else {
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.buffer.extend_from_slice(&text[copied..]);
        }
        self.spare = text;
    }

    /// The length of the line at `offset` past the start, without and with its end.
    fn measure(&mut self, offset: usize) -> Result<Option<(usize, usize)>> {
        loop {
            let rest = &self.buffer[self.start + offset..];
            match memchr::memchr2(b'\n', b'\r', rest) {
                Some(end) if end + 2 < rest.len() || self.exhausted => {
                    // Text that passed twice through a Windows runtime ends its lines in CR CR LF.
                    let ending = match rest[end..] {
                        [b'\r', b'\r', b'\n', ..] => 3,
                        [b'\r', b'\n', ..] => 2,
                        _ => 1,
                    };
                    return Ok(Some((end, end + ending)));
                }
                None if self.exhausted => {
                    return Ok((!rest.is_empty()).then_some((rest.len(), rest.len())));
                }
                None if rest.len() > LONGEST_LINE => {
                    let message = "this line is longer than 64 MiB; check that the file is a table";
                    return Err(Error::content(&self.path, Some(self.number + 1), message));
                }
                _ => self.fill(offset + 2 * rest.len() + 1)?,
            }
        }
    }

    /// Takes the next line into `line`. Returns whether there was one.
    pub fn next(&mut self, line: &mut String) -> Result<bool> {
        let Some((text, whole)) = self.measure(0)? else { return Ok(false) };
        line.clear();
        self.decode(0, text, self.number + 1, line)?;
        self.ending = match self.buffer[self.start..][text..whole] {
            [b'\r'] => "\r",
            [b'\r', ..] => "\r\n",
            _ => "\n",
        };
        self.consume(whole, 1);
        if line.contains('\0') {
            return Err(
                self.error("this line holds a zero byte; the file is damaged, copy it again")
            );
        }
        Ok(true)
    }

    /// Notes that the last line held no data. A small compressed file can hold a billion such.
    pub fn pass_over(&mut self) -> Result<()> {
        self.idle_lines += 1;
        if self.idle_lines > FREE_IDLE_LINES && self.idle_lines > self.number - self.number / 10 {
            return Err(self.error("over ten million lines up to here are blank or comments; check that this is the right file, or remove them"));
        }
        Ok(())
    }

    /// Appends the `len` bytes at `offset` past the start to `line`. `number` is that of their line.
    fn decode(&mut self, offset: usize, len: usize, number: u64, line: &mut String) -> Result<()> {
        if self.encoding.is_none() && !self.buffer[self.start + offset..][..len].is_ascii() {
            self.fill(offset + len + GUESS_BYTES)?;
            let rest = &self.buffer[self.start + offset..];
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector
                .feed(&rest[..rest.len().min(len + GUESS_BYTES)], rest.len() < len + GUESS_BYTES);
            let guess = detector.guess(Some(WESTERN_DOMAIN), Utf8Detection::Allow);
            self.traits.extend((guess != UTF_8).then(|| guess.name()));
            self.encoding = Some(guess);
        }
        let encoding = self.encoding.unwrap_or(UTF_8);
        let bytes = &self.buffer[self.start + offset..][..len];
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        let text = text.ok_or_else(|| {
            let message = format!(
                "this line is not in {}, as those above are; save the whole file as UTF-8",
                encoding.name()
            );
            Error::content(&self.path, Some(number), message)
        })?;
        // Files that were joined end to end may have a byte-order mark on any line.
        line.push_str(text.strip_prefix('\u{feff}').unwrap_or(&text));
        Ok(())
    }

    /// Up to `count` of the next lines, without taking them.
    pub fn peek(&mut self, count: usize) -> Result<Vec<String>> {
        self.look_ahead(count).map(|(lines, _)| lines)
    }

    /// Up to `count` of the next lines, without taking them, and whether they are all that is left.
    pub fn look_ahead(&mut self, count: usize) -> Result<(Vec<String>, bool)> {
        let (mut lines, mut offset) = (Vec::new(), 0);
        while lines.len() < count && (offset < 4 * READ_BYTES || lines.len() < 4) {
            let Some((text, whole)) = self.measure(offset)? else { break };
            let mut line = String::new();
            self.decode(offset, text, self.number + 1 + lines.len() as u64, &mut line)?;
            lines.push(line);
            offset += whole;
        }
        Ok((lines, self.measure(offset)?.is_none()))
    }

    /// Lends `parse` about `bytes` of raw lines that end in LF, without taking them. Beside a large
    /// block, the next one is read and decompressed; so on a slow pipe, this waits for that text too.
    pub fn lend_block<R: Send>(
        &mut self,
        bytes: usize,
        parse: impl FnOnce(&[u8]) -> R + Send,
    ) -> Result<R> {
        self.fill(bytes)?;
        let rest = &self.buffer[self.start..];
        let end = memchr::memrchr(b'\n', &rest[..rest.len().min(bytes)]);
        let (block, tail) = rest.split_at(end.map_or(0, |end| end + 1));
        if self.exhausted || self.ahead.is_some() || bytes < READ_BYTES || tail.len() > block.len()
        {
            return Ok(parse(block));
        }
        let mut text = std::mem::take(&mut self.spare);
        text.clear();
        text.extend_from_slice(tail);
        let (exhausted, parsed) =
            parallel::join(|| read_up_to(&mut self.reader, &mut text, bytes), || parse(block));
        self.ahead = Some(Ahead { text, copied: tail.len(), exhausted });
        Ok(parsed)
    }

    /// Takes `lines` lines, which are `bytes` long.
    pub fn consume(&mut self, bytes: usize, lines: u64) {
        self.start += bytes;
        self.number += lines;
    }
}

/// Extends `text` to at least `bytes`. Returns whether the reader has ended.
fn read_up_to(reader: &mut Reader, text: &mut Vec<u8>, bytes: usize) -> io::Result<bool> {
    let wanted = bytes.saturating_sub(text.len()).max(READ_BYTES);
    text.reserve_exact(wanted);
    Ok(reader.take(wanted as u64).read_to_end(text)? < wanted)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::graph::random::Random;

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("broken"))
        }
    }

    fn lines_of(reader: impl Read + Send + 'static) -> Lines {
        Lines::new(Source::from_reader(Path::new("text"), Box::new(reader)).unwrap()).unwrap()
    }

    #[test]
    fn any_mix_of_blocks_and_lines_gives_the_text_back() {
        let text: String = (0..1_500_000).map(|line| format!("{line}\n")).collect();
        for seed in 0..10 {
            let (mut random, mut lines) =
                (Random::new(seed), lines_of(io::Cursor::new(text.clone())));
            let (mut copy, mut line) = (Vec::new(), String::new());
            while lines.next(&mut line).unwrap() {
                copy.extend(line.bytes().chain([b'\n']));
                for _ in 0..random.below(3) {
                    let bytes = [100, READ_BYTES, 2 * READ_BYTES + 3][random.below(3)];
                    let block = lines.lend_block(bytes, <[u8]>::to_vec).unwrap();
                    let most =
                        &block[..block.len().saturating_sub([0, 0, 9, 500_000][random.below(4)])];
                    let taken = memchr::memrchr(b'\n', most).map_or(0, |end| end + 1);
                    copy.extend(&block[..taken]);
                    lines.consume(taken, 0);
                }
            }
            assert!(copy == text.as_bytes(), "seed {seed}");
        }
    }

    #[test]
    fn a_failure_to_read_ahead_is_reported_when_that_text_is_needed() {
        let mut lines = lines_of(io::Cursor::new("1\n".repeat(3 * READ_BYTES / 4)).chain(Broken));
        let taken = lines.lend_block(READ_BYTES, <[u8]>::len).unwrap();
        lines.consume(taken, 0);
        let error = lines.lend_block(READ_BYTES, <[u8]>::len).unwrap_err();
        assert!(error.to_string().contains("cut short"), "{error}");
    }
}

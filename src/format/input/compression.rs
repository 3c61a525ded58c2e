//! gzip, bzip2, xz and zstd, told by their first bytes. A file may hold several members.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use flate2::bufread::GzDecoder;

use crate::system::memory::require_room;

/// A stream of bytes.
pub type Reader = Box<dyn Read + Send>;

/// A stream whose bytes come from a function.
pub fn reader_of(read: impl FnMut(&mut [u8]) -> io::Result<usize> + Send + 'static) -> Reader {
    struct Function<F>(F);
    impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for Function<F> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0(buffer)
        }
    }
    Box::new(Function(read))
}

/// A file may expand to this size whatever its own, and beyond it by [`MOST_EXPANSION`] times.
const FREE_BYTES: u64 = 256 << 20;
const MOST_EXPANSION: u64 = 500;
/// The window of `zstd --long=31`.
const LARGEST_WINDOW_BITS: u32 = 31;

/// Fails if so many bytes are too many to have come from `packed` bytes.
pub fn check_expansion(unpacked: u64, packed: u64) -> io::Result<()> {
    if unpacked > FREE_BYTES + MOST_EXPANSION * packed {
        let message = "it expands more than 500 times; if that is right, decompress it first";
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    Ok(())
}

/// What the reader of a file may unpack and hold at once.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    pub file_bytes: u64,
    /// The limit on the memory of the process.
    pub memory: Option<u64>,
}

impl Allowance {
    /// For a table that is in memory already.
    pub const UNLIMITED: Self = Self { file_bytes: u64::MAX / (2 * MOST_EXPANSION), memory: None };

    /// Fails unless so many bytes may be unpacked, before they are.
    pub fn take(&self, bytes: u64) -> io::Result<()> {
        check_expansion(bytes, self.file_bytes)?;
        // Such data is copied once on its way, and the copy grows by doubling.
        require_room(self.memory, bytes.saturating_mul(3), "unpacking it")
            .map_err(|error| io::Error::new(io::ErrorKind::FileTooLarge, error.to_string()))
    }
}

type Decoder = fn(Reader) -> io::Result<Reader>;

/// The name and the decoder of the compression that these first bytes show.
pub fn detect(head: &[u8]) -> Option<(&'static str, Decoder)> {
    Some(match head {
        [0x1f, 0x8b, ..] => ("gzip", |packed| Ok(gzip_members(packed))),
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..] | [b'B', b'Z', b'h', _, 0x17, ..] => {
            ("bzip2", |packed| Ok(Box::new(bzip2::read::MultiBzDecoder::new(packed))))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            ("xz", |packed| Ok(Box::new(lzma_rust2::XzReader::new(BufReader::new(packed), true))))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => ("zstd", |packed| {
            let mut decoder = zstd::Decoder::new(packed)?;
            decoder.window_log_max(LARGEST_WINDOW_BITS)?;
            Ok(Box::new(decoder))
        }),
        _ => return None,
    })
}

/// The content of a compressed stream. Reading fails once it has expanded past all reason.
pub fn unpack(mut packed: Reader, decoder: Decoder) -> io::Result<Reader> {
    let packed_bytes = Arc::new(AtomicU64::new(0));
    let counter = packed_bytes.clone();
    let mut content = decoder(reader_of(move |buffer| {
        packed.read(buffer).inspect(|&len| _ = counter.fetch_add(len as u64, Relaxed))
    }))?;
    let mut unpacked_bytes = 0;
    Ok(reader_of(move |buffer| {
        check_expansion(unpacked_bytes, packed_bytes.load(Relaxed))?;
        content.read(buffer).inspect(|&len| unpacked_bytes += len as u64)
    }))
}

/// Tapes and some servers pad a member with zeros, which gzip itself passes over.
fn gzip_members(packed: Reader) -> Reader {
    let mut current = Some(GzDecoder::new(BufReader::with_capacity(1 << 16, packed)));
    reader_of(move |buffer| {
        while let Some(member) = &mut current {
            let len = member.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            let rest = member.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            let finished = current.take().filter(|_| has_more);
            current = finished.map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    })
}

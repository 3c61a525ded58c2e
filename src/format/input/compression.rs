//! gzip, bzip2, xz and zstd, told by their first bytes. A file may hold several members.

use std::io;
use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use flate2::bufread::GzDecoder;

use crate::system::memory::require_room;

/// A stream of bytes.
pub type Reader = Box<dyn Read + Send>;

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

/// A way to compress a stream.
#[derive(Clone, Copy, Debug)]
pub enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', _, 0x17, ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        }
    }

    /// The content of a compressed stream. Reading fails once it has expanded past all reason.
    pub fn undo(self, compressed: Reader) -> io::Result<Reader> {
        let taken = Arc::new(AtomicU64::new(0));
        let counted = Counted { inner: compressed, bytes: taken.clone() };
        let inner: Reader = match self {
            Self::Gzip => Box::new(GzipMembers(Some(GzDecoder::new(BufReader::with_capacity(
                1 << 16,
                counted,
            ))))),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(counted)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new(BufReader::new(counted), true)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::new(counted)?;
                decoder.window_log_max(LARGEST_WINDOW_BITS)?;
                Box::new(decoder)
            }
        };
        Ok(Box::new(Bounded { inner, taken, given: 0 }))
    }
}

/// Tapes and some servers pad a member with zeros, which gzip itself passes over.
struct GzipMembers(Option<GzDecoder<BufReader<Counted>>>);

impl Read for GzipMembers {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let len = member.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            let rest = member.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            self.0 =
                self.0.take().filter(|_| has_more).map(|done| GzDecoder::new(done.into_inner()));
        }
        Ok(0)
    }
}

struct Counted {
    inner: Reader,
    bytes: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|&len| _ = self.bytes.fetch_add(len as u64, Relaxed))
    }
}

struct Bounded {
    inner: Reader,
    taken: Arc<AtomicU64>,
    given: u64,
}

impl Read for Bounded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        check_expansion(self.given, self.taken.load(Relaxed))?;
        self.inner.read(buffer).inspect(|&len| self.given += len as u64)
    }
}

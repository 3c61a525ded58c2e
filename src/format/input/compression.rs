//! gzip, bzip2 and zstd, told by their first bytes. A file may hold several members.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A stream of bytes.
pub type Reader = Box<dyn Read + Send>;

/// A file may expand to this size whatever its own, and beyond it by [`MOST_EXPANSION`] times.
const FREE_BYTES: u64 = 256 << 20;
const MOST_EXPANSION: u64 = 500;

/// A way to compress a stream.
#[derive(Clone, Copy, Debug)]
pub enum Compression {
    Gzip,
    Bzip2,
    Zstd,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', _, 0x17, ..] => Some(Self::Bzip2),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Zstd => "zstd",
        }
    }

    /// The content of a compressed stream. Reading fails once it has expanded past all reason.
    pub fn undo(self, compressed: Reader) -> io::Result<Reader> {
        let taken = Arc::new(AtomicU64::new(0));
        let counted = Counted { inner: compressed, bytes: taken.clone() };
        let inner: Reader = match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(counted)),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(counted)),
            Self::Zstd => Box::new(zstd::Decoder::new(counted)?),
        };
        Ok(Box::new(Bounded { inner, taken, given: 0 }))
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
        if self.given > FREE_BYTES + MOST_EXPANSION * self.taken.load(Relaxed) {
            let message = "it expands more than 500 times; if that is right, decompress it first";
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        self.inner.read(buffer).inspect(|&len| self.given += len as u64)
    }
}

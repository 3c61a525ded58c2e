//! Opens an input, undoes its compression, and tells its format from its first bytes.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use super::compression::{Compression, Reader};
use crate::{Error, Result};

const HEAD_BYTES: u64 = 1024;

/// The first bytes of every `.npy` file.
pub const NPY_MAGIC: &[u8] = b"\x93NUMPY";

/// What the first bytes say that a file is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A graph file of ours.
    Rsg,
    /// A NumPy array.
    Npy,
    /// A zip archive of arrays.
    Npz,
    /// A Parquet table.
    Parquet,
    /// A Matrix Market file.
    MatrixMarket,
    /// Anything else.
    Text,
}

/// The content of a file.
pub enum Bytes {
    /// In place.
    Mapped(memmap2::Mmap),
    /// Read into memory.
    Owned(Vec<u8>),
}

impl AsRef<[u8]> for Bytes {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
        }
    }
}

/// An input whose first bytes have been looked at.
pub struct Source {
    /// The name in messages.
    pub path: PathBuf,
    /// The first bytes, after decompression.
    pub(crate) head: Vec<u8>,
    /// The compression that was undone.
    pub(crate) compression: Option<&'static str>,
    /// The file, if its bytes are the content, so that it can be mapped.
    pub(crate) plain_file: Option<File>,
    rest: Reader,
}

impl Source {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_path(path.as_ref())
    }

    fn open_path(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::from_reader(Path::new("standard input"), Box::new(io::stdin()));
        }
        let file = File::open(path).map_err(|error| {
            Error::content(path, None, format!("cannot open it ({}); check the path", error.kind()))
        })?;
        let metadata = file.metadata().map_err(Error::io(path))?;
        if metadata.is_dir() {
            return Err(Error::content(path, None, "this is a folder; name a file in it"));
        }
        let second_handle = file.try_clone().ok().filter(|_| metadata.is_file());
        let mut source = Self::from_reader(path, Box::new(file))?;
        source.plain_file = second_handle.filter(|_| source.compression.is_none());
        Ok(source)
    }

    /// Reads from any stream. `path` is its name in messages.
    pub fn from_reader(path: &Path, reader: Reader) -> Result<Self> {
        let mut source = Self::peek(path, reader, None)?;
        if let Some(compression) = Compression::of(&source.head) {
            let content = compression.undo(source.into_reader()).map_err(read_failure(path))?;
            source = Self::peek(path, content, Some(compression.name()))?;
        }
        if source.head.is_empty() {
            return Err(Error::content(path, None, "the file is empty; check how it was made"));
        }
        Ok(source)
    }

    fn peek(path: &Path, mut rest: Reader, compression: Option<&'static str>) -> Result<Self> {
        let mut head = Vec::new();
        rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head).map_err(read_failure(path))?;
        Ok(Self { path: path.to_owned(), head, compression, plain_file: None, rest })
    }

    /// The format, whatever the file is called.
    pub(crate) fn format(&self) -> Format {
        match &self.head {
            head if head.starts_with(&crate::graph::file::MAGIC) => Format::Rsg,
            head if head.starts_with(NPY_MAGIC) => Format::Npy,
            head if head.starts_with(b"PK\x03\x04") => Format::Npz,
            head if head.starts_with(b"PAR1") && (head.contains(&0) || head.contains(&0x15)) => {
                Format::Parquet
            }
            head if has_matrix_market_banner(head) => Format::MatrixMarket,
            // A damaged file of these kinds should be reported as that, not read as text.
            _ if self.extension() == "rsg" => Format::Rsg,
            _ if self.extension() == "npy" => Format::Npy,
            _ => Format::Text,
        }
    }

    /// The extension in lower case, ignoring that of a compression.
    pub(crate) fn extension(&self) -> String {
        match extension(&self.path).as_str() {
            "gz" | "bz2" | "zst" => extension(&self.path.with_extension("")),
            other => other.to_owned(),
        }
    }

    /// Whether the content has named or numbered columns.
    pub(crate) fn is_table(&self) -> bool {
        matches!(self.format(), Format::Text | Format::Parquet)
    }

    /// The whole content at once, mapped if it is a plain file.
    pub(crate) fn into_bytes(mut self) -> Result<Bytes> {
        let (path, mut bytes) = (self.path.clone(), Vec::new());
        match self.plain_file.take() {
            Some(file) => {
                crate::graph::file::map(&file).map(Bytes::Mapped).map_err(Error::io(&path))
            }
            None => self
                .into_reader()
                .read_to_end(&mut bytes)
                .map(|_| Bytes::Owned(bytes))
                .map_err(read_failure(&path)),
        }
    }

    /// The whole content, from its first byte.
    pub fn into_reader(self) -> Reader {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }
}

/// The extension of a path in lower case, or nothing.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// For `map_err`: a failure in the middle of a stream.
pub fn read_failure(path: &Path) -> impl Fn(io::Error) -> Error + '_ {
    move |error| match error.raw_os_error() {
        Some(_) => Error::io(path)(error),
        None if error.kind() == io::ErrorKind::FileTooLarge => {
            Error::content(path, None, error.to_string())
        }
        None => {
            let message = format!("the file is cut short or damaged ({error}); copy it again");
            Error::content(path, None, message)
        }
    }
}

/// Whether a file starts with the banner, which some writers indent or give a single `%`.
fn has_matrix_market_banner(head: &[u8]) -> bool {
    let letters =
        head.iter().filter(|&&byte| byte != 0 && byte.is_ascii()).map(u8::to_ascii_lowercase);
    let text = String::from_iter(letters.take(80).map(char::from));
    text.trim_start()
        .strip_prefix('%')
        .is_some_and(|rest| rest.trim_start_matches('%').starts_with("matrixmarket"))
}

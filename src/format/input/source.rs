//! Opens an input, and undoes its compression and its wrapping.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::archive::{self, Packed};
use super::compression::{self, Allowance, Reader, reader_of};
use super::guard::{Decoded, guarded};
use super::signature::Format;
use crate::format::typed::in_memory::MemoryTable;
use crate::graph::section::Section;
use crate::{Error, Result};

/// Enough for a signature to be found below a long comment.
const HEAD_BYTES: u64 = 1 << 16;

/// The content of a file in a format that compresses its parts. A clone shares the bytes.
#[derive(Clone)]
pub struct PackedFile {
    /// The name in messages.
    pub path: PathBuf,
    /// What may be unpacked from it.
    pub allowance: Allowance,
    bytes: Section<u8>,
}

impl AsRef<[u8]> for PackedFile {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl PackedFile {
    /// Releases every page that has been read, if there is a limit on the memory.
    pub fn release(&self) {
        if self.allowance.memory.is_some() {
            self.bytes.release();
        }
    }

    /// Takes a step in the decoding of the file, once the pages of earlier steps are released.
    pub fn decode<R>(&self, step: impl FnOnce() -> Decoded<R>) -> Result<R> {
        self.release();
        guarded(step).map_err(read_failure(&self.path))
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
    /// The sheet or the array that the path names.
    pub(crate) member: Option<String>,
    /// The table, if it is in memory.
    pub(crate) table: Option<MemoryTable>,
    /// The limit on the memory of the process.
    pub(crate) memory: Option<u64>,
    pub(crate) format: Format,
    /// In lower case, and without that of a compression.
    pub(crate) extension: String,
    rest: Reader,
}

impl Source {
    /// Opens a file, a folder of Parquet parts, or standard input for `-`. `FILE#NAME` is a sheet of
    /// a workbook, or a member of a `.zip` or `.npz` archive.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Self::from_reader(Path::new("standard input"), Box::new(io::stdin()));
        } else if path.is_dir() {
            return Ok(Self { format: Format::Parquet, ..Self::empty(path) });
        }
        let (file_path, member) = file_and_member(path);
        let file = File::open(file_path).map_err(|error| {
            Error::content(path, None, format!("cannot open it ({}); check the path", error.kind()))
        })?;
        let plain_file = file.try_clone().ok().filter(|_| file_path.is_file());
        let member = member.map(str::to_owned);
        let source = Self { plain_file, member, rest: Box::new(file), ..Self::empty(path) };
        source.unwrapped(file_path).map_err(|error| error.in_file(path))
    }

    /// Reads from any stream. `path` is its name in messages.
    pub fn from_reader(path: &Path, reader: Reader) -> Result<Self> {
        Self { rest: reader, ..Self::empty(path) }
            .unwrapped(path)
            .map_err(|error| error.in_file(path))
    }

    /// A table that the caller holds. `name` stands for it in messages.
    pub(crate) fn from_table(name: &str, table: MemoryTable) -> Self {
        Self { table: Some(table), format: Format::Columns, ..Self::empty(Path::new(name)) }
    }

    fn empty(path: &Path) -> Self {
        let (head, compression, plain_file, member, table, memory, extension) = Default::default();
        let (path, format, rest) = (path.to_owned(), Format::Text, Box::new(io::empty()));
        Self { path, head, compression, plain_file, member, table, memory, format, extension, rest }
    }

    /// Makes the reading of a stream fail once `flag` is set.
    #[doc(hidden)]
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        let mut stream = self.rest;
        let rest = reader_of(move |buffer| match flag.load(Ordering::Relaxed) {
            true => Err(io::Error::other(Error::Cancelled)),
            false => stream.read(buffer),
        });
        Self { rest, ..self }
    }

    /// Keeps the readers that unpack much at once within a limit on the memory.
    pub(crate) fn within(self, memory: Option<u64>) -> Self {
        Self { memory, ..self }
    }

    /// The whole content at once, and what may be unpacked from it. A plain file is mapped.
    pub(crate) fn into_packed(self) -> Result<PackedFile> {
        let (path, memory) = (self.path.clone(), self.memory);
        let bytes = if let Some(file) = &self.plain_file {
            crate::graph::file::map(file).map_err(Error::io(&path))?
        } else {
            let mut bytes = Vec::new();
            self.into_reader().read_to_end(&mut bytes).map_err(read_failure(&path))?;
            bytes.into()
        };
        let allowance = Allowance { file_bytes: bytes.len() as u64, memory };
        Ok(PackedFile { path, allowance, bytes })
    }

    /// Undoes a compression, or a zip archive around a file that may be compressed too.
    fn unwrapped(self, name: &Path) -> Result<Self> {
        let mut source = self.decompressed(name)?;
        if source.format == Format::Npz {
            let (empty, member) = (Self::empty(&source.path), source.member.take());
            let plain_file = source.plain_file.as_ref().and_then(|file| file.try_clone().ok());
            let file = source.into_packed()?;
            source = match archive::open(file.clone(), member.as_deref())? {
                Packed::Whole(format) => {
                    Self { format, plain_file, member, rest: Box::new(Cursor::new(file)), ..empty }
                }
                Packed::Member(name, rest) => {
                    Self { compression: Some("zip"), rest, ..empty }.decompressed(name.as_ref())?
                }
            };
        }
        if source.member.is_some() && !matches!(source.format, Format::Npz | Format::Excel) {
            return Err(Error::invalid(
                "only a workbook or an archive has parts to name; leave out the # and what follows",
            ));
        }
        Ok(source)
    }

    fn decompressed(mut self, name: &Path) -> Result<Self> {
        self.read_head()?;
        if let Some((compression, decoder)) = compression::detect(&self.head) {
            let (path, member) = (self.path.clone(), self.member.take());
            let rest =
                compression::unpack(self.into_reader(), decoder).map_err(read_failure(&path))?;
            self = Self { compression: Some(compression), member, rest, ..Self::empty(&path) };
            self.read_head()?;
        }
        if self.head.is_empty() {
            return Err(Error::invalid("the file is empty; check how it was made"));
        }
        self.extension = extension(name);
        if ["gz", "bz2", "xz", "zst"].contains(&self.extension.as_str()) {
            self.extension = extension(&name.with_extension(""));
        }
        self.format = Format::of(&self.head, &self.extension);
        Ok(self)
    }

    fn read_head(&mut self) -> Result<usize> {
        let mut head = self.rest.by_ref().take(HEAD_BYTES);
        head.read_to_end(&mut self.head).map_err(read_failure(&self.path))
    }

    /// Whether the content has named or numbered columns.
    pub(crate) fn is_table(&self) -> bool {
        !matches!(self.format, Format::Rsg | Format::Npy | Format::Npz | Format::MatrixMarket)
    }

    /// The whole content, from its first byte.
    pub fn into_reader(self) -> Reader {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }
}

/// Splits `FILE#NAME`, unless a file has that whole name.
pub fn file_and_member(path: &Path) -> (&Path, Option<&str>) {
    let text = path.to_str().filter(|_| !path.exists()).unwrap_or_default();
    let mut splits =
        text.match_indices('#').map(|(at, _)| (Path::new(&text[..at]), Some(&text[at + 1..])));
    splits.find(|(file, _)| file.is_file()).unwrap_or((path, None))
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

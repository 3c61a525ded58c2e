//! NumPy's `.npz` archives: SciPy's sparse matrices, whose keys may have a prefix, and plain arrays.

use std::io::{BufWriter, Cursor, Read, Write};

use bytemuck::cast_slice;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::input::compression::check_expansion;
use super::input::source::{PackedFile, Source, read_failure};
use super::npy::{self, Npy};
use super::sparse_entries::{Content, Entries, Purpose};
use crate::kernel::Float;
use crate::messages::{choice, quoted};
use crate::system::atomic_file::AtomicFile;
use crate::system::scratch::{Scratch, require_space};
use crate::{Error, Result};

const SPARSE_KEYS: [&str; 8] =
    ["format", "shape", "data", "indptr", "indices", "row", "col", "_is_array"];
const MOST_MATRICES: usize = 100;
/// A larger array is unpacked to a temporary file, a piece at a time, and mapped from there.
const LARGEST_HELD: u64 = 256 << 20;
const PIECE_BYTES: u64 = 2 << 20;

struct Archive {
    file: PackedFile,
    zip: ZipArchive<Cursor<PackedFile>>,
    /// The bytes of the arrays that have been read.
    unpacked: u64,
    /// Of the keys of the matrix that is read.
    prefix: String,
}

/// Reads the matrix that the path names, or the only one, or the first with a `usual` name.
pub fn read(mut source: Source, purpose: Purpose, usual: &[&str]) -> Result<Content> {
    let (member, file) = (source.member.take(), source.into_packed()?);
    let zip = ZipArchive::new(Cursor::new(file.clone())).map_err(damaged)?;
    let names: Vec<_> = zip
        .file_names()
        .filter_map(|name| Some(name.ok()?.strip_suffix(".npy")?.to_owned()))
        .collect();
    let is_sparse = |prefix: &&str| zip.index_for_name(&format!("{prefix}shape.npy")).is_some();
    let prefixes = names.iter().filter_map(|name| {
        ["indptr", "row", "offsets"].iter().find_map(|key| name.strip_suffix(key))
    });
    let prefixes = Vec::from_iter(prefixes.filter(is_sparse).take(MOST_MATRICES));
    let is_part = |name: &str| {
        prefixes
            .iter()
            .any(|prefix| name.strip_prefix(prefix).is_some_and(|key| SPARSE_KEYS.contains(&key)))
    };
    let mut items = Vec::from_iter(
        prefixes.iter().map(|prefix| prefix.trim_end_matches(['_', '.', '/', '-']).to_owned()),
    );
    items.extend(names.iter().filter(|name| !is_part(name)).cloned());
    let item = choice("array", &items, member.as_deref(), &[&[""], usual].concat())?;
    let prefix = prefixes.get(item).copied().unwrap_or_default().into();
    let mut archive = Archive { file, zip, unpacked: 0, prefix };
    match item < prefixes.len() {
        true => archive.require_room(purpose).and_then(|()| archive.sparse(purpose)),
        false => archive.array(&items[item]).map(Content::Array),
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("this is no sound .npz file ({cause}); save it again"))
}

impl Archive {
    /// The archive, its arrays and the entries are all in memory at once.
    fn require_room(&mut self, purpose: Purpose) -> Result<()> {
        let mut size = |name| {
            self.zip.by_name(&format!("{}{name}", self.prefix)).map_or(0, |member| member.size())
        };
        // SciPy's indices have at least four bytes.
        let entries = size("indices.npy").max(size("row.npy")) / 4;
        let unpacked = self.zip.decompressed_size().unwrap_or(0).try_into().unwrap_or(u64::MAX);
        let bytes = self.file.allowance.file_bytes.saturating_add(unpacked);
        purpose.require_room(entries, bytes, "unpacking this archive")
    }

    fn array(&mut self, name: &str) -> Result<Npy> {
        let PackedFile { path, allowance, .. } = &self.file;
        let member = self.zip.by_name(&format!("{}{name}.npy", self.prefix));
        let member = member.map_err(|_| damaged(format_args!("it has no {name}")))?;
        let most = member.size();
        self.unpacked = self.unpacked.saturating_add(most);
        check_expansion(self.unpacked, allowance.file_bytes).map_err(read_failure(path))?;
        let mut member = member.take(most);
        if most <= LARGEST_HELD.min(allowance.memory.unwrap_or(u64::MAX) / 16) {
            return Npy::from_stream(path, member, most);
        }
        let (mut scratch, mut piece) = (Scratch::new(&std::env::temp_dir())?, Vec::new());
        require_space(&scratch.file, &std::env::temp_dir(), most)?;
        let mut read = |piece: &mut Vec<u8>| member.by_ref().take(PIECE_BYTES).read_to_end(piece);
        while read(&mut piece).map_err(read_failure(path))? > 0 {
            scratch.append(&piece)?;
            piece.clear();
            self.file.release();
        }
        Npy::mapped(path, scratch.file)
    }

    fn indices(&mut self, name: &str) -> Result<Npy> {
        let integers = Some(self.array(name)?).filter(Npy::is_integer);
        integers.ok_or_else(|| damaged(format_args!("its {name} are no integers")))
    }

    fn sparse(&mut self, purpose: Purpose) -> Result<Content> {
        let has =
            |key: &str| self.zip.index_for_name(&format!("{}{key}.npy", self.prefix)).is_some();
        let layout = match (has("format"), has("row")) {
            (true, _) => String::from_utf8_lossy(self.array("format")?.data()).replace('\0', ""),
            (false, is_coo) => if is_coo { "coo" } else { "csr" }.into(),
        };
        let (shape, data) = (self.indices("shape")?, self.array("data")?);
        if !["csr", "csc", "coo"].contains(&layout.as_str()) {
            return Err(Error::invalid(format!(
                "a {} matrix cannot be read; save matrix.tocsr()",
                quoted(&layout)
            )));
        } else if shape.len() != 2 || data.element.kind == b'S' {
            return Err(damaged("it is no matrix of numbers"));
        }
        let size = |axis| u64::try_from(shape.integer(axis)).unwrap_or(u64::MAX);
        let mut entries = Entries::new(size(0), size(1), false)?;
        entries.is_boolean = data.element.kind == b'b';
        let mut push = |row: i128, column: i128, entry: usize| {
            if !(0..size(0).into()).contains(&row) || !(0..size(1).into()).contains(&column) {
                return Err(damaged("an index is out of range"));
            }
            let (row, column) = (row as u32, column as u32);
            let value = purpose.checked(row, column, data.real(entry));
            value.map(|value| entries.push(row, column, value))
        };
        if layout == "coo" {
            let (rows, columns) = (self.indices("row")?, self.indices("col")?);
            if (rows.len(), columns.len()) != (data.len(), data.len()) {
                return Err(damaged("its arrays differ in length"));
            }
            (0..data.len())
                .try_for_each(|entry| push(rows.integer(entry), columns.integer(entry), entry))?;
        } else {
            let (starts, indices) = (self.indices("indptr")?, self.indices("indices")?);
            let starts: Vec<_> = (0..starts.len())
                .map(|line| usize::try_from(starts.integer(line)).unwrap_or(usize::MAX))
                .collect();
            let is_sound = starts.len() as u64 == size(usize::from(layout == "csc")) + 1
                && starts[0] == 0
                && starts.is_sorted();
            if !is_sound || starts[starts.len() - 1] > data.len().min(indices.len()) {
                return Err(damaged("its indptr does not match its entries"));
            }
            for (line, ends) in (0..).zip(starts.windows(2)) {
                (ends[0]..ends[1]).try_for_each(|entry| match indices.integer(entry) {
                    index if layout == "csr" => push(line, index, entry),
                    index => push(index, line, entry),
                })?;
            }
        }
        let named = (!self.prefix.is_empty()).then(|| format!(" {}", quoted(&self.prefix)));
        Ok(Content::Sparse(entries, format!("SciPy {layout} matrix{}", named.unwrap_or_default())))
    }
}

/// A compressed sparse matrix.
pub struct Compressed<'a, T> {
    /// `csr` or `csc`.
    pub layout: &'a str,
    pub shape: [usize; 2],
    pub offsets: &'a [u64],
    pub indices: &'a [u32],
    /// Empty if each value is 1.
    pub values: &'a [T],
}

impl<T: Float> Compressed<'_, T> {
    /// Writes the matrix for `scipy.sparse.load_npz`.
    pub fn write(&self, output: &AtomicFile) -> Result<()> {
        self.write_archive(output.file()).map_err(Error::io(output.path()))
    }

    fn write_archive(&self, file: &std::fs::File) -> std::io::Result<()> {
        let Self { layout, shape, offsets, indices, values } = *self;
        let mut zip = ZipWriter::new(BufWriter::new(file));
        let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        let mut member = |name: &str, descr: &str, shape: &[usize], data: &[u8]| {
            zip.start_file(format!("{name}.npy"), stored.large_file(true))?;
            zip.write_all(&npy::header(descr, shape))?;
            zip.write_all(data)
        };
        member("format", "|S3", &[], layout.as_bytes())?;
        member("shape", "<i8", &[2], cast_slice(&shape.map(|len| len as u64)))?;
        member("indptr", "<i8", &[offsets.len()], cast_slice(offsets))?;
        member("indices", "<i4", &[indices.len()], cast_slice(indices))?;
        member("data", &format!("<f{}", size_of::<T>()), &[indices.len()], cast_slice(values))?;
        let ones = [T::narrow(1.0); 4096];
        for unweighted in indices[values.len()..].chunks(ones.len()) {
            zip.write_all(cast_slice(&ones[..unweighted.len()]))?;
        }
        zip.finish()?.flush()
    }
}

//! NumPy's `.npz` archives: SciPy's sparse matrices, whose keys may have a prefix, and plain arrays.

use std::fs::File;
use std::io::{BufWriter, Cursor, Read, Write};
use std::path::{Path, PathBuf};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::input::compression::{Allowance, check_expansion};
use super::input::source::{Bytes, Source, read_failure};
use super::npy;
use super::npy::Npy;
use super::sparse_entries::{Entries, Purpose};
use crate::messages::{choice, quoted};
use crate::system::memory::require_room;
use crate::{Error, Result};

const SPARSE_KEYS: [&str; 8] =
    ["format", "shape", "data", "indptr", "indices", "row", "col", "_is_array"];
const MOST_MATRICES: usize = 100;

/// What an archive holds.
pub enum Content {
    /// A matrix from `scipy.sparse.save_npz`, and the name of its layout.
    Sparse(Entries, String),
    /// The one array from `numpy.savez`.
    Array(Npy),
}

struct Archive {
    path: PathBuf,
    zip: ZipArchive<Cursor<Bytes>>,
    allowance: Allowance,
    /// The bytes of the arrays that have been read.
    unpacked: u64,
    /// Of the keys of the matrix that is read.
    prefix: String,
}

/// Reads the matrix that the path names, or the only one, or the first with a `usual` name.
pub fn read(mut source: Source, purpose: Purpose, usual: &[&str]) -> Result<Content> {
    let member = source.member.take();
    let (path, (bytes, allowance)) = (source.path.clone(), source.into_packed()?);
    let zip = ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(&path, error))?;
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
    let item = choice("array", &items, member.as_deref(), &[&[""], usual].concat())
        .map_err(|message| Error::content(&path, None, message))?;
    let mut archive = Archive {
        path,
        zip,
        allowance,
        unpacked: 0,
        prefix: prefixes.get(item).copied().unwrap_or_default().into(),
    };
    archive.require_room(purpose)?;
    match item < prefixes.len() {
        true => archive.sparse(purpose),
        false => archive.array(&items[item]).map(Content::Array),
    }
}

fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::content(path, None, format!("this is no sound .npz file ({cause}); save it again"))
}

impl Archive {
    /// The archive, its arrays and the entries are all in memory at once.
    fn require_room(&mut self, purpose: Purpose) -> Result<()> {
        let mut size = |name| {
            self.zip.by_name(&format!("{}{name}", self.prefix)).map_or(0, |member| member.size())
        };
        // SciPy's indices have at least four bytes.
        let entries = size("indices.npy").max(size("row.npy")) / 4;
        let unpacked =
            self.zip.decompressed_size().unwrap_or(0) + u128::from(self.allowance.file_bytes);
        purpose.require_room(
            entries,
            unpacked.try_into().unwrap_or(u64::MAX),
            "unpacking this archive",
        )
    }

    fn array(&mut self, name: &str) -> Result<Npy> {
        let member = self
            .zip
            .by_name(&format!("{}{name}.npy", self.prefix))
            .map_err(|_| damaged(&self.path, format_args!("it has no {name}")))?;
        let most = member.size();
        self.unpacked = self.unpacked.saturating_add(most);
        check_expansion(self.unpacked, self.allowance.file_bytes)
            .map_err(read_failure(&self.path))?;
        require_room(self.allowance.memory, most, "unpacking this archive")?;
        Npy::from_stream(&self.path, member.take(most), most)
    }

    fn indices(&mut self, name: &str) -> Result<Npy> {
        let array = self.array(name)?;
        array
            .is_integer()
            .then_some(array)
            .ok_or_else(|| damaged(&self.path, format_args!("its {name} are no integers")))
    }

    fn sparse(&mut self, purpose: Purpose) -> Result<Content> {
        let has =
            |key: &str| self.zip.index_for_name(&format!("{}{key}.npy", self.prefix)).is_some();
        let layout: String = match (has("format"), has("row")) {
            (true, _) => self
                .array("format")?
                .data()
                .iter()
                .filter(|&&byte| byte != 0)
                .map(|&byte| char::from(byte))
                .collect(),
            (false, is_coo) => if is_coo { "coo" } else { "csr" }.into(),
        };
        let (shape, data, path) = (self.indices("shape")?, self.array("data")?, self.path.clone());
        let refuse = |message: String| Error::content(&path, None, message);
        if !["csr", "csc", "coo"].contains(&layout.as_str()) {
            return Err(refuse(format!(
                "a {} matrix cannot be read; save matrix.tocsr()",
                quoted(&layout)
            )));
        } else if shape.len() != 2 || data.element.kind == b'S' {
            return Err(damaged(&path, "it is no matrix of numbers"));
        }
        let size = |axis| u64::try_from(shape.integer(axis)).unwrap_or(u64::MAX);
        let mut entries = Entries::new(size(0), size(1), false).map_err(refuse)?;
        entries.is_boolean = data.element.kind == b'b';
        let mut push = |row: i128, column: i128, entry: usize| match data.real(entry) {
            _ if !(0..size(0).into()).contains(&row) || !(0..size(1).into()).contains(&column) => {
                Err(damaged(&path, "an index is out of range"))
            }
            value if purpose.allows(value) => {
                entries.push(row as u32, column as u32, value);
                Ok(())
            }
            value => Err(refuse(format!(
                "the entry ({row}, {column}) is {value}, which is negative or not finite; a graph needs its adjacency matrix, not its Laplacian"
            ))),
        };
        if layout == "coo" {
            let (rows, columns) = (self.indices("row")?, self.indices("col")?);
            if (rows.len(), columns.len()) != (data.len(), data.len()) {
                return Err(damaged(&path, "its arrays differ in length"));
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
                return Err(damaged(&path, "its indptr does not match its entries"));
            }
            for (line, ends) in (0..).zip(starts.windows(2)) {
                (ends[0]..ends[1]).try_for_each(|entry| match indices.integer(entry) {
                    index if layout == "csr" => push(line, index, entry),
                    index => push(index, line, entry),
                })?;
            }
        }
        let named = if self.prefix.is_empty() {
            String::new()
        } else {
            format!(" {}", quoted(&self.prefix))
        };
        Ok(Content::Sparse(entries, format!("SciPy {layout} matrix{named}")))
    }
}

/// A compressed sparse matrix.
pub struct Compressed<'a> {
    /// `csr` or `csc`.
    pub layout: &'a str,
    pub shape: [usize; 2],
    pub offsets: &'a [u64],
    pub indices: &'a [u32],
    /// The bytes of floats of this size, or nothing if each is an `f64` of 1.
    pub values: (&'a [u8], usize),
}

/// Writes a matrix for `scipy.sparse.load_npz`.
pub fn write(
    Compressed { layout, shape, offsets, indices, values: (values, size) }: Compressed<'_>,
    file: &File,
) -> std::io::Result<()> {
    let mut zip = ZipWriter::new(BufWriter::new(file));
    let options =
        SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    let mut member =
        |name: &str, descr: &str, shape: &[usize], pieces: &mut dyn Iterator<Item = &[u8]>| {
            zip.start_file(format!("{name}.npy"), options)?;
            zip.write_all(&npy::header(descr, shape))?;
            for piece in pieces {
                zip.write_all(piece)?;
            }
            std::io::Result::Ok(())
        };
    let (shape, ones, once) = (shape.map(|len| len as u64), [1f64; 4096], std::iter::once);
    member("format", "|S3", &[], &mut once(layout.as_bytes()))?;
    member("shape", "<i8", &[2], &mut once(bytemuck::cast_slice(&shape)))?;
    member("indptr", "<i8", &[offsets.len()], &mut once(bytemuck::cast_slice(offsets)))?;
    member("indices", "<i4", &[indices.len()], &mut once(bytemuck::cast_slice(indices)))?;
    let unweighted = indices.chunks(ones.len()).filter(|_| values.is_empty());
    let mut pieces =
        unweighted.map(|piece| bytemuck::cast_slice(&ones[..piece.len()])).chain(once(values));
    member("data", &format!("<f{size}"), &[indices.len()], &mut pieces)?;
    zip.finish()?.flush()
}

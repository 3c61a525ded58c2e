//! The `.rss` file: records of values, and then their index. docs/formats.md gives its bytes.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{JobManifest, Shard};
use crate::engine::partial_sums::{Column, Sums};
use crate::system::atomic_file::AtomicFile;
use crate::system::positioned;
use crate::{Error, Result};

const MAGIC: [u8; 8] = *b"\x89RSS\r\n\x1a\n";
const VERSION: u32 = 1;
const HEAD_BYTES: u64 = 12;
/// The length of the index, and the checksum of the head and the index.
const TAIL_BYTES: u64 = 12;
/// Enough for the most columns that a job can have.
const LONGEST_INDEX: u64 = 128 << 20;
/// In place of a column, the record that holds one q a node.
pub const Q_RECORD: usize = u32::MAX as usize;

/// What a file is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heading {
    #[serde(flatten)]
    pub manifest: JobManifest,
    #[serde(rename = "checkpoint")]
    pub is_checkpoint: bool,
    /// As I/K.
    pub shard: Option<String>,
}

/// The index lists each record as an array of these fields, in this order.
#[derive(Clone, Copy, Debug, Deserialize)]
struct Record {
    column: usize,
    fingerprint: u32,
    done: usize,
    /// 4 or 8.
    value_bytes: u64,
    bytes: u64,
    checksum: u32,
    #[serde(skip)]
    start: u64,
}

/// A file whose index has been checked. It is opened anew for each record, since a merge may have
/// more shards than a process may have open files.
#[derive(Debug)]
pub struct Reader {
    pub path: PathBuf,
    pub heading: Heading,
    records: BTreeMap<usize, Record>,
}

fn damaged(path: &Path, cause: &str) -> Error {
    let remedy = "delete it, and run its job again";
    Error::content(path, None, format!("this file of sums is damaged ({cause}); {remedy}"))
}

fn read_at(path: &Path, start: u64, len: u64) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len as usize];
    let read = File::open(path).and_then(|file| positioned::read_at(&file, start, &mut bytes));
    read.map(|()| bytes).map_err(Error::io(path))
}

fn head() -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes()].concat()
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let refuse = |message: &str| Err(Error::content(path, None, message));
        let size = match std::fs::metadata(path) {
            Ok(found) if found.is_file() => found.len(),
            Ok(_) => 0,
            Err(error) => {
                return refuse(&format!("cannot open it ({}); check the path", error.kind()));
            }
        };
        let head = if size < HEAD_BYTES { Vec::new() } else { read_at(path, 0, HEAD_BYTES)? };
        let Some(version) = head.strip_prefix(&MAGIC) else {
            return refuse(
                "this is no file of sums, as a shard or a checkpoint is; check the path",
            );
        };
        let version: u32 = bytemuck::pod_read_unaligned(version);
        if version > VERSION {
            return refuse(&format!(
                "this file of sums has format version {version}, and this rsforest reads up to {VERSION}; upgrade rsforest"
            ));
        }
        let cut_short = || damaged(path, "it is cut short");
        let room = size.checked_sub(HEAD_BYTES + TAIL_BYTES).ok_or_else(cut_short)?;
        let tail = read_at(path, size - TAIL_BYTES, TAIL_BYTES)?;
        let index_bytes: u64 = bytemuck::pod_read_unaligned(&tail[..8]);
        if index_bytes > room.min(LONGEST_INDEX) {
            return Err(cut_short());
        }
        let index_start = size - TAIL_BYTES - index_bytes;
        let index = read_at(path, index_start, index_bytes)?;
        if crc32fast::hash(&[&head[..], &index].concat()).to_le_bytes() != tail[8..] {
            return Err(damaged(path, "the checksum of its index is wrong"));
        }
        Self::decode(path, &index, index_start)
            .ok_or_else(|| damaged(path, "its index is malformed"))
    }

    fn decode(path: &Path, index: &[u8], end: u64) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_slice(index).ok()?;
        let heading = Heading::deserialize(&json).ok()?;
        let (mut records, mut start) = (BTreeMap::new(), HEAD_BYTES);
        for record in Vec::<Record>::deserialize(&json["records"]).ok()? {
            let is_new = records.insert(record.column, Record { start, ..record }).is_none();
            let is_whole =
                [4, 8].contains(&record.value_bytes) && record.bytes % record.value_bytes == 0;
            start = start.checked_add(record.bytes).filter(|_| is_new && is_whole)?;
        }
        (start == end).then(|| Self { path: path.to_owned(), heading, records })
    }

    /// An error that names this file.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(&self.path, None, message)
    }

    /// Which shard this is. Fails for a checkpoint.
    pub fn shard(&self) -> Result<Shard> {
        let shard = self.heading.shard.as_ref().filter(|_| !self.heading.is_checkpoint);
        let message = "this is a checkpoint, not a shard; run its job to the end";
        shard.and_then(|shard| shard.parse().ok()).ok_or_else(|| self.error(message))
    }

    /// Fails if the file does not go with `job`, which the message calls `name`.
    pub fn check(&self, job: &JobManifest, name: &str, remedy: &str) -> Result<()> {
        let difference = self.heading.manifest.difference(job, name);
        difference.map_or(Ok(()), |difference| Err(self.error(format!("{difference}; {remedy}"))))
    }

    /// The forests in a column's record. Fails if that was made from another signal.
    pub fn progress(&self, column: Column, remedy: &str) -> Result<usize> {
        match self.records.get(&column.index) {
            Some(record) if record.fingerprint != column.fingerprint => {
                let what = match self.heading.manifest.command.as_str() {
                    "classify" => "other labels".into(),
                    _ => format!("another signal or q, in column {}", column.index + 1),
                };
                Err(self.error(format!("it was made from {what}; {remedy}")))
            }
            record => Ok(record.map_or(0, |record| record.done)),
        }
    }

    fn bytes(&self, record: &Record) -> Result<Vec<u8>> {
        let bytes = read_at(&self.path, record.start, record.bytes)?;
        let is_sound = crc32fast::hash(&bytes) == record.checksum;
        if is_sound { Ok(bytes) } else { Err(damaged(&self.path, "a checksum is wrong")) }
    }

    /// The values of a record, if there is one.
    pub fn values(&self, column: usize) -> Result<Option<Vec<f64>>> {
        let Some(record) = self.records.get(&column) else { return Ok(None) };
        let bytes = self.bytes(record)?;
        let singles = bytes.as_chunks().0.iter().map(|&value| f64::from(f32::from_le_bytes(value)));
        let doubles = bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value));
        Ok(Some(if record.value_bytes == 4 { singles.collect() } else { doubles.collect() }))
    }
}

/// A file that takes its name, whole, on [`Writer::commit`].
#[derive(Debug)]
pub struct Writer {
    file: AtomicFile,
    records: Vec<Record>,
}

impl Writer {
    pub fn create(path: &Path) -> Result<Self> {
        let file = AtomicFile::create(path)?;
        file.write(&head()).map(|()| Self { file, records: Vec::new() })
    }

    /// Keeps the q of each node.
    pub fn push_q(&mut self, q: &[f64]) -> Result<()> {
        self.push(Column { index: Q_RECORD, fingerprint: 0 }, 0, q)
    }

    pub fn push_sums(&mut self, sums: &Sums<'_>) -> Result<()> {
        for (place, &column) in sums.columns.iter().enumerate() {
            let values = (sums.values)(place);
            let singles = || Vec::from_iter(values.iter().map(|&value| value as f32));
            match sums.is_single {
                true => self.push(column, sums.done, &singles())?,
                false => self.push(column, sums.done, &values)?,
            }
        }
        Ok(())
    }

    fn push<T: bytemuck::Pod>(&mut self, column: Column, done: usize, values: &[T]) -> Result<()> {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.records.push(Record {
            column: column.index,
            fingerprint: column.fingerprint,
            done,
            value_bytes: size_of::<T>() as u64,
            bytes: bytes.len() as u64,
            checksum: crc32fast::hash(bytes),
            start: 0,
        });
        self.file.write(bytes)
    }

    /// Copies the records of the columns that this file lacks.
    pub fn complete_from(&mut self, older: &Reader) -> Result<()> {
        let mut lacking = older.records.clone();
        self.records.iter().for_each(|record| _ = lacking.remove(&record.column));
        for record in lacking.into_values() {
            self.file.write(&older.bytes(&record)?)?;
            self.records.push(record);
        }
        Ok(())
    }

    /// Ends the file with its index, and gives it its name.
    pub fn commit(self, heading: &Heading) -> Result<()> {
        let listed = |r: &Record| {
            json!([r.column, r.fingerprint, r.done, r.value_bytes, r.bytes, r.checksum])
        };
        let mut json = json!(heading);
        json["records"] = self.records.iter().map(listed).collect();
        let index = json.to_string().into_bytes();
        let checksum = crc32fast::hash(&[&head()[..], &index].concat());
        let length = (index.len() as u64).to_le_bytes();
        self.file.write(&[&index[..], &length, &checksum.to_le_bytes()].concat())?;
        self.file.commit()
    }
}

//! Writes results as CSV, TSV, `.npy` or Parquet, to a file or to standard output.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::record::{OutputFormat, Record};
use crate::format::input::source::extension;
use crate::format::npy;
#[cfg(feature = "parquet")]
use crate::format::parquet;
use crate::kernel::parallel::{self, lock};
use crate::system::atomic_file::AtomicFile;
use crate::{Error, Result};

/// Fields that are formatted as one task.
const FIELDS_PER_TASK: usize = 1 << 15;

static STDOUT_IS_CLOSED: AtomicBool = AtomicBool::new(false);

/// A result on its way out. A file appears only on [`Output::commit`].
#[derive(Debug)]
pub struct Output {
    /// What it holds.
    pub(crate) format: OutputFormat,
    file: Option<AtomicFile>,
    raw: bool,
    is_closed: AtomicBool,
    #[cfg(feature = "parquet")]
    parquet: std::sync::Mutex<parquet::Writer>,
}

impl Output {
    /// The format follows the extension. Without a path, or for `-`, CSV goes to standard output.
    /// With `raw`, text that a spreadsheet would run as a formula is left as it is.
    pub fn create(path: Option<&Path>, raw: bool) -> Result<Self> {
        let Some(path) = path.filter(|&path| path != Path::new("-")) else {
            return Ok(Self::new(OutputFormat::Delimited(b','), None, raw));
        };
        let format = match extension(path).as_str() {
            "csv" | "" => OutputFormat::Delimited(b','),
            "tsv" | "txt" | "tab" => OutputFormat::Delimited(b'\t'),
            "npy" => OutputFormat::Npy,
            "parquet" | "pq" if cfg!(feature = "parquet") => OutputFormat::Parquet,
            _ => {
                let message =
                    "the output format follows the extension; use .csv, .tsv, .npy or .parquet";
                return Err(Error::content(path, None, message));
            }
        };
        Ok(Self::new(format, Some(AtomicFile::create(path)?), raw))
    }

    pub(crate) fn new(format: OutputFormat, file: Option<AtomicFile>, raw: bool) -> Self {
        Self {
            format,
            file,
            raw,
            is_closed: AtomicBool::new(false),
            #[cfg(feature = "parquet")]
            parquet: Default::default(),
        }
    }

    /// Takes a step in the encoding of a Parquet file, and writes the bytes that it gives.
    #[cfg(feature = "parquet")]
    fn encode(
        &self,
        step: impl FnOnce(&mut parquet::Writer) -> ::parquet::errors::Result<Vec<u8>>,
    ) -> Result<()> {
        let bytes = step(&mut lock(&self.parquet));
        self.write(&bytes.map_err(|error| Error::io(self.path())(error.into()))?)
    }

    fn append(&self, record: &mut Record) -> Result<()> {
        match self.format {
            #[cfg(feature = "parquet")]
            OutputFormat::Parquet => {
                self.encode(|table| table.append(std::mem::take(&mut record.cells)))
            }
            _ => self.write(&record.bytes).map(|()| record.bytes.clear()),
        }
    }

    fn path(&self) -> &Path {
        self.file.as_ref().map_or(Path::new("standard output"), AtomicFile::path)
    }

    /// Writes text to standard output.
    pub(crate) fn print(text: &str) -> Result<()> {
        Self::create(None, true)?.write(text.as_bytes())
    }

    pub(crate) fn write(&self, bytes: &[u8]) -> Result<()> {
        let written = match &self.file {
            _ if self.is_closed() => Ok(()),
            Some(file) => file.file().write_all(bytes),
            None => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
        };
        if written.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            self.closed_flag().store(true, Relaxed);
            return Ok(());
        }
        written.map_err(Error::io(self.path()))
    }

    /// Whether this is a pipe whose reader has left, as `head` does. That is no failure, so the
    /// job's other outputs are still written.
    pub fn is_closed(&self) -> bool {
        self.closed_flag().load(Relaxed)
    }

    /// Whether that has happened to standard output.
    pub(crate) fn stdout_is_closed() -> bool {
        STDOUT_IS_CLOSED.load(Relaxed)
    }

    fn closed_flag(&self) -> &AtomicBool {
        if self.file.is_some() { &self.is_closed } else { &STDOUT_IS_CLOSED }
    }

    /// Appends `rows` rows of about `fields` fields, formatted in parallel.
    pub(crate) fn write_rows(
        &self,
        rows: usize,
        fields: usize,
        fill: impl Fn(usize, &mut Record) + Sync,
    ) -> Result<()> {
        let to_terminal = self.file.is_none() && io::stdout().is_terminal();
        let per_task = FIELDS_PER_TASK.div_ceil(fields.max(1));
        let empty = |_| Record {
            format: self.format,
            guards_formulas: !self.raw,
            to_terminal,
            bytes: Vec::new(),
            cells: Vec::new(),
        };
        // Every round fills the same records, whose pages are then faulted in only once.
        let mut records = Vec::from_iter((0..4 * rayon::current_num_threads()).map(empty));
        for start in (0..rows).step_by(per_task * records.len()).take_while(|_| !self.is_closed()) {
            let tasks = (rows - start).div_ceil(per_task);
            parallel::map(records.iter_mut().take(tasks), |task, shared| {
                // Records lie side by side, so each is filled away from the other threads' lines.
                let mut record = std::mem::replace(shared, empty(task));
                for row in (start + task * per_task..rows).take(per_task) {
                    fill(row, &mut record);
                    record.end_line();
                }
                *shared = record;
            });
            records.iter_mut().take(tasks).try_for_each(|record| self.append(record))?;
        }
        Ok(())
    }

    /// About the memory of [`Output::write_rows`] for so many fields in all, and in the longest row.
    pub(crate) fn buffer_bytes(&self, all: usize, longest_row: usize) -> usize {
        let fields = 8 * FIELDS_PER_TASK.max(longest_row);
        match self.format {
            // Parquet holds a row group as cells, and a description of each column of each group.
            OutputFormat::Parquet => {
                64 * all.min(fields + (1 << 19)) + 1000 * longest_row * (2 + (all >> 19))
            }
            OutputFormat::Npy => 8 * all.min(fields),
            OutputFormat::Delimited(_) => 32 * all.min(fields),
        }
    }

    /// Appends a header row, or the header of an array of this type and shape.
    pub(crate) fn write_header(&self, names: &[&str], descr: &str, shape: &[usize]) -> Result<()> {
        match self.format {
            #[cfg(feature = "parquet")]
            OutputFormat::Parquet => {
                lock(&self.parquet).names = names.iter().map(|&name| name.into()).collect();
                Ok(())
            }
            OutputFormat::Npy => self.write(&npy::header(descr, shape)),
            _ => self.write_rows(1, 1, |_, record| names.iter().for_each(|name| record.text(name))),
        }
    }

    /// The file, if it is on a disk and can be written at any position.
    pub(crate) fn plain_file(&self) -> Option<&AtomicFile> {
        self.file.as_ref().filter(|file| file.folder().is_some())
    }

    /// Makes the output final.
    pub fn commit(self) -> Result<()> {
        Self::commit_all([self])
    }

    /// Makes several outputs final. All are complete before the first takes its name.
    pub(crate) fn commit_all(outputs: impl IntoIterator<Item = Self>) -> Result<()> {
        let files = outputs.into_iter().filter_map(|output| output.into_file().transpose());
        AtomicFile::commit_all(files.collect::<Result<_>>()?)
    }

    /// Writes all that is left. A file then still has to be committed.
    pub(crate) fn into_file(self) -> Result<Option<AtomicFile>> {
        #[cfg(feature = "parquet")]
        if self.format == OutputFormat::Parquet {
            self.encode(parquet::Writer::finish)?;
        }
        Ok(self.file)
    }
}

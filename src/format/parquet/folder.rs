//! A table as a folder of parts, as Spark, Dask and pyarrow write it.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use super::read;
use crate::format::input::signature::Format;
use crate::format::input::source::Source;
use crate::format::typed::part::Part;
use crate::format::typed::rows::Parts;
use crate::{Error, Result};

/// Deeper folders would be a loop of links.
const DEEPEST: usize = 8;

/// The parts of a folder in the order of their names, or a file as the one part.
pub fn parts(source: Source) -> Result<Parts> {
    let path = source.path.clone();
    if !source.head.is_empty() {
        return Ok(Box::new(std::iter::once(read::open(source).map(|part| (path, part)))));
    } else if path.join("_delta_log").exists() {
        let message = "this is a Delta table, whose folder also keeps deleted rows; write it out as plain Parquet";
        return Err(Error::content(&path, None, message));
    }
    let (mut files, memory) = (Vec::new(), source.memory);
    list(&path, DEEPEST, &mut files)?;
    Ok(Box::new(
        files.into_iter().map(move |file| open(&path, &file, memory).map(|part| (file, part))),
    ))
}

fn list(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(Error::io(folder))?;
    entries.retain(|entry| !entry.file_name().to_string_lossy().starts_with(['_', '.']));
    entries.sort_by_cached_key(|entry| with_padded_numbers(&entry.file_name().to_string_lossy()));
    for path in entries.iter().map(|entry| entry.path()) {
        match depth.checked_sub(1).filter(|_| path.is_dir()) {
            Some(depth) => list(&path, depth, files)?,
            None => files.push(path),
        }
    }
    Ok(())
}

/// So that `part.10` comes after `part.9`.
fn with_padded_numbers(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padding =
        |run: &[u8]| if run[0].is_ascii_digit() { 20usize.saturating_sub(run.len()) } else { 0 };
    runs.flat_map(|run| std::iter::repeat_n(b'0', padding(run)).chain(run.iter().copied()))
        .collect()
}

/// Each folder `name=value` on the way to a file gives it a column.
fn open(root: &Path, file: &Path, memory: Option<u64>) -> Result<Part> {
    let source = file.is_file().then(|| Source::open(file)).transpose()?;
    let Some(source) = source.filter(|source| source.format == Format::Parquet) else {
        let message = format!(
            "this is a folder, and {} is no Parquet file; name one file, or keep only the parts of one table here",
            file.display()
        );
        return Err(Error::content(root, None, message));
    };
    let mut part = read::open(source.within(memory))?;
    for folder in
        file.parent().and_then(|parent| parent.strip_prefix(root).ok()).into_iter().flatten()
    {
        if let Some((name, value)) = folder.to_string_lossy().split_once('=') {
            let value = if value == "__HIVE_DEFAULT_PARTITION__" { "" } else { value };
            part.add_constant(name, percent_decode_str(value).decode_utf8_lossy().into());
        }
    }
    Ok(part)
}

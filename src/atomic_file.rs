//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// A file that is written under a temporary name and takes its real one on [`AtomicFile::commit`].
/// Dropping it leaves whatever was at the path untouched.
#[derive(Debug)]
pub struct AtomicFile {
    path: PathBuf,
    target: Target,
}

#[derive(Debug)]
enum Target {
    Replace {
        temporary: NamedTempFile,
        destination: PathBuf,
    },
    /// A device or a pipe, which a rename would destroy.
    Stream(File),
}

impl AtomicFile {
    /// Fails now, before any work is done, if the path cannot be written.
    pub fn create(path: &Path) -> Result<Self> {
        let existing = fs::metadata(path).ok();
        let target = match &existing {
            Some(found) if found.is_dir() => {
                return Err(Error::content(path, None, "this is a folder; name a file to write"));
            }
            Some(found) if !found.is_file() => File::create(path).map(Target::Stream),
            _ => temporary_beside(path, existing),
        };
        let target = target.map_err(|error| {
            let message = format!("cannot write here ({}); choose another path", error.kind());
            Error::content(path, None, message)
        })?;
        Ok(Self { path: path.to_owned(), target })
    }

    /// The path that the file will have.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder that the file will be in, unless it is a device or a pipe.
    pub fn folder(&self) -> Option<&Path> {
        match &self.target {
            Target::Replace { destination, .. } => Some(folder_of(destination)),
            Target::Stream(_) => None,
        }
    }

    /// The file to write to.
    pub fn file(&self) -> &File {
        match &self.target {
            Target::Replace { temporary, .. } => temporary.as_file(),
            Target::Stream(file) => file,
        }
    }

    /// Syncs the content and gives it its name.
    pub fn commit(self) -> Result<()> {
        let Target::Replace { temporary, destination } = self.target else { return Ok(()) };
        let failed = Error::io(&self.path);
        temporary.as_file().sync_all().map_err(&failed)?;
        temporary.persist(&destination).map_err(|error| failed(error.error))?;
        // Not every file system can sync a folder; the content is safe either way.
        let _ = File::open(folder_of(&destination)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn temporary_beside(path: &Path, existing: Option<fs::Metadata>) -> std::io::Result<Target> {
    // Writing through a symbolic link replaces its target, not the link.
    let destination = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    if existing.is_some() {
        File::options().write(true).open(&destination)?;
    }
    let temporary = tempfile::Builder::new()
        .prefix(".rsforest-")
        .suffix(".tmp")
        .make_in(folder_of(&destination), |name| {
            File::options().read(true).write(true).create_new(true).open(name)
        })?;
    if let Some(existing) = existing {
        temporary.as_file().set_permissions(existing.permissions())?;
    }
    Ok(Target::Replace { temporary, destination })
}

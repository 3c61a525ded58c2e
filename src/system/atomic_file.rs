//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::destination::{Destination, folder_of, open_descriptor};
use super::draft::Draft;
use crate::{Error, Result};

/// A file that takes its name on [`AtomicFile::commit`]. Dropping it leaves whatever was at the
/// path untouched.
#[derive(Debug)]
pub struct AtomicFile {
    path: PathBuf,
    file: File,
    /// None for a device, a pipe or an open descriptor, which a rename would destroy.
    draft: Option<Draft>,
}

impl AtomicFile {
    /// Fails now, before any work is done, if the path cannot be written.
    pub fn create(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return Err(Error::content(path, None, "this is a folder; name a file to write"));
        }
        let (file, draft) = open(path).map_err(|error| {
            let message = format!("cannot write here ({}); choose another path", error.kind());
            Error::content(path, None, message)
        })?;
        Ok(Self { path: path.to_owned(), file, draft })
    }

    /// Creates a file for a format whose writer goes back to its header, which a stream cannot.
    pub fn create_seekable(path: &Path) -> Result<Self> {
        let file = Self::create(path)?;
        let is_null = || fs::canonicalize(path).is_ok_and(|to| to == Path::new("/dev/null"));
        if file.folder().is_none() && !is_null() {
            let message = "this format cannot go to a pipe or an open descriptor; name a file";
            return Err(Error::content(path, None, message));
        }
        Ok(file)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder that the file will be in, unless it is a stream.
    pub fn folder(&self) -> Option<&Path> {
        self.draft.as_ref().map(|draft| folder_of(&draft.destination))
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Appends bytes. A reader that has left, as `head` does, wants no more of them, and that must
    /// not cost a job its other outputs.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        match self.file().write_all(bytes) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.map_err(Error::io(&self.path)),
        }
    }

    /// Commits several files. All are on disk before the first takes its name, so a full disk leaves
    /// every old one as it was.
    pub fn commit_all(files: Vec<Self>) -> Result<()> {
        for Self { path, file, .. } in files.iter().filter(|file| file.draft.is_some()) {
            file.sync_all().map_err(Error::io(path))?;
        }
        for Self { path, file, draft } in files {
            let Some(draft) = draft else { continue };
            let folder = File::open(folder_of(&draft.destination));
            draft.publish(&file).map_err(Error::io(&path))?;
            // Not every file system can sync a folder; the content is safe either way.
            let _ = folder.and_then(|folder| folder.sync_all());
        }
        Ok(())
    }

    /// Syncs the content and gives it its name.
    pub fn commit(self) -> Result<()> {
        Self::commit_all(vec![self])
    }
}

fn open(path: &Path) -> io::Result<(File, Option<Draft>)> {
    let destination = match Destination::of(path)? {
        Destination::Descriptor(path) => return Ok((open_descriptor(&path)?, None)),
        Destination::Name(name) => name,
    };
    let existing = fs::metadata(&destination).ok();
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        return Ok((File::create(destination)?, None));
    }
    let (file, draft) = Draft::create(destination)?;
    if let Some(existing) = existing {
        // A read-only file is not ours to replace.
        File::options().write(true).open(&draft.destination)?;
        #[cfg(unix)]
        inherit_owner(&file, &existing);
        file.set_permissions(existing.permissions())?;
    }
    Ok((file, Some(draft)))
}

/// Only root may give a file away, but a member of its group may keep the group.
#[cfg(unix)]
fn inherit_owner(file: &File, old: &fs::Metadata) {
    use std::os::unix::fs::{MetadataExt, fchown};
    let _ = fchown(file, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(file, None, Some(old.gid())));
}

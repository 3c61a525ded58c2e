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
    target: Target,
}

#[derive(Debug)]
enum Target {
    Replace {
        draft: Draft,
        destination: PathBuf,
    },
    /// A device, a pipe or an open descriptor, which a rename would destroy.
    Stream(File),
}

impl AtomicFile {
    /// Fails now, before any work is done, if the path cannot be written.
    pub fn create(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return Err(Error::content(path, None, "this is a folder; name a file to write"));
        }
        let target = Target::open(path).map_err(|error| {
            let message = format!("cannot write here ({}); choose another path", error.kind());
            Error::content(path, None, message)
        })?;
        Ok(Self { path: path.to_owned(), target })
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

    /// The path that the file will have.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder that the file will be in, unless it is a stream.
    pub fn folder(&self) -> Option<&Path> {
        match &self.target {
            Target::Replace { destination, .. } => Some(folder_of(destination)),
            Target::Stream(_) => None,
        }
    }

    /// The file to write to.
    pub fn file(&self) -> &File {
        match &self.target {
            Target::Replace { draft: Draft { file, .. }, .. } | Target::Stream(file) => file,
        }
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
        for file in files.iter().filter(|file| file.folder().is_some()) {
            file.file().sync_all().map_err(Error::io(&file.path))?;
        }
        files.into_iter().try_for_each(Self::commit)
    }

    /// Syncs the content and gives it its name.
    pub fn commit(self) -> Result<()> {
        let Target::Replace { draft, destination } = self.target else { return Ok(()) };
        draft.file.sync_all().map_err(Error::io(&self.path))?;
        draft.publish(&destination).map_err(Error::io(&self.path))?;
        // Not every file system can sync a folder; the content is safe either way.
        let _ = File::open(folder_of(&destination)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

impl Target {
    fn open(path: &Path) -> io::Result<Self> {
        let destination = match Destination::of(path)? {
            Destination::Descriptor(path) => return open_descriptor(&path).map(Self::Stream),
            Destination::Name(name) => name,
        };
        let existing = fs::metadata(&destination).ok();
        if existing.as_ref().is_some_and(|found| !found.is_file()) {
            return File::create(destination).map(Self::Stream);
        }
        let draft = Draft::create(folder_of(&destination))?;
        if let Some(existing) = existing {
            // A read-only file is not ours to replace.
            File::options().write(true).open(&destination)?;
            inherit_owner(&draft.file, &existing);
            draft.file.set_permissions(existing.permissions())?;
        }
        Ok(Self::Replace { draft, destination })
    }
}

/// Only root may give a file away, but a member of its group may keep the group.
#[cfg(unix)]
fn inherit_owner(file: &File, old: &fs::Metadata) {
    use std::os::unix::fs::{MetadataExt, fchown};
    let _ = fchown(file, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(file, None, Some(old.gid())));
}

#[cfg(not(unix))]
fn inherit_owner(_: &File, _: &fs::Metadata) {}

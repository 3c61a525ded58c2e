//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use tempfile::{Builder, TempPath};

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
    /// `name` is `None` where the system offers files without one. Those vanish even on a kill.
    Replace { file: File, name: Option<TempPath>, destination: PathBuf },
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
            Target::Replace { file, .. } | Target::Stream(file) => file,
        }
    }

    /// Appends bytes.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.file().write_all(bytes).map_err(Error::io(&self.path))
    }

    /// Syncs the content and gives it its name.
    pub fn commit(self) -> Result<()> {
        let Target::Replace { file, name, destination } = self.target else { return Ok(()) };
        let failed = Error::io(&self.path);
        file.sync_all().map_err(&failed)?;
        let link = || {
            temporary_name().make_in(folder_of(&destination), |name| nameless::link(&file, name))
        };
        let name = name
            .map_or_else(|| link().map(|linked| linked.into_temp_path()), Ok)
            .map_err(&failed)?;
        name.persist(&destination).map_err(|error| failed(error.error))?;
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
    if path.as_os_str().is_empty() || path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(std::io::ErrorKind::InvalidFilename.into());
    } else if existing.is_some() {
        File::options().write(true).open(&destination)?;
    }
    let folder = folder_of(&destination);
    let create = |name: &Path| File::options().read(true).write(true).create_new(true).open(name);
    let (file, name) = match nameless::create(folder) {
        Some(file) => (file, None),
        None => temporary_name()
            .make_in(folder, create)
            .map(|named| named.into_parts())
            .map(|(file, name)| (file, Some(name)))?,
    };
    if let Some(existing) = existing {
        file.set_permissions(existing.permissions())?;
    }
    Ok(Target::Replace { file, name, destination })
}

fn temporary_name() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".rsforest-").suffix(".tmp");
    builder
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::path::Path;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from(0o666)).ok()?);
        Path::new(&handle(&file)).is_symlink().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> std::io::Result<()> {
        Ok(rustix::fs::linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    pub fn create(_: &std::path::Path) -> Option<std::fs::File> {
        None
    }

    pub fn link(_: &std::fs::File, _: &std::path::Path) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}

//! Where an output path leads, once its symbolic links are followed.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// Linux gives up after as many.
const MOST_LINKS: usize = 40;

/// The end of a chain of links.
#[derive(Debug, PartialEq, Eq)]
pub enum Destination {
    /// An absolute name without links. It need not exist yet.
    Name(PathBuf),
    /// An open descriptor, such as `/dev/stdout`. The file behind it belongs to whoever opened it.
    Descriptor(PathBuf),
}

impl Destination {
    /// Follows the links one by one, since `canonicalize` fails on a dangling link, and sees
    /// through a descriptor.
    pub fn of(path: &Path) -> io::Result<Self> {
        let mut path = path.to_owned();
        for _ in 0..MOST_LINKS {
            if path.to_string_lossy().ends_with(std::path::is_separator) {
                return Err(ErrorKind::InvalidFilename.into());
            }
            let folder = fs::canonicalize(folder_of(&path))?;
            let name = folder.join(path.file_name().ok_or(ErrorKind::InvalidFilename)?);
            let is_in_proc = folder.starts_with("/proc") && folder.ends_with("fd");
            if is_in_proc || folder == Path::new("/dev/fd") {
                return Ok(Self::Descriptor(name));
            }
            match fs::read_link(&name) {
                Ok(target) => path = folder.join(target),
                Err(_) => return Ok(Self::Name(name)),
            }
        }
        Err(ErrorKind::TooManyLinks.into())
    }
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Opens a [`Destination::Descriptor`] so that writing goes on where its owner stopped.
pub fn open_descriptor(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    {
        let process = fs::canonicalize("/proc/self").unwrap_or_else(|_| "/dev/fd".into());
        let number = path.file_name().and_then(|name| name.to_str()?.parse().ok());
        if let Some(number) = number.filter(|_| path.starts_with(process)) {
            fs::metadata(path)?;
            // SAFETY: the descriptor has just been seen open, and is borrowed only to duplicate it.
            // Opening its path instead would not share its position.
            let descriptor = unsafe { std::os::fd::BorrowedFd::borrow_raw(number) };
            return descriptor.try_clone_to_owned().map(File::from);
        }
    }
    File::options().append(true).open(path)
}

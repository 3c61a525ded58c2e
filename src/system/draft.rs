//! The temporary file behind an output. Where the system allows, it has no name until it is whole,
//! and so vanishes even on a kill. Elsewhere its name is kept on a list, for an interrupt to clear.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::destination::folder_of;

static NAMED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn named() -> MutexGuard<'static, Vec<PathBuf>> {
    NAMED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every draft that has a name, and runs `exit` before another can get one.
#[cfg(all(unix, feature = "cli"))]
pub fn remove_all_then(exit: impl FnOnce()) {
    let mut names = named();
    names.drain(..).for_each(|name| _ = std::fs::remove_file(name));
    exit();
}

/// A file that is removed when it is dropped, unless it has been published.
#[derive(Debug)]
pub(super) struct Draft {
    pub file: File,
    name: Option<PathBuf>,
}

impl Draft {
    pub fn create(folder: &Path) -> io::Result<Self> {
        match nameless::create(folder) {
            Some(file) => Ok(Self { file, name: None }),
            None => Self::with_name(folder),
        }
    }

    fn with_name(folder: &Path) -> io::Result<Self> {
        let create =
            |name: &Path| File::options().read(true).write(true).create_new(true).open(name);
        listed_name(folder, create).map(|(file, name)| Self { file, name: Some(name) })
    }

    /// Moves the file to `destination`, in place of whatever is there.
    pub fn publish(mut self, destination: &Path) -> io::Result<()> {
        if self.name.is_none() {
            let link = |name: &Path| nameless::link(&self.file, name);
            self.name = Some(listed_name(folder_of(destination), link)?.1);
        }
        self.name.iter().try_for_each(|name| std::fs::rename(name, destination))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = std::fs::remove_file(name);
            named().retain(|other| other != name);
        }
    }
}

/// Has `make` create a file under a fresh name, and lists that name.
fn listed_name<R>(
    folder: &Path,
    make: impl FnMut(&Path) -> io::Result<R>,
) -> io::Result<(R, PathBuf)> {
    let mut names = named();
    let made =
        tempfile::Builder::new().prefix(".rsforest-").suffix(".tmp").make_in(folder, make)?;
    let (made, name) = made.keep().map_err(|refusal| refusal.error)?;
    names.push(name.clone());
    Ok((made, name))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_named_draft_is_listed_until_it_is_published_or_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let listed = || named().iter().filter(|name| name.starts_with(&folder)).count();
        let files = || std::fs::read_dir(&folder).unwrap().count();
        let [kept, dropped] = [(); 2].map(|()| Draft::with_name(folder.path()).unwrap());
        assert_eq!((listed(), files()), (2, 2));
        drop(dropped);
        kept.publish(&folder.path().join("x")).unwrap();
        assert_eq!((listed(), files(), folder.path().join("x").exists()), (0, 1, true));
    }
}

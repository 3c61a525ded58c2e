//! The temporary file behind an output. Where the system allows, it has no name until it is whole,
//! and so vanishes even on a kill. Elsewhere its name is kept on a list, for an interrupt to clear.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

#[cfg(target_os = "linux")]
use rustix::fs::{AtFlags, CWD, OFlags, linkat};

use super::destination::folder_of;
use crate::kernel::parallel::lock;

static NAMED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Removes every draft that has a name, and runs `exit` before another can get one.
#[cfg(all(unix, feature = "cli"))]
pub fn remove_all_then(exit: impl FnOnce()) {
    let mut names = lock(&NAMED);
    names.drain(..).for_each(|name| _ = std::fs::remove_file(name));
    exit();
}

/// The way of a file to its destination. Unless it has been published, the file goes when this is dropped.
#[derive(Debug)]
pub(super) struct Draft {
    pub destination: PathBuf,
    name: Option<PathBuf>,
}

impl Draft {
    pub fn create(destination: PathBuf) -> io::Result<(File, Self)> {
        #[cfg(target_os = "linux")]
        if let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC
            && let Ok(file) = rustix::fs::open(folder_of(&destination), flags, 0o666.into())
            && handle(&file).is_symlink()
        {
            return Ok((file.into(), Self { destination, name: None }));
        }
        Self::with_name(destination)
    }

    fn with_name(destination: PathBuf) -> io::Result<(File, Self)> {
        let create =
            |name: &Path| File::options().read(true).write(true).create_new(true).open(name);
        let (file, name) = listed_name(folder_of(&destination), create)?;
        Ok((file, Self { destination, name: Some(name) }))
    }

    /// Moves its `file` to the destination, in place of whatever is there.
    #[cfg_attr(not(target_os = "linux"), allow(unused))]
    pub fn publish(mut self, file: &File) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.name.is_none() {
            let link =
                |name: &Path| Ok(linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?);
            self.name = Some(listed_name(folder_of(&self.destination), link)?.1);
        }
        self.name.iter().try_for_each(|name| std::fs::rename(name, &self.destination))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = std::fs::remove_file(name);
            lock(&NAMED).retain(|other| other != name);
        }
    }
}

/// Has `make` create a file under a fresh name, and lists that name.
fn listed_name<R>(
    folder: &Path,
    make: impl FnMut(&Path) -> io::Result<R>,
) -> io::Result<(R, PathBuf)> {
    let mut names = lock(&NAMED);
    let made =
        tempfile::Builder::new().prefix(".rsforest-").suffix(".tmp").make_in(folder, make)?;
    let (made, name) = made.keep().map_err(|refusal| refusal.error)?;
    names.push(name.clone());
    Ok((made, name))
}

/// The path by which a file without a name can be given one.
#[cfg(target_os = "linux")]
fn handle(file: &impl std::os::fd::AsRawFd) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_named_draft_is_listed_until_it_is_published_or_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let listed = || lock(&NAMED).iter().filter(|name| name.starts_with(&folder)).count();
        let files = || std::fs::read_dir(&folder).unwrap().count();
        let [(file, kept), dropped] =
            ["x", "y"].map(|name| Draft::with_name(folder.path().join(name)).unwrap());
        assert_eq!((listed(), files()), (2, 2));
        drop(dropped);
        kept.publish(&file).unwrap();
        assert_eq!((listed(), files(), folder.path().join("x").exists()), (0, 1, true));
    }
}

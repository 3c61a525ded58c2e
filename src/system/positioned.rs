//! Reads and writes at a position, in one call to the system where it has one.

use std::fs::File;
use std::io;

/// Fills `bytes` from byte `start` of the file on.
pub fn read_at(file: &File, start: u64, bytes: &mut [u8]) -> io::Result<()> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_exact_at(file, bytes, start);
    #[cfg(not(unix))]
    io::Read::read_exact(&mut at(file, start)?, bytes)
}

/// Writes `bytes` from byte `start` of the file on.
pub fn write_at(file: &File, start: u64, bytes: &[u8]) -> io::Result<()> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::write_all_at(file, bytes, start);
    #[cfg(not(unix))]
    io::Write::write_all(&mut at(file, start)?, bytes)
}

/// Lets the system start to write some bytes to the disk, so that a later sync has less to wait for. A length of
/// 0 reaches to the end of the file.
pub fn begin_writeback(file: &File, start: u64, len: u64) {
    // On Linux this advice starts the writing of the pages that have changed, and frees the others.
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, start, len.try_into().ok(), rustix::fs::Advice::DontNeed);
    let _ = (file, start, len);
}

#[cfg(not(unix))]
fn at(mut file: &File, start: u64) -> io::Result<&File> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(start)).map(|_| file)
}

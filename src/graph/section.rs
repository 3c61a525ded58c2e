//! A shared, read-only array that lives in memory or in a mapped file.

use std::any::Any;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::Mmap;

use crate::kernel::Buffer;

/// Dereferences to a slice at no cost, whoever owns the memory.
#[derive(Clone)]
pub struct Section<T> {
    values: NonNull<[T]>,
    owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: a section only hands out shared references, and its owner is `Send + Sync`.
unsafe impl<T: Sync> Send for Section<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Section<T> {}

impl Section<u8> {
    /// Some of the bytes as values. `None` if they are out of range, misaligned, or not a whole number of values.
    pub fn part<T: Pod>(&self, bytes: Range<usize>) -> Option<Section<T>> {
        let values = bytemuck::try_cast_slice(self.get(bytes)?).ok()?;
        Some(Section { values: NonNull::from(values), owner: self.owner.clone() })
    }
}

impl<T: Pod> Section<T> {
    pub fn is_mapped(&self) -> bool {
        self.owner.is::<Mmap>()
    }

    /// Hands the pages back to the system's cache, if they are those of a mapped file.
    pub fn release(&self) {
        self.release_part(0..self.len());
    }

    /// Releases the pages of some values, so that a large file that is read piece by piece does not
    /// stay resident.
    #[cfg_attr(not(unix), allow(unused_variables))]
    pub fn release_part(&self, values: Range<usize>) {
        // The system maps the pages around a touched one as well.
        const AROUND: usize = 2 << 20;
        let Some(map) = self.owner.downcast_ref::<Mmap>() else { return };
        let first = self.as_ptr() as usize - map.as_ptr() as usize;
        let start = (first + values.start * size_of::<T>()).saturating_sub(AROUND);
        let len = (first + values.end * size_of::<T>() + AROUND).min(map.len()) - start;
        #[cfg(unix)]
        // SAFETY: the map is a read-only view of a file, so a page that is dropped comes back with the same content.
        let _ =
            unsafe { map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, len) };
    }
}

impl<T: Pod + Send + Sync> From<Buffer<T>> for Section<T> {
    fn from(buffer: Buffer<T>) -> Self {
        let owner = Arc::new(buffer);
        Self { values: NonNull::from(&owner[..]), owner }
    }
}

impl<T: Pod + Send + Sync> From<Vec<T>> for Section<T> {
    fn from(values: Vec<T>) -> Self {
        Buffer::from(values).into()
    }
}

impl From<Mmap> for Section<u8> {
    fn from(map: Mmap) -> Self {
        let owner = Arc::new(map);
        Self { values: NonNull::from(&owner[..]), owner }
    }
}

impl<T> Deref for Section<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the pointer came from a slice of the owner, which this section keeps alive and
        // which nothing can borrow mutably or move its values out of.
        unsafe { self.values.as_ref() }
    }
}

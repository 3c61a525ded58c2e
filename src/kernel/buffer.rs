//! Zeroed, cache-line-aligned memory, on huge pages where the system offers them.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use ndarray::{Array1, Array2, s};

const CACHE_LINE: usize = 64;

/// A fixed-length array that starts on a cache line, so that a 64-byte row is one memory access.
#[derive(Debug)]
pub struct Buffer<T> {
    storage: Vec<T>,
    start: usize,
    len: usize,
}

impl<T: Pod> Buffer<T> {
    /// Pages are not touched here: each is faulted in by the worker that first writes to it.
    pub fn zeroed(len: usize) -> Self {
        let slack = CACHE_LINE / size_of::<T>().max(1);
        let mut storage: Vec<T> = bytemuck::zeroed_vec(len + slack);
        advise_huge_pages(bytemuck::cast_slice_mut(&mut storage));
        let start = storage.as_ptr().align_offset(CACHE_LINE);
        Self { storage, start: if start <= slack { start } else { 0 }, len }
    }

    /// The first `len` values, with unspecified content. Allocates only when they do not fit.
    pub fn reuse(&mut self, len: usize) -> &mut [T] {
        if self.len < len {
            *self = Self::zeroed(len + len / 8);
        }
        &mut self[..len]
    }

    /// Hands the memory over as a row-major matrix, without a copy.
    pub fn into_array(self, rows: usize, columns: usize) -> Array2<T> {
        Array1::from_vec(self.storage)
            .slice_move(s![self.start..self.start + self.len])
            .into_shape_with_order((rows, columns))
            .expect("the buffer holds rows × columns values")
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T> From<Vec<T>> for Buffer<T> {
    fn from(storage: Vec<T>) -> Self {
        Self { start: 0, len: storage.len(), storage }
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.len]
    }
}

/// Random access to a large array misses the TLB on nearly every load with 4 KiB pages.
#[cfg(target_os = "linux")]
fn advise_huge_pages(bytes: &mut [u8]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = bytes.as_ptr().align_offset(HUGE_PAGE).min(bytes.len());
    let inside = &mut bytes[skipped..];
    let len = inside.len() / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range lies inside memory that we borrow exclusively, and the advice changes
        // no content. A refusal only leaves the pages small.
        unsafe { libc::madvise(inside.as_mut_ptr().cast(), len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages(_: &mut [u8]) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_are_aligned_zeroed_and_become_row_major_arrays() {
        for rows in [1, 5, 1 << 20] {
            let mut buffer = Buffer::<f32>::zeroed(rows * 3);
            assert_eq!(buffer.as_ptr() as usize % CACHE_LINE, 0);
            assert!(buffer.iter().all(|&value| value == 0.0));
            buffer[rows * 3 - 2] = 7.0;
            assert_eq!(buffer.into_array(rows, 3)[[rows - 1, 1]], 7.0);
        }
    }
}

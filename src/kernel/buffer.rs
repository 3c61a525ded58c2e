//! Zeroed, cache-line-aligned memory, on huge pages where the system offers them.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytemuck::Pod;
use memmap2::MmapMut;
use ndarray::{Array1, Array2, s};

const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// Allocators recycle blocks up to this size, zeroing them by hand and on small pages.
const LARGEST_RECYCLED: usize = 32 << 20;

/// A fixed-length array that starts on a cache line, so that a 64-byte row is one memory access.
#[derive(Debug)]
pub struct Buffer<T> {
    storage: Storage<T>,
    start: usize,
    len: usize,
}

#[derive(Debug)]
enum Storage<T> {
    Heap(Vec<T>),
    Mapped(MmapMut),
}

impl<T: Pod> Storage<T> {
    fn zeroed(len: usize, may_map: bool) -> Self {
        let bytes = len * size_of::<T>();
        let is_recycled = may_map && (HUGE_PAGE..=LARGEST_RECYCLED).contains(&bytes);
        let map = is_recycled.then(|| MmapMut::map_anon(bytes).ok()).flatten();
        map.map_or_else(|| Self::Heap(bytemuck::zeroed_vec(len)), Self::Mapped)
    }

    #[inline]
    fn values_mut(&mut self) -> &mut [T] {
        match self {
            Self::Heap(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}

impl<T: Pod> Buffer<T> {
    /// Pages are not touched here: each is faulted in by the worker that first writes to it.
    pub fn zeroed(len: usize) -> Self {
        Self::allocate(len, true)
    }

    /// A matrix of zeros, in memory of the same kind.
    pub fn zeroed_array(rows: usize, columns: usize) -> Array2<T> {
        Self::allocate(rows * columns, false).into_array(rows, columns)
    }

    /// The values of a mapped file.
    pub fn mapped(map: MmapMut) -> Self {
        Self { start: 0, len: map.len() / size_of::<T>(), storage: Storage::Mapped(map) }
    }

    fn allocate(len: usize, may_map: bool) -> Self {
        // Large arrays all start at the same place in a page. Streamed side by side, they would
        // fight for the same cache sets, so each is shifted by a different number of lines.
        static NEXT_SHIFT: AtomicUsize = AtomicUsize::new(0);
        let line = CACHE_LINE / size_of::<T>();
        let shift = if len < 1 << 16 { 0 } else { NEXT_SHIFT.fetch_add(37, Relaxed) % 512 * line };
        let bytes = (len + shift) * size_of::<T>();
        let alignment = if bytes < HUGE_PAGE * 3 / 4 { CACHE_LINE } else { HUGE_PAGE };
        let slack = 2 * alignment / size_of::<T>();
        let mut storage = Storage::<T>::zeroed(len + shift + slack, may_map);
        let values = storage.values_mut();
        let start =
            Some(values.as_ptr().align_offset(alignment)).filter(|&start| start <= slack / 2);
        if let (Some(start), HUGE_PAGE) = (start, alignment) {
            // A last page that would stay mostly empty is left small.
            let pages = (bytes + HUGE_PAGE / 4) / HUGE_PAGE;
            advise_huge_pages(
                &mut bytemuck::cast_slice_mut(&mut values[start..])[..pages * HUGE_PAGE],
            );
        }
        Self { storage, start: start.unwrap_or(0) + shift, len }
    }

    /// The first `len` values, with unspecified content. Allocates only when they do not fit.
    pub fn reuse(&mut self, len: usize) -> &mut [T] {
        if self.len < len {
            *self = Self::zeroed(len + len / 32);
        }
        &mut self[..len]
    }

    /// Hands the values over as a row-major matrix. A large one is not copied.
    pub fn into_array(self, rows: usize, columns: usize) -> Array2<T> {
        let values = match self.storage {
            Storage::Heap(values) => {
                Array1::from_vec(values).slice_move(s![self.start..self.start + self.len])
            }
            Storage::Mapped(_) => Array1::from_vec(self.to_vec()),
        };
        values
            .into_shape_with_order((rows, columns))
            .expect("the buffer holds rows × columns values")
    }
}

impl Buffer<f64> {
    /// [`Buffer::reuse`] for values of either precision.
    pub fn reuse_as<T: Pod>(&mut self, len: usize) -> &mut [T] {
        &mut bytemuck::cast_slice_mut(self.reuse((len * size_of::<T>()).div_ceil(8)))[..len]
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T> From<Vec<T>> for Buffer<T> {
    fn from(values: Vec<T>) -> Self {
        Self { start: 0, len: values.len(), storage: Storage::Heap(values) }
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        let values = match &self.storage {
            Storage::Heap(values) => values,
            Storage::Mapped(map) => bytemuck::cast_slice(map),
        };
        &values[self.start..self.start + self.len]
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage.values_mut()[self.start..self.start + self.len]
    }
}

/// Random access to a large array misses the TLB on nearly every load with 4 KiB pages.
#[cfg(target_os = "linux")]
fn advise_huge_pages(bytes: &mut [u8]) {
    // SAFETY: the range is memory that we borrow exclusively, and the advice changes no content.
    // A refusal only leaves the pages small.
    unsafe { libc::madvise(bytes.as_mut_ptr().cast(), bytes.len(), libc::MADV_HUGEPAGE) };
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

//! The vector of a sweep, as one block sees it: it writes its own rows, and reads its neighbours'.
//!
//! Those neighbours may lie in other stages, between rows that other threads are writing. No slice
//! can describe that, so both types here hold pointers.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut, Range};

/// The rows that the arcs of a block lead to.
#[derive(Clone, Copy)]
pub struct Reachable<'a, R> {
    first: *const R,
    len: usize,
    vector: PhantomData<&'a [R]>,
}

impl<'a, R> From<&'a [R]> for Reachable<'a, R> {
    #[inline(always)]
    fn from(rows: &'a [R]) -> Self {
        Self { first: rows.as_ptr(), len: rows.len(), vector: PhantomData }
    }
}

impl<R: Copy> Reachable<'_, R> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.len
    }

    /// # Safety
    /// `row` must be below the length, and the target of an arc of the block that this is for.
    #[inline(always)]
    pub unsafe fn get(self, row: usize) -> R {
        // SAFETY: the row is in the vector, and no arc leads to a row that another thread writes.
        unsafe { *self.first.add(row) }
    }
}

/// One block's view of the vector. It is indexed by the block's own rows.
pub struct Swept<'a, R> {
    reach: *mut R,
    reach_len: usize,
    first: *mut R,
    len: usize,
    vector: PhantomData<&'a mut [R]>,
}

// SAFETY: it writes only its own rows, as a `&mut [R]` would, and reads only rows that nobody writes.
unsafe impl<R: Send + Sync> Send for Swept<'_, R> {}

impl<'a, T> Swept<'a, T> {
    /// The views of the blocks of one stage. Each is given as the values that it reaches, and its own.
    pub fn of_stage(
        vector: &'a mut [T],
        blocks: impl Iterator<Item = [Range<usize>; 2]>,
    ) -> impl Iterator<Item = Self> {
        let (first, len, mut taken) = (vector.as_mut_ptr(), vector.len(), 0);
        blocks.map(move |[reach, rows]| {
            assert!(taken <= rows.start && rows.start <= rows.end && rows.end <= len);
            assert!(reach.start <= reach.end && reach.end <= len);
            taken = rows.end;
            Self {
                reach: first.wrapping_add(reach.start),
                reach_len: reach.len(),
                first: first.wrapping_add(rows.start),
                len: rows.len(),
                vector: PhantomData,
            }
        })
    }

    /// This view, as rows of `W`.
    #[inline(always)]
    pub fn rows<const W: usize>(self) -> Swept<'a, [T; W]> {
        Swept {
            reach: self.reach.cast(),
            reach_len: self.reach_len / W,
            first: self.first.cast(),
            len: self.len / W,
            vector: PhantomData,
        }
    }

    /// The number of the block's own rows.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn reachable(&self) -> Reachable<'_, T> {
        Reachable { first: self.reach, len: self.reach_len, vector: PhantomData }
    }
}

impl<R> Index<usize> for Swept<'_, R> {
    type Output = R;

    #[inline(always)]
    fn index(&self, row: usize) -> &R {
        // SAFETY: `of_stage` has checked that these rows are in the vector, and in no other view.
        let rows = unsafe { std::slice::from_raw_parts(self.first, self.len) };
        &rows[row]
    }
}

impl<R> IndexMut<usize> for Swept<'_, R> {
    #[inline(always)]
    fn index_mut(&mut self, row: usize) -> &mut R {
        assert!(row < self.len);
        // SAFETY: the row is this view's own, and no arc of another block of the stage leads to it.
        unsafe { &mut *self.first.add(row) }
    }
}

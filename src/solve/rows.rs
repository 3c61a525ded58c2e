//! What the solver's kernels share. A vector is a flat slice of `width` values a node, so that only
//! the innermost loops are compiled for each width.

use crate::kernel::{Buffer, Float, Isa, Lanes, MAX_WIDTH, lanes, parallel, prefetch_far};

/// One number for each column of a tile.
pub type PerColumn = [f64; MAX_WIDTH];
/// Up to three sums over the nodes.
pub type Sums = [PerColumn; 3];
pub const NO_SUMS: Sums = [[0.0; MAX_WIDTH]; 3];

/// The factors that leave every column as it is.
pub const ONES: PerColumn = [1.0; MAX_WIDTH];

/// Sums over this many rows are taken in `T`, and then in `f64`.
const SUMMED_ROWS: usize = 512;
/// How far ahead a loop over a vector requests its rows.
const STREAM_BYTES: usize = 2048;

/// The size of a tile's vectors.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub nodes: usize,
    pub width: usize,
}

impl Shape {
    /// The values in a vector.
    pub fn len(self) -> usize {
        self.nodes * self.width
    }

    /// Adds up `work(first node, blocks)` over blocks of `rows` rows of these vectors. An empty
    /// vector gives empty blocks.
    pub fn sum_blocks<T: Float, const K: usize>(
        self,
        rows: usize,
        vectors: [&mut [T]; K],
        work: &(dyn Fn(usize, [&mut [T]; K]) -> Sums + Sync),
    ) -> Sums {
        let mut chunks = vectors.map(|vector| vector.chunks_mut(rows * self.width));
        let blocks = (0..self.nodes.div_ceil(rows))
            .map(|_| chunks.each_mut().map(|chunks| chunks.next().unwrap_or_default()));
        parallel::sum(blocks, |block, vectors| work(block * rows, vectors))
    }
}

/// Hands out vectors whose pages outlive a tile. Their content is unspecified.
pub struct Arena<'a>(&'a mut [Buffer<f64>]);

impl<'a> Arena<'a> {
    /// Enough for the deepest hierarchy.
    const VECTORS: usize = 256;

    pub fn new(memory: &'a mut Vec<Buffer<f64>>) -> Self {
        memory.resize_with(Self::VECTORS, Buffer::default);
        Self(memory)
    }

    /// The vectors that are left. This arena hands them out again afterwards.
    pub fn rest(&mut self) -> Arena<'_> {
        Arena(self.0)
    }

    /// Gives the vectors that are left back to the system.
    pub fn free(self) {
        self.0.fill_with(Buffer::default);
    }

    pub fn buffer(&mut self) -> &'a mut Buffer<f64> {
        self.0.split_off_first_mut().expect("the arena has enough vectors")
    }

    pub fn take<T: Float>(&mut self, len: usize) -> &'a mut [T] {
        self.buffer().reuse_as(len)
    }
}

#[inline(always)]
pub fn rows<T, const W: usize>(vector: &[T]) -> &[[T; W]] {
    vector.as_chunks().0
}

#[inline(always)]
pub fn rows_mut<T, const W: usize>(vector: &mut [T]) -> &mut [[T; W]] {
    vector.as_chunks_mut().0
}

/// The first lanes.
#[inline(always)]
pub fn leading<T: Float, const W: usize>(values: &PerColumn) -> [T; W] {
    lanes(|c| T::narrow(values[c]))
}

/// A row, with zeros in the lanes past it.
#[inline(always)]
pub fn padded<T: Float, const W: usize>(row: [T; W]) -> PerColumn {
    lanes(|c| if c < W { row[c].widen() } else { 0.0 })
}

/// a/b, or 0 for a column that has nothing left to do.
pub fn ratios(a: &PerColumn, b: &PerColumn) -> PerColumn {
    lanes(|c| if b[c] > 0.0 { a[c] / b[c] } else { 0.0 })
}

/// Adds up the `N` rows that `terms(i)` gives for each i below `count`.
#[inline(always)]
pub fn sum_rows<T: Float, const W: usize, const N: usize>(
    count: usize,
    mut terms: impl FnMut(usize) -> [[T; W]; N],
) -> Sums {
    let (mut totals, mut first) = (NO_SUMS, 0);
    while first < count {
        let mut sums = [[T::ZERO; W]; N];
        for index in first..count.min(first + SUMMED_ROWS) {
            let terms = terms(index);
            for which in 0..N {
                sums[which] = sums[which].plus(terms[which]);
            }
        }
        // Only a copy may be lent out, or the sums would be kept in memory throughout the loop.
        add_sums(&mut totals, std::hint::black_box(sums).as_flattened(), W);
        first += SUMMED_ROWS;
    }
    totals
}

/// [`sum_rows`] as a whole kernel, in the best instruction set.
#[inline(always)]
pub fn sum_kernel<T: Float, const W: usize, const N: usize>(
    count: usize,
    terms: impl FnMut(usize) -> [[T; W]; N],
) -> Sums {
    Isa::best().run_on::<[T; W], _>(
        #[inline(always)]
        move || sum_rows(count, terms),
    )
}

#[inline(never)]
fn add_sums<T: Float>(totals: &mut Sums, sums: &[T], width: usize) {
    for (total, sums) in totals.iter_mut().zip(sums.chunks(width)) {
        total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum.widen());
    }
}

/// Requests a row further on in the array that `row` lies in. The processor's own prefetching
/// stops at every page.
#[inline(always)]
pub fn prefetch_stream<R>(row: &R) {
    if size_of::<R>() >= 32 {
        prefetch_far(std::slice::from_ref(row), STREAM_BYTES / size_of::<R>());
    }
}

//! The q-weighted mean of y over each part of a partition.

use crate::forest::{Partition, Problem, Q};
use crate::kernel::{Buffer, FAR, Float, Lanes, parallel, prefetch_far};

/// Forests that share one pass over y. More would push their sums out of the cache.
pub const FORESTS_PER_PASS: usize = 4;
const CORE_CACHE_BYTES: usize = 1 << 20;
const BLOCK_ROWS: usize = 4096;

/// One tile of y, as the sums see it.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a, T, const W: usize> {
    /// The values.
    pub y: &'a [[T; W]],
    /// Taken off every row first: the value nearest to zero in each column's range. That never
    /// costs a digit, it saves those of a large offset, and it makes a constant exact.
    pub offset: [T; W],
}

/// The means of some partitions, in memory that is reused for the next ones.
#[derive(Debug)]
pub struct PartMeans<'a, T> {
    problem: Problem<'a>,
    /// Brings the largest q to 1, so that a weighted value fits `T`.
    q_scale: f64,
    memory: Buffer<T>,
}

impl<'a, T: Float> PartMeans<'a, T> {
    /// Allocates nothing yet.
    pub fn new(problem: Problem<'a>) -> Self {
        let q_scale = if let Q::PerNode(_) = problem.q { 1.0 / problem.q.most() } else { 1.0 };
        Self { problem, q_scale, memory: Buffer::default() }
    }

    /// For each partition, a table that gives each cell the mean of y − offset over its part. A
    /// partition that knows its roots gives their values instead.
    pub fn of<const W: usize>(
        &mut self,
        partitions: &[&Partition],
        rows: Rows<'_, T, W>,
    ) -> Vec<&[[T; W]]> {
        let cells: usize = partitions.iter().map(|partition| partition.cells()).sum();
        let mut rest = self.memory.reuse(cells * W).as_chunks_mut().0;
        let mut tables = Vec::with_capacity(partitions.len());
        for partition in partitions {
            tables.extend(rest.split_off_mut(..partition.cells()));
        }
        // Tables that fit a core's own cache are worth more passes over y.
        let cached = CORE_CACHE_BYTES / (size_of::<[T; W]>() * partitions[0].cells().max(1));
        let most =
            if cached == 0 { FORESTS_PER_PASS } else { cached.div_ceil(2).min(FORESTS_PER_PASS) };
        let per_pass = (partitions.len() / rayon::current_num_threads()).clamp(1, most);
        let passes = tables.chunks_mut(per_pass).zip(partitions.chunks(per_pass));
        parallel::map(passes, |_, (tables, partitions)| {
            if !partitions[0].roots.is_empty() {
                return tables
                    .iter_mut()
                    .zip(partitions)
                    .for_each(|(table, partition)| copy_roots(partition, rows, table));
            }
            tables.iter_mut().for_each(|table| table.fill([T::ZERO; W]));
            add_rows(&self.problem, self.q_scale, partitions, rows, tables);
            for (table, partition) in tables.iter_mut().zip(partitions) {
                self.problem.isa.run_on::<[T; W], _>(
                    #[inline(always)]
                    || divide(partition, self.q_scale, table),
                );
            }
        });
        tables.into_iter().map(|table| &*table).collect()
    }
}

fn copy_roots<T: Float, const W: usize>(
    partition: &Partition,
    rows: Rows<'_, T, W>,
    table: &mut [[T; W]],
) {
    for (value, &part) in table.iter_mut().zip(&partition.part_of_cell) {
        *value = rows.y[partition.roots[part as usize] as usize].minus(rows.offset);
    }
}

#[inline(never)]
fn add_rows<T: Float, const W: usize>(
    problem: &Problem<'_>,
    q_scale: f64,
    partitions: &[&Partition],
    Rows { y, offset }: Rows<'_, T, W>,
    tables: &mut [&mut [[T; W]]],
) {
    let (q, lookahead) = (problem.q, FAR.div_ceil(partitions.len()));
    for (y, first) in y.chunks(BLOCK_ROWS).zip((0..).step_by(BLOCK_ROWS)) {
        let mut forests = Vec::with_capacity(partitions.len());
        for (partition, sums) in partitions.iter().zip(&mut *tables) {
            forests.push((partition.cells_and_ahead(first, y.len(), lookahead), &mut **sums));
        }
        let forests = &mut forests[..];
        problem.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                for (index, row) in y.iter().enumerate() {
                    prefetch_far(y, index + FAR / 2);
                    let term = match q {
                        Q::Uniform(_) => row.minus(offset),
                        Q::PerNode(q) => {
                            row.minus(offset).scaled(T::narrow(q[first + index] * q_scale))
                        }
                    };
                    for ((cells, ahead), sums) in &mut *forests {
                        prefetch_far(sums, ahead[index] as usize);
                        let sum = &mut sums[cells[index] as usize];
                        *sum = sum.plus(term);
                    }
                }
            },
        );
    }
}

/// Turns the sum of each cell into the mean of its part. A part's cells are added in `f64`.
#[inline(always)]
fn divide<T: Float, const W: usize>(partition: &Partition, q_scale: f64, table: &mut [[T; W]]) {
    for (sum, &part) in table.iter_mut().zip(&partition.part_of_cell) {
        *sum = sum.scaled(T::narrow(1.0 / (partition.mass[part as usize] * q_scale)));
    }
    let mut ahead = partition.split_parts.iter().skip(FAR);
    for cells in partition.split_parts.chunk_by(|a, b| a.0 == b.0) {
        let mut mean = [0.0; W];
        for &(_, cell) in cells {
            prefetch_far(table, ahead.next().map_or(0, |soon| soon.1 as usize));
            mean = mean.plus(table[cell as usize].widened());
        }
        cells.iter().for_each(|&(_, cell)| table[cell as usize] = mean.rounded());
    }
}

//! The q-weighted mean of y over each part of a partition.

use crate::forest::{Partition, Problem, Q};
use crate::kernel::{Buffer, FAR, Float, Lanes, inlined, parallel, prefetch_far};

/// The forests that take each row of y together. Their sums do not wait for each other, and their
/// addresses fit the registers.
pub const FORESTS_PER_PASS: usize = 4;
const CORE_CACHE_BYTES: usize = 1 << 20;
/// So many rows of y stay in the cache while all forests of a task take them.
const BLOCK_ROWS: usize = 2048;

/// One tile of y, as the sums see it.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a, T, const W: usize> {
    pub y: &'a [[T; W]],
    /// Taken off every row first: the value nearest to zero in each column's range. That never
    /// costs a digit, it saves those of a large offset, and it makes a constant exact.
    pub offset: [T; W],
}

/// For each partition, a table in `memory` that gives each cell the mean of y − offset over its part. A
/// partition that knows its roots gives their values instead.
pub fn part_means<'m, T: Float, const W: usize>(
    problem: &Problem<'_>,
    q_scale: f64,
    partitions: &[&Partition],
    rows: Rows<'_, T, W>,
    memory: &'m mut Buffer<f64>,
) -> Vec<&'m [[T; W]]> {
    let lengths = partitions.iter().map(|partition| partition.cells());
    let cells: usize = lengths.clone().sum();
    let memory = memory.reuse_as(cells * W).as_chunks_mut().0;
    let mut tables = Vec::from_iter(parallel::pieces(memory, lengths));
    // Scattered tables that fit a core's own cache are worth more passes over y.
    let is_scattered = partitions[0].is_scattered(size_of::<[T; W]>());
    let most = match CORE_CACHE_BYTES / (size_of::<[T; W]>() * partitions[0].cells().max(1)) {
        _ if !is_scattered => usize::MAX,
        0 => FORESTS_PER_PASS,
        cached => cached.div_ceil(2).min(FORESTS_PER_PASS),
    };
    let per_pass = (partitions.len() / rayon::current_num_threads()).clamp(1, most);
    let passes = tables.chunks_mut(per_pass).zip(partitions.chunks(per_pass));
    parallel::map(passes, |_, (tables, partitions)| {
        if !partitions[0].roots.is_empty() {
            let forests = tables.iter_mut().zip(partitions);
            return forests.for_each(|(table, partition)| copy_roots(partition, rows, table));
        }
        tables.iter_mut().for_each(|table| table.fill([T::ZERO; W]));
        add_rows(problem, q_scale, partitions, rows, tables, is_scattered);
        for (table, partition) in tables.iter_mut().zip(partitions) {
            problem.isa.run_on::<[T; W], _>(
                #[inline(always)]
                || divide(partition, q_scale, table),
            );
        }
    });
    tables.into_iter().map(|table| &*table).collect()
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
    is_scattered: bool,
) {
    let (q, lookahead) = (problem.q, FAR.div_ceil(partitions.len()));
    for (y, first) in y.chunks(BLOCK_ROWS).zip((0..).step_by(BLOCK_ROWS)) {
        let term = inlined(
            #[inline(always)]
            move |index: usize| match q {
                Q::Uniform(_) => y[index].minus(offset),
                Q::PerNode(q) => {
                    y[index].minus(offset).scaled(T::narrow(q[first + index] * q_scale))
                }
            },
        );
        let passes = partitions.chunks(FORESTS_PER_PASS).zip(tables.chunks_mut(FORESTS_PER_PASS));
        for (partitions, tables) in passes {
            if let ([a, b, c, d], false) = (&mut *tables, is_scattered) {
                let [a, b, c, d] = [a, b, c, d].map(|table| &mut **table);
                let cells = [0, 1, 2, 3].map(|forest| &partitions[forest].cell_of[first..]);
                problem.isa.run_on::<[T; W], _>(
                    #[inline(always)]
                    move || {
                        let len = y.len();
                        let cells = [
                            &cells[0][..len],
                            &cells[1][..len],
                            &cells[2][..len],
                            &cells[3][..len],
                        ];
                        for index in 0..len {
                            prefetch_far(y, index + FAR / 2);
                            let term = term(index);
                            add_to(&mut a[cells[0][index] as usize], term);
                            add_to(&mut b[cells[1][index] as usize], term);
                            add_to(&mut c[cells[2][index] as usize], term);
                            add_to(&mut d[cells[3][index] as usize], term);
                        }
                    },
                );
                continue;
            }
            let mut forests = Vec::with_capacity(partitions.len());
            for (partition, sums) in partitions.iter().zip(tables) {
                forests.push((partition.cells_and_ahead(first, y.len(), lookahead), &mut **sums));
            }
            let forests = &mut forests[..];
            problem.isa.run_on::<[T; W], _>(
                #[inline(always)]
                move || {
                    for index in 0..y.len() {
                        prefetch_far(y, index + FAR / 2);
                        let term = term(index);
                        for ((cells, ahead), sums) in &mut *forests {
                            prefetch_far(sums, ahead[index] as usize);
                            add_to(&mut sums[cells[index] as usize], term);
                        }
                    }
                },
            );
        }
    }
}

#[inline(always)]
fn add_to<T: Float, const W: usize>(sum: &mut [T; W], term: [T; W]) {
    *sum = sum.plus(term);
}

/// Turns the sum of each cell into the mean of its part. A part's cells are added in `f64`.
#[inline(always)]
fn divide<T: Float, const W: usize>(partition: &Partition, q_scale: f64, table: &mut [[T; W]]) {
    // The masses are read in their own order first, since the cells take them at random.
    let mut shares = vec![T::ZERO; partition.parts()];
    for (share, mass) in shares.iter_mut().zip(&partition.mass) {
        *share = T::narrow(1.0 / (mass * q_scale));
    }
    for (sum, &part) in table.iter_mut().zip(&partition.part_of_cell) {
        *sum = sum.scaled(shares[part as usize]);
    }
    let mut ahead = partition.split_parts.iter().skip(FAR);
    for cells in partition.split_parts.chunk_by(|a, b| a[0] == b[0]) {
        let mut mean = [0.0; W];
        for &[_, cell] in cells {
            prefetch_far(table, ahead.next().map_or(0, |soon| soon[1] as usize));
            mean = mean.plus(table[cell as usize].widened());
        }
        cells.iter().for_each(|&[_, cell]| table[cell as usize] = mean.rounded());
    }
}

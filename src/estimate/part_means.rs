//! The q-weighted mean of y over each part of a partition.

use crate::forest::{Partition, Problem, Q};
use crate::kernel::{Buffer, Float, Lanes, Pool, parallel, prefetch};

/// Forests that share one pass over y. More would push their sums out of the cache.
const FORESTS_PER_PASS: usize = 4;
/// Rows of y that stay in the first-level cache while each of those forests adds them.
const CACHED_ROWS: usize = 128;
const LOOKAHEAD: usize = 16;

/// The means of a batch of partitions, in memory that is reused from batch to batch.
#[derive(Debug, Default)]
pub struct PartMeans<T> {
    means: Buffer<T>,
    sums: Pool<Buffer<f64>>,
}

impl<T: Float> PartMeans<T> {
    /// For each partition, a table with one row a part.
    pub fn of<const W: usize>(
        &mut self,
        problem: &Problem<'_>,
        partitions: &[&Partition],
        y: &[[T; W]],
    ) -> Vec<&[[T; W]]> {
        let parts: usize = partitions.iter().map(|partition| partition.parts()).sum();
        let mut tables = tables_of(partitions, self.means.reuse(parts * W));
        let per_pass = (partitions.len() / rayon::current_num_threads())
            .min(y.len() * partitions.len() / (2 * parts).max(1))
            .clamp(1, FORESTS_PER_PASS);
        let passes = tables.chunks_mut(per_pass).zip(partitions.chunks(per_pass));
        parallel::map(passes, |_, (tables, partitions)| {
            self.sums.lend(|sums| {
                let parts: usize = partitions.iter().map(|partition| partition.parts()).sum();
                let sums = sums.reuse(parts * W);
                sums.fill(0.0);
                let mut sums = tables_of(partitions, sums);
                add_rows(problem, partitions, y, &mut sums);
                for ((means, sums), partition) in tables.iter_mut().zip(sums).zip(partitions) {
                    for ((mean, sum), mass) in means.iter_mut().zip(sums).zip(&partition.mass) {
                        *mean = sum.scaled(1.0 / mass).rounded();
                    }
                }
            });
        });
        tables.into_iter().map(|table| &*table).collect()
    }
}

fn tables_of<'a, T, const W: usize>(
    partitions: &[&Partition],
    memory: &'a mut [T],
) -> Vec<&'a mut [[T; W]]> {
    let mut rest = memory.as_chunks_mut().0;
    partitions.iter().filter_map(|partition| rest.split_off_mut(..partition.parts())).collect()
}

/// Sums are kept in `f64`: a part may hold millions of nodes.
#[inline(never)]
fn add_rows<T: Float, const W: usize>(
    problem: &Problem<'_>,
    partitions: &[&Partition],
    y: &[[T; W]],
    sums: &mut [&mut [[f64; W]]],
) {
    problem.isa.run(
        #[inline(always)]
        || {
            let mut weighted = [[0.0; W]; CACHED_ROWS];
            for (rows, first) in y.chunks(CACHED_ROWS).zip((0..).step_by(CACHED_ROWS)) {
                for ((weighted, row), node) in weighted.iter_mut().zip(rows).zip(first..) {
                    *weighted = match problem.q {
                        Q::Uniform(_) => row.widened(),
                        Q::PerNode(q) => row.widened().scaled(q[node]),
                    };
                }
                for (sums, partition) in sums.iter_mut().zip(partitions) {
                    let sums = &mut **sums;
                    let parts = &partition.part_of[first..][..rows.len()];
                    let ahead = partition.part_of[first..].get(LOOKAHEAD..LOOKAHEAD + rows.len());
                    for ((&part, &soon), row) in
                        parts.iter().zip(ahead.unwrap_or(parts)).zip(&weighted)
                    {
                        prefetch(sums, soon as usize);
                        sums[part as usize] = sums[part as usize].plus(*row);
                    }
                }
            }
        },
    );
}

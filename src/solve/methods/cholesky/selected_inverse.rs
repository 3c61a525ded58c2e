//! The entries of G = A⁻¹ in the places of the factor's own, by Takahashi's recurrence.
//!
//! From the last column back, G_jk = Σ_l G_jl S_lk and G_kk = 1/E_k + Σ_j S_jk G_jk, where j and l
//! run over column k. Every term is positive, as in the factor itself.

use super::Factors;
use crate::Result;
use crate::kernel::{Isa, Lanes, lanes};
use crate::monitor::Monitor;

impl<const W: usize> Factors<'_, W> {
    /// Δ_i G_ii − 1 at every node, summed as Σ_j w_ij G_ij. The graph must be numbered in the order
    /// of elimination. Each column of the factor, and each pivot, gives way to its entries of G.
    pub fn excesses(&mut self, monitor: &Monitor) -> Result<Vec<[f64; W]>> {
        let (count, isa) = (self.graph.node_count(), Isa::best());
        let (mut excesses, mut shares) = (vec![[0.0; W]; count], Vec::new());
        for column in (0..count).rev() {
            if column % 1024 == 0 {
                monitor.factor(count - column, count);
            }
            monitor.check()?;
            let entries = self.pattern.column(column);
            shares.clear();
            shares.extend_from_slice(&self.shares[entries.clone()]);
            isa.run(
                #[inline(always)]
                || self.invert_column(column, &shares),
            );
            let (inverse, rows) = (&self.shares[entries.clone()], &self.nodes[entries]);
            for (to, weight) in self.graph.edges_of(column).filter(|&(to, _)| to as usize > column)
            {
                let term = inverse[position(rows, to)].scaled(weight);
                for end in [column, to as usize] {
                    excesses[end] = excesses[end].plus(term);
                }
            }
        }
        Ok(excesses)
    }

    /// Replaces a column, whose `shares` have been copied, by that of G.
    #[inline(always)]
    fn invert_column(&mut self, column: usize, shares: &[[f64; W]]) {
        let (entries, diagonal) = (self.pattern.column(column), &mut self.pivots[..]);
        let (inverse, later) = self.shares[entries.start..].split_at_mut(entries.len());
        let rows = &self.nodes[entries.clone()];
        inverse.fill([0.0; W]);
        for (place, &row) in rows.iter().enumerate() {
            let theirs = self.pattern.column(row as usize);
            let their_values = &later[theirs.start - entries.end..][..theirs.len()];
            let (share, their_rows) = (shares[place], &self.nodes[theirs]);
            let (mut sum, mut found) = (share.times(diagonal[row as usize]), 0);
            // The later rows of this column are among that one's.
            let (rest, rest_shares) = (&mut inverse[place + 1..], &shares[place + 1..]);
            for ((slot, other_share), &other) in
                rest.iter_mut().zip(rest_shares).zip(&rows[place + 1..])
            {
                if their_rows[found] != other {
                    found += position(&their_rows[found..], other);
                }
                *slot = slot.plus(share.times(their_values[found]));
                sum = sum.plus(other_share.times(their_values[found]));
                found += 1;
            }
            inverse[place] = inverse[place].plus(sum);
        }
        let mut sum = lanes(|c| 1.0 / diagonal[column][c]);
        for (share, &entry) in shares.iter().zip(&*inverse) {
            sum = sum.plus(share.times(entry));
        }
        diagonal[column] = sum;
    }
}

fn position(sorted: &[u32], row: u32) -> usize {
    sorted.partition_point(|&listed| listed < row)
}

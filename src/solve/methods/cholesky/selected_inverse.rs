//! The entries of G = A⁻¹ in the places of the factor's own, by Takahashi's recurrence.
//!
//! From the last column back, G_jk = Σ_l G_jl S_lk and G_kk = 1/E_k + Σ_j S_jk G_jk, where j and l
//! run over column k. Every term is positive, as in the factor itself.

use ndarray::aview1;

use super::Factor;
use crate::Result;
use crate::graph::Graph;
use crate::monitor::Monitor;

impl Factor<f64> {
    /// log det A
    pub fn log_determinant(&self) -> f64 {
        self.inverse_pivots.iter().fold(0.0, |sum, inverse| sum - inverse.ln())
    }

    /// Δ_i G_ii − 1 at every node, summed as Σ_j w_ij G_ij. The graph must be numbered in the order
    /// of elimination.
    pub fn excesses(mut self, graph: &Graph, monitor: &Monitor) -> Result<Vec<f64>> {
        let (pattern, rows, count) = (&*self.pattern, &self.nodes[..], graph.node_count());
        // Each column of shares, and each pivot, gives way to its entries of G.
        let (values, diagonal) = (&mut self.shares[..], &mut self.inverse_pivots[..]);
        let (mut excesses, mut shares) = (vec![0.0; count], Vec::new());
        for column in (0..count).rev() {
            if column % 1024 == 0 {
                monitor.factor(count - column, count);
            }
            monitor.check()?;
            let entries = pattern.column(column);
            let (own, later) = values[entries.start..].split_at_mut(entries.len());
            let own_rows = &rows[entries.clone()];
            shares.clear();
            shares.extend(own.iter_mut().map(std::mem::take));
            for (place, &row) in own_rows.iter().enumerate() {
                let theirs = pattern.column(row as usize);
                let their_values = &later[theirs.start - entries.end..][..theirs.len()];
                let (share, their_rows) = (shares[place], &rows[theirs]);
                let (mut sum, mut found) = (share * diagonal[row as usize], 0);
                // The later rows of this column are among that one's. Most of the work is where they are all.
                let (rest, rest_shares) = (&mut own[place + 1..], &shares[place + 1..]);
                if their_rows.len() == rest.len() {
                    rest.iter_mut()
                        .zip(their_values)
                        .for_each(|(own, entry)| *own += share * entry);
                    sum += aview1(rest_shares).dot(&aview1(their_values));
                } else {
                    for ((own, other_share), &other) in
                        rest.iter_mut().zip(rest_shares).zip(&own_rows[place + 1..])
                    {
                        if their_rows[found] != other {
                            found += position(&their_rows[found..], other);
                        }
                        *own += share * their_values[found];
                        sum += other_share * their_values[found];
                        found += 1;
                    }
                }
                own[place] += sum;
            }
            diagonal[column] +=
                shares.iter().zip(&*own).map(|(share, entry)| share * entry).sum::<f64>();
            for (to, weight) in graph.edges_of(column).filter(|&(to, _)| to as usize > column) {
                let term = weight * own[position(own_rows, to)];
                excesses[column] += term;
                excesses[to as usize] += term;
            }
        }
        Ok(excesses)
    }
}

fn position(sorted: &[u32], row: u32) -> usize {
    sorted.partition_point(|&own| own < row)
}

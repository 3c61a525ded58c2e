//! Van der Vorst's BiCGSTAB, under one sweep, for columns on which sweeps alone are slow.
//!
//! A sweep turns v into v − BM⁻¹v, so it is both the preconditioner and the product. The method may
//! break down, so its result is taken only where the residual has fallen.

use super::push::ROWS_PER_TASK;
use super::refinement::Refinement;
use crate::Result;
use crate::graph::random::mix;
use crate::kernel::{Lanes, lanes, parallel};

/// Smaller values are not pushed, since arithmetic on denormals is slow.
const NEGLIGIBLE: f64 = 1e-150;

impl Refinement<'_> {
    /// Adds a correction to x for the residual r, which it overwrites. Each column takes steps until
    /// its residual has fallen by its `gain`; with a gain of 1 it is left alone. Returns the sweeps.
    pub fn bicgstab<const W: usize>(
        &self,
        [u, p, v, t]: &mut [&mut [[f64; W]]; 4],
        x: &mut [[f64; W]],
        r: &mut [[f64; W]],
        gain: [f64; W],
        most_steps: usize,
    ) -> Result<usize> {
        let matrix = self.matrix;
        let unit = |node: usize| if matrix.is_sum { 1.0 } else { 1.0 / matrix.diagonal[node] };
        let dot = |node: usize, a: [f64; W], b: [f64; W]| {
            a.scaled(unit(node)).times(b.scaled(unit(node)))
        };
        // A shadow residual that is positive everywhere cannot miss a residual that has moved on.
        let shadow =
            |node: usize, a: [f64; W]| a.scaled(unit(node) * f64::from(mix(node as u64) as u32));
        let [first, mut rho] = for_each_row([u, p, v], |node, [u, p, v]| {
            (*u, *p, *v) = ([0.0; W], r[node], r[node]);
            [dot(node, *p, *p), shadow(node, *p)]
        });
        let (mut squares, mut steps) = (first, 0);
        let mut is_active: [bool; W] = lanes(|c| gain[c] < 1.0);
        while is_active.contains(&true) && steps < most_steps {
            self.monitor.check()?;
            let ratio = |a: [f64; W], b: [f64; W]| -> [f64; W] {
                let ratios: [f64; W] = lanes(|c| a[c] / b[c]);
                lanes(|c| if is_active[c] && ratios[c].is_finite() { ratios[c] } else { 0.0 })
            };
            // v holds a copy of p, and its sweep leaves p − BM⁻¹p.
            matrix.sweep(&mut [], v, [NEGLIGIBLE; W]);
            let [along_shadow, _] = for_each_row([v], |node, [v]| {
                *v = p[node].minus(*v);
                [shadow(node, *v), [0.0; W]]
            });
            let alpha = ratio(rho, along_shadow);
            for_each_row([r, t], |node, [r, t]| {
                *r = r.minus(v[node].times(alpha));
                *t = *r;
                [[0.0; W]; 2]
            });
            matrix.sweep(&mut [], t, [NEGLIGIBLE; W]);
            let [slope, curvature] = for_each_row([t], |node, [t]| {
                *t = r[node].minus(*t);
                [dot(node, *t, r[node]), dot(node, *t, *t)]
            });
            let omega = ratio(slope, curvature);
            let [next_squares, next_rho] = for_each_row([u, r], |node, [u, r]| {
                *u = u.plus(p[node].times(alpha)).plus(r.times(omega));
                *r = r.minus(t[node].times(omega));
                [dot(node, *r, *r), shadow(node, *r)]
            });
            let beta = ratio(next_rho.times(alpha), rho.times(omega));
            for_each_row([p, v], |node, [p, v]| {
                *p = r[node].plus(p.minus(v.times(omega)).times(beta));
                *v = *p;
                [[0.0; W]; 2]
            });
            (squares, rho, steps) = (next_squares, next_rho, steps + 1);
            is_active = lanes(|c| {
                beta[c] != 0.0 && (gain[c] * gain[c]..1e30).contains(&(squares[c] / first[c]))
            });
        }
        let least = lanes(|c| if squares[c] < first[c] { NEGLIGIBLE } else { f64::INFINITY });
        matrix.sweep(x, u, least);
        Ok(2 * steps + 1)
    }
}

/// Lets `update` change each node's row of the vectors, and adds up the two values that it returns.
fn for_each_row<const W: usize, const K: usize>(
    vectors: [&mut [[f64; W]]; K],
    update: impl Fn(usize, [&mut [f64; W]; K]) -> [[f64; W]; 2] + Sync,
) -> [[f64; W]; 2] {
    let blocks = parallel::abreast(vectors.into_iter().map(|all| all.chunks_mut(ROWS_PER_TASK)));
    parallel::sum(blocks, |task, parts| {
        let mut parts: [_; K] = parts.try_into().expect("each vector has a part");
        (0..parts[0].len()).fold([[0.0; W]; 2], |sums, row| {
            let terms =
                update(task * ROWS_PER_TASK + row, parts.each_mut().map(|part| &mut part[row]));
            [sums[0].plus(terms[0]), sums[1].plus(terms[1])]
        })
    })
}

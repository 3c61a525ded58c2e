//! Van der Vorst's BiCGSTAB, under one sweep, for columns on which sweeps alone are slow.
//!
//! A sweep turns v into v − BM⁻¹v, so it is both the preconditioner and the product. The method may
//! break down, so its result is taken only where the residual has fallen.

use super::push::PushMatrix;
use crate::Result;
use crate::graph::random::mix;
use crate::kernel::{Lanes, lanes};
use crate::monitor::Monitor;

/// Smaller values are not pushed, since arithmetic on denormals is slow.
const NEGLIGIBLE: f64 = 1e-150;

pub struct Bicgstab<'a, const W: usize> {
    pub matrix: &'a PushMatrix,
    pub vectors: [&'a mut [[f64; W]]; 4],
    pub monitor: &'a Monitor,
}

impl<const W: usize> Bicgstab<'_, W> {
    /// Adds a correction to x for the residual r, which it overwrites. Each column takes steps until
    /// its residual has fallen by its `gain`; with a gain of 1 it is left alone. Returns the sweeps.
    pub fn run(
        &mut self,
        x: &mut [[f64; W]],
        r: &mut [[f64; W]],
        gain: [f64; W],
        most_steps: usize,
    ) -> Result<usize> {
        let (matrix, [u, p, v, t]) = (self.matrix, &mut self.vectors);
        let unit = |node: usize| if matrix.is_sum { 1.0 } else { 1.0 / matrix.diagonal[node] };
        let dot = |a: &[[f64; W]], b: &[[f64; W]]| {
            (0..a.len()).fold([0.0; W], |sum, node| {
                sum.plus(a[node].scaled(unit(node)).times(b[node].scaled(unit(node))))
            })
        };
        // A shadow that is positive everywhere cannot miss a residual that has moved on.
        let shadow = |a: &[[f64; W]]| {
            (0..a.len()).fold([0.0; W], |sum, node| {
                sum.plus(a[node].scaled(unit(node) * f64::from(mix(node as u64) as u32)))
            })
        };
        let multiply = |from: &[[f64; W]], product: &mut [[f64; W]]| {
            product.copy_from_slice(from);
            matrix.sweep(&mut [], product, [NEGLIGIBLE; W]);
            product.iter_mut().zip(from).for_each(|(left, from)| *left = from.minus(*left));
        };
        u.fill([0.0; W]);
        p.copy_from_slice(r);
        let first = dot(r, r);
        let (mut squares, mut rho, mut steps) = (first, shadow(r), 0);
        let mut is_active: [bool; W] = lanes(|c| gain[c] < 1.0);
        while is_active.contains(&true) && steps < most_steps {
            self.monitor.check()?;
            let ratio = |a: [f64; W], b: [f64; W]| -> [f64; W] {
                lanes(|c| {
                    Some(a[c] / b[c])
                        .filter(|ratio| is_active[c] && ratio.is_finite())
                        .unwrap_or(0.0)
                })
            };
            multiply(p, v);
            let alpha = ratio(rho, shadow(v));
            r.iter_mut().zip(&**v).for_each(|(r, v)| *r = r.minus(v.times(alpha)));
            multiply(r, t);
            let omega = ratio(dot(t, r), dot(t, t));
            for node in 0..r.len() {
                u[node] = u[node].plus(p[node].times(alpha)).plus(r[node].times(omega));
                r[node] = r[node].minus(t[node].times(omega));
            }
            let next_rho = shadow(r);
            let beta = ratio(next_rho.times(alpha), rho.times(omega));
            (0..r.len()).for_each(|node| {
                p[node] = r[node].plus(p[node].minus(v[node].times(omega)).times(beta))
            });
            (squares, rho, steps) = (dot(r, r), next_rho, steps + 1);
            is_active = lanes(|c| {
                beta[c] != 0.0 && (gain[c] * gain[c]..1e30).contains(&(squares[c] / first[c]))
            });
        }
        matrix.sweep(
            x,
            u,
            lanes(|c| if squares[c] < first[c] { NEGLIGIBLE } else { f64::INFINITY }),
        );
        Ok(2 * steps + 1)
    }
}

//! A q for each lane, so that columns with different gaps can share a tile.
//!
//! A column's matrix is A_c = A less the q of its gaps, and A's incomplete factor serves all. Where
//! the gaps are scattered, A_c is not much smaller than A. A rough solution of A_c v = q proves it:
//! if A_c v ≥ ρq, Picone's identity gives A_c ≥ θQ for θ = ρ/max v. As A_c ≥ L too, every bound on
//! the error under A holds under A_c when multiplied by √(1 + θ)/θ, the column's *looseness*.

use super::component_index::ComponentIndex;
use super::rows::rows_mut;
use crate::forest::Q;
use crate::kernel::{ByPrecision, Float, Lanes, MAX_WIDTH, TileValues, lanes, with_width};

/// One bit for each lane of a row.
pub type LaneMask = u16;
const _: () = assert!(LaneMask::BITS as usize >= MAX_WIDTH);

/// 1 in the lanes of the mask, and 0 in the others.
#[inline(always)]
pub fn indicator<T: Float, const W: usize>(mask: LaneMask) -> [T; W] {
    lanes(|c| if u32::from(mask) & 1 << c == 0 { T::ZERO } else { T::narrow(1.0) })
}

/// The gaps of a tile.
#[derive(Debug, Default)]
pub struct TileGaps {
    /// For each node, the lanes in which its q is zero. Empty for a tile without gaps.
    pub masks: Vec<LaneMask>,
    /// For each component, the lanes in which it has no value. They are solved as zeros.
    blank: Vec<LaneMask>,
}

impl TileGaps {
    /// Copies `y` to `filled`, with the q-weighted mean of its component in place of each NaN.
    pub fn fill(
        y: TileValues<'_>,
        width: usize,
        q: Q<'_>,
        components: &ComponentIndex,
        filled: &mut [f64],
    ) -> Self {
        match y {
            ByPrecision::Single(y) => {
                filled.iter_mut().zip(y).for_each(|(to, &from)| *to = from.into())
            }
            ByPrecision::Double(y) => filled.copy_from_slice(y),
        }
        with_width!(width, W => Self::fill_rows::<W>(q, components, rows_mut(filled)))
    }

    fn fill_rows<const W: usize>(
        q: Q<'_>,
        components: &ComponentIndex,
        y: &mut [[f64; W]],
    ) -> Self {
        let mask_of =
            |row: &[f64; W]| (0..W).fold(0, |mask, c| mask | LaneMask::from(row[c].is_nan()) << c);
        let mut masks = Vec::from_iter(y.iter().map(mask_of));
        let unit = 1.0 / q.most() / y.len() as f64;
        // The moment, the mass, the highest value and the negated lowest.
        let none = [[0.0; W], [0.0; W], [f64::NEG_INFINITY; W], [f64::NEG_INFINITY; W]];
        let mut summaries = vec![none; components.count()];
        for (node, row) in y.iter().enumerate() {
            let [moment, mass, highest, deepest] = &mut summaries[components.of_node(node)];
            let weight = q.at(node) * unit;
            *moment = moment.plus(lanes(|c| if row[c].is_nan() { 0.0 } else { weight * row[c] }));
            *mass = mass.plus(lanes(|c| if row[c].is_nan() { 0.0 } else { weight }));
            (*highest, *deepest) = (highest.larger(*row), deepest.larger(row.scaled(-1.0)));
        }
        let mean = |[moment, mass, highest, deepest]: &[[f64; W]; 4]| {
            lanes(|c| match highest[c].is_finite() {
                true => (moment[c] / mass[c]).max(-deepest[c]).min(highest[c]),
                false => f64::NAN,
            })
        };
        let mut means: Vec<[f64; W]> = summaries.iter().map(mean).collect();
        let blank = Vec::from_iter(means.iter().map(mask_of));
        means.iter_mut().flatten().filter(|mean| mean.is_nan()).for_each(|mean| *mean = 0.0);
        for (node, (row, mask)) in y.iter_mut().zip(&mut masks).enumerate() {
            let (component, given) = (components.of_node(node), *row);
            *row = lanes(|c| if given[c].is_nan() { means[component][c] } else { given[c] });
            *mask &= !blank[component];
        }
        Self { masks, blank }
    }

    /// Puts NaN back in the components without a value. `node_of` maps the rows of `values`.
    pub fn blank_out(
        &self,
        components: &ComponentIndex,
        node_of: impl Fn(usize) -> usize,
        width: usize,
        values: &mut [f64],
    ) {
        for (row, values) in values.chunks_mut(width).enumerate().filter(|_| !self.masks.is_empty())
        {
            let blank = self.blank[components.of_node(node_of(row))];
            let lanes = values.iter_mut().enumerate().take(if blank == 0 { 0 } else { MAX_WIDTH });
            lanes.filter(|(c, _)| blank >> c & 1 == 1).for_each(|(_, value)| *value = f64::NAN);
        }
    }
}

/// Clears the gaps in some rows of a right-hand side, whose masks these are.
pub fn clear_gaps<S: Float>(masks: &[LaneMask], width: usize, b: &mut [S]) {
    with_width!(width, W => {
        for (row, &mask) in rows_mut::<S, W>(b).iter_mut().zip(masks) {
            *row = row.times(indicator(!mask));
        }
    });
}

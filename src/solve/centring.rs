//! Takes from each column its q-weighted mean on every component, and scales the rest to about 1.
//!
//! K keeps constants, so the solver need only see the variation. An offset then costs no digits,
//! and a component on which a column is constant is solved exactly.

use super::component_index::ComponentIndex;
use super::error_bound::goal::{ResidualBounds, TileBounds};
use super::objective::Objective;
use super::prepared_graph::Numbering;
use super::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, padded, prefetch_stream, rows, rows_mut, sum_rows,
};
use crate::forest::{OwnedQ, Q};
use crate::kernel::{
    ByPrecision, Float, Lanes, MAX_WIDTH, TileValues, inlined, lanes, parallel, prefetch,
    with_width,
};

const BLOCK_ROWS: usize = 4096;
/// How far ahead the rows of a tile are requested.
const ROWS_AHEAD: usize = 24;
/// No scaled value exceeds 2 to this power, so its square exists.
const LARGEST_EXPONENT: f64 = 200.0;

const UNBOUNDED: [PerColumn; 2] = [[f64::NEG_INFINITY; MAX_WIDTH], [f64::INFINITY; MAX_WIDTH]];

/// The values of one component that have a say: those with q > 0.
#[derive(Clone, Copy)]
struct Summary<const W: usize> {
    /// The negated minimum.
    deepest: [f64; W],
    highest: [f64; W],
    /// Σ q_i y_i and Σ q_i, both times a common factor that keeps them finite.
    moment: [f64; W],
    mass: f64,
}

impl<const W: usize> Summary<W> {
    const EMPTY: Self = Self {
        deepest: [f64::NEG_INFINITY; W],
        highest: [f64::NEG_INFINITY; W],
        moment: [0.0; W],
        mass: 0.0,
    };

    /// The summary of some nodes, each with its weight.
    fn of_tile(shape: Shape, y: TileValues<'_>, nodes: impl Iterator<Item = (usize, f64)>) -> Self {
        match y {
            ByPrecision::Single(y) => Self::of(shape, rows(y), nodes),
            ByPrecision::Double(y) => Self::of(shape, rows(y), nodes),
        }
    }

    /// The extremes are kept in the precision of y, which leaves registers for the moment.
    fn of<S: Float>(shape: Shape, y: &[[S; W]], nodes: impl Iterator<Item = (usize, f64)>) -> Self {
        shape.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                let Self { deepest, highest, mut moment, mut mass } = Self::EMPTY;
                let [mut deepest, mut highest] = [deepest.rounded::<S>(), highest.rounded()];
                for (node, weight) in nodes {
                    if weight > 0.0 {
                        prefetch_stream(&y[node]);
                        let row = y[node];
                        deepest = deepest.larger(row.scaled(S::narrow(-1.0)));
                        highest = highest.larger(row);
                        (moment, mass) = (moment.plus(row.widened().scaled(weight)), mass + weight);
                    }
                }
                Self { deepest: deepest.widened(), highest: highest.widened(), moment, mass }
            },
        )
    }

    #[inline(always)]
    fn merged(self, other: Self) -> Self {
        Self {
            deepest: self.deepest.larger(other.deepest),
            highest: self.highest.larger(other.highest),
            moment: self.moment.plus(other.moment),
            mass: self.mass + other.mass,
        }
    }
}

#[inline(always)]
fn row_of<const W: usize>(values: TileValues<'_>, node: usize) -> [f64; W] {
    match values {
        ByPrecision::Single(values) => rows::<f32, W>(values)[node].widened(),
        ByPrecision::Double(values) => rows::<f64, W>(values)[node],
    }
}

#[inline(always)]
fn prefetch_row<const W: usize>(values: TileValues<'_>, node: usize) {
    match values {
        ByPrecision::Single(values) => prefetch(rows::<f32, W>(values), node),
        ByPrecision::Double(values) => prefetch(rows::<f64, W>(values), node),
    }
}

/// The components that get a centre.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Centres {
    All,
    /// Scores have a true zero, so only those on which a column is constant.
    Constant,
    /// The system does not keep constants.
    None,
}

/// How signals become right-hand sides, and solutions results.
#[derive(Debug)]
pub struct Sources {
    /// What each row of y is multiplied by, in the solver's order.
    q: OwnedQ,
    most_q: f64,
    centres: Centres,
    /// What each row of the solution is multiplied by, in the caller's order. It may be empty.
    row_scales: std::sync::Arc<Vec<f64>>,
}

impl Sources {
    /// `q` is in the caller's order.
    pub fn of(
        objective: &Objective,
        numbering: &Numbering,
        q: &OwnedQ,
        is_transposed: bool,
    ) -> Self {
        let (q, centres, row_scales) = match objective {
            Objective::Rescaled(rescaling) => (
                OwnedQ::PerNode(rescaling.sources.clone()),
                Centres::None,
                rescaling.scales.clone(),
            ),
            _ if is_transposed => (q.clone(), Centres::None, Default::default()),
            Objective::Variation => (q.clone(), Centres::All, Default::default()),
            _ => (q.clone(), Centres::Constant, Default::default()),
        };
        Self { most_q: q.view().most(), q: numbering.arrange_q(&q), centres, row_scales }
    }

    /// What each row of y is multiplied by, in the solver's order.
    pub fn q(&self) -> Q<'_> {
        self.q.view()
    }
}

/// A tile of y, as the solver sees it: (y − centre) · scale.
pub struct Centred<'a> {
    y: TileValues<'a>,
    pub shape: Shape,
    q: Q<'a>,
    pub components: &'a ComponentIndex,
    row_scales: &'a [f64],
    /// The least and the most that the exact result can be. K takes weighted means, so that is the
    /// range of the column; any other system only keeps its sign.
    range: [PerColumn; 2],
    /// A row for each component.
    centres: Vec<f64>,
    /// A power of two for each column.
    pub scales: PerColumn,
}

impl<'a> Centred<'a> {
    pub fn new(
        y: TileValues<'a>,
        shape: Shape,
        sources: &'a Sources,
        components: &'a ComponentIndex,
    ) -> Self {
        let mut centred = Self {
            y,
            shape,
            q: sources.q.view(),
            components,
            row_scales: &sources.row_scales,
            range: UNBOUNDED,
            centres: Vec::new(),
            scales: [1.0; MAX_WIDTH],
        };
        with_width!(shape.width, W => centred.survey::<W>(0.25 / (sources.most_q * shape.nodes as f64), sources.centres));
        centred
    }

    fn survey<const W: usize>(&mut self, unit: f64, centres: Centres) {
        let Self { y, shape, q, components, .. } = *self;
        let weight = inlined(
            #[inline(always)]
            move |node: usize| match q.at(node) {
                0.0 => 0.0,
                q => (q * unit).max(f64::MIN_POSITIVE),
            },
        );
        let blocks = parallel::ranges(shape.nodes, BLOCK_ROWS, |nodes| {
            let weights =
                nodes.map(|node| (node, weight(node) * f64::from(components.is_in_giant(node))));
            Summary::of_tile(shape, y, weights)
        });
        let giant = blocks.into_iter().fold(Summary::EMPTY, Summary::merged);
        let small = components.small().map(|nodes| {
            let weights = nodes.iter().map(|&node| (node as usize, weight(node as usize)));
            Summary::of_tile(shape, y, weights)
        });
        let (mut half_spread, mut whole) = ([0.0; W], Summary::EMPTY);
        for summary in std::iter::once(giant).chain(small) {
            let Summary { deepest, highest, moment, mass } = summary;
            let centre: [f64; W] = lanes(|c| match -deepest[c] {
                least if least > highest[c] || centres == Centres::None => 0.0,
                least if centres == Centres::Constant && least < highest[c] => 0.0,
                least => (moment[c] / mass).max(least).min(highest[c]),
            });
            let half = centre.scaled(0.5);
            half_spread = half_spread
                .larger(highest.scaled(0.5).minus(half))
                .larger(deepest.scaled(0.5).plus(half));
            whole = whole.merged(summary);
            self.centres.extend(centre);
        }
        let size = whole.highest.larger(whole.deepest);
        for c in (0..W).filter(|_| whole.mass > 0.0) {
            [self.range[0][c], self.range[1][c]] = match centres {
                Centres::None if whole.deepest[c] > 0.0 => continue,
                Centres::None => [0.0, f64::INFINITY],
                _ => [-whole.deepest[c], whole.highest[c]],
            };
        }
        for c in (0..W).filter(|&c| size[c] > 0.0) {
            let exponent = (half_spread[c].log2() + 1.0).max(size[c].log2() - LARGEST_EXPONENT);
            self.scales[c] = 2f64.powi(-exponent.clamp(-1000.0, 1000.0) as i32);
        }
    }

    /// Lets a result leave the range of its column, so that it stays the one whose residual is taken.
    pub fn without_range(self) -> Self {
        Self { range: UNBOUNDED, ..self }
    }

    /// Writes the rows of Q(y − centre) · scale from node `first` on.
    pub fn right_hand_side<S: Float>(&self, first: usize, b: &mut [S]) {
        with_width!(self.shape.width, W => self.right_hand_rows::<S, W>(first, rows_mut(b)));
    }

    #[inline(never)]
    fn right_hand_rows<S: Float, const W: usize>(&self, first: usize, b: &mut [[S; W]]) {
        let Self { y, q, components, .. } = *self;
        let (centres, scales) = (rows::<f64, W>(&self.centres), leading::<f64, W>(&self.scales));
        self.shape.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for (row, node) in b.iter_mut().zip(first..) {
                    prefetch_row::<W>(y, node + ROWS_AHEAD);
                    let centred = row_of::<W>(y, node)
                        .times(scales)
                        .minus(centres[components.of_node(node)].times(scales));
                    *row = centred.scaled(q.at(node)).rounded();
                }
            },
        );
    }

    /// Brings a guess into these units. It is first moved into the range of the exact result, and a value
    /// that is not finite counts as the centre.
    pub fn centre(&self, guess: TileValues<'_>, x: &mut [f64]) {
        let width = self.shape.width;
        for (node, row) in x.chunks_mut(width).enumerate() {
            let guess = with_width!(width, W => padded(row_of::<W>(guess, node)));
            let centre = &self.centres[self.components.of_node(node) * width..];
            for c in 0..width {
                let inside = guess[c].max(self.range[0][c]).min(self.range[1][c]);
                row[c] =
                    if guess[c].is_finite() { (inside - centre[c]) * self.scales[c] } else { 0.0 };
            }
        }
    }

    /// Brings a solution back to the caller's units, for the caller's rows from `first` on. `positions` has each one's node.
    pub fn restore<const W: usize>(
        &self,
        x: TileValues<'_>,
        positions: Option<&[u32]>,
        first: usize,
        values: &mut [[f64; W]],
    ) {
        let (centres, components) = (rows::<f64, W>(&self.centres), self.components);
        // Halves, since a distance from the centre may be more than a float holds.
        let halves: [f64; W] = lanes(|c| 0.5 / self.scales[c]);
        let (row_scales, [least, most]) =
            (self.row_scales, self.range.each_ref().map(leading::<f64, W>));
        self.shape.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for (row, index) in values.iter_mut().zip(first..) {
                    let node = positions.map_or(index, |positions| positions[index] as usize);
                    let soon = index + ROWS_AHEAD;
                    let moved = positions.and_then(|positions| positions.get(soon));
                    prefetch_row::<W>(x, moved.map_or(soon, |&soon| soon as usize));
                    let half = row_of::<W>(x, node).times(halves);
                    let restored = match row_scales.get(index) {
                        Some(scale) => half.scaled(2.0 * scale),
                        None => centres[components.of_node(node)].plus(half).plus(half),
                    };
                    // Moving a value into the range of the exact ones can only lessen its error.
                    *row = lanes(|c| match restored[c] {
                        value if value < least[c] => least[c],
                        value if value > most[c] => most[c],
                        value => value,
                    });
                }
            },
        );
    }

    /// Brings a residual r back to the caller's units and order, as the signal Q⁻¹r. That is zero where q is.
    pub fn restore_residual(
        &self,
        r: TileValues<'_>,
        positions: Option<&[u32]>,
        first: usize,
        values: &mut [f64],
    ) {
        with_width!(self.shape.width, W => {
            let units: [f64; W] = lanes(|c| 1.0 / self.scales[c]);
            for (row, index) in rows_mut::<f64, W>(values).iter_mut().zip(first..) {
                let node = positions.map_or(index, |positions| positions[index] as usize);
                let q = self.q.at(node);
                *row = row_of::<W>(r, node).scaled(if q > 0.0 { 1.0 / q } else { 0.0 }).times(units);
            }
        });
    }

    /// The norm of the centred and scaled columns, without their NaN.
    pub fn variation(&self) -> PerColumn {
        fn squares<const W: usize>(rows: &[[f64; W]]) -> Sums {
            sum_rows(rows.len(), |row| [[0.0; W].larger(rows[row].times(rows[row]))])
        }
        let Shape { nodes, width, .. } = self.shape;
        let [total, ..] = self.shape.sum_blocks::<f64, 0>(128, [], &|first, []| {
            let block = &mut [0.0; 128 * MAX_WIDTH][..128.min(nodes - first) * width];
            self.right_hand_side(first, block);
            with_width!(width, W => squares::<W>(rows(block)))
        });
        total.map(f64::sqrt)
    }

    /// The norm of the centres alone, in scaled units.
    pub fn offset(&self) -> PerColumn {
        let mut squares = NO_SUMS[0];
        let centres = self.centres.chunks(self.shape.width);
        for (&size, centre) in self.components.sizes.iter().zip(centres) {
            for (c, centre) in centre.iter().enumerate() {
                squares[c] += size as f64 * (centre * self.scales[c]).powi(2);
            }
        }
        squares.map(f64::sqrt)
    }

    /// The norms of a scaled solution, from Σx², Σx on the giant, and Σ s_i x_i². Nothing is known of its
    /// residual yet.
    pub fn norms(&self, x: TileValues<'_>, [squares, giant_total, weighted]: Sums) -> TileBounds {
        let width = self.shape.width;
        let total_of = |nodes: &[u32]| with_width!(width, W => padded(nodes.iter().fold([0.0; W], |sum, &node| sum.plus(row_of::<W>(x, node as usize)))));
        let totals = std::iter::once(giant_total).chain(self.components.small().map(total_of));
        let (mut variation, mut level) = (squares.scaled(1.0 - 1e-12), NO_SUMS[0]);
        for ((total, &size), centre) in
            totals.zip(&self.components.sizes).zip(self.centres.chunks(width))
        {
            for (c, centre) in centre.iter().enumerate().filter(|_| size > 0) {
                let mean = total[c] / size as f64;
                variation[c] -= mean * total[c];
                level[c] += size as f64 * (mean + centre * self.scales[c]).powi(2);
            }
        }
        let variation = variation.larger(NO_SUMS[0]);
        lanes(|c| ResidualBounds {
            norm: (variation[c] + level[c]).sqrt(),
            variation: variation[c].sqrt(),
            weighted_norm: weighted[c].sqrt(),
            centred_norm: squares[c].sqrt(),
            ..ResidualBounds::default()
        })
    }
}

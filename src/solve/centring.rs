//! Takes from each column its q-weighted mean on every component, and scales the rest to about 1.
//!
//! K keeps constants, so the solver need only see the variation. An offset then costs no digits,
//! and a component on which a column is constant is solved exactly.

use std::sync::Arc;

use super::component_index::ComponentIndex;
use super::error_bound::goal::{ResidualBounds, TileBounds};
use super::objective::Objective;
use super::prepared_graph::Numbering;
use super::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, padded, prefetch_stream, rows, rows_mut, sum_kernel,
};
use super::scattered_gaps::LaneMask;
use crate::forest::OwnedQ;
use crate::kernel::{
    ByPrecision, Float, Isa, Lanes, MAX_WIDTH, TileValues, inlined, lanes, parallel, prefetch,
    with_width,
};

const BLOCK_ROWS: usize = 4096;
/// How far ahead the rows of a tile are requested.
const ROWS_AHEAD: usize = 24;
/// No scaled value exceeds 2 to this power, so its square exists.
const LARGEST_EXPONENT: f64 = 200.0;

const UNBOUNDED: [PerColumn; 2] = [[f64::NEG_INFINITY; MAX_WIDTH], [f64::INFINITY; MAX_WIDTH]];

/// The values of one component that have a say: those with q > 0 that are no gaps.
#[derive(Clone, Copy)]
struct Summary<const W: usize> {
    /// The negated minimum.
    deepest: [f64; W],
    highest: [f64; W],
    /// Σ q_i y_i and Σ q_i, both times a common factor that keeps them finite.
    moment: [f64; W],
    mass: [f64; W],
}

impl<const W: usize> Summary<W> {
    const EMPTY: Self = Self {
        deepest: [f64::NEG_INFINITY; W],
        highest: [f64::NEG_INFINITY; W],
        moment: [0.0; W],
        mass: [0.0; W],
    };

    /// The summary of some nodes, each with its weight. The extremes are kept in the precision of y,
    /// which leaves registers for the moment.
    fn of<S: Float>(y: &[S], has_gaps: bool, nodes: impl Iterator<Item = (usize, f64)>) -> Self {
        let y = rows::<S, W>(y);
        Isa::best().run_on::<[f64; W], _>(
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
                        let (mut terms, mut weights) = (row.widened().scaled(weight), [weight; W]);
                        if has_gaps {
                            weights = lanes(|c| if terms[c].is_nan() { 0.0 } else { weight });
                            terms = without_nan(terms);
                        }
                        (moment, mass) = (moment.plus(terms), mass.plus(weights));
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
            mass: self.mass.plus(other.mass),
        }
    }
}

#[inline(always)]
fn without_nan<const W: usize>(row: [f64; W]) -> [f64; W] {
    lanes(|c| if row[c].is_nan() { 0.0 } else { row[c] })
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
pub enum Centres {
    All,
    /// Scores have a true zero, so only those on which a column is constant.
    Constant,
    /// The system does not keep constants.
    None,
}

/// How signals become right-hand sides, and solutions results.
#[derive(Debug)]
pub struct Sources {
    /// The order in which the solver wants the rows.
    pub numbering: Arc<Numbering>,
    /// Whether NaN in y stands for a [gap](super::scattered_gaps).
    pub has_gaps: bool,
    /// What each row of y is multiplied by, in the solver's order.
    q: OwnedQ,
    most_q: f64,
    pub centres: Centres,
    /// What each row of the solution is multiplied by, in the caller's order. It may be empty.
    row_scales: Arc<Vec<f64>>,
}

impl Sources {
    /// `q` is in the caller's order.
    pub fn of(objective: &Objective, numbering: Arc<Numbering>, q: &OwnedQ) -> Self {
        let (q, row_scales) = match objective {
            Objective::Rescaled(rows) => {
                (&OwnedQ::PerNode(rows.sources.clone()), rows.scales.clone())
            }
            _ => (q, Arc::default()),
        };
        let centres = match objective {
            Objective::Rescaled(_) => Centres::None,
            Objective::Variation => Centres::All,
            _ => Centres::Constant,
        };
        let most_q = q.view().most();
        Self { q: numbering.arrange_q(q), most_q, centres, row_scales, numbering, has_gaps: false }
    }

    /// The position of each of the caller's nodes, unless the solver keeps their order.
    fn positions(&self) -> Option<&[u32]> {
        self.numbering.order.as_ref().map(|order| &order.positions[..])
    }
}

/// A tile of y, as the solver sees it: (y − centre) · scale.
pub struct Centred<'a> {
    y: TileValues<'a>,
    pub shape: Shape,
    sources: &'a Sources,
    components: &'a ComponentIndex,
    /// The least and the most that the exact result can be. K takes weighted means, so that is the
    /// range of the column; any other system only keeps its sign.
    range: [PerColumn; 2],
    /// A row for each component. It is NaN where a column has only gaps, and is solved as zeros.
    centres: Vec<f64>,
    /// A power of two for each column.
    pub scales: PerColumn,
    /// The lanes of each row in which q is zero. It is empty unless the columns have different gaps.
    pub gaps: Vec<LaneMask>,
}

impl<'a> Centred<'a> {
    pub fn new(y: TileValues<'a>, width: usize, sources: &'a Sources) -> Self {
        let mut centred = Self {
            y,
            shape: Shape { nodes: sources.numbering.graph.node_count(), width },
            sources,
            components: sources.numbering.components(),
            range: UNBOUNDED,
            centres: Vec::new(),
            scales: [1.0; MAX_WIDTH],
            gaps: Vec::new(),
        };
        match y {
            ByPrecision::Single(y) => with_width!(width, W => centred.survey::<f32, W>(y)),
            ByPrecision::Double(y) => with_width!(width, W => centred.survey::<f64, W>(y)),
        }
        centred
    }

    fn survey<S: Float, const W: usize>(&mut self, y: &[S]) {
        let Self { shape, components, .. } = *self;
        let Sources { centres, has_gaps, most_q, .. } = *self.sources;
        let (q, unit) = (self.sources.q.view(), 0.25 / (most_q * shape.nodes as f64));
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
            Summary::of(y, has_gaps, weights)
        });
        let giant = blocks.into_iter().fold(Summary::EMPTY, Summary::merged);
        let small = components.small().map(|nodes| {
            let weights = nodes.iter().map(|&node| (node as usize, weight(node as usize)));
            Summary::of(y, has_gaps, weights)
        });
        let (mut half_spread, mut whole) = ([0.0; W], Summary::EMPTY);
        for summary in std::iter::once(giant).chain(small) {
            let Summary { deepest, highest, moment, mass } = summary;
            let centre: [f64; W] = lanes(|c| match -deepest[c] {
                least if least > highest[c] && has_gaps => f64::NAN,
                least if least > highest[c] || centres == Centres::None => 0.0,
                least if centres == Centres::Constant && least < highest[c] => 0.0,
                least => (moment[c] / mass[c]).max(least).min(highest[c]),
            });
            let half = centre.scaled(0.5);
            half_spread = half_spread
                .larger(highest.scaled(0.5).minus(half))
                .larger(deepest.scaled(0.5).plus(half));
            whole = whole.merged(summary);
            self.centres.extend(centre);
        }
        let size = whole.highest.larger(whole.deepest);
        for c in (0..W).filter(|&c| whole.mass[c] > 0.0) {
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
        if has_gaps {
            self.gaps = parallel::tabulate(shape.nodes, |node| {
                let centre = &self.centres[components.of_node(node) * W..];
                let is_gap = |c: usize| y[node * W + c].widen().is_nan() & !centre[c].is_nan();
                (0..W).fold(0, |mask, c| mask | LaneMask::from(is_gap(c)) << c)
            });
        }
    }

    /// Lets a result leave the range of its column, so that it stays the one whose residual is taken.
    pub fn without_range(self) -> Self {
        Self { range: UNBOUNDED, ..self }
    }

    /// Writes the rows of Q(y − centre) · scale from node `first` on. They are zero in the gaps.
    pub fn right_hand_side<S: Float>(&self, first: usize, b: &mut [S]) {
        with_width!(self.shape.width, W => self.right_hand_rows::<S, W>(first, rows_mut(b)));
    }

    #[inline(never)]
    fn right_hand_rows<S: Float, const W: usize>(&self, first: usize, b: &mut [[S; W]]) {
        let Self { y, components, .. } = *self;
        let (q, has_gaps) = (self.sources.q.view(), self.sources.has_gaps);
        let (centres, scales) = (rows::<f64, W>(&self.centres), leading::<f64, W>(&self.scales));
        Isa::best().run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for (row, node) in b.iter_mut().zip(first..) {
                    prefetch_row::<W>(y, node + ROWS_AHEAD);
                    let centred = row_of::<W>(y, node)
                        .times(scales)
                        .minus(centres[components.of_node(node)].times(scales));
                    let centred = if has_gaps { without_nan(centred) } else { centred };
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
                let is_usable = guess[c].is_finite() && !centre[c].is_nan();
                row[c] = if is_usable { (inside - centre[c]) * self.scales[c] } else { 0.0 };
            }
        }
    }

    /// Brings a solution back to the caller's units and order, for the rows from `first` on.
    pub fn restore<const W: usize>(
        &self,
        x: TileValues<'_>,
        first: usize,
        values: &mut [[f64; W]],
    ) {
        let (centres, components) = (rows::<f64, W>(&self.centres), self.components);
        // Halves, since a distance from the centre may be more than a float holds.
        let halves: [f64; W] = lanes(|c| 0.5 / self.scales[c]);
        let (row_scales, positions) = (&self.sources.row_scales[..], self.sources.positions());
        let [least, most] = self.range.each_ref().map(leading::<f64, W>);
        Isa::best().run_on::<[f64; W], _>(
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
    pub fn restore_residual(&self, r: TileValues<'_>, first: usize, values: &mut [f64]) {
        let (q, positions) = (self.sources.q.view(), self.sources.positions());
        with_width!(self.shape.width, W => {
            let units: [f64; W] = lanes(|c| 1.0 / self.scales[c]);
            for (row, index) in rows_mut::<f64, W>(values).iter_mut().zip(first..) {
                let node = positions.map_or(index, |positions| positions[index] as usize);
                let q = q.at(node);
                *row = row_of::<W>(r, node).scaled(if q > 0.0 { 1.0 / q } else { 0.0 }).times(units);
            }
        });
    }

    /// The centre of a column on a component, in scaled units.
    fn level(&self, component: usize, column: usize) -> f64 {
        without_nan([self.centres[component * self.shape.width + column] * self.scales[column]])[0]
    }

    /// The norm of the centres alone, in scaled units.
    pub fn offset(&self) -> PerColumn {
        let sizes = self.components.sizes.iter().enumerate();
        let squares =
            |c| sizes.clone().map(move |(k, &size)| size as f64 * self.level(k, c).powi(2));
        lanes(|c| if c < self.shape.width { squares(c).sum::<f64>().sqrt() } else { 0.0 })
    }

    /// The norms of a scaled solution, one of them under these weights. Nothing is known of its
    /// residual yet.
    pub fn norms<T: Float>(&self, row_weights: &[f64], x: &[T]) -> TileBounds {
        let width = self.shape.width;
        let [squares, giant_total, weighted] = parallel::sum(
            x.chunks(BLOCK_ROWS * width),
            |block, x| with_width!(width, W => self.moments::<T, W>(row_weights, block * BLOCK_ROWS, rows(x))),
        );
        let total_of = |nodes: &[u32]| {
            with_width!(width, W => {
                let members = nodes.iter().map(|&node| rows::<T, W>(x)[node as usize].widened());
                padded(members.fold([0.0; W], Lanes::plus))
            })
        };
        let totals = std::iter::once(giant_total).chain(self.components.small().map(total_of));
        let (mut variation, mut level) = (squares.scaled(1.0 - 1e-12), NO_SUMS[0]);
        for (component, (total, &size)) in totals.zip(&self.components.sizes).enumerate() {
            for c in (0..width).filter(|_| size > 0) {
                let mean = total[c] / size as f64;
                variation[c] -= mean * total[c];
                level[c] += size as f64 * (mean + self.level(component, c)).powi(2);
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

    /// For some rows of x from node `first` on: Σx², Σx on the giant component, and Σ s_i x_i².
    fn moments<T: Float, const W: usize>(
        &self,
        weights: &[f64],
        first: usize,
        x: &[[T; W]],
    ) -> Sums {
        let components = self.components;
        sum_kernel(
            x.len(),
            #[inline(always)]
            move |row| {
                let x = x[row].widened();
                let weight = weights.get(first + row).copied().unwrap_or(0.0);
                let in_giant = f64::from(components.is_in_giant(first + row));
                [x.times(x), x.scaled(in_giant), x.scaled(weight).times(x)]
            },
        )
    }
}

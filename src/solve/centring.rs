//! Takes from each column its q-weighted mean on every component, and scales the rest to about 1.
//!
//! K keeps constants, so the solver need only see the variation. An offset then costs no digits,
//! and a component on which a column is constant is solved exactly.

use super::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, padded, prefetch_stream, rows, rows_mut, sum_rows,
};
use crate::forest::Q;
use crate::graph::components::Components;
use crate::kernel::{
    ByPrecision, Float, Lanes, MAX_WIDTH, TileValues, inlined, lanes, parallel, with_width,
};

const BLOCK_ROWS: usize = 4096;
/// No scaled value exceeds 2 to this power, so its square exists.
const LARGEST_EXPONENT: f64 = 200.0;

/// The components, numbered so that the largest, the *giant*, is 0.
#[derive(Debug)]
pub struct Pieces {
    /// Empty if there is only the giant.
    of_node: Vec<u32>,
    sizes: Vec<usize>,
    /// The nodes outside the giant, by component.
    outside: Vec<u32>,
}

impl Pieces {
    pub fn of(Components { mut of_node, mut sizes }: Components) -> Self {
        if sizes.len() <= 1 {
            return Self { of_node: Vec::new(), sizes: vec![of_node.len()], outside: Vec::new() };
        }
        let giant = (0..sizes.len()).max_by_key(|&piece| sizes[piece]).unwrap_or(0) as u32;
        sizes.swap(0, giant as usize);
        for piece in &mut of_node {
            *piece = if *piece == giant {
                0
            } else if *piece == 0 {
                giant
            } else {
                *piece
            };
        }
        let mut outside: Vec<_> =
            (0..of_node.len() as u32).filter(|&node| of_node[node as usize] != 0).collect();
        outside.sort_by_key(|&node| of_node[node as usize]);
        Self { of_node, sizes, outside }
    }

    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    #[inline(always)]
    pub fn of_node(&self, node: usize) -> usize {
        self.of_node.get(node).map_or(0, |&piece| piece as usize)
    }

    #[inline(always)]
    pub fn is_in_giant(&self, node: usize) -> bool {
        self.of_node(node) == 0
    }

    /// The nodes of each component but the giant.
    fn small(&self) -> impl Iterator<Item = &[u32]> {
        let mut rest = &self.outside[..];
        self.sizes[1..].iter().map(move |&size| rest.split_off(..size).expect("the sizes add up"))
    }
}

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

    #[inline(always)]
    fn with(self, y: [f64; W], weight: f64) -> Self {
        if weight == 0.0 {
            self
        } else {
            self.merged(Self {
                deepest: y.scaled(-1.0),
                highest: y,
                moment: y.scaled(weight),
                mass: weight,
            })
        }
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
fn streamed<R: Copy>(row: &R) -> R {
    prefetch_stream(row);
    *row
}

#[inline(always)]
fn row_of<const W: usize>(values: TileValues<'_>, node: usize) -> [f64; W] {
    match values {
        ByPrecision::Single(values) => streamed(&rows::<f32, W>(values)[node]).widened(),
        ByPrecision::Double(values) => streamed(&rows::<f64, W>(values)[node]),
    }
}

/// A tile of y, as the solver sees it: (y − centre) · scale.
pub struct Centred<'a> {
    y: TileValues<'a>,
    shape: Shape,
    q: Q<'a>,
    pieces: &'a Pieces,
    /// A row for each component.
    centres: Vec<f64>,
    /// A power of two for each column.
    pub scales: PerColumn,
}

/// The norms of a solution, in scaled units.
#[derive(Clone, Copy, Debug)]
pub struct Norms {
    /// ‖x‖₂, the centres included.
    pub whole: PerColumn,
    /// ‖x − c‖₂, where c is the mean of x on each component.
    pub variation: PerColumn,
}

impl<'a> Centred<'a> {
    /// With `keeps_zero`, only constant components get a centre, as scores have a true zero.
    /// `most_q` is the largest q.
    pub fn new(
        y: TileValues<'a>,
        shape: Shape,
        (q, most_q): (Q<'a>, f64),
        pieces: &'a Pieces,
        keeps_zero: bool,
    ) -> Self {
        let mut centred =
            Self { y, shape, q, pieces, centres: Vec::new(), scales: [1.0; MAX_WIDTH] };
        with_width!(shape.width, W => centred.survey::<W>(0.25 / (most_q * shape.nodes as f64), keeps_zero));
        centred
    }

    fn survey<const W: usize>(&mut self, unit: f64, keeps_zero: bool) {
        let Self { y, shape, q, pieces, .. } = *self;
        let add = inlined(
            #[inline(always)]
            move |summary: Summary<W>, node: usize| {
                let q = q.at(node);
                summary.with(
                    row_of(y, node),
                    if q > 0.0 { (q * unit).max(f64::MIN_POSITIVE) } else { 0.0 },
                )
            },
        );
        let blocks = parallel::map((0..shape.nodes).step_by(BLOCK_ROWS), |_, first| {
            shape.isa.run_on::<[f64; W], _>(
                #[inline(always)]
                || {
                    let mut summary = Summary::EMPTY;
                    for node in first..shape.nodes.min(first + BLOCK_ROWS) {
                        if pieces.is_in_giant(node) {
                            summary = add(summary, node);
                        }
                    }
                    summary
                },
            )
        });
        let giant = blocks.into_iter().fold(Summary::EMPTY, Summary::merged);
        let small = pieces.small().map(|nodes| {
            nodes.iter().fold(Summary::EMPTY, |summary, &node| add(summary, node as usize))
        });
        let (mut half_spread, mut size) = ([0.0; W], [0.0; W]);
        for Summary { deepest, highest, moment, mass } in std::iter::once(giant).chain(small) {
            let centre: [f64; W] = lanes(|c| match -deepest[c] {
                least if least > highest[c] => 0.0,
                least if keeps_zero && least < highest[c] => 0.0,
                least => (moment[c] / mass).max(least).min(highest[c]),
            });
            let (half, largest) = (centre.scaled(0.5), highest.larger(deepest));
            half_spread = half_spread
                .larger(highest.scaled(0.5).minus(half))
                .larger(deepest.scaled(0.5).plus(half));
            size = size.larger(largest);
            self.centres.extend(centre);
        }
        for c in (0..W).filter(|&c| size[c] > 0.0) {
            let exponent = (half_spread[c].log2() + 1.0).max(size[c].log2() - LARGEST_EXPONENT);
            self.scales[c] = 2f64.powi(-exponent.clamp(-1000.0, 1000.0) as i32);
        }
    }

    /// Writes the rows of Q(y − centre) · scale from node `first` on.
    pub fn right_hand_side<S: Float>(&self, first: usize, b: &mut [S]) {
        with_width!(self.shape.width, W => self.right_hand_rows::<S, W>(first, rows_mut(b)));
    }

    #[inline(never)]
    fn right_hand_rows<S: Float, const W: usize>(&self, first: usize, b: &mut [[S; W]]) {
        let Self { y, q, pieces, .. } = *self;
        let (centres, scales) = (rows::<f64, W>(&self.centres), leading::<f64, W>(&self.scales));
        self.shape.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for (row, node) in b.iter_mut().zip(first..) {
                    let centred = row_of::<W>(y, node)
                        .times(scales)
                        .minus(centres[pieces.of_node(node)].times(scales));
                    *row = centred.scaled(q.at(node)).rounded();
                }
            },
        );
    }

    /// A solution in the caller's units as one in these.
    pub fn centre(&self, guess: TileValues<'_>, x: &mut [f64]) {
        let width = self.shape.width;
        for (node, row) in x.chunks_mut(width).enumerate() {
            let guess = with_width!(width, W => padded(row_of::<W>(guess, node)));
            let centre = &self.centres[self.pieces.of_node(node) * width..];
            (0..width).for_each(|c| row[c] = (guess[c] - centre[c]) * self.scales[c]);
        }
    }

    /// The way back, for the caller's rows from `first` on. `positions` has each one's node.
    pub fn restore(
        &self,
        x: TileValues<'_>,
        positions: Option<&[u32]>,
        first: usize,
        values: &mut [f64],
    ) {
        with_width!(self.shape.width, W => self.restore_rows::<W>(x, positions, first, rows_mut(values)));
    }

    fn restore_rows<const W: usize>(
        &self,
        x: TileValues<'_>,
        positions: Option<&[u32]>,
        first: usize,
        values: &mut [[f64; W]],
    ) {
        let (centres, pieces) = (rows::<f64, W>(&self.centres), self.pieces);
        // Halves, since a distance from the centre may be more than a float holds.
        let halves: [f64; W] = lanes(|c| 0.5 / self.scales[c]);
        self.shape.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for (row, index) in values.iter_mut().zip(first..) {
                    let node = positions.map_or(index, |positions| positions[index] as usize);
                    let half = row_of::<W>(x, node).times(halves);
                    *row = centres[pieces.of_node(node)].plus(half).plus(half);
                }
            },
        );
    }

    /// The same for a residual r, as the signal Q⁻¹r. That is zero where q is.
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
        for (&size, centre) in self.pieces.sizes.iter().zip(self.centres.chunks(self.shape.width)) {
            (0..centre.len())
                .for_each(|c| squares[c] += size as f64 * (centre[c] * self.scales[c]).powi(2));
        }
        squares.map(f64::sqrt)
    }

    /// The norms of a scaled solution, from its sum of squares and its sum on the giant.
    pub fn norms(&self, x: TileValues<'_>, [squares, giant_total]: [PerColumn; 2]) -> Norms {
        let width = self.shape.width;
        let total_of = |nodes: &[u32]| with_width!(width, W => padded(nodes.iter().fold([0.0; W], |sum, &node| sum.plus(row_of::<W>(x, node as usize)))));
        let totals = std::iter::once(giant_total).chain(self.pieces.small().map(total_of));
        let (mut variation, mut level) = (squares.scaled(1.0 - 1e-12), NO_SUMS[0]);
        for ((total, &size), centre) in
            totals.zip(&self.pieces.sizes).zip(self.centres.chunks(width))
        {
            for (c, centre) in centre.iter().enumerate().filter(|_| size > 0) {
                let mean = total[c] / size as f64;
                variation[c] -= mean * total[c];
                level[c] += size as f64 * (mean + centre * self.scales[c]).powi(2);
            }
        }
        let variation = variation.larger(NO_SUMS[0]);
        Norms { whole: variation.plus(level).map(f64::sqrt), variation: variation.map(f64::sqrt) }
    }
}

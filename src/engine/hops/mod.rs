//! A given number of steps F ← αSF + (1 − α)Y, with S = T^(−σ) W T^(σ−1) as in a propagation.
//!
//! In G = T^(σ−1)F, a step is an [`averaging`]. The columns go a [`tile`] at a time, from the source to the sink, so
//! the memory is that of two tiles, or of three with α < 1.

pub mod averaging;
mod tile;

use std::ops::Range;

use half::f16;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::report::Report;
use super::run::Run;
use super::source::ColumnSource;
use crate::Result;
use crate::graph::Graph;
use crate::kernel::{Buffer, Float, Pool, has_half_vectors, parallel};
use averaging::Averaging;
use tile::TileRun;

/// The name of the plan in a report.
pub const PLAN: &str = "hops";
/// The bytes of a row of a tile, and of a narrow one for the last few columns.
const ROW_BYTES: [u64; 2] = [64, 16];
/// The widest span of the rows' scales that tiles of 16 bits hold, and that of 32 bits.
const WIDEST_SCALES: [f64; 2] = [1e6, 1e20];
const ROWS_PER_TASK: usize = 4096;

/// What a step is.
#[derive(Clone, Copy)]
pub struct Steps {
    pub sigma: f64,
    pub alpha: f64,
    /// Whether the steps are Chebyshev's, which come nearer to the limit of the propagation.
    pub is_accelerated: bool,
    /// Whether the rounding of 16 bits is allowed.
    pub is_half: bool,
}

/// The hops and the rows that are wanted.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub steps: Steps,
    pub counts: &'a [usize],
    /// The node of each row, unless all are wanted in their order.
    pub rows: Option<&'a [u32]>,
}

/// The weight that each of Chebyshev's steps gives to its plain step, against the iterate before the last. The
/// eigenvalues of a plain step lie within ±`radius`.
fn momenta(radius: f64) -> impl Iterator<Item = f64> {
    let next = move |weight: &f64| Some(1.0 / (1.0 - radius * radius * weight / 4.0));
    std::iter::once(1.0).chain(std::iter::successors(Some(2.0), next).skip(1))
}

/// The number of those steps that bring an error down to this share.
pub fn accelerated_steps(radius: f64, share: f64) -> usize {
    ((2.0 / share).ln() / radius.recip().acosh()).ceil() as usize
}

/// Some columns after one of the wanted hops.
#[non_exhaustive]
pub struct HopPanel<'a, T> {
    /// The place of the hop among those that are wanted.
    pub layer: usize,
    /// The columns.
    pub columns: Range<usize>,
    /// Writes the values of the wanted rows from this one on, row after row, until the slice is full.
    pub fill: &'a (dyn Fn(usize, &mut [T]) + Sync),
}

/// Takes each [`HopPanel`].
pub type HopSink<'a, T> = dyn FnMut(HopPanel<'_, T>) -> Result<()> + Send + 'a;

/// The steps on one graph.
pub struct HopPlan {
    averaging: Averaging,
    tiles: Pool<[Buffer<f64>; 3]>,
}

impl HopPlan {
    /// `graph` is oriented as σ calls for. Its arcs stay resident only if the `spare` bytes have room for them.
    pub fn new(graph: &Graph, self_loops: f64, spare: u64) -> Result<Self> {
        let averaging = Averaging::new(graph, Some(self_loops), spare)?;
        Ok(Self { averaging, tiles: Pool::default() })
    }

    /// The memory of the tiles, for a source that is read by rows or in whole panels.
    pub fn bytes<T>(source: &dyn ColumnSource<T>, Steps { alpha, is_half, .. }: Steps) -> u64 {
        let (nodes, columns) = source.shape();
        let row = ROW_BYTES[usize::from((columns * size_of::<T>()) as u64 <= ROW_BYTES[1])];
        let panels = u64::from(!source.has_rows()) * (1 + u64::from(is_half));
        nodes as u64 * (2 + row * (2 + u64::from(alpha < 1.0) + panels))
    }

    /// T^(σ−1) at a position, in units in which it is at most 1.
    #[inline(always)]
    fn scale_at(&self, position: usize, sigma: f64) -> f64 {
        let [least, _] = self.averaging.degrees;
        let ratio = least / self.averaging.totals[position].max(least);
        match sigma {
            0.0 => ratio,
            0.5 => ratio.sqrt(),
            1.0 => 1.0,
            sigma => ratio.powf(1.0 - sigma),
        }
    }

    /// Takes the steps from columns in which NaN is zero, and hands every wanted hop to `sink`.
    pub fn stream<T: Float>(
        &self,
        source: &dyn ColumnSource<T>,
        wanted: Wanted<'_>,
        run: &Run,
        sink: &mut HopSink<'_, T>,
    ) -> Result<Report> {
        let (nodes, columns) = source.shape();
        let [least, largest] = self.averaging.degrees;
        let span = (largest / least).powf(1.0 - wanted.steps.sigma);
        let is_single = size_of::<T>() == 4 && span <= WIDEST_SCALES[1];
        // Where mass follows the arcs, a step is no average, and could overflow 16 bits.
        let is_average = wanted.steps.sigma > 0.0 || !self.averaging.givers.is_directed();
        let is_half = wanted.steps.is_half
            && is_single
            && is_average
            && span <= WIDEST_SCALES[0]
            && has_half_vectors();
        let mut needs = Vec::new();
        if let Some(rows) = wanted.rows.filter(|rows| rows.len() < nodes / 4) {
            let mut is_wanted = vec![false; nodes];
            rows.iter().for_each(|&node| {
                is_wanted[self.averaging.order.position_of(node as usize)] = true
            });
            let before = (rows.len() < nodes / 32).then(|| self.averaging.with_givers(&is_wanted));
            needs = std::iter::once(is_wanted).chain(before).collect();
        }
        let mut report = Report::of(&self.averaging.givers, columns, run);
        self.tiles.lend(|memory| {
            let (monitor, mut first) = (run.monitor(), 0);
            while first < columns {
                let mut tile = TileRun {
                    plan: self,
                    source,
                    wanted,
                    needs: &needs,
                    monitor: &monitor,
                    first,
                    missing: 0,
                };
                first += match columns - first {
                    17.. if is_half => tile.run::<f16, 32>(memory, sink),
                    5.. if is_single => tile.run::<f32, 16>(memory, sink),
                    _ if is_single => tile.run::<f32, 4>(memory, sink),
                    3.. => tile.run::<f64, 8>(memory, sink),
                    _ => tile.run::<f64, 2>(memory, sink),
                }?;
                report.missing += tile.missing;
            }
            report.laplacian_passes = wanted.counts.iter().copied().fold(0, usize::max);
            Ok(Report { plan: Some(PLAN), unbiased: true, ..report })
        })
    }

    /// All columns after so many steps.
    pub fn take<T: Float>(
        &self,
        x: ArrayView2<'_, T>,
        steps: Steps,
        count: usize,
        run: &Run,
    ) -> Result<(Array2<T>, Report)> {
        let (mut all, run) =
            (Buffer::zeroed_array(x.nrows(), x.ncols()), run.clone().silent_if(true));
        let report =
            self.stream(&x, Wanted { steps, counts: &[count], rows: None }, &run, &mut |panel| {
                panel.copy_to(all.view_mut(), |value| value);
                Ok(())
            })?;
        Ok((all, report))
    }
}

impl<T: Float> HopPanel<'_, T> {
    /// Puts this panel in its place in the matrix of its hop.
    pub(crate) fn copy_to<V: Send + Sync>(
        &self,
        all: ArrayViewMut2<'_, V>,
        convert: impl Fn(T) -> V + Sync,
    ) {
        let mut place = all.slice_move(s![.., self.columns.clone()]);
        parallel::map(place.axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK), |task, mut block| {
            let mut values = vec![T::ZERO; block.len()];
            (self.fill)(task * ROWS_PER_TASK, &mut values);
            for (row, values) in block.rows_mut().into_iter().zip(values.chunks(self.columns.len()))
            {
                let row = row.into_slice().expect("rows are contiguous");
                row.iter_mut().zip(values).for_each(|(to, &from)| *to = convert(from));
            }
        });
    }
}

//! Several hops of the same features, for all nodes or for some.

use std::sync::Mutex;
use std::time::Instant;

use half::f16;
use ndarray::{Array3, Axis};

use crate::engine::builders::run_builders;
use crate::engine::hops::averaging::Averaging;
use crate::engine::hops::{HopPanel, HopPlan, HopSink, Wanted};
use crate::engine::options::{Options, Precision};
use crate::engine::propagation::oriented;
use crate::messages::counted;
use crate::{ColumnSource, Error, Graph, Propagation, Real, Report, Result, Smoother};

/// Values of a smaller mean size lose more than a thousandth to the spacing of the smallest `f16`.
const LEAST_HALF_SIZE: f32 = 2e-5;
/// A smaller value is rounded to zero.
const LEAST_HALF: f32 = 3e-8;

/// The features after each of some hops, as SGC and SIGN use them. The memory is two cache lines a node, whatever
/// the number of columns, and the arcs of a mapped graph need not stay resident.
///
/// ```
/// use rsforest::{Graph, Hops, Propagation, ndarray::array};
///
/// let ring = Graph::from_arcs(3, [(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)])?;
/// let x = array![[7.0_f32], [0.0], [0.0]];
/// let (found, _) = Hops::new(Propagation::new(1.0), [0, 2]).rows([2, 0]).run(&ring, &x.view())?;
/// assert_eq!(found, array![[[0.0], [7.0]], [[7.0], [0.0]]]);
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Hops {
    pub(crate) walk: Propagation,
    pub(crate) counts: Vec<usize>,
    pub(crate) rows: Option<Vec<u32>>,
    pub(crate) options: Options,
}

/// What some values of a column show of their fit to 16 bits.
#[derive(Clone, Copy, Default)]
struct Sizes {
    largest: f32,
    squares: f32,
    filled: u32,
    vanishing: u32,
}

impl Hops {
    /// The steps of this walk, as [`Propagation::hops`] describes them. Hop 0 is the input.
    pub fn new(walk: Propagation, counts: impl Into<Vec<usize>>) -> Self {
        Self { walk, counts: counts.into(), rows: None, options: Options::default() }
    }

    /// Gives only the rows of these nodes, in this order. The last hops then do only the work for those.
    pub fn rows(self, nodes: impl Into<Vec<u32>>) -> Self {
        Self { rows: Some(nodes.into()), ..self }
    }

    run_builders!();

    /// The result as hops × rows × columns. A NaN is zero.
    pub fn run<T: Real>(
        &self,
        graph: &Graph,
        x: &dyn ColumnSource<T>,
    ) -> Result<(Array3<T>, Report)> {
        self.collect(graph, x, |value| value)
    }

    /// The result in 16 bits, which is about twice as fast. Each column is within 2e-3 of its norm, and one that
    /// does not fit is an error.
    pub fn run_half(
        &self,
        graph: &Graph,
        x: &dyn ColumnSource<f32>,
    ) -> Result<(Array3<f16>, Report)> {
        let mut hops = self.clone();
        hops.options.precision = Some(Precision::F16);
        hops.collect(graph, x, f16::from_f32)
    }

    fn collect<T: Real, V: bytemuck::Pod + Send + Sync>(
        &self,
        graph: &Graph,
        x: &dyn ColumnSource<T>,
        convert: impl Fn(T) -> V + Send + Sync + Copy,
    ) -> Result<(Array3<V>, Report)> {
        let shape =
            (self.counts.len(), self.rows.as_ref().map_or(x.shape().0, Vec::len), x.shape().1);
        let (mut hops, mut all) = (self.clone(), None::<Array3<V>>);
        hops.options.host.reserve(graph, (shape.0 * shape.1 * shape.2 * size_of::<V>()) as u64);
        let blank = || {
            let values = crate::kernel::Buffer::zeroed_array(shape.0 * shape.1, shape.2);
            values.into_shape_with_order(shape).expect("the sizes agree")
        };
        let report = hops.stream(graph, x, &mut |panel| {
            panel.copy_to(
                all.get_or_insert_with(blank).index_axis_mut(Axis(0), panel.layer),
                convert,
            );
            Ok(())
        })?;
        Ok((all.unwrap_or_else(blank), report))
    }

    /// Hands the result to `write` a few columns of one hop at a time, so that it need not fit in memory.
    pub fn stream<T: Real>(
        &self,
        graph: &Graph,
        x: &dyn ColumnSource<T>,
        write: &mut HopSink<'_, T>,
    ) -> Result<Report> {
        let (start, walk) = (Instant::now(), self.walk.hops(0));
        let is_half = self.options.precision == Some(Precision::F16);
        let options = Options { precision: None, ..self.options.clone() };
        let smoother = Smoother { options, ..Smoother::propagating(walk) };
        let run = smoother.run_on(graph)?;
        smoother.check_shapes(graph, x.shape())?;
        if self.counts.is_empty() {
            return Err(Error::invalid("no hop is wanted; list some, such as 1 and 2"));
        } else if let Some(node) =
            self.rows.iter().flatten().find(|&&node| node as usize >= graph.node_count())
        {
            return Err(Error::invalid(format!(
                "the rows list node {node}, which the graph does not have"
            )));
        }
        let steps = walk.steps(is_half);
        let ledger = Averaging::least_ledger(&oriented(graph, steps.sigma)?, run.ledger);
        let bytes = HopPlan::bytes(x, steps);
        ledger.require(bytes, "these hops")?;
        let plan = run.install(|| walk.hops_on(graph, ledger.left() - bytes))?;
        let wanted = Wanted { steps, counts: &self.counts, rows: self.rows.as_deref() };
        let mut counts = [0; 2];
        let sink: &mut HopSink<'_, T> = &mut |panel| match is_half {
            true => write_if_it_fits(panel, write, &mut counts),
            false => write(panel),
        };
        let report = run.install(|| plan.stream(x, wanted, &run, sink))?;
        let mut report = smoother.concluded(report, if is_half { "f16" } else { T::NAME });
        report.edges = graph.edge_count();
        let [filled, vanishing] = counts;
        if 1000 * vanishing > filled {
            let values = counted(vanishing, "value");
            report
                .warnings
                .push(format!("16 bits round {values} to zero; the precision f32 keeps them"));
        }
        report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(report)
    }
}

/// Writes a panel, and fails if 16 bits do not hold its columns. Adds to the counts of the values that are not
/// zero, and of those that become so.
fn write_if_it_fits<T: Real>(
    panel: HopPanel<'_, T>,
    write: &mut HopSink<'_, T>,
    counts: &mut [usize; 2],
) -> Result<()> {
    let (width, blocks) = (panel.columns.len(), Mutex::new(Vec::new()));
    let fill = |first: usize, values: &mut [T]| {
        (panel.fill)(first, values);
        let mut sizes = vec![Sizes::default(); width];
        for row in values.chunks(width) {
            for (sizes, value) in sizes.iter_mut().zip(row) {
                let size = value.widen().abs() as f32;
                sizes.largest = sizes.largest.max(size);
                sizes.squares += size * size;
                sizes.filled += u32::from(size > 0.0);
                sizes.vanishing += u32::from(size > 0.0 && size < LEAST_HALF);
            }
        }
        blocks.lock().expect("no task panics").push(sizes);
    };
    write(HopPanel { fill: &fill, columns: panel.columns.clone(), ..panel })?;
    let blocks = blocks.into_inner().expect("no task panics");
    for (place, column) in panel.columns.enumerate() {
        let sizes = || blocks.iter().map(|block| block[place]);
        let largest = sizes().map(|sizes| sizes.largest).fold(0.0, f32::max);
        let filled: usize = sizes().map(|sizes| sizes.filled as usize).sum();
        let typical = (sizes().map(|sizes| sizes.squares).sum::<f32>() / filled as f32).sqrt();
        if largest > f16::MAX.to_f32() || typical < LEAST_HALF_SIZE {
            return Err(Error::invalid(format!(
                "column {column} (counted from 0) comes to values of up to {largest:.1e}, which do not fit 16 bits; ask for the precision f32"
            )));
        }
        counts[0] += filled;
        counts[1] += sizes().map(|sizes| sizes.vanishing as usize).sum::<usize>();
    }
    Ok(())
}

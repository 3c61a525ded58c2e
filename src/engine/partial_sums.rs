//! Lets the sums of a run by budget leave the process, and come back: for shards, checkpoints and
//! clusters.
//!
//! Sums travel a column at a time, so they do not depend on how a run tiles its columns.

use std::sync::Arc;

use ndarray::Axis;

use crate::estimate::{Groups, Label, Tally};
use crate::forest::Problem;
use crate::kernel::{Float, MAX_WIDTH, Tile, parallel};
use crate::{Error, Result};

/// A column of the caller's signals, or a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column {
    /// The position of the column in the whole job.
    pub index: usize,
    /// A checksum of its q and its y.
    pub fingerprint: u32,
}

/// Some columns' sums, on their way out.
pub struct Sums<'a> {
    pub columns: &'a [Column],
    /// The forests that they cover when they are finished.
    pub groups: &'a Groups,
    /// The forests so far.
    pub done: usize,
    /// Whether every value is an `f32`.
    pub is_single: bool,
    /// The values of one of the columns: when finished, the mean of one group after another.
    pub values: &'a dyn Fn(usize) -> Vec<f64>,
}

impl Sums<'_> {
    /// Whether all their forests are in.
    pub fn is_finished(&self) -> bool {
        self.done == self.groups.forests.len()
    }
}

/// Where sums go to, and come from.
pub trait PartialSums: std::fmt::Debug + Send + Sync {
    /// `(index, count)` if the run is to draw only that share of the forests. It then takes no
    /// step, and its values mean nothing.
    fn share(&self) -> Option<(usize, usize)> {
        None
    }

    /// The forests for which there are sums of this column.
    fn progress(&self, column: Column, groups: &Groups) -> Result<usize>;

    /// The sums that have been stored for a column.
    fn load(&self, column: Column, groups: &Groups) -> Result<Vec<f64>>;

    /// Hears of the sums after every batch, and so also of the finished ones.
    fn offer(&self, _sums: &Sums<'_>) -> Result<()> {
        Ok(())
    }
}

fn hasher(problem: &Problem<'_>) -> crc32fast::Hasher {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(bytemuck::cast_slice(problem.q.values()));
    hasher
}

/// The fingerprint of each column of a dense Y.
pub fn of_signals<T: Float>(problem: &Problem<'_>, y: &[Tile<'_, T>]) -> Vec<u32> {
    let start = hasher(problem);
    let columns = y.iter().flat_map(|tile| (0..tile.span.len).map(move |lane| (tile, lane)));
    parallel::map(columns, |_, (tile, lane)| {
        let mut hasher = start.clone();
        hasher.update(bytemuck::cast_slice(&tile.view().column(lane).to_vec()));
        hasher.finalize()
    })
}

/// The fingerprint of each class.
pub fn of_labels(problem: &Problem<'_>, labels: &[Label], classes: usize) -> Vec<u32> {
    let mut hashers = vec![hasher(problem); classes];
    // The last bits of a value come from a power, which differs between systems.
    for label in labels {
        hashers[label.class]
            .update(bytemuck::cast_slice(&[label.node as u32, (label.value as f32).to_bits()]));
    }
    hashers.into_iter().map(crc32fast::Hasher::finalize).collect()
}

/// Fills a tally from the store, if that has all these columns equally far.
pub fn resume<T: Float>(
    stored_sums: &dyn PartialSums,
    columns: &[Column],
    groups: &Groups,
    blank: impl Fn(usize) -> Tally<T>,
) -> Result<Tally<T>> {
    let progress = columns.iter().map(|&column| stored_sums.progress(column, groups));
    let mut progress = progress.collect::<Result<Vec<_>>>()?;
    progress.dedup();
    let done = if let [shared] = progress[..] { shared } else { 0 };
    let mut tally = blank(done.min(groups.forests.len()));
    for (place, &column) in columns.iter().enumerate().filter(|_| done > 0) {
        let values = stored_sums.load(column, groups)?;
        let (tile, lane) = (place / MAX_WIDTH, place % MAX_WIDTH);
        let nodes = tally.means[0][tile].height();
        if values.len() != nodes * (tally.means.len() + tally.carried.len()) || done != tally.done {
            return Err(Error::invalid(
                "the stored sums do not have the shape of this job; make them again",
            ));
        }
        let (means, carried) = values.split_at(nodes * tally.means.len());
        fill_lane(tally.means.iter_mut().map(|tiles| &mut tiles[tile]), lane, means);
        fill_lane(tally.carried.iter_mut().map(|tiles| &mut tiles[tile]), lane, carried);
    }
    Ok(tally)
}

fn fill_lane<'a, T: Float>(
    tiles: impl Iterator<Item = &'a mut Tile<'static, T>>,
    lane: usize,
    values: &[f64],
) {
    parallel::map(tiles, |index, tile| {
        let values = &values[index * tile.height()..];
        let column = tile.view_mut().index_axis_move(Axis(1), lane);
        column.into_iter().zip(values).for_each(|(to, &from)| *to = T::narrow(from));
    });
}

/// Shows a tally to the store.
pub fn offer<T: Float>(
    stored_sums: &dyn PartialSums,
    columns: &[Column],
    groups: &Groups,
    tally: &Tally<T>,
) -> Result<()> {
    fn lane_of<T: Float>(layers: &[Vec<Tile<'static, T>>], place: usize) -> Vec<Vec<f64>> {
        let lane = |tile: &Tile<'_, T>| {
            tile.view().column(place % MAX_WIDTH).iter().map(|value| value.widen()).collect()
        };
        parallel::map(layers.iter(), |_, tiles| lane(&tiles[place / MAX_WIDTH]))
    }
    let values = |place| {
        let mut layers = lane_of(&tally.means, place);
        layers.extend(lane_of(&tally.carried, place));
        layers.concat()
    };
    let is_single = size_of::<T>() == 4 && tally.carried.is_empty();
    stored_sums.offer(&Sums { columns, groups, done: tally.done, is_single, values: &values })
}

/// Stands in for stored sums, and stops a run as soon as they have accepted its first column.
#[derive(Debug)]
struct Probe(Arc<dyn PartialSums>);

impl PartialSums for Probe {
    fn progress(&self, column: Column, groups: &Groups) -> Result<usize> {
        self.0.progress(column, groups).and(Err(Error::Cancelled))
    }

    fn load(&self, column: Column, groups: &Groups) -> Result<Vec<f64>> {
        self.0.load(column, groups)
    }
}

/// The value of a parameter that stored sums were made with. Another release may have chosen it by other
/// rules, so the `others` are tried too. `begin` starts the job with a value, on the sums that it is given.
pub fn stored_choice(
    stored_sums: &Arc<dyn PartialSums>,
    chosen: f64,
    others: impl IntoIterator<Item = f64>,
    begin: &dyn Fn(f64, Arc<dyn PartialSums>) -> Result<()>,
) -> f64 {
    let probe = || Arc::new(Probe(stored_sums.clone()));
    let fits = |&value: &f64| matches!(begin(value, probe()), Ok(()) | Err(Error::Cancelled));
    std::iter::once(chosen).chain(others).find(fits).unwrap_or(chosen)
}

//! Reads the next panel of columns and writes the last, while this one is solved.

use std::ops::Range;

use crossbeam::channel::bounded;
use ndarray::ArrayViewMut2;

use crate::kernel::parallel::{join, serially};
use crate::kernel::{Buffer, Float};
use crate::{ColumnSource, Error, Result};

/// Fills a buffer, which an earlier panel may have used, with some columns.
pub type ReadStage<'a, I> = dyn Fn(Range<usize>, &mut I) -> Result<()> + Sync + 'a;
pub type SolveStage<'a, I, O> = dyn FnMut(Range<usize>, &mut I) -> Result<O> + 'a;
pub type WriteStage<'a, O> = dyn FnMut(Range<usize>, O) -> Result<()> + Send + 'a;
type Visit<'a, T> = dyn FnMut(Range<usize>, ArrayViewMut2<'_, T>) -> Result<()> + 'a;

/// How a job goes through its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Panels {
    pub columns: usize,
    /// The columns in a panel.
    pub width: usize,
    /// Whether reading and writing go on during the solve, which takes one more input and one more
    /// result. Otherwise they only run beside each other.
    pub overlaps: bool,
}

impl Panels {
    /// Panels that are read and written between their solves.
    pub fn in_turn(columns: usize, width: usize) -> Self {
        Self { columns, width, overlaps: false }
    }

    /// The columns of each panel. A job without columns has one panel.
    pub fn ranges(self) -> impl Iterator<Item = Range<usize>> + Send {
        (0..self.columns.max(1))
            .step_by(self.width.max(1))
            .map(move |first| first..self.columns.min(first + self.width))
    }

    /// Takes every panel through the stages, in order. A stage that fails hangs up its channels,
    /// which stops the others after the panel that they have in hand.
    pub fn run<I: Default + Send, O: Send>(
        self,
        read: &ReadStage<'_, I>,
        solve: &mut SolveStage<'_, I, O>,
        write: &mut WriteStage<'_, O>,
    ) -> Result<()> {
        if !self.overlaps {
            let mut input = I::default();
            let mut ranges = self.ranges().peekable();
            ranges.peek().map_or(Ok(()), |first| read(first.clone(), &mut input))?;
            while let Some(columns) = ranges.next() {
                let result = solve(columns.clone(), &mut input)?;
                let Some(next) = ranges.peek() else { return write(columns, result) };
                let (written, read) =
                    join(|| write(columns, result), || read(next.clone(), &mut input));
                written.and(read)?;
            }
            return Ok(());
        }
        let (give_back, empty) = bounded(2);
        let (send_input, inputs) = bounded(1);
        let (send_result, results) = bounded(0);
        for _ in 0..2 {
            give_back.send(I::default()).expect("the channel is open");
        }
        std::thread::scope(|scope| {
            let reader = scope.spawn(move || {
                self.ranges().zip(empty).try_for_each(|(columns, mut input)| {
                    serially(|| read(columns.clone(), &mut input))?;
                    send_input.send((columns, input)).or(Err(Error::Cancelled))
                })
            });
            let writer = scope.spawn(move || {
                results
                    .into_iter()
                    .try_for_each(|(columns, result)| serially(|| write(columns, result)))
            });
            let solved = inputs.into_iter().try_for_each(move |(columns, mut input)| {
                let result = solve(columns.clone(), &mut input)?;
                // The reader has left once it has read the last panel.
                let _ = give_back.send(input);
                send_result.send((columns, result)).or(Err(Error::Cancelled))
            });
            let [read, written] = [reader, writer]
                .map(|stage| stage.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            // A stage is cancelled by the failure of a later one, whose error is the cause.
            written.and(solved).and(read)
        })
    }
}

/// The start of a buffer, as a row-major panel of some columns.
pub fn panel_in<T: Float>(
    buffer: &mut Buffer<T>,
    rows: usize,
    columns: usize,
) -> ArrayViewMut2<'_, T> {
    ArrayViewMut2::from_shape((rows, columns), buffer.reuse(rows * columns))
        .expect("the shape matches")
}

/// Shows `visit` all columns of a source, `width` at a time.
pub fn for_each_panel<T: Float>(
    source: &dyn ColumnSource<T>,
    width: usize,
    visit: &mut Visit<'_, T>,
) -> Result<()> {
    let (rows, columns) = source.shape();
    let mut buffer = Buffer::default();
    Panels::in_turn(columns, width).ranges().try_for_each(|columns| {
        let mut panel = panel_in(&mut buffer, rows, columns.len());
        source.read(columns.clone(), panel.view_mut()).and_then(|()| visit(columns, panel))
    })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    #[test]
    fn panels_arrive_in_order_and_a_failure_in_any_stage_stops_all() {
        for (failing, overlaps) in ["none", "read", "solve", "write"]
            .into_iter()
            .flat_map(|stage| [(stage, true), (stage, false)])
        {
            let check = |stage: &str, columns: &Range<usize>| {
                if stage == failing && columns.start == 30 {
                    Err(Error::invalid(stage))
                } else {
                    Ok(())
                }
            };
            let (reads, mut written) = (AtomicUsize::new(0), Vec::new());
            let outcome = Panels { columns: 1000, width: 3, overlaps }.run(
                &|columns, input: &mut Vec<usize>| {
                    reads.fetch_add(1, Relaxed);
                    check("read", &columns).map(|()| *input = columns.collect())
                },
                &mut |columns, input| check("solve", &columns).map(|()| input.clone()),
                &mut |columns, result| check("write", &columns).map(|()| written.extend(result)),
            );
            let expected = if failing == "none" { 1000 } else { 30 };
            assert_eq!(outcome.map_or_else(|error| error.to_string(), |()| "none".into()), failing);
            assert!(written.into_iter().eq(0..expected) && reads.into_inner() <= expected / 3 + 4);
        }
    }
}

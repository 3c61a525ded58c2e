//! Reads the next panel of columns and writes the last, while this one is solved.

use std::any::Any;
use std::ops::Range;

use crossbeam::channel::bounded;
use ndarray::ArrayViewMut2;

use crate::kernel::parallel::{join, serially};
use crate::kernel::{Buffer, Float};
use crate::{ColumnSource, Result};

/// Fills a buffer, which an earlier panel may have used, with some columns.
pub type ReadStage<'a, I> = dyn Fn(Range<usize>, &mut I) -> Result<()> + Sync + 'a;
pub type SolveStage<'a, I, O> = dyn FnMut(Range<usize>, &mut I) -> Result<O> + 'a;
pub type WriteStage<'a, O> = dyn FnMut(Range<usize>, O) -> Result<()> + Send + 'a;
type Visit<'a, T> = dyn FnMut(Range<usize>, ArrayViewMut2<'_, T>) -> Result<()> + 'a;

/// A panel of any type, so that the channels and threads are compiled once.
type Parcel = Box<dyn Any + Send>;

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
    pub fn run<I: Default + Send + 'static, O: Send + 'static>(
        self,
        read: &ReadStage<'_, I>,
        solve: &mut SolveStage<'_, I, O>,
        write: &mut WriteStage<'_, O>,
    ) -> Result<()> {
        const SAME_TYPE: &str = "a stage gets what the one before has made";
        self.run_boxed(
            [(); 2].map(|()| Box::new(I::default()) as Parcel),
            &|columns, input| read(columns, input.downcast_mut().expect(SAME_TYPE)),
            &mut |columns, input| {
                Ok(Box::new(solve(columns, input.downcast_mut().expect(SAME_TYPE))?))
            },
            &mut |columns, result| write(columns, *result.downcast().expect(SAME_TYPE)),
        )
    }

    fn run_boxed(
        self,
        buffers: [Parcel; 2],
        read: &ReadStage<'_, Parcel>,
        solve: &mut SolveStage<'_, Parcel, Parcel>,
        write: &mut WriteStage<'_, Parcel>,
    ) -> Result<()> {
        if !self.overlaps {
            let [mut input, _] = buffers;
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
        for buffer in buffers {
            give_back.send(buffer).expect("the channel is open");
        }
        std::thread::scope(|scope| {
            let reader = scope.spawn(move || {
                for (columns, mut input) in self.ranges().zip(empty) {
                    serially(|| read(columns.clone(), &mut input))?;
                    if send_input.send((columns, input)).is_err() {
                        break;
                    }
                }
                Ok(())
            });
            let writer = scope.spawn(move || {
                results
                    .into_iter()
                    .try_for_each(|(columns, result)| serially(|| write(columns, result)))
            });
            let solving = move || {
                for (columns, mut input) in inputs {
                    let result = solve(columns.clone(), &mut input)?;
                    // The reader has left once it has read the last panel.
                    let _ = give_back.send(input);
                    if send_result.send((columns, result)).is_err() {
                        break;
                    }
                }
                Ok(())
            };
            let solved = consume(solving);
            let [read, written] = [reader, writer]
                .map(|stage| stage.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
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
    Panels::in_turn(columns, width).run(
        &|_, _: &mut Buffer<T>| Ok(()),
        // Reading within the solve gives it every thread.
        &mut |columns, buffer| {
            let mut panel = panel_in(buffer, rows, columns.len());
            source.read(columns.clone(), panel.view_mut()).and_then(|()| visit(columns, panel))
        },
        &mut |_, ()| Ok(()),
    )
}

/// Runs a stage, and drops its ends of the channels.
fn consume(stage: impl FnOnce() -> Result<()>) -> Result<()> {
    stage()
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;
    use crate::Error;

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

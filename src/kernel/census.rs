//! Measures how much of a job could keep many threads busy, on a machine that has few.

use std::cell::Cell;
use std::time::Instant;

/// A job's time on one thread, by the number of tasks that were there to share.
#[derive(Clone, Copy, Debug)]
pub struct Census {
    /// All of it, in seconds.
    pub whole: f64,
    /// The part with fewer tasks than the pool has threads.
    pub narrow: f64,
    /// The time if the threads shared each part's tasks evenly, and memory were no limit.
    pub projected: f64,
    tasks: usize,
    since: Instant,
}

thread_local! {
    static CURRENT: Cell<Option<Census>> = const { Cell::new(None) };
}

impl Census {
    /// Runs `job`, which must keep its loops on this thread.
    pub fn of(job: impl FnOnce()) -> Self {
        CURRENT.set(Some(Self {
            whole: 0.0,
            narrow: 0.0,
            projected: 0.0,
            tasks: 1,
            since: Instant::now(),
        }));
        job();
        CURRENT.take().expect("it has been set").lap(1)
    }

    /// Counts the time so far, and goes on with this many tasks.
    fn lap(self, tasks: usize) -> Self {
        let (seconds, threads) = (self.since.elapsed().as_secs_f64(), rayon::current_num_threads());
        Self {
            whole: self.whole + seconds,
            narrow: self.narrow + seconds * f64::from(self.tasks < threads),
            projected: self.projected + seconds / self.tasks.min(threads) as f64,
            tasks,
            since: Instant::now(),
        }
    }

    /// Runs two tasks in turn, which would take as long as the longer one if they ran side by side.
    pub(super) fn overlap(first: impl FnOnce(), second: impl FnOnce()) {
        let now = || {
            CURRENT.set(CURRENT.get().map(|census| census.lap(census.tasks)));
            CURRENT.get()
        };
        let start = now();
        first();
        let middle = now();
        second();
        if let (Some(start), Some(middle), Some(end)) = (start, middle, now()) {
            let shared = (end.whole - start.whole) / rayon::current_num_threads() as f64;
            let longer = (middle.projected - start.projected).max(end.projected - middle.projected);
            let projected = end.projected.min(start.projected + longer.max(shared));
            CURRENT.set(Some(Self { projected, ..end }));
        }
    }

    /// Runs a loop of so many tasks.
    pub(super) fn count(tasks: usize, work: impl FnOnce()) {
        let Some(outer) = CURRENT.get() else { return work() };
        CURRENT.set(Some(outer.lap(outer.tasks.saturating_mul(tasks.max(1)))));
        work();
        CURRENT.set(CURRENT.get().map(|inner| inner.lap(outer.tasks)));
    }
}

//! Lets a caller follow a job, time its phases, or stop it. Nothing here affects a result.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use crate::{Error, Result};

/// How far a job has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Progress {
    /// The work can be counted.
    #[non_exhaustive]
    Counted {
        /// The units so far.
        done: usize,
        /// The units in hand.
        total: usize,
        /// `forests`, `columns`, `points` or `nodes eliminated`.
        unit: &'static str,
    },
    /// A model is being fitted.
    #[non_exhaustive]
    Newton {
        /// Newton's steps so far.
        steps: usize,
        /// The q in hand.
        q: f64,
    },
    /// Steps are being taken towards a tolerance.
    #[non_exhaustive]
    Steps {
        /// The passes over the graph for the columns in hand.
        passes: usize,
        /// The bound on their relative error.
        error: f64,
    },
}

impl std::fmt::Display for Progress {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Counted { done, total, unit } => write!(formatter, "{done}/{total} {unit}"),
            Self::Newton { steps, q } => write!(formatter, "step {steps}, q = {q:.2e}"),
            Self::Steps { passes, error } => {
                write!(formatter, "pass {passes}, error about {error:.0e}")
            }
        }
    }
}

/// A caller's progress function.
#[derive(Clone)]
pub struct Listener(pub Arc<dyn Fn(Progress) + Send + Sync>);

impl std::fmt::Debug for Listener {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Listener")
    }
}

/// The phases of a job.
#[derive(Clone, Copy, Debug)]
pub enum Phase {
    /// Drawing forests.
    Sampling,
    /// Averaging y over their parts.
    PartMeans,
    /// Adding those means to the rows.
    Reduction,
    /// Passes over the graph, and the vector work around them.
    Steps,
}

/// The progress function and the stopwatches of one job.
#[derive(Debug, Default)]
pub struct Monitor {
    listener: Option<Listener>,
    cancel: Option<Arc<AtomicBool>>,
    nanoseconds: [AtomicU64; 4],
}

impl Monitor {
    /// A monitor that tells `listener` of progress, and stops the job once `cancel` is set.
    pub fn new(listener: Option<Listener>, cancel: Option<Arc<AtomicBool>>) -> Self {
        Self { listener, cancel, ..Self::default() }
    }

    /// A monitor that can stop the job like this one, but tells no one of progress.
    pub fn silent(&self) -> Self {
        Self::new(None, self.cancel.clone())
    }

    /// Whether the caller wants the job to stop.
    pub fn is_cancelled(&self) -> bool {
        self.cancel.as_ref().is_some_and(|cancel| cancel.load(Ordering::Relaxed))
    }

    /// Fails if the caller wants the job to stop.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Runs `work`, and counts its time towards a phase.
    pub fn time<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        let elapsed = start.elapsed().as_nanos() as u64;
        self.nanoseconds[phase as usize].fetch_add(elapsed, Ordering::Relaxed);
        result
    }

    /// The time of a phase so far.
    pub fn seconds(&self, phase: Phase) -> f64 {
        self.nanoseconds[phase as usize].load(Ordering::Relaxed) as f64 * 1e-9
    }

    /// Tells of forests averaged.
    pub fn forests(&self, done: usize, total: usize) {
        self.tell(Progress::Counted { done, total, unit: "forests" });
    }

    /// Tells of columns solved.
    pub fn columns(&self, done: usize, total: usize) {
        self.tell(Progress::Counted { done, total, unit: "columns" });
    }

    /// Tells of nodes eliminated.
    pub fn factor(&self, done: usize, total: usize) {
        self.tell(Progress::Counted { done, total, unit: "nodes eliminated" });
    }

    /// Tells of a step taken.
    pub fn steps(&self, passes: usize, error: f64) {
        self.tell(Progress::Steps { passes, error });
    }

    pub fn tell(&self, progress: Progress) {
        if let Some(listener) = &self.listener {
            listener.0(progress);
        }
    }
}

//! The one error type. Bad data is an error; only a bug in this crate panics.

use std::path::{Path, PathBuf};

use crate::terms::{TOLERANCE, memory_of};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job could not be done. Each message names the cause and a remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument or a value in memory is not acceptable.
    #[error("{0}")]
    Invalid(String),

    /// A file was read, but its content is not acceptable.
    #[error("{}{}: {message}", path.display(), line.map(|n| format!(", line {n}")).unwrap_or_default())]
    #[non_exhaustive]
    Content {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1, where the file has lines.
        line: Option<u64>,
        /// What is wrong, and what to do.
        message: String,
    },

    /// The work needs more memory than the limit allows.
    #[error(
        "{}{job} needs {} MB of memory, and the limit is {} MB; {} on a machine that has it",
        path.as_ref().map(|path| format!("{}: ", path.display())).unwrap_or_default(),
        needed / 1_000_000,
        limit / 1_000_000,
        memory_of(needed / 1_000_000)
    )]
    #[non_exhaustive]
    MemoryLimit {
        /// The file that was being read, if any.
        path: Option<PathBuf>,
        /// The step that needs the memory.
        job: String,
        /// A limit in bytes that is enough for that step.
        needed: u64,
        /// The limit that was given, or else the machine's memory.
        limit: u64,
    },

    /// A reading cannot be fitted, such as a negative count.
    #[error("{column}, row {row}: {message}")]
    #[non_exhaustive]
    Reading {
        /// The index of its node.
        node: usize,
        /// The id of its node, as the message gives it.
        row: String,
        /// Its column, as the message gives it.
        column: String,
        /// What is wrong, and what to do.
        message: String,
    },

    /// The fit of a model has not converged.
    #[error("the fit of {column} has not converged: {cause}")]
    #[non_exhaustive]
    NotConverged {
        /// The response, as the message gives it.
        column: String,
        /// Why, and what to do.
        cause: String,
    },

    /// The operating system refused to read or write a file.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's own error.
        source: std::io::Error,
    },

    /// Sampling a forest would take too long. A run by accuracy still works.
    #[error(
        "sampling a forest would not finish: {cause}. \
         Ask for an accuracy ({}) instead of a number of forests",
        TOLERANCE
    )]
    #[non_exhaustive]
    EndlessSampling {
        /// What keeps the random walks from stopping.
        cause: String,
    },

    /// The caller stopped the job.
    #[error("the job was cancelled")]
    Cancelled,

    /// The error stays above the tolerance, because of rounding or of a limit on the iterations.
    #[error("the tolerance {tolerance:e} {}", not_reached(*reached, precision, *has_stalled, *max_iterations))]
    #[non_exhaustive]
    ToleranceNotReached {
        /// The relative error that was asked for.
        tolerance: f64,
        /// The relative error of the worst column.
        reached: f64,
        /// `"f32"` or `"f64"`.
        precision: &'static str,
        /// Whether the iteration had stopped gaining before rounding was the limit.
        has_stalled: bool,
        /// The limit on the iterations, if that has stopped the work.
        max_iterations: Option<usize>,
    },
}

fn not_reached(reached: f64, precision: &str, has_stalled: bool, limit: Option<usize>) -> String {
    if let Some(limit) = limit {
        return format!(
            "was not reached when the limit on the iterations, {limit}, ended the work at an error of up to {reached:.1e}. \
             Allow more iterations, or ask for a larger tolerance"
        );
    }
    let cause = if reached >= 1.0 {
        "the weights and q span too many decades for any bound on the error. \
         Drop the lightest edges, or leave the method and the tolerance at their defaults"
            .into()
    } else if has_stalled && reached > 1e-12 {
        format!(
            "the iteration has stopped gaining at an error of {reached:.1e}, as it does where the weights and q span many decades. \
             Leave the method at auto and allow more memory, drop the lightest edges, or ask for a larger tolerance"
        )
    } else {
        let or_wider = if precision == "f32" { ", or for f64" } else { "" };
        format!(
            "the error stops falling at about {reached:.1e}. Ask for a larger tolerance{or_wider}"
        )
    };
    format!("cannot be reached in {precision}: {cause}")
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    pub(crate) fn content(path: &Path, line: Option<u64>, message: impl Into<String>) -> Self {
        Self::Content { path: path.to_owned(), line, message: message.into() }
    }

    /// Names the file in an error that has none yet.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        self.at_line(path, None)
    }

    /// Names the file and the line in an error that has none yet.
    pub(crate) fn at_line(self, path: &Path, line: Option<u64>) -> Self {
        match self {
            Self::Invalid(message) => Self::content(path, line, message),
            Self::MemoryLimit { path: None, job, needed, limit } => {
                Self::MemoryLimit { path: Some(path.into()), job, needed, limit }
            }
            other => other,
        }
    }

    /// For `map_err`: attaches the path to a system error.
    pub(crate) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self + '_ {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

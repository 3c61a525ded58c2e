//! The one error type. Bad data is an error; only a bug in this crate panics.

use std::path::{Path, PathBuf};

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
         Ask for an accuracy (--tol) instead of a number of forests"
    )]
    #[non_exhaustive]
    EndlessSampling {
        /// What keeps the random walks from stopping.
        cause: String,
    },

    /// The caller stopped the job.
    #[error("the job was cancelled")]
    Cancelled,

    /// Rounding keeps the error above the tolerance.
    #[error("the tolerance {tolerance:e} cannot be reached in {precision}: {}", out_of_reach(*reached, precision, *has_stalled))]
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
    },
}

fn out_of_reach(reached: f64, precision: &str, has_stalled: bool) -> String {
    let or_wider = if precision == "f32" { ", or for f64" } else { "" };
    match reached < 1.0 {
true if has_stalled && reached > 1e-12 => format!("the iteration has stopped gaining at an error of {reached:.1e}, as it does where the weights and q span many decades. Leave the method at auto and allow more memory, drop the lightest edges, or ask for a larger tolerance"),
true => format!("the error stops falling at about {reached:.1e}. Ask for a larger tolerance{or_wider}"),
        false => "the weights and q span too many decades for any bound on the error. Drop the lightest edges, or leave the method and the tolerance at their defaults".into(),
    }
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

    /// The same, with the line.
    pub(crate) fn at_line(self, path: &Path, line: Option<u64>) -> Self {
        match self {
            Self::Invalid(message) => Self::content(path, line, message),
            other => other,
        }
    }

    /// For `map_err`: attaches the path to a system error.
    pub(crate) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self + '_ {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

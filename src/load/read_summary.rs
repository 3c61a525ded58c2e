//! What a reader tells of a file.

use std::path::PathBuf;

use crate::graph::build::Cleanup;
use crate::messages::{NOTICE, WARNING};

/// How a file was read, and what was dropped or merged, as one line.
#[derive(Clone, Debug)]
pub struct Account {
    pub(crate) path: PathBuf,
    pub(crate) clauses: Vec<String>,
    /// What building a graph has dropped or merged.
    pub cleanup: Cleanup,
}

impl Account {
    /// The clauses that tell of a possible misreading.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.clauses.iter().filter_map(|clause| clause.strip_prefix(WARNING))
    }

    /// The warnings, and the clauses that tell of data that is not used as it was given.
    pub fn notices(&self) -> impl Iterator<Item = &str> {
        self.clauses.iter().filter_map(|clause| clause.strip_prefix(NOTICE)).chain(self.warnings())
    }

    pub(crate) fn new(path: PathBuf, clauses: Vec<String>) -> Self {
        Self { path, clauses, cleanup: Cleanup::default() }
    }
}

impl std::fmt::Display for Account {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let clauses =
            self.clauses.iter().map(|clause| clause.strip_prefix(NOTICE).unwrap_or(clause));
        write!(formatter, "{}: {}", self.path.display(), Vec::from_iter(clauses).join("; "))
    }
}

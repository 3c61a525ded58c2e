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
    /// The clauses that tell of data that is not used as it was given, or of a possible misreading.
    pub fn notices(&self) -> Vec<String> {
        notices(&self.clauses)
    }

    pub(crate) fn new(path: PathBuf, clauses: Vec<String>) -> Self {
        Self { path, clauses, cleanup: Cleanup::default() }
    }
}

/// The notices and then the warnings among some clauses, without their marks.
pub fn notices(clauses: &[String]) -> Vec<String> {
    let marked = |mark| clauses.iter().filter_map(move |clause| clause.strip_prefix(mark));
    marked(NOTICE).chain(marked(WARNING)).map(String::from).collect()
}

impl std::fmt::Display for Account {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let clauses =
            self.clauses.iter().map(|clause| clause.strip_prefix(NOTICE).unwrap_or(clause));
        write!(formatter, "{}: {}", self.path.display(), Vec::from_iter(clauses).join("; "))
    }
}

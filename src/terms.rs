//! The names of the options in messages. Each front has its own: a flag, a keyword, or a field.

use std::fmt::{self, Display};
use std::sync::OnceLock;

/// Who reads the messages of this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Front {
    /// The user of the `rsforest` command.
    Command,
    /// The user of the Python package.
    Python,
    /// The caller of the crate, unless a front has said otherwise.
    Library,
}

static FRONT: OnceLock<Front> = OnceLock::new();

impl Front {
    /// Words all later messages for this front. Only the first call counts.
    pub fn announce(self) {
        FRONT.get_or_init(|| self);
    }

    fn current() -> Self {
        FRONT.get().copied().unwrap_or(Self::Library)
    }
}

/// An option, with or without a value, as the command, Python and the crate spell it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term(&'static str, &'static str, &'static str);

impl Term {
    pub fn spelled(self) -> &'static str {
        match Front::current() {
            Front::Command => self.0,
            Front::Python => self.1,
            Front::Library => self.2,
        }
    }
}

impl Display for Term {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.spelled())
    }
}

/// How to set a limit of so many megabytes on the memory.
pub fn memory_of(megabytes: u64) -> String {
    match Front::current() {
        Front::Command => format!("pass --memory {megabytes}M"),
        Front::Python => format!("pass memory='{megabytes}M'"),
        Front::Library => format!("allow a `memory` of {megabytes} MB"),
    }
}

/// How to name the columns of an edge's ends, counted from 1.
pub fn ends_at(source: usize, target: usize) -> String {
    match Front::current() {
        Front::Command => format!("--source {source} --target {target}"),
        Front::Python => format!("source='{source}', target='{target}'"),
        Front::Library => format!("the `source` {source} and the `target` {target}"),
    }
}

pub const SEE_SETS: Term = Term(" (see --sets)", "", " (see `purpose`)");
pub const WEIGHT_NONE: Term = Term("--weight none", "weight='none'", "the `weight` \"none\"");
pub const WEIGHT: Term = Term("--weight", "weight=", "`weight`");
pub const SOURCE: Term = Term("--source", "source=", "`source`");
pub const TARGET: Term = Term("--target", "target=", "`target`");
pub const FORMAT_EDGES: Term = Term("--format edges", "format='edges'", "`GraphFormat::Edges`");
pub const FORMAT_EDGE_INDEX: Term =
    Term("--format edge-index", "format='edge-index'", "`GraphFormat::EdgeIndex`");
pub const FORMAT_MATRIX: Term = Term(
    "--format matrix",
    "format='matrix' (for a table, call Graph.from_scipy)",
    "`GraphFormat::Matrix`",
);
pub const FORMAT_ADJACENCY_LIST: Term =
    Term("--format adjacency-list", "format='adjacency-list'", "`GraphFormat::AdjacencyList`");
pub const FORMAT_SIF: Term = Term("--format sif", "format='sif'", "`GraphFormat::Sif`");
pub const FORMAT_METIS: Term = Term("--format metis", "format='metis'", "`GraphFormat::Metis`");
pub const DIRECTED: Term = Term("--directed", "directed=True", "`directed`");
pub const DUPLICATES_MERGED: Term = Term(
    "--duplicates max, sum or mean",
    "duplicates='max', 'sum' or 'mean'",
    "`Duplicates::Max`, `Sum` or `Mean`",
);
pub const DUPLICATES: Term = Term("--duplicates", "duplicates=", "`duplicates`");
pub const DECIMAL_COMMA: Term = Term("--decimal-comma", "decimal_comma=True", "`decimal_comma`");
pub const EDGE_HEADER_YES: Term = Term("--edge-header yes", "header=True", "`header: Some(true)`");
pub const EDGE_HEADER_NO: Term = Term("--edge-header no", "header=False", "`header: Some(false)`");
pub const HEADER_NO: Term = Term("--header no", "header=False", "`header: Some(false)`");
pub const HEADER: Term = Term("--header", "header=", "`header`");
pub const EDGE_SEPARATOR: Term = Term("--edge-separator", "separator=", "`separator`");
pub const SEPARATOR: Term = Term("--separator", "separator=", "`separator`");
pub const EDGE_COMMENTS: Term =
    Term("--edge-comments yes or no", "comments=True or False", "`comments`");
pub const COMMENTS: Term = Term("--comments yes or no", "comments=True or False", "`comments`");
pub const MISSING_IDS_DROP: Term =
    Term("--missing-ids drop", "missing_ids='drop'", "`MissingIds::Drop`");
pub const MISSING_IDS_NAME: Term =
    Term("--missing-ids name", "missing_ids='name'", "`MissingIds::Name`");
pub const ORDER_IDS: Term = Term("--order ids", "order='ids'", "`NodeOrder::Ids`");
pub const ORDER: Term = Term("--order", "order=", "`order`");
pub const ID_NONE: Term = Term("--id none", "id='none'", "the `id` \"none\"");
pub const ID: Term = Term("--id", "id=", "`id`");
pub const LABEL: Term = Term("--label", "label=", "`columns`");
pub const NA: Term = Term("--na", "na=", "`gap_marks`");
/// The option that makes a usual mark data.
pub const NA_NONE: Term = Term("--na none", "na='none'", "the `gap_marks` \"none\"");
pub const KEEP_CASE: Term = Term("--keep-case", "keep_case=True", "`keeps_case`");
pub const TIME: Term = Term("--time", "time=", "`time`");
pub const TIME_FORMAT: Term = Term("--time-format", "time_format=", "`time_format`");
pub const TIME_FORMAT_NONE: Term =
    Term("--time-format none", "time_format='none'", "the `time_format` \"none\"");
pub const ONE_MASK: Term =
    Term("a file that has only one", "a table that has only one", "a file that has only one");
pub const RESPONSE: Term = Term("--response", "response=", "`columns`");
pub const EXPOSURE: Term = Term("--exposure", "exposure=", "`exposure`");
pub const TRIALS: Term = Term("--trials", "trials=", "`trials`");
pub const WEIGHTS: Term = Term("--weights", "weights=", "`weights`");
pub const COVARIATES: Term = Term("--covariates", "covariates=", "`covariates`");
pub const FRACTIONAL: Term = Term("--fractional", "fractional=True", "`fractional(true)`");
pub const BIPARTITE: Term = Term("--bipartite", "bipartite=True", "`bipartite: Some(true)`");
pub const NO_BIPARTITE: Term =
    Term("--no-bipartite", "bipartite=False", "`bipartite: Some(false)`");
pub const UNDIRECTED: Term = Term("--undirected", "directed=False", "`Arcs::Ignored`");
pub const NO_DISTANCES: Term = Term("--no-distances", "distances=False", "`no_distances`");
pub const VOUCH_FOR_ORDER: Term = Term(
    "pass --order ids if the rows follow `rsforest export GRAPH --nodes FILE`",
    "make a Graph, and put the rows in the order of its `ids`",
    "ask for `NodeOrder::Ids` if the rows follow the graph's nodes",
);
pub const DISTANCES: Term = Term("--distances", "distances=True", "`distances`");
pub const VALUES: Term = Term("--values", "values=", "`columns`");
pub const TRANSPOSE: Term = Term("--transpose", "its transpose", "`transposed`");
pub const UNLABELLED: Term = Term("--unlabelled", "unlabelled=", "`unlabelled`");
pub const METRIC_EUCLIDEAN: Term =
    Term("--metric euclidean", "metric='euclidean'", "`Metric::Euclidean`");
pub const IMPORT: Term = Term("`rsforest import`", "Graph.save", "`Graph::save`");
pub const KNN: Term = Term("`rsforest knn`", "Graph.from_points", "`Knn`");
pub const TOLERANCE: Term = Term("--tol", "tol=", "`tolerance`");
pub const DOUBLE_PRECISION: Term = Term("--precision f64", "precision='f64'", "`f64`");
pub const SCORE_EACH_LABEL: Term = Term(
    "give a table of label and node to `rsforest propagate GRAPH TABLE --sets yes`, which scores each label",
    "score each label with propagate(graph, {label: nodes})",
    "score each label with a `Propagation`",
);
pub const BALANCE: Term = Term("--balance", "balance=True", "`balance(true)`");

/// A number with three digits, which is easy to read and to give again.
pub fn to_three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

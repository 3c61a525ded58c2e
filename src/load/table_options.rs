//! What a user can say about a table of nodes.

use crate::Result;
use crate::format::table::Layout;
use crate::graph::import::numbering::NodeOrder;
use crate::system::memory::{self, BASE_BYTES};

/// What the user says about a table of nodes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// How its text is written.
    pub layout: Layout,
    /// The column of ids, or `none` for one row a node in node order.
    pub id: Option<String>,
    /// The columns of values, or the one column of labels. Empty to detect them.
    pub columns: Vec<String>,
    /// Whether signals have one column a node, rather than one row.
    pub transposed: bool,
    /// Whether the values are q, and so must be positive.
    pub positive: bool,
    /// Whether such a q may also be zero, or left empty for the same.
    pub allows_zero: bool,
    /// The text that stands for no label, beside an empty field.
    pub unlabelled: Option<String>,
    /// Further marks for a missing value, such as `M`. The mark `none` says that a usual one, such as
    /// −999 far from all other values, is data.
    pub gap_marks: Vec<String>,
    /// Whether ids, labels and levels that differ only in their letter case are meant to differ.
    pub keeps_case: bool,
    /// The column of times, or the columns of their parts. Empty to detect them.
    pub time: Vec<String>,
    /// How the times are written: a format of `strptime`, `number`, or `none` for even steps.
    pub time_format: Option<String>,
    /// Whether the signals are known to be a series over time. A long table, or one with a column for each
    /// node, is then recognised more readily.
    pub is_series: bool,
    /// What signals are read for.
    pub purpose: SignalPurpose,
    /// The limit on the memory of the process.
    pub memory: Option<u64>,
    /// Whether the index of a DataFrame is 0, 1 and so on.
    #[doc(hidden)]
    pub index_counts_rows: bool,
    /// Whether the graph's ids are only the positions of its nodes.
    #[doc(hidden)]
    pub graph_lacks_ids: bool,
    /// Whether points keep the order of their rows, even if their ids are integers.
    pub order: NodeOrder,
}

impl TableOptions {
    /// The name of the column of ids, if the user has given one.
    pub(super) fn id_column(&self) -> Option<&str> {
        self.id.as_deref().filter(|&name| name != "none")
    }

    /// Whether the user has said that the table has no ids.
    pub(super) fn is_by_position(&self) -> bool {
        self.id.as_deref() == Some("none")
    }

    /// Fails unless so many values of a table fit in the memory.
    pub(super) fn require_room(&self, values: usize) -> Result<()> {
        let bytes = (values as u64).saturating_mul(8).saturating_add(BASE_BYTES / 2);
        memory::require_room(self.memory, bytes, "a table, unlike a .npy file, is read whole; that")
    }
}

/// What signals are read for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SignalPurpose {
    /// A node without a row has gaps.
    #[default]
    Smoothing,
    /// The file may also hold sets of nodes. That is detected, unless it is given here.
    Heat(Option<bool>),
    /// The same, and a node without a row has zeros.
    Propagation(Option<bool>),
    /// A column of labels is left out: this one, counted from 0, and any that looks like one.
    Features(Option<usize>),
}

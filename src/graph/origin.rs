//! What a graph's file says of the nodes beyond their ids. A `.rsg` file keeps only its two notes.

use std::sync::Arc;

use super::ids::NodeIds;

/// The facts that the joins and the outputs need.
#[derive(Clone, Default)]
pub struct Origin {
    /// The nodes in the order in which the file lists them, if that is not the node order.
    pub listed: Option<Vec<u32>>,
    /// A second name for each node, which a table may use in place of the id.
    pub labels: Option<NodeIds>,
    /// The type of the ids, if they are dates or times.
    pub id_type: Option<Arc<TimeType>>,
    /// How a user can know the order of the nodes.
    pub order: OrderKnown,
    /// Whether the file declared arcs with no way back, and they became edges unasked.
    pub has_lost_arcs: bool,
}

/// How a user can know the order of the nodes, which rows without ids follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OrderKnown {
    /// The ids ascend, or the file lists the nodes.
    #[default]
    Evident,
    /// The user has asked for this order.
    Stated,
    /// It is only that in which names first appear among the edges.
    Not,
}

/// The type of a column of dates or times.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TimeType {
    /// A day.
    Date,
    /// An instant, or a reading of a clock if there is no zone.
    Timestamp {
        /// The nanoseconds in one unit.
        unit: i64,
        /// A name such as `Asia/Tokyo`, or an offset such as `+09:00`.
        zone: Option<String>,
    },
}

impl TimeType {
    /// The nanoseconds in one unit.
    pub fn unit(&self) -> i64 {
        if let Self::Timestamp { unit, .. } = self { *unit } else { 86_400_000_000_000 }
    }
}

//! What a file of sums was made from.

use serde::{Deserialize, Serialize};

use crate::graph::Graph;
use crate::terms::ORDER;

/// Shard I of K.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// I, from 1.
    pub number: usize,
    /// K
    pub count: usize,
}

impl std::str::FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let shard = text.split_once('/').and_then(|(number, count)| {
            Some(Self { number: number.parse().ok()?, count: count.parse().ok()? })
        });
        shard
            .filter(|shard| (1..=shard.count).contains(&shard.number))
            .ok_or("give I/K, such as 3/8, with I from 1 to K")
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}/{}", self.number, self.count)
    }
}

/// A job, apart from the values of its columns. Each of those has a fingerprint of its own. The
/// fields are keys in the index of a `.rss` file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobManifest {
    /// `smooth` or `classify`.
    pub command: String,
    /// The flags that shape the result, each as `--name=value` or `--name`.
    pub flags: Vec<String>,
    /// The nodes, the edges, and a checksum of the edges and weights.
    graph: [u64; 3],
    pub(super) columns: u64,
}

impl JobManifest {
    /// The manifest of a job on this many signals or classes.
    pub fn new(command: &str, flags: Vec<String>, graph: &Graph, columns: usize) -> Self {
        let graph = [graph.node_count() as u64, graph.edge_count() as u64, graph.checksum().into()];
        Self { command: command.into(), flags, graph, columns: columns as u64 }
    }

    /// How a file with this manifest differs from `other`, which the message calls `name`.
    pub(super) fn difference(&self, other: &Self, name: &str) -> Option<String> {
        let only = |a: &Self, b: &Self| {
            let flags = a.flags.iter().filter(|flag| !b.flags.contains(flag));
            let flags = Vec::from_iter(flags.map(|flag| flag.replace('=', " ")));
            if flags.is_empty() { "no such flag".into() } else { flags.join(" ") }
        };
        let (only_here, only_there) = (only(self, other), only(other, self));
        let size = |manifest: &Self| {
            format!("{} nodes and {} edges", manifest.graph[0], manifest.graph[1])
        };
        Some(if self.command != other.command {
            format!("it was made by {}, and {name} by {}", self.command, other.command)
        } else if self.graph != other.graph {
            let (here, there) = (size(self), size(other));
            format!(
                "it was made on another graph, or with the nodes in another order (see {ORDER}): it has {here}, and {name} has {there}"
            )
        } else if self.columns != other.columns {
            format!(
                "it was made from other signals or labels, in {} columns, and {name} has {}",
                self.columns, other.columns
            )
        } else if only_here != only_there {
            format!("it was made with another setting, {only_here}, and {name} has {only_there}")
        } else {
            return None;
        })
    }
}

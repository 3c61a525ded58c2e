//! What a file of sums was made from.

use std::path::Path;

use serde_json::{Value, json};

use crate::graph::Graph;
use crate::terms::ORDER;
use crate::{Error, Result};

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

/// A job, apart from the values of its columns. Each of those has a fingerprint of its own.
#[derive(Clone, Debug, PartialEq)]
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

    pub(super) fn to_json(&self) -> Value {
        json!({
            "command": self.command, "flags": self.flags, "graph": self.graph, "columns": self.columns,
        })
    }

    pub(super) fn from_json(json: &Value) -> Option<Self> {
        Some(Self {
            command: json["command"].as_str()?.into(),
            flags: serde_json::from_value(json["flags"].clone()).ok()?,
            graph: serde_json::from_value(json["graph"].clone()).ok()?,
            columns: json["columns"].as_u64()?,
        })
    }

    /// Fails if the file at `path`, made by this manifest, does not go with `other`, which messages
    /// call `name`.
    pub(super) fn check(&self, path: &Path, other: &Self, name: &str, remedy: &str) -> Result<()> {
        let only = |a: &Self, b: &Self| {
            let flags: Vec<_> = a
                .flags
                .iter()
                .filter(|flag| !b.flags.contains(flag))
                .map(|flag| flag.replace('=', " "))
                .collect();
            if flags.is_empty() { "no such flag".into() } else { flags.join(" ") }
        };
        let size = |manifest: &Self| {
            format!("{} nodes and {} edges", manifest.graph[0], manifest.graph[1])
        };
        let difference = if self.command != other.command {
            format!("it was made by {}, and {name} by {}", self.command, other.command)
        } else if self.graph[..2] != other.graph[..2] {
            format!(
                "it was made on another graph, of {}, and {name} has {}",
                size(self),
                size(other)
            )
        } else if self.graph != other.graph {
            format!(
                "it was made on another graph than {name}, of the same size, or with the nodes in another order (see {ORDER})"
            )
        } else if self.columns != other.columns {
            format!(
                "it was made from other signals or labels, in {} columns, and {name} has {}",
                self.columns, other.columns
            )
        } else if only(self, other) != only(other, self) {
            format!(
                "it was made with another setting, {}, and {name} has {}",
                only(self, other),
                only(other, self)
            )
        } else {
            return Ok(());
        };
        Err(Error::content(path, None, format!("{difference}; {remedy}")))
    }
}

//! Finds a node by another spelling of its id: `7.0` for `7`, a time in another format, or a label.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use crate::format::table::marks::float_as_integer;
use crate::format::time::Time;
use crate::graph::Graph;
use crate::graph::ids::NodeIds;

/// What an id means, however it is written.
#[derive(PartialEq, Eq, Hash)]
enum Meaning {
    /// The digits of an integer, or text with its accents composed, which macOS may keep apart.
    Plain(String),
    /// In nanoseconds since 1970.
    Instant(i128),
    /// A time without a zone, in nanoseconds since 1970. It matches only times in UTC.
    Clock(i128),
    Label(String),
}

fn times(id: &str) -> impl Iterator<Item = Meaning> {
    Time::iso(id).into_iter().flat_map(|Time { nanoseconds, offset }| {
        let clock = (offset.unwrap_or(0) == 0).then_some(Meaning::Clock(nanoseconds));
        offset.map(|_| Meaning::Instant(nanoseconds)).into_iter().chain(clock)
    })
}

/// The nodes whose ids can be written in another way.
pub struct Aliases(HashMap<Meaning, u32>);

impl Aliases {
    pub fn of(graph: &Graph) -> Self {
        let mut nodes = HashMap::new();
        let labels = graph.origin.labels.as_ref();
        let has_text = matches!(graph.ids, NodeIds::Text { .. }) || labels.is_some();
        for node in (0..graph.node_count()).take_while(|_| has_text) {
            let id = graph.ids.name(node);
            let composed = || (!id.is_ascii()).then(|| id.nfc().collect());
            let plain = float_as_integer(&id).or_else(composed).map(Meaning::Plain);
            let label = labels.map(|labels| Meaning::Label(labels.name(node).into()));
            for meaning in times(&id).chain(plain).chain(label) {
                nodes.entry(meaning).or_insert(node as u32);
            }
        }
        Self(nodes)
    }

    /// The node whose id means the same.
    pub fn by_meaning(&self, id: &str) -> Option<usize> {
        let plain = (!self.0.is_empty())
            .then(|| Meaning::Plain(float_as_integer(id).unwrap_or_else(|| id.nfc().collect())));
        times(id).chain(plain).find_map(|meaning| self.0.get(&meaning)).map(|&node| node as usize)
    }

    pub fn by_label(&self, label: &str) -> Option<usize> {
        let found = (!self.0.is_empty()).then(|| self.0.get(&Meaning::Label(label.into())));
        found.flatten().map(|&node| node as usize)
    }
}

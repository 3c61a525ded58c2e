//! Finds ids that are no node's, but would be if they were spelled as the graph spells them.

use std::collections::HashMap;

use super::join_by_id::NodeIndex;
use crate::format::table::marks::float_as_integer;
use crate::graph::ids::Interner;
use crate::messages::quoted;

/// An id, and the node that it nearly names.
pub struct NearMatch {
    pub node: usize,
    id: String,
    own_id: String,
}

impl std::fmt::Display for NearMatch {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let cause = match (&self.id, &self.own_id) {
            (id, own) if id.to_lowercase() == own.to_lowercase() => "letter case",
            (id, own) if id.contains(char::is_whitespace) || own.contains(char::is_whitespace) => {
                "white space"
            }
            _ => "leading zeros",
        };
        write!(
            formatter,
            "{} differs from the graph's {} only by {cause}",
            quoted(&self.id),
            quoted(&self.own_id)
        )
    }
}

/// An id without its leading zeros, its kinds of white space, and its letter case unless that is kept.
fn loosely(id: &str, keeps_case: bool) -> String {
    let id =
        float_as_integer(id).unwrap_or_else(|| Vec::from_iter(id.split_whitespace()).join(" "));
    let id = if keeps_case { id } else { id.to_lowercase() };
    let is_number = id.bytes().all(|byte| byte.is_ascii_digit());
    if is_number { format!("{:0>1}", id.trim_start_matches('0')) } else { id }
}

/// The nodes of the graph that one of the `strangers` nearly names, in node order.
pub fn near_matches(
    strangers: &Interner,
    node_index: &NodeIndex,
    keeps_case: bool,
) -> Vec<NearMatch> {
    let loosely = |id: &str| loosely(id, keeps_case);
    let loose: HashMap<_, _> =
        (0..strangers.len()).rev().map(|place| (loosely(&strangers.name(place)), place)).collect();
    let of = |node: usize, place: usize| NearMatch {
        node,
        id: strangers.name(place).into(),
        own_id: node_index.name(node).into(),
    };
    if loose.is_empty() || node_index.has_integer_ids() {
        let found = loose.iter().filter_map(|(id, &place)| {
            Some((node_index.find(id).filter(|&node| node < node_index.in_graph())?, place))
        });
        return std::collections::BTreeMap::from_iter(found)
            .into_iter()
            .map(|(node, place)| of(node, place))
            .collect();
    }
    (0..node_index.in_graph())
        .filter_map(|node| Some(of(node, *loose.get(&loosely(&node_index.name(node)))?)))
        .collect()
}

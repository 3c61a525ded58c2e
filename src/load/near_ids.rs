//! Finds ids that are no node's, but would be if they were spelled as the graph spells them.

use std::collections::{BTreeMap, HashMap};

use super::join_by_id::NodeIndex;
use crate::format::table::marks::float_as_integer;
use crate::graph::ids::Interner;
use crate::messages::quoted;

/// Says how an id differs from the graph's own.
fn difference(id: &str, in_graph: &str) -> String {
    let cause = if id.to_lowercase() == in_graph.to_lowercase() {
        "letter case"
    } else if id.contains(char::is_whitespace) || in_graph.contains(char::is_whitespace) {
        "white space"
    } else {
        "leading zeros"
    };
    format!("{} differs from the graph's {} only by {cause}", quoted(id), quoted(in_graph))
}

/// An id without its leading zeros, its kinds of white space, and its letter case unless that is kept.
fn loosely(id: &str, keeps_case: bool) -> String {
    let id =
        float_as_integer(id).unwrap_or_else(|| Vec::from_iter(id.split_whitespace()).join(" "));
    let id = if keeps_case { id } else { id.to_lowercase() };
    let is_number = id.bytes().all(|byte| byte.is_ascii_digit());
    if is_number { format!("{:0>1}", id.trim_start_matches('0')) } else { id }
}

/// The nodes of the graph that one of the `strangers` nearly names, each with the difference.
pub fn near_matches(
    strangers: &Interner,
    node_index: &NodeIndex,
    keeps_case: bool,
) -> BTreeMap<usize, String> {
    let loosely = |id: &str| loosely(id, keeps_case);
    let ids = (0..strangers.len()).rev().map(|place| strangers.name(place));
    let loose: HashMap<_, _> = ids.map(|id| (loosely(&id), id)).collect();
    let near = |node: usize, id: &str| (node, difference(id, &node_index.name(node)));
    if loose.is_empty() || node_index.has_integer_ids() {
        let find = |key: &str| node_index.find(key).filter(|&node| node < node_index.in_graph());
        return loose.iter().filter_map(|(key, id)| Some(near(find(key)?, id))).collect();
    }
    (0..node_index.in_graph())
        .filter_map(|node| Some(near(node, loose.get(&loosely(&node_index.name(node)))?)))
        .collect()
}

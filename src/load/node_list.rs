//! Reads a list of nodes, such as a test set: ids in a table or an array, or a mask.

use super::arrays;
use super::join_by_id::{NO_NODE, NodeIndex};
use super::node_table::NodeTable;
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted};
use crate::format::npy::Npy;
use crate::{Error, Result};

/// The nodes, ascending and without repeats. Each must be one for which `has_label` holds.
pub fn read_nodes(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    has_label: &dyn Fn(usize) -> bool,
) -> Result<(Vec<u32>, Account)> {
    let path = source.path.clone();
    let complaint = |id: &str| {
        format!(
            "node {} has no label; list one id on each line, and only nodes whose label is known",
            quoted(id)
        )
    };
    let (mut nodes, mut header) = (Vec::new(), None);
    if source.is_table() {
        let mut input = NodeTable::open(source, options, node_index, |_, _| true)?;
        if input.id.is_none() {
            input.join_by_first_column();
        }
        // The name of a single column is told from an id by being no node, and having no digit.
        let is_name =
            |name: &str| node_index.find(name).is_none() && !name.contains(char::is_numeric);
        if input.table.header.is_none() && input.table.sampled(0).next().is_some_and(is_name) {
            header = input.table.sampled(0).next().map(|name| format!("header {}", quoted(name)));
            input.table.advance()?;
        }
        while let Some(node) = input.next_node(node_index)? {
            if !has_label(node) {
                return Err(input.table.row_error(complaint(&node_index.name(node))));
            }
            nodes.push(node as u32);
        }
    } else {
        let array = arrays::open(source.within(options.memory), &["idx", "index", "mask"])?;
        nodes = nodes_of_array(&array, node_index)?;
        if let Some(&node) = nodes.iter().find(|&&node| !has_label(node as usize)) {
            return Err(array.error(complaint(&node_index.name(node as usize))));
        }
    }
    nodes.sort_unstable();
    nodes.dedup();
    if nodes.is_empty() {
        return Err(Error::content(&path, None, "this lists no node; give one id on each line"));
    }
    let account = Account::new(
        path,
        header.into_iter().chain([counted(nodes.len() as u64, "node")]).collect(),
    );
    Ok((nodes, account))
}

fn nodes_of_array(array: &Npy, node_index: &mut NodeIndex) -> Result<Vec<u32>> {
    let (rows, columns) = array.matrix_shape()?;
    let is_mask = array.element.kind == b'b'
        || (rows > 2 && (0..rows).all(|row| [0.0, 1.0].contains(&array.real(row))));
    if columns != 1 || !(is_mask || array.is_integer()) {
        return Err(array.error(
            "this is no list of nodes; save a vector of their ids, or one boolean for each node",
        ));
    } else if is_mask {
        let nodes = node_index.nodes_of_rows(&array.path, rows, false)?.nodes;
        let node_of = |row: usize| nodes.as_ref().map_or(row as u32, |nodes| nodes[row]);
        let marked = (0..rows).filter(|&row| array.real(row) != 0.0);
        return Ok(marked.map(node_of).filter(|&node| node != NO_NODE).collect());
    }
    let nodes = (0..rows).filter_map(|row| node_index.find_or_add(&array.integer(row).to_string()));
    Ok(nodes.map(|node| node as u32).collect())
}

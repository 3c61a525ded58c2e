//! Reads a list of nodes, such as a test set: ids in a table or an array, or a mask.

use super::arrays;
use super::join_by_id::{NO_NODE, NodeIndex};
use super::node_table::{NodeTable, Shape};
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::npy::Npy;
use crate::format::table::column_names::Names;
use crate::format::table::kind::flag;
use crate::format::table::roles::{Evidence, Role, are_equal};
use crate::format::table::{Kind, Table};
use crate::messages::{counted, quoted};
use crate::terms::ONE_MASK;
use crate::{Error, Result};

const MASK: Role<'_> = Role {
    noun: "the mask",
    flag: ONE_MASK,
    names: Names { whole: &[], words: "mask train training val valid validation test" },
    suits: &|_, _, _| true,
    covers: &are_equal,
};

/// Stands for the line of a node that is not listed.
const NO_LINE: u32 = u32::MAX;

#[derive(Default)]
struct Listed {
    nodes: Vec<u32>,
    /// For a table, the first line that lists or marks each node.
    line_of: Vec<u32>,
    /// The clause about a header that is a single name.
    header: Option<String>,
}

/// The nodes in the order of the list, or ascending for a mask. A node is refused if there is a `problem_with` it.
pub fn read_nodes(
    source: Source,
    options: &TableOptions,
    index: &mut NodeIndex,
    problem_with: &dyn Fn(usize, &NodeIndex) -> Option<String>,
) -> Result<(Vec<u32>, Account)> {
    let path = source.path.clone();
    let Listed { nodes, line_of, header } = if source.is_table() {
        list_of_table(NodeTable::open(source, options, &[], index)?)?
    } else {
        let array = arrays::open(source.within(options.memory), &["idx", "index", "mask"])?;
        Listed { nodes: nodes_of_array(&array, index)?, ..Listed::default() }
    };
    for &node in &nodes {
        if let Some(problem) = problem_with(node as usize, index) {
            let line = line_of.get(node as usize).map(|&line| line.into());
            return Err(Error::content(&path, line, problem));
        }
    }
    if nodes.is_empty() {
        return Err(Error::content(&path, None, "this lists no node; give one id on each line"));
    }
    let account =
        Account::new(path, header.into_iter().chain([counted(nodes.len(), "node")]).collect());
    Ok((nodes, account))
}

/// The nodes that a table lists or marks.
fn list_of_table(mut input: NodeTable) -> Result<Listed> {
    let NodeTable { table, index, .. } = &mut input;
    let (rows, is_alone) = (table.sample.len(), table.leftover().count() == 1);
    let has_all_rows = !table.is_all_in_sample || rows >= index.in_graph();
    if rows == 1
        && table.header.is_none()
        && table.sample[0].iter().take(2).flat_map(|id| index.find(id)).count() == 2
    {
        return Err(table.error("this line holds several nodes; give one id on each line"));
    }
    let marks_nodes = |table: &Table, column: usize, evidence| {
        let is_meant = evidence != Evidence::None
            || (is_alone && rows > 2)
            || (has_all_rows && table.kind(column) == Kind::Flags);
        is_meant
            && table.kind(column) != Kind::Empty
            && table.filled(column).all(|field| flag(field).is_some())
    };
    let mask = table.assign(Role { suits: &marks_nodes, ..MASK })?;
    input.find_keys(if mask.is_some() { Shape::Values } else { Shape::List })?;
    if input.id.is_none() && mask.is_none() {
        let first = input.table.leftover().next();
        input.join_by(first.unwrap_or(0));
    }
    // The name of a single column is told from an id by being no node, and having no digit.
    let is_name = |name: &&str| {
        input.index.find(name).is_none() && !name.contains(char::is_numeric) && flag(name).is_none()
    };
    let first = input.table.sampled(0).next().filter(|_| input.table.header.is_none());
    let header = first.filter(is_name).map(|name| format!("header {}", quoted(name)));
    if header.is_some() {
        input.table.advance()?;
    }
    let (mut nodes, mut line_of) = (Vec::new(), Vec::new());
    while let Some(node) = input.next_node()? {
        let table = &input.table;
        line_of.resize(line_of.len().max(node + 1), NO_LINE);
        nodes.push(node as u32);
        match mask.map_or(Some(true), |column| flag(&table.field(column).text())) {
            Some(true) => line_of[node] = line_of[node].min(table.line() as u32),
            Some(false) => {}
            None => return Err(table.row_error("a mask has 0 or 1 on each row; mend this one")),
        }
    }
    if mask.is_some() {
        input.finish(&mut line_of)?;
        nodes =
            (0..line_of.len() as u32).filter(|&node| line_of[node as usize] != NO_LINE).collect();
    } else if let Some(other) = input.table.leftover().next()
        && nodes.len() >= input.index.in_graph()
    {
        return Err(input.table.error(format!(
            "this lists every node, and {} may tell which are meant; keep only those rows, or call a column of 0 and 1 'mask'",
            input.table.column_name(other)
        )));
    }
    Ok(Listed { nodes, line_of, header })
}

fn nodes_of_array(array: &Npy, index: &mut NodeIndex) -> Result<Vec<u32>> {
    let (rows, columns) = array.matrix_shape()?;
    let is_mask = array.element.kind == b'b'
        || (rows > 2 && (0..rows).all(|row| [0.0, 1.0].contains(&array.real(row))));
    if columns != 1 || !(is_mask || array.is_integer()) {
        return Err(array.error(
            "this is no list of nodes; save a vector of their ids, or one boolean for each node",
        ));
    } else if is_mask {
        let nodes = index.nodes_of_rows(&array.path, rows, false)?;
        let node_of = |row: usize| nodes.as_ref().map_or(row as u32, |nodes| nodes[row]);
        let marked = (0..rows).filter(|&row| array.real(row) != 0.0);
        return Ok(marked.map(node_of).filter(|&node| node != NO_NODE).collect());
    }
    let nodes = (0..rows).filter_map(|row| index.find_or_add(&array.integer(row).to_string()));
    Ok(nodes.map(|node| node as u32).collect())
}

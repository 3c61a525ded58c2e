//! Reads a table that has one column for each node.

use std::collections::HashSet;

use super::calendar::{Calendar, time_columns};
use super::id_column::IDS;
use super::join_by_id::NodeIndex;
use super::node_table::NodeTable;
use super::signals::{NO_ROW, Signals, Values, default_names};
use crate::format::table::marks::{is_total, totals_clause};
use crate::format::table::{Kind, MOST_COLUMNS, Table};
use crate::graph::ids::plain_integer;
use crate::messages::{counted, quoted, warning};
use crate::terms::{HEADER, ID, TIME, VALUES};
use crate::{Error, Result};

/// Whether the header of a series names nodes, beside a column of times.
pub fn has_column_a_node(input: &mut NodeTable) -> bool {
    let NodeTable { table, options, index, .. } = input;
    let nodes = columns_of_nodes(table, index);
    let numbers = table.leftover().filter(|&column| table.kind(column).may_be_values()).count();
    if !options.is_series || nodes.len() < 2.min(index.in_graph()) || 2 * nodes.len() < numbers {
        return false;
    }
    table.take(VALUES, nodes.iter().copied());
    let is_id = |column| IDS.names.has(table.name_of(column)) && table.is_distinct(column);
    let has_ids = table.leftover().any(is_id);
    let is_named =
        table.kind(0) == Kind::Text && table.filled(0).all(|name| index.find(name).is_none());
    let has_times = is_named
        || !options.time.is_empty()
        || !time_columns(table).is_ok_and(|columns| columns.is_empty());
    table.release(nodes);
    has_times && !has_ids
}

fn columns_of_nodes(table: &Table, index: &NodeIndex) -> Vec<usize> {
    let is_node =
        |&column: &usize| table.header.is_some() && index.find(table.name_of(column)).is_some();
    (0..table.width).filter(is_node).collect()
}

/// The columns that name the signals: a time or its parts, or else any name. Those of the graph's nodes are
/// taken for values.
fn naming_columns(input: &mut NodeTable) -> Result<Vec<usize>> {
    let NodeTable { table, options, index, .. } = input;
    let mut naming = table.claim(TIME, &options.time)?;
    if naming.is_empty() {
        naming.extend(table.claim_one(ID, options.id_column())?);
    }
    table.take(VALUES, columns_of_nodes(table, index));
    if naming.is_empty() && !options.is_by_position() && table.header.is_some() {
        naming = if options.is_series { time_columns(table)? } else { Vec::new() };
        let is_text = |&column: &usize| column < 2 && !table.kind(column).may_be_values();
        let first = table.leftover().next().filter(is_text).filter(|_| table.counts_rows(0));
        naming.extend(first.or(table.is_free(0).then_some(0)).filter(|_| naming.is_empty()));
    }
    table.take(TIME, naming.iter().copied());
    Ok(naming)
}

/// Reads one column a node, under its id.
pub fn read(input: &mut NodeTable) -> Result<Signals> {
    let naming = naming_columns(input)?;
    let NodeTable { table, options, .. } = input;
    if options.layout.header.is_none()
        && table.header.is_none()
        && starts_with_numbered_names(table)
    {
        return Err(table.error_ahead(format!(
            "this row has distinct whole numbers above rows of fractions, so it may name the columns; say whether it does with {HEADER}"
        )));
    }
    // Any other column of numbers is a node in no edge.
    let is_node =
        |&column: &usize| table.kind(column).may_be_values() && !is_total(table.name_of(column));
    table.take(VALUES, Vec::from_iter(table.leftover().filter(is_node)));
    let calendar = input.time.insert(Calendar::of(table, naming, options)?).clone();
    input.values = table.columns_of(VALUES);
    input.clauses = table.describe();
    let row_of = Some(join_columns(input)?);

    let NodeTable { table, options, values: columns, clauses, .. } = input;
    let (mut names, mut by_signal, mut name) = (Vec::new(), Vec::new(), String::new());
    while table.advance()? {
        calendar.read(table, &mut name)?;
        if options.is_series && name.split('\t').any(is_total) {
            clauses.push(totals_clause(name.trim()));
            continue;
        } else if !options.columns.is_empty() && !options.columns.contains(&name) {
            continue;
        } else if by_signal.len() + columns.len() > by_signal.capacity() {
            options.require_room(3 * by_signal.len())?;
        }
        for &column in columns.iter() {
            by_signal.push(table.number_or_gap(column)?);
        }
        names.push(name.clone());
    }
    let allowed = options.columns.len().max(1)..=MOST_COLUMNS;
    if !allowed.contains(&names.len()) || columns.is_empty() {
        return Err(table.error(format!("there must be from 1 to {MOST_COLUMNS} rows of values, and one for each name in {VALUES}; check the table")));
    }
    let of_node = |node: usize| by_signal[node..].iter().step_by(columns.len()).copied();
    let values = Values::Rows((0..columns.len()).flat_map(of_node).collect());
    let (nodes, signals) = (counted(columns.len(), "node"), counted(names.len(), "signal"));
    clauses.push(format!("one column for each of {nodes}, and {signals}"));
    let mut signals = Signals::new(table.path(), options);
    if calendar.columns.is_empty() {
        signals.names = default_names(names.len());
    } else {
        let columns = table.column_names(calendar.columns.iter().copied());
        clauses.push(format!("their names from {columns}"));
        signals.id_name = calendar.header(table);
        signals.name_by(names, table, &calendar);
    }
    let ignored = table.column_names(table.leftover());
    if !ignored.is_empty() {
        clauses.push(warning(format!("{ignored} ignored, as text or totals")));
    }
    signals.clauses = std::mem::take(clauses);
    Ok(Signals { values, row_of, has_ids: true, is_transposed: true, ..signals })
}

/// The position among the columns of values of each node's column.
fn join_columns(input: &mut NodeTable) -> Result<Vec<u32>> {
    let NodeTable { table, options, index, values: columns, ids, .. } = input;
    let nodes = if table.header.is_some() && !options.is_by_position() {
        let nodes =
            Vec::from_iter(columns.iter().map(|&column| ids.node(table.name_of(column), index)));
        let joined = ids.finish(index, "the header", "column", false);
        input.clauses.extend(joined.map_err(Error::invalid)?);
        nodes
    } else if columns.len() == index.in_graph() {
        index.require_known_order(table.path())?;
        (0..columns.len()).map(Some).collect()
    } else {
        let (columns, nodes) = (columns.len(), index.in_graph());
        let message = format!("there are {columns} columns for {nodes} nodes; add a header of ids");
        return Err(table.error(message));
    };
    let mut row_of = vec![NO_ROW; index.count()];
    for (place, node) in (0..).zip(nodes).filter_map(|(place, node)| Some((place, node?))) {
        input.node_of_row.push(node as u32);
        if std::mem::replace(&mut row_of[node], place) != NO_ROW {
            let id = quoted(&index.name(node));
            return Err(table.error(format!("node {id} has a second column; keep one")));
        }
    }
    Ok(row_of)
}

/// Whether the first row looks like the numbers of sensors, and the others like their readings.
fn starts_with_numbered_names(table: &Table) -> bool {
    let [first, rest @ ..] = &table.sample[..] else { return false };
    let numbers = first.iter().map(plain_integer).collect::<Option<HashSet<_>>>();
    let is_fraction =
        |field: &str| field.trim_end_matches('0').trim_end_matches(['.', ',']).contains(['.', ',']);
    table.width > 2
        && numbers.is_some_and(|all| all.len() == table.width)
        && rest.len() > 1
        && rest.iter().all(|row| row.iter().any(is_fraction))
}

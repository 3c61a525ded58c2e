//! What tables of signals and of labels share: one row a node, joined to the graph by a column of ids
//! or by its position.

use std::collections::HashSet;

use super::join_by_id::{NO_NODE, NodeIndex};
use super::matched_ids::MatchedIds;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::input::source::Source;
use crate::format::messages::counted;
use crate::format::table::column_names::{self};
use crate::format::table::{Row, Table, is_gap, is_number};

/// A table whose rows belong to nodes.
pub struct NodeTable {
    /// The table.
    pub table: Table,
    /// The column of ids, if there is one.
    pub id: Option<usize>,
    ids: MatchedIds,
    rows: usize,
}

impl NodeTable {
    /// Finds the header and the ids. `is_header` judges a first row that starts with no node's id.
    pub fn open(
        source: Source,
        options: &TableOptions,
        node_index: &NodeIndex,
        is_header: impl Fn(&Row, &[Row]) -> bool,
    ) -> Result<Self> {
        let is_flagged = |name: &str| {
            !is_number(name)
                && options
                    .id
                    .iter()
                    .chain(&options.columns)
                    .any(|flag| flag.eq_ignore_ascii_case(name))
        };
        let table = Table::open(source, options.layout, &|first, rest| {
            let id = first.get(0);
            let text_over_numbers = !is_number(id)
                && !is_gap(id)
                && !rest.is_empty()
                && rest.iter().all(|row| is_number(row.get(0)) || is_gap(row.get(0)));
            let has_text_ids =
                node_index.find(id).is_none() && rest.iter().all(|row| !is_number(row.get(0)));
            let has_fractions =
                first.filled() > 1 && rest.iter().all(|row| row.get(0).contains('.'));
            (first.counts_from_zero() && !rest.is_empty() && (has_text_ids || has_fractions))
                || first.iter().any(is_flagged)
                || (node_index.find(id).is_none()
                    && !is_number(id)
                    && (column_names::is_usual(id)
                        || text_over_numbers
                        || (first.len() > 1 && is_header(first, rest))))
        })?;
        let id = match options.id.as_deref() {
            Some("none") => None,
            Some(name) => Some(table.named("--id", name)?),
            None if table.width == 1 => None,
            None => Some(find_ids(&table, node_index)?).filter(|&id| {
                id > 0 || holds_nodes(&table, 0, node_index) || !holds_values(&table)
            }),
        };
        Ok(Self { table, id, ids: MatchedIds::new(node_index), rows: 0 })
    }

    /// The columns that are neither the ids nor a row index.
    pub fn other_columns(&self) -> impl Iterator<Item = usize> + '_ {
        (usize::from(self.table.has_unnamed_index())..self.table.width)
            .filter(|&column| Some(column) != self.id)
    }

    /// Moves to the next row, and returns its node, or without ids its position.
    pub fn next_node(&mut self, node_index: &mut NodeIndex) -> Result<Option<usize>> {
        while self.table.advance()? {
            self.rows += 1;
            let Some(id) = self.id else { return Ok(Some(self.rows - 1)) };
            if let Some(node) = self.ids.node(&self.table.id(id)?, node_index) {
                return Ok(Some(node));
            }
        }
        Ok(None)
    }

    /// Checks that the table belongs to the graph, and says how it was read. `entries` has one for each
    /// result of `next_node`, and then one for each node; `u32::MAX` is none.
    pub fn finish(
        &self,
        node_index: &mut NodeIndex,
        entries: &mut Vec<u32>,
    ) -> Result<Vec<String>> {
        let (table, rows) = (&self.table, counted(self.rows as u64, "row"));
        let mut clauses = table.describe();
        if self.rows == 0 {
            return Err(table.no_rows_error());
        } else if let Some(id) = self.id {
            clauses.push(format!("{rows}, ids from {}", table.column_name(id)));
            clauses.extend(
                self.ids
                    .finish(node_index, &table.column_name(id), "row")
                    .map_err(|message| table.error(message))?,
            );
            return Ok(clauses);
        }
        let nodes = node_index.nodes_of_rows("".as_ref(), self.rows).map_err(|_| {
            table.error(format!(
                "this table has no column of ids, and {rows} for {} nodes; add the ids or name them with --id, check --header and --separator, or give one row a node with NA for a gap",
                node_index.in_graph()
            ))
        })?;
        clauses.push(format!(
            "{rows} without ids, {} (see --id)",
            if nodes.is_some() { "of which row i is node i" } else { "in node order" }
        ));
        if let Some(nodes) = nodes {
            let by_row = std::mem::replace(entries, vec![u32::MAX; node_index.count()]);
            nodes
                .iter()
                .zip(by_row)
                .filter(|(node, _)| **node != NO_NODE)
                .for_each(|(&node, entry)| entries[node as usize] = entry);
        }
        Ok(clauses)
    }
}

/// Whether the first column has no name for ids, and numbers that ids would not be: fractions, or a
/// few that keep repeating.
fn holds_values(table: &Table) -> bool {
    let is_named = table.has_unnamed_index()
        || table.find(column_names::ID) == Some(0)
        || table.find(column_names::SET) == Some(0);
    let values = HashSet::<&str>::from_iter(table.sampled(0));
    let has_fraction = values
        .iter()
        .any(|field| field.replace(',', ".").parse().is_ok_and(|value: f64| value.fract() != 0.0));
    !is_named
        && values.iter().all(|field| is_number(field) || is_gap(field))
        && (has_fraction || 2 * values.len() <= table.sample.len())
}

/// Whether most of the first rows have a node of their own in this column.
pub fn holds_nodes(table: &Table, column: usize, node_index: &NodeIndex) -> bool {
    let ids: HashSet<_> =
        table.sampled(column).filter(|id| node_index.find(id).is_some()).collect();
    2 * ids.len() > table.sample.len()
}

/// The column with a usual name whose values are nodes, or else the first whose values are.
fn find_ids(table: &Table, node_index: &NodeIndex) -> Result<usize> {
    let holds_nodes = |&column: &usize| holds_nodes(table, column, node_index);
    let mut usual = column_names::ID.iter().filter_map(|&name| table.find(&[name]));
    if let Some(named) = usual.clone().find(holds_nodes) {
        return Ok(named);
    }
    let is_row_number = table.has_unnamed_index() && table.width > 2 && table.counts_rows(0);
    if is_row_number && holds_nodes(&1) && table.is_distinct(1) {
        if holds_nodes(&0) && !table.sampled(0).eq(table.sampled(1)) {
            return Err(table.error("the ids may be in the unnamed index or in the column after it; say which with --id 1 or --id 2"));
        }
        return Ok(1);
    }
    // Numbers in a later column may be values that happen to be ids as well.
    let is_candidate = |&column: &usize| column == 0 || !table.sampled(column).all(is_number);
    Ok((0..table.width)
        .filter(is_candidate)
        .find(holds_nodes)
        .or_else(|| usual.next())
        .unwrap_or(0))
}

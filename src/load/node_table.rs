//! What tables of signals and of labels share: one column of ids, joined to the graph.

use std::collections::HashSet;

use super::join_by_id::NodeIndex;
use crate::Result;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted};
use crate::format::table::column_names::{self};
use crate::format::table::{Layout, Row, Table, is_number};

/// What the user says about a table of nodes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// How its text is written.
    pub layout: Layout,
    /// The column of ids.
    pub id: Option<String>,
    /// The columns of values, or the one column of labels. Empty to detect them.
    pub columns: Vec<String>,
    /// Whether the values are q, and so must be positive.
    pub positive: bool,
    /// Whether such a q may also be zero, or left empty for the same.
    pub allows_zero: bool,
    /// The text that stands for no label, beside an empty field.
    pub unlabelled: Option<String>,
    /// What signals are read for.
    pub purpose: SignalPurpose,
    /// The limit on the memory of the process.
    pub memory: Option<u64>,
}

/// What signals are read for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SignalPurpose {
    /// A node without a row has gaps.
    #[default]
    Smoothing,
    /// The file may also hold sets of nodes. That is detected, unless it is given here.
    Heat(Option<bool>),
    /// The same, and a node without a row has zeros.
    Propagation(Option<bool>),
    /// A column of labels is left out: this one, counted from 0, and any that looks like one.
    Features(Option<usize>),
}

/// A table whose rows belong to nodes.
pub struct NodeTable {
    /// The table.
    pub table: Table,
    /// The column of ids.
    pub id: usize,
    nodes_before: usize,
    rows: u64,
    matches: u64,
    skipped: u64,
    /// The largest node of the graph that has a row, and the smallest.
    extremes: (usize, usize),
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
        let table = Table::open(source, options.layout, |first, rest| {
            let id = first.get(0);
            let text_over_numbers =
                !is_number(id) && !rest.is_empty() && rest.iter().all(|row| is_number(row.get(0)));
            let is_default = first.counts_from_zero()
                && node_index.find(id).is_none()
                && rest.iter().all(|row| !is_number(row.get(0)));
            (is_default && !rest.is_empty())
                || first.iter().any(is_flagged)
                || (node_index.find(id).is_none()
                    && !is_number(id)
                    && (column_names::is_usual(id) || text_over_numbers || is_header(first, rest)))
        })?;
        if table.width < 2 {
            return Err(table.error(
                "this table has one column, and it needs node ids beside the values; add them, set --separator, or use a .npy file",
            ));
        }
        let id = match &options.id {
            Some(name) => table.named("--id", name)?,
            None => find_ids(&table, node_index)?,
        };
        Ok(Self {
            table,
            id,
            nodes_before: node_index.count(),
            rows: 0,
            matches: 0,
            skipped: 0,
            extremes: (0, usize::MAX),
        })
    }

    /// The columns that are neither the ids nor a row index.
    pub fn other_columns(&self) -> impl Iterator<Item = usize> + '_ {
        (usize::from(self.table.has_unnamed_index())..self.table.width)
            .filter(|&column| column != self.id)
    }

    /// Moves to the next row, and returns its node.
    pub fn next_node(&mut self, node_index: &mut NodeIndex) -> Result<Option<usize>> {
        while self.table.advance()? {
            self.rows += 1;
            match node_index.find_or_add(self.table.id(self.id)?) {
                None => self.skipped += 1,
                Some(node) => {
                    if node < node_index.in_graph() {
                        self.matches += 1;
                        self.extremes = (self.extremes.0.max(node), self.extremes.1.min(node));
                    }
                    return Ok(Some(node));
                }
            }
        }
        Ok(None)
    }

    /// Checks that the table belongs to the graph, and says how it was read.
    pub fn finish(&self, node_index: &NodeIndex) -> Result<Vec<String>> {
        let table = &self.table;
        if self.rows == 0 {
            return Err(table.error(
                "the table has a header but no rows; if that line is data, pass --header no",
            ));
        } else if self.matches == 0 && node_index.in_graph() > 0 {
            return Err(table.error(format!(
                "no id in {} is a node of the graph: it has ids like {}, and the graph like {}; \
                 ids must match as text, and --id names their column",
                table.column_name(self.id),
                quoted(table.sampled(self.id).next().unwrap_or_default()),
                quoted(&node_index.name(0)),
            )));
        }
        let mut clauses = table.describe();
        clauses.push(format!(
            "{}, ids from {}",
            counted(self.rows, "row"),
            table.column_name(self.id)
        ));
        clauses.extend(
            (self.skipped > 0).then(|| {
                format!("{} outside the component left out", counted(self.skipped, "row"))
            }),
        );
        if node_index.count() > self.nodes_before {
            let added = counted((node_index.count() - self.nodes_before) as u64, "id");
            let example = quoted(&node_index.name(self.nodes_before));
            clauses.push(format!("{added} in no edge, such as {example}, kept as isolated"));
        }
        if let Some((own, graphs)) = self.other_base(node_index) {
            if self.rows == node_index.in_graph() as u64 && self.matches + 1 == self.rows {
                return Err(table.error(format!(
                    "the ids here count from {own} and the graph's from {graphs}, so each row would go to the wrong node; renumber one of the two"
                )));
            }
            clauses.push(format!(
                "check the ids: they may count from {own}, and the graph counts from {graphs}"
            ));
        }
        Ok(clauses)
    }

    /// Where the table and the graph start counting, if the table has the id just past one end of
    /// the graph's range and not the id at its other end.
    fn other_base(&self, node_index: &NodeIndex) -> Option<(u8, u8)> {
        let last = node_index.in_graph().checked_sub(1)?;
        let is_added = |id: usize| {
            node_index.find(&id.to_string()).is_some_and(|node| node >= self.nodes_before)
        };
        let counts_from = |first: usize| {
            node_index.name(0) == first.to_string()
                && node_index.name(last) == (first + last).to_string()
        };
        let from_zero = counts_from(1) && is_added(0) && self.extremes.0 < last;
        let from_one = counts_from(0) && is_added(last + 1) && self.extremes.1 > 0;
        from_zero.then_some((0, 1)).or(from_one.then_some((1, 0)))
    }
}

/// The column with a usual name whose values are nodes, or else the first whose values are.
fn find_ids(table: &Table, node_index: &NodeIndex) -> Result<usize> {
    let holds_nodes = |&column: &usize| {
        let ids: HashSet<_> =
            table.sampled(column).filter(|id| node_index.find(id).is_some()).collect();
        2 * ids.len() > table.sample.len()
    };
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

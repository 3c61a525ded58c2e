//! What tables of signals and of labels share: one row a node, joined to the graph by a column of ids
//! or by its position.

use super::id_column::{IdColumn, long_columns};
use super::join_by_id::{ByPosition, NO_NODE, NodeIndex};
use super::matched_ids::MatchedIds;
use super::table_options::{SignalPurpose, TableOptions};
use crate::Result;
use crate::format::input::signature::ascii;
use crate::format::input::source::Source;
use crate::format::messages::counted;
use crate::format::table::column_names::{self};
use crate::format::table::marks::is_total;
use crate::format::table::{GapMarks, IdReader, Row, Table, is_gap, is_number};
use crate::format::typed::column::Field;
use crate::terms::{HEADER, ID, SEPARATOR};

/// A table whose rows belong to nodes.
pub struct NodeTable {
    /// The table.
    pub table: Table,
    /// The column of ids, if there is one.
    pub id: Option<usize>,
    /// The column of times, if the table has one row for each node and time.
    pub time: Option<usize>,
    /// Whether it is a vector or a partition of Pajek, whose rows follow the numbers of the vertices.
    pub follows_file: bool,
    /// The node of each row so far, if the table is in memory.
    pub node_of_row: Vec<u32>,
    doubt: Option<String>,
    reader: IdReader,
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
        Self::open_as(source, options, node_index, is_header, false)
    }

    /// Opens a table of signals, which may have one row for each node and time.
    pub fn open_signals(
        source: Source,
        options: &TableOptions,
        node_index: &NodeIndex,
        is_header: impl Fn(&Row, &[Row]) -> bool,
    ) -> Result<Self> {
        let may_be_long = options.purpose == SignalPurpose::Smoothing && !options.positive;
        Self::open_as(source, options, node_index, is_header, may_be_long)
    }

    fn open_as(
        source: Source,
        options: &TableOptions,
        node_index: &NodeIndex,
        is_header: impl Fn(&Row, &[Row]) -> bool,
        may_be_long: bool,
    ) -> Result<Self> {
        let is_flagged = |name: &str| {
            !is_number(name)
                && options
                    .id
                    .iter()
                    .chain(&options.columns)
                    .any(|flag| flag.eq_ignore_ascii_case(name))
        };
        let follows_file = ascii(&source.head).trim_start().to_lowercase().starts_with("*vertices");
        let mut table =
            Table::open(source.within(options.memory), options.layout, &|first, rest| {
                let id = first.get(0);
                let text_over_numbers = !is_number(id)
                    && !is_gap(id)
                    && !rest.is_empty()
                    && rest
                        .iter()
                        .map(|row| row.get(0))
                        .all(|id| is_number(id) || is_gap(id) || is_total(id));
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
        table.gap_marks = GapMarks::of(&options.gap_marks);
        let long = may_be_long.then(|| long_columns(&table, options, node_index)).flatten();
        let IdColumn { column: id, warning: doubt } = match options.id.as_deref() {
            _ if long.is_some() => IdColumn { column: long.map(|own| own[1]), warning: None },
            Some("none") => IdColumn::default(),
            Some(name) => {
                IdColumn { column: Some(table.named(ID.spelled(), name)?), warning: None }
            }
            None if table.width == 1 && !table.has_stored_index() => IdColumn::default(),
            None => IdColumn::find(&table, node_index)?,
        };
        let (reader, ids) = (IdReader::of(&table, id.as_slice()), MatchedIds::new(node_index));
        let mut input = Self {
            table,
            id,
            time: long.map(|own| own[0]),
            follows_file,
            node_of_row: Vec::new(),
            doubt,
            reader,
            ids,
            rows: 0,
        };
        if options.id.is_none() && input.has_positional_index(options, node_index) {
            input.id = None;
        }
        Ok(input)
    }

    /// Takes the first column for the ids.
    pub fn join_by_first_column(&mut self) {
        (self.id, self.doubt, self.reader) = (Some(0), None, IdReader::of(&self.table, &[0]));
    }

    /// Whether a DataFrame has one row a node, and an index that cannot be meant to name them: one
    /// that only numbers the rows, or text for a graph without ids.
    fn has_positional_index(&self, options: &TableOptions, node_index: &NodeIndex) -> bool {
        let (table, nodes) = (&self.table, node_index.in_graph());
        if self.id != Some(0) || !table.has_stored_index() || table.rows_in_memory != Some(nodes) {
            return false;
        } else if options.index_counts_rows {
            let mut digits = itoa::Buffer::new();
            return node_index.counts_from_zero()
                || (0..nodes).any(|row| node_index.find_as_written(digits.format(row)).is_none());
        }
        options.graph_lacks_ids
            && table.holds_text(0)
            && table.sampled(0).any(|id| node_index.find(id).is_none())
    }

    /// The columns that are neither the ids, the times nor a row index.
    pub fn other_columns(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (self.table.first_data_column()..self.table.width)
            .filter(|&column| ![self.id, self.time].contains(&Some(column)))
    }

    /// Moves to the next row, and returns its node, or without ids its position.
    pub fn next_node(&mut self, node_index: &mut NodeIndex) -> Result<Option<usize>> {
        while self.table.advance()? {
            self.rows += 1;
            let Some(column) = self.id else { return Ok(Some(self.rows - 1)) };
            let node = self.node_of_id(column, node_index)?;
            if self.table.rows_in_memory.is_some() {
                self.node_of_row.push(node.map_or(NO_NODE, |node| node as u32));
            }
            if node.is_some() {
                return Ok(node);
            }
        }
        Ok(None)
    }

    /// Whatever the graph calls a node is one, even if it looks like a mark or a total.
    fn node_of_id(&mut self, column: usize, node_index: &mut NodeIndex) -> Result<Option<usize>> {
        if let Field::Integer(id @ 0..) = self.table.field(column)
            && let Some(node) = node_index.find_integer(id as u64)
        {
            return Ok(Some(self.ids.named(node)));
        }
        let text = self.table.text(column)?;
        let id = match (is_total(&text), self.reader.kind.is_missing(&text)) {
            (false, false) => Some(text),
            _ if node_index.find(&text).is_some() => Some(text),
            (true, _) => {
                self.reader.skip_total(&text);
                None
            }
            (_, true) => self.reader.read(&self.table, column)?,
        };
        Ok(id.and_then(|id| self.ids.node(&self.reader.kind.spelled(id), node_index)))
    }

    /// Checks that the table belongs to the graph, and says how it was read. `entries` has one for each
    /// result of `next_node`, and then one for each node; `u32::MAX` is none.
    pub fn finish(
        &mut self,
        node_index: &mut NodeIndex,
        entries: &mut Vec<u32>,
    ) -> Result<Vec<String>> {
        let count = self.table.rows_in_memory.unwrap_or(self.rows);
        let (table, rows) = (&self.table, counted(count as u64, "row"));
        let mut clauses = table.describe();
        clauses.extend(self.doubt.take());
        if count == 0 {
            return Err(table.no_rows_error());
        } else if let Some(id) = self.id {
            clauses.push(format!("{rows}, ids from {}", table.column_name(id)));
            let joined = self.ids.finish(
                node_index,
                &table.column_name(id),
                "row",
                table.rows_in_memory.is_none(),
            );
            clauses.extend(joined.map_err(|message| table.error(message))?);
            clauses.extend(self.reader.clauses());
            node_index.id_type = table.time_type(id).or(node_index.id_type.take());
            return Ok(clauses);
        }
        let ByPosition { nodes, warning } = node_index.nodes_of_rows("".as_ref(), count, self.follows_file).map_err(|_| {
            table.error(format!(
                "this table has no column of ids, and {rows} for {} nodes; add the ids or name them with {ID}, check {HEADER} and {SEPARATOR}, or give one row a node with NA for a gap",
                node_index.in_graph()
            ))
        })?;
        let order = match nodes {
            _ if self.follows_file => "in the order of the vertices",
            Some(_) => "of which row i is node i",
            None => "in node order",
        };
        clauses.push(format!("{rows} without ids, {order} (see {ID})"));
        clauses.extend(warning);
        if let Some(nodes) = nodes {
            let by_row = std::mem::replace(entries, vec![u32::MAX; node_index.count()]);
            nodes
                .iter()
                .zip(by_row)
                .filter(|(node, _)| **node != NO_NODE)
                .for_each(|(&node, entry)| entries[node as usize] = entry);
            self.node_of_row = nodes;
        }
        Ok(clauses)
    }
}

//! Reads signals from an array, or from a table in any of its forms.

use super::join_by_id::{NO_NODE, NodeIndex};
use super::node_table::{NodeTable, Shape};
use super::read_summary::Account;
use super::readings::Readings;
use super::sets::{self, Sets};
use super::signals::{Signals, Values, default_names};
use super::table_options::{SignalPurpose, TableOptions};
use super::value_columns::{describe_ignored, find_values};
use super::{arrays, transposed_table};
use crate::format::input::source::Source;
use crate::format::sparse_entries::{Content, Purpose};
use crate::format::table::MOST_COLUMNS;
use crate::format::typed::column::ColumnType;
use crate::messages::counted;
use crate::system::memory::require_room;
use crate::terms::{LABEL, VALUES};
use crate::{Error, Result};

/// The memory of the name of a column, on its way to an output.
const NAME_BYTES: u64 = 80;

impl Signals {
    /// Reads a table or maps an array, adding the nodes that only it names to the node index.
    pub fn read(
        source: Source,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Account)> {
        let path = source.path.clone();
        let read = if source.is_table() { read_file } else { read_matrix };
        let signals = read(source, options, node_index).map_err(|error| error.in_file(&path))?;
        let mut signals = Self { path: path.clone(), ..signals };
        signals.find_marks(options)?;
        let account = Account::new(path, std::mem::take(&mut signals.clauses));
        Ok((signals, account))
    }
}

fn read_matrix(source: Source, options: &TableOptions, index: &mut NodeIndex) -> Result<Signals> {
    let path = &source.path.clone();
    let source = source.within(options.memory);
    let content = match arrays::open_as_stored(source, Purpose::Array, arrays::VALUE_KEYS)? {
        Content::Array(array) if options.transposed => Content::Array(array.transposed()),
        Content::Sparse(entries, kind) if options.transposed => {
            Content::Sparse(entries.transposed(), kind)
        }
        content => content,
    };
    let ((rows, columns), description) = match &content {
        Content::Array(array) => (array.matrix_shape()?, array.describe()),
        Content::Sparse(entries, kind) => (
            (entries.rows, entries.columns),
            format!("{kind} of {} × {}", entries.rows, entries.columns),
        ),
    };
    if !(1..=MOST_COLUMNS).contains(&columns) {
        return Err(Error::invalid(format!(
            "the array has {columns} columns, and the limit is {MOST_COLUMNS}; check that it has one row a node"
        )));
    }
    let nodes = index.nodes_of_rows(path, rows, false)?;
    let mut clauses = vec![description];
    let added = index.count() - index.in_graph();
    if nodes.is_some() && added > 0 {
        let rows = counted(added, "row");
        clauses.push(format!("row i is node i; {rows} in no edge kept as isolated"));
    }
    let row_of = nodes.as_ref().map(|nodes| index.by_node(nodes, 0..));
    let (is_vector, values) = match content {
        Content::Array(array) => (array.shape.len() == 1, Values::Array(array)),
        Content::Sparse(entries, _) => {
            let mut columns = entries.into_columns();
            for entries in &mut columns {
                entries.retain_mut(|(row, _)| {
                    *row = nodes.as_ref().map_or(*row, |nodes| nodes[*row as usize]);
                    *row != NO_NODE
                });
            }
            (false, Values::Sparse(columns))
        }
    };
    require_room(options.memory, NAME_BYTES * columns as u64, "naming these columns")?;
    let names = default_names(columns);
    let signals = Signals { is_transposed: options.transposed, ..Signals::new(path, options) };
    Ok(Signals { names, values, row_of, is_vector, clauses, ..signals })
}

fn read_file(source: Source, options: &TableOptions, index: &mut NodeIndex) -> Result<Signals> {
    if source.extension == "gmt" && sets::are_said(options) != Some(false) {
        return Sets::from_gmt(source, index)?.finish(options, index);
    }
    let is_linqs = source.extension == "content";
    let mut input = NodeTable::open(source, options, &[], index)?;
    if is_linqs && matches!(options.purpose, SignalPurpose::Features(_)) {
        input.table.take(LABEL, [input.table.width - 1]);
    }
    read_table(&mut input, false)
}

/// Reads a table, whether from a file or from memory. With `leaves_numbers`, a table with one row a node is only
/// joined if its values are all numbers by their types.
pub fn read_table(input: &mut NodeTable, leaves_numbers: bool) -> Result<Signals> {
    let options = input.options;
    if leaves_numbers && input.table.width == 1 {
        // The values of a Series are not in the table, which is only its index.
        return input.find_keys(Shape::Values).and_then(|()| join_rows(input));
    } else if options.transposed || transposed_table::has_column_a_node(input) {
        return transposed_table::read(input);
    } else if let Some(sets) = Sets::from_table(input)? {
        return sets.finish(options, input.index);
    }
    let is_file = input.table.rows_in_memory.is_none();
    let is_smoothed = options.purpose == SignalPurpose::Smoothing && !options.positive;
    let may_be_long = is_smoothed && (is_file || options.is_series);
    input.values = input.table.claim(VALUES, &options.columns)?;
    input.find_keys(if may_be_long { Shape::ValuesOverTime } else { Shape::Values })?;
    if input.values.is_empty() {
        find_values(input, VALUES)?;
    }
    let is_number = |&column: &usize| input.table.column_type(column) == Some(&ColumnType::Numbers);
    let signals = if leaves_numbers && input.time.is_none() && input.values.iter().all(is_number) {
        join_rows(input)?
    } else {
        Readings::read(input, &[], &mut [])?.signals(input, &input.values, VALUES)?
    };
    let ignored = describe_ignored(&input.table, VALUES);
    input.clauses.extend(ignored.filter(|_| is_file || options.columns.is_empty()));
    Ok(Signals { clauses: std::mem::take(&mut input.clauses), ..signals })
}

/// Gives each row of a table in memory its node, and reads no values.
fn join_rows(input: &mut NodeTable) -> Result<Signals> {
    let values = std::mem::take(&mut input.values);
    match input.id {
        Some(_) => drop(Readings::read(input, &[], &mut [])?),
        None => input.finish(&mut Vec::new())?,
    }
    input.values = values;
    Ok(Signals::default())
}

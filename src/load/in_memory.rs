//! Reads a table that the caller holds by the rules of a file, and tells which of its rows and
//! columns are what, so that a result can take the same form.

use ndarray::Array2;

use super::join_by_id::{ByPosition, NodeIndex};
use super::labels::{self, Collector};
use super::long_table;
use super::node_table::NodeTable;
use super::points::Points;
use super::read_summary::Account;
use super::sets::{self, Sets};
use super::signal_table;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::input::source::Source;
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::Row;
use crate::format::typed::column::ColumnType;

/// A column of the table: its position, with any index first, and its name.
pub type NamedColumn = (usize, String);

/// What the rows and the columns of a table are.
#[derive(Default)]
pub struct Joined {
    /// The column of ids, unless the rows go by position.
    pub id: Option<NamedColumn>,
    /// The columns of values, or the one of labels.
    pub columns: Vec<NamedColumn>,
    /// The node of each row, or `u32::MAX`. Empty where row i is node i.
    pub nodes: Vec<u32>,
    /// The values of the rows that have a node, unless they were left in the table.
    pub values: Option<Array2<f64>>,
    /// In place of all that: the name and the members of each set, if the table lists sets.
    pub sets: Option<(Vec<String>, SparseColumns)>,
    /// For a long table: its column of times, the times in order, and that of each row that has a node. The
    /// values then have one row for each node, and one column for each time.
    pub long: Option<(NamedColumn, Vec<String>, Vec<u32>)>,
}

impl Joined {
    fn of(input: NodeTable, columns: &[usize], values: Option<Array2<f64>>) -> Self {
        let header = input.table.header.unwrap_or_default();
        let named = |&column: &usize| (column, header[column].clone());
        let columns = columns.iter().map(named).collect();
        Self {
            id: input.id.as_ref().map(named),
            columns,
            nodes: input.node_of_row,
            values,
            sets: None,
            long: None,
        }
    }
}

/// Reads signals or sets. With `leaves_numbers`, values that are all numbers by their types are not
/// copied.
pub fn signals(
    source: Source,
    options: &TableOptions,
    leaves_numbers: bool,
    node_index: &mut NodeIndex,
) -> Result<(Joined, Account)> {
    let path = source.path.clone();
    let open = if options.is_series { NodeTable::open_signals } else { NodeTable::open };
    let mut input = open(source, options, node_index, |_: &Row, _: &[Row]| true)?;
    if let Some(time) = input.time {
        let column = signal_table::only_value_column(&input, options, node_index)?;
        let mut table = long_table::read(&mut input, &[column], options, node_index)?;
        let (width, layer) = (table.times.len(), table.layers.swap_remove(0));
        let value = |(node, time): (usize, usize)| {
            let row =
                table.row_of.get(node).and_then(|&row| layer.get(row as usize * width + time));
            row.copied().unwrap_or(f64::NAN)
        };
        let values = Some(Array2::from_shape_fn((node_index.count(), width), value));
        let name =
            input.table.header.as_ref().map_or_else(String::new, |names| names[time].clone());
        let long = Some(((time, name), table.times, table.time_of_row));
        return Ok((
            Joined { long, ..Joined::of(input, &[column], values) },
            Account::new(path, table.clauses),
        ));
    }
    if let Some(columns) = sets::columns(&mut input, options, node_index)? {
        let found = Sets::from_table(input.table, columns, node_index)?.finish(node_index);
        let (names, members, clauses) = found.map_err(|error| error.in_file(&path))?;
        return Ok((
            Joined { sets: Some((names, members)), ..Joined::default() },
            Account::new(path, clauses),
        ));
    }
    let mut columns = match input.other_columns().next() {
        None if leaves_numbers => Vec::new(),
        _ => signal_table::value_columns(&input, options, false, node_index)?,
    };
    let is_number = |&column: &usize| input.table.column_type(column) == Some(&ColumnType::Numbers);
    let is_left = leaves_numbers && columns.iter().all(is_number);
    let (mut clauses, values) = if is_left && input.id.is_none() {
        (input.finish(node_index, &mut Vec::new())?, None)
    } else {
        let to_read = if is_left { Vec::new() } else { std::mem::take(&mut columns) };
        let table = signal_table::by_rows(&mut input, to_read, &mut [], options, node_index)?;
        columns.extend(table.columns);
        let shape = (table.values.len() / table.width.max(1), table.width);
        let values =
            (!is_left).then(|| Array2::from_shape_vec(shape, table.values).expect("whole rows"));
        (table.clauses, values)
    };
    clauses.extend(signal_table::describe_ignored(&input, &columns));
    Ok((Joined::of(input, &columns, values), Account::new(path, clauses)))
}

/// Finds the ids and the labels. The caller takes the labels from that column, in their own type.
pub fn labels(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<(Joined, Account)> {
    let (path, mut collector) = (source.path.clone(), Collector::default());
    let (input, mut clauses) = labels::read_table(source, options, node_index, &mut collector)?;
    clauses.retain(|clause| !clause.contains(crate::terms::UNLABELLED.spelled()));
    Ok((Joined::of(input, collector.column.as_slice(), None), Account::new(path, clauses)))
}

/// Matches so many rows of an array to the nodes.
pub fn array(name: &str, rows: usize, node_index: &mut NodeIndex) -> Result<(Joined, Account)> {
    let ByPosition { nodes, warning } = node_index.nodes_of_rows(name.as_ref(), rows, false)?;
    let joined = Joined { nodes: nodes.unwrap_or_default(), ..Joined::default() };
    Ok((joined, Account::new(name.into(), Vec::from_iter(warning))))
}

impl Points {
    /// The column of ids, and the rows that are no points.
    #[doc(hidden)]
    pub fn places_in_table(&self) -> (Option<&NamedColumn>, &[usize]) {
        (self.id_column.as_ref(), &self.skipped)
    }
}

//! Reads a table that the caller holds by the rules of a file, and tells which of its rows and
//! columns are what, so that a result can take the same form.

use ndarray::Array2;

use super::covariates::{Covariate, Design};
use super::join_by_id::NodeIndex;
use super::node_table::{NodeTable, Shape, open_table};
use super::sets::Sets;
use super::signals::{only_column, open_values};
use super::table_options::TableOptions;
use super::{labels, long_table, signal_table, transposed_table};
use crate::Result;
use crate::format::input::source::Source;
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::Table;
use crate::format::typed::column::ColumnType;
use crate::terms::{COVARIATES, VALUES};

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
    /// The columns of the time, if the table is long or has one column for each node.
    pub time: Vec<NamedColumn>,
    /// The names of the times in order, and the times themselves if they are such.
    pub times: (Vec<String>, Option<Vec<f64>>),
    /// For a long table, the time of each row that has a node. The values then have one row for each node,
    /// and one column for each time.
    pub time_of_row: Option<Vec<u32>>,
    /// How the table was read.
    pub clauses: Vec<String>,
}

fn named(table: &Table, columns: &[usize]) -> Vec<NamedColumn> {
    columns.iter().map(|&column| (column, table.name_of(column).into())).collect()
}

impl Joined {
    fn of(input: NodeTable, columns: &[usize], clauses: Vec<String>) -> Self {
        let id = named(&input.table, input.id.as_slice()).pop();
        let columns = named(&input.table, columns);
        Self { id, columns, nodes: input.node_of_row, clauses, ..Self::default() }
    }

    pub fn of_sets(sets: Sets, options: &TableOptions, index: &NodeIndex) -> Result<Self> {
        let (names, members, clauses) = sets.finish(options.keeps_case, index)?;
        Ok(Self { sets: Some((names, members)), clauses, ..Self::default() })
    }
}

/// Reads signals or sets. `reserved` are the columns that have other roles. With `leaves_numbers`, values that
/// are all numbers by their types are not copied.
pub fn signals(
    source: Source,
    options: &TableOptions,
    reserved: &[String],
    leaves_numbers: bool,
    index: &mut NodeIndex,
) -> Result<Joined> {
    let mut table = open_table(source, options, &[], index)?;
    let mut also_values = table.claim(COVARIATES, reserved)?;
    also_values.retain(|&column| options.columns.iter().any(|name| name == table.name_of(column)));
    table.release(also_values);
    if transposed_table::has_column_a_node(&mut table, options, index) {
        return by_columns(table, options, index);
    } else if let Some(sets) = Sets::from_table(&mut table, options, index)? {
        return Joined::of_sets(sets, options, index);
    } else if table.width == 1 && leaves_numbers {
        // The values of a Series are not in the table, which is only its index.
        return without_values(NodeTable::new(table, Shape::Values, options, index)?, &[], index);
    }
    let (mut input, columns) = open_values(table, options.is_series, options, index)?;
    let ignored = signal_table::describe_ignored(&input.table, VALUES);
    let is_number = |&column: &usize| input.table.column_type(column) == Some(&ColumnType::Numbers);
    let mut joined = if input.time.is_some() {
        long(input, &columns, options, index)?
    } else if leaves_numbers && columns.iter().all(is_number) {
        without_values(input, &columns, index)?
    } else {
        let rows = signal_table::by_rows(&mut input, columns, &mut [], options, index)?;
        let values = Array2::from_shape_vec((rows.lines.len(), rows.columns.len()), rows.values);
        let values = Some(values.expect("whole rows"));
        Joined { values, ..Joined::of(input, &rows.columns, rows.clauses) }
    };
    joined.clauses.extend(ignored.filter(|_| options.columns.is_empty()));
    Ok(joined)
}

/// Gives each row its node, and leaves the values in their `columns`.
fn without_values(
    mut input: NodeTable,
    columns: &[usize],
    index: &mut NodeIndex,
) -> Result<Joined> {
    let plain = TableOptions::default();
    let clauses = match input.id {
        None => input.finish(index, &mut Vec::new())?,
        Some(_) => signal_table::by_rows(&mut input, Vec::new(), &mut [], &plain, index)?.clauses,
    };
    Ok(Joined::of(input, columns, clauses))
}

fn long(
    mut input: NodeTable,
    columns: &[usize],
    options: &TableOptions,
    index: &mut NodeIndex,
) -> Result<Joined> {
    let column = only_column(&input.table, columns)?;
    let table = long_table::read(&mut input, &[column], &mut [], options, index)?;
    let (time, calendar) = input.time.clone().expect("the table is long");
    let instants = calendar.timeline(&table.times).ok().flatten().map(|line| line.times);
    let width = table.times.len();
    let value = |(node, time): (usize, usize)| {
        let place = table.row_of.get(node).map(|&row| row as usize * width + time);
        place.and_then(|place| table.layers[0].get(place)).copied().unwrap_or(f64::NAN)
    };
    Ok(Joined {
        values: Some(Array2::from_shape_fn((index.count(), width), value)),
        time: named(&input.table, &time),
        times: (table.times, instants),
        time_of_row: Some(table.time_of_row),
        ..Joined::of(input, &[column], table.clauses)
    })
}

/// For a table with one column a node, `nodes` has the node of each of `columns`, and the values are in node order.
fn by_columns(mut table: Table, options: &TableOptions, index: &mut NodeIndex) -> Result<Joined> {
    let layout = transposed_table::Layout::of(&mut table, options, index)?;
    let (time, columns) = (named(&table, &layout.naming), named(&table, &layout.values));
    let (signals, clauses) = layout.read(table, options, index)?;
    let nodes =
        columns.iter().filter_map(|column| index.find(&column.1)).map(|node| node as u32).collect();
    let values = Some(signals.columns(0..signals.names.len(), index)?);
    let instants = signals.series_times()?;
    let times = (signals.names, instants);
    Ok(Joined { time, columns, nodes, values, times, clauses, ..Joined::default() })
}

/// Finds the ids and the labels. The caller takes the labels from that column, in their own type.
pub fn labels(source: Source, options: &TableOptions, index: &mut NodeIndex) -> Result<Joined> {
    let (mut input, column) = labels::open(source, options, index)?;
    while input.next_node(index)?.is_some() {}
    let clauses = input.finish(index, &mut Vec::new())?;
    Ok(Joined::of(input, &[column], clauses))
}

/// The covariates that the columns `options.columns` make, with one row for each row of the table, and how
/// they were read.
pub fn covariates(
    source: Source,
    options: &TableOptions,
    index: &NodeIndex,
) -> Result<(Design, Vec<String>)> {
    let mut table = open_table(source, options, &[], index)?;
    let columns = table.claim(COVARIATES, &options.columns)?;
    table.keep(&columns);
    let mut covariates =
        Vec::from_iter(columns.iter().map(|&column| Covariate::new(&table, column)));
    while table.advance()? {
        covariates.iter_mut().try_for_each(|covariate| covariate.read(&table))?;
    }
    let mut clauses = Vec::new();
    Design::of(covariates, options, &mut clauses).map(|design| (design, clauses))
}

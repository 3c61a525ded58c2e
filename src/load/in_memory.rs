//! Reads a table that the caller holds by the rules of a file, and tells which of its rows and
//! columns are what, so that a result can take the same form.

use ndarray::Array2;

use super::covariates::{Covariate, Design};
use super::join_by_id::NodeIndex;
use super::node_table::{NodeTable, Shape, open_table};
use super::points::Points;
use super::read_summary::Account;
use super::sets::{self, Sets};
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
}

fn named(table: &Table, columns: &[usize]) -> Vec<NamedColumn> {
    columns.iter().map(|&column| (column, table.name_of(column).into())).collect()
}

impl Joined {
    fn of(input: NodeTable, columns: &[usize], values: Option<Array2<f64>>) -> Self {
        let (id, columns) =
            (named(&input.table, input.id.as_slice()).pop(), named(&input.table, columns));
        Self { id, columns, nodes: input.node_of_row, values, ..Self::default() }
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
) -> Result<(Joined, Account)> {
    let account = Account::new(source.path.clone(), Vec::new());
    let mut table = open_table(source, options, &[], index)?;
    let reserved = table.claim(COVARIATES, reserved)?;
    table.release(Vec::from_iter(
        reserved
            .into_iter()
            .filter(|&own| options.columns.iter().any(|name| name == table.name_of(own))),
    ));
    let (joined, clauses) = if transposed_table::has_column_a_node(&mut table, options, index) {
        by_columns(table, options, index)?
    } else if let Some(columns) = sets::columns(&mut table, options, index)? {
        return of_sets(
            Sets::from_table(table, columns, index)?,
            &account.path.to_string_lossy(),
            options,
            index,
        );
    } else if table.width == 1 && leaves_numbers {
        // The values of a Series are not in the table, which is only its index.
        let mut input = NodeTable::new(table, Shape::Values, options, index)?;
        let clauses = join_rows(&mut input, index)?;
        (Joined::of(input, &[], None), clauses)
    } else {
        let (mut input, columns) = open_values(table, options.is_series, options, index)?;
        let ignored = signal_table::describe_ignored(&input.table, VALUES)
            .filter(|_| options.columns.is_empty());
        let is_number =
            |&column: &usize| input.table.column_type(column) == Some(&ColumnType::Numbers);
        let (joined, clauses) = if input.time.is_some() {
            long(input, &columns, options, index)?
        } else if leaves_numbers && columns.iter().all(is_number) {
            let clauses = join_rows(&mut input, index)?;
            (Joined::of(input, &columns, None), clauses)
        } else {
            let rows = signal_table::by_rows(&mut input, columns, &mut [], options, index)?;
            let values =
                Array2::from_shape_vec((rows.lines.len(), rows.columns.len()), rows.values);
            (Joined::of(input, &rows.columns, Some(values.expect("whole rows"))), rows.clauses)
        };
        (joined, clauses.into_iter().chain(ignored).collect())
    };
    Ok((joined, Account { clauses, ..account }))
}

/// The members of some sets. `name` stands for them in messages.
pub fn of_sets(
    sets: Sets,
    name: &str,
    options: &TableOptions,
    index: &NodeIndex,
) -> Result<(Joined, Account)> {
    let found = sets.finish(options.keeps_case, index);
    let (names, members, clauses) = found.map_err(|error| error.in_file(name.as_ref()))?;
    Ok((
        Joined { sets: Some((names, members)), ..Joined::default() },
        Account::new(name.into(), clauses),
    ))
}

/// Gives each row its node, and reads no value.
fn join_rows(input: &mut NodeTable, index: &mut NodeIndex) -> Result<Vec<String>> {
    match input.id {
        None => input.finish(index, &mut Vec::new()),
        Some(_) => {
            signal_table::by_rows(input, Vec::new(), &mut [], &TableOptions::default(), index)
                .map(|own| own.clauses)
        }
    }
}

/// The values of so many columns in node order. `row_of` gives each node's row among `values`.
fn in_node_order(values: &[f64], row_of: &[u32], width: usize, index: &NodeIndex) -> Array2<f64> {
    let value = |(node, column): (usize, usize)| {
        row_of.get(node).and_then(|&row| values.get(row as usize * width + column)).copied()
    };
    Array2::from_shape_fn((index.count(), width), |place| value(place).unwrap_or(f64::NAN))
}

fn long(
    mut input: NodeTable,
    columns: &[usize],
    options: &TableOptions,
    index: &mut NodeIndex,
) -> Result<(Joined, Vec<String>)> {
    let column = only_column(&input.table, columns)?;
    let table = long_table::read(&mut input, &[column], options, index)?;
    let values = in_node_order(&table.layers[0], &table.row_of, table.times.len(), index);
    let (time, calendar) = input.time.clone().expect("the table is long");
    let instants = calendar.timeline(&table.times).ok().flatten().map(|line| line.times);
    let (time, times, time_of_row) =
        (named(&input.table, &time), (table.times, instants), Some(table.time_of_row));
    Ok((
        Joined { time, times, time_of_row, ..Joined::of(input, &[column], Some(values)) },
        table.clauses,
    ))
}

/// For a table with one column a node, `nodes` has the node of each of `columns`, and the values are in node order.
fn by_columns(
    mut table: Table,
    options: &TableOptions,
    index: &mut NodeIndex,
) -> Result<(Joined, Vec<String>)> {
    let layout = transposed_table::Layout::of(&mut table, options, index)?;
    let (time, columns) = (named(&table, &layout.naming), named(&table, &layout.values));
    let (signals, clauses) = layout.read(table, options, index)?;
    let nodes =
        columns.iter().filter_map(|column| index.find(&column.1)).map(|node| node as u32).collect();
    let values = Some(signals.columns(0..signals.names.len(), index)?);
    let instants = signals.series_times()?;
    Ok((
        Joined {
            time,
            columns,
            nodes,
            values,
            times: (signals.names, instants),
            ..Joined::default()
        },
        clauses,
    ))
}

/// Finds the ids and the labels. The caller takes the labels from that column, in their own type.
pub fn labels(
    source: Source,
    options: &TableOptions,
    index: &mut NodeIndex,
) -> Result<(Joined, Account)> {
    let path = source.path.clone();
    let (mut input, column) = labels::open(source, options, index)?;
    while input.next_node(index)?.is_some() {}
    let clauses = input.finish(index, &mut Vec::new())?;
    Ok((Joined::of(input, &[column], None), Account::new(path, clauses)))
}

/// The covariates that the columns `options.columns` make, with one row for each row of the table.
pub fn covariates(
    source: Source,
    options: &TableOptions,
    index: &NodeIndex,
) -> Result<(Design, Account)> {
    let mut account = Account::new(source.path.clone(), Vec::new());
    let mut table = open_table(source, options, &[], index)?;
    let columns = table.claim(COVARIATES, &options.columns)?;
    table.keep(&columns);
    let mut covariates =
        Vec::from_iter(columns.iter().map(|&column| Covariate::new(&table, column)));
    while table.advance()? {
        covariates.iter_mut().try_for_each(|covariate| covariate.read(&table))?;
    }
    Design::of(covariates, options, &mut account.clauses).map(|design| (design, account))
}

/// Matches so many rows of an array to the nodes.
pub fn array(name: &str, rows: usize, index: &mut NodeIndex) -> Result<(Joined, Account)> {
    let nodes = index.nodes_of_rows(name.as_ref(), rows, false)?.unwrap_or_default();
    Ok((Joined { nodes, ..Joined::default() }, Account::new(name.into(), Vec::new())))
}

impl Points {
    /// The column of ids, and the rows that are no points.
    #[doc(hidden)]
    pub fn places_in_table(&self) -> (Option<&NamedColumn>, &[usize]) {
        (self.id_column.as_ref(), &self.skipped)
    }
}

//! Reads a table that the caller holds by the rules of a file, and tells which of its rows and
//! columns are what, so that a result can take the same form.

use ndarray::Array2;

use super::covariates::{Covariate, Design};
use super::join_by_id::NodeIndex;
use super::labels;
use super::node_table::{NodeTable, Shape};
use super::sets::Sets;
use super::signal_source::{join_rows, read_table};
use super::signals::{Signals, Values};
use super::table_options::TableOptions;
use crate::Result;
use crate::format::input::source::Source;
use crate::format::sparse_entries::SparseColumns;
use crate::format::typed::column::ColumnType;
use crate::terms::COVARIATES;

/// A column of the table: its position, with any index first, and its name.
pub type NamedColumn = (usize, String);

/// What the rows and the columns of a table are.
#[derive(Default)]
pub struct Joined {
    /// The column of ids, unless the rows go by position.
    pub id: Option<NamedColumn>,
    /// The columns of values, or the one of labels.
    pub columns: Vec<NamedColumn>,
    /// The node of each row, or `u32::MAX`. Empty where row i is node i. If the table has one column a node,
    /// it is the node of each of `columns`.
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

impl Joined {
    /// The form of a table that has been read.
    fn of(input: NodeTable) -> Self {
        let named = |&column: &usize| (column, input.table.name_of(column).into());
        Self {
            id: input.id.as_ref().map(named),
            columns: input.values.iter().map(named).collect(),
            time: input.time.iter().flat_map(|time| &time.columns).map(named).collect(),
            time_of_row: Some(input.time_of_row).filter(|times| !times.is_empty()),
            nodes: input.node_of_row,
            clauses: input.clauses,
            ..Self::default()
        }
    }

    pub fn of_sets(sets: Sets, options: &TableOptions, index: &NodeIndex) -> Result<Self> {
        Self::default().holding(sets.finish(options, index)?, index)
    }

    /// Adds the values that have been read, if any.
    fn holding(mut self, mut signals: Signals, index: &NodeIndex) -> Result<Self> {
        self.clauses.append(&mut signals.clauses);
        let width = signals.names.len();
        if signals.is_transposed || signals.long.is_some() {
            self.values = Some(signals.columns(0..width, index)?);
            self.times = (signals.names.clone(), signals.series_times()?);
        } else if let Values::Sparse(members) = signals.values {
            self.sets = Some((signals.names, members));
        } else if let Values::Rows(values) = signals.values {
            self.values = Array2::from_shape_vec((values.len() / width, width), values).ok();
        }
        Ok(self)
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
    let mut input = NodeTable::open(source, options, &[], index)?;
    let table = &mut input.table;
    let mut also_values = table.claim(COVARIATES, reserved)?;
    also_values.retain(|&column| options.columns.iter().any(|name| name == table.name_of(column)));
    table.release(also_values);
    if table.width == 1 && leaves_numbers {
        // The values of a Series are not in the table, which is only its index.
        input.find_keys(Shape::Values)?;
        return join_rows(&mut input).map(|()| Joined::of(input));
    }
    let signals = read_table(&mut input, &|NodeTable { table, values, .. }| {
        let is_number = |&column: &usize| table.column_type(column) == Some(&ColumnType::Numbers);
        !leaves_numbers || !values.iter().all(is_number)
    })?;
    Joined::of(input).holding(signals, index)
}

/// Finds the ids and the labels. The caller takes the labels from that column, in their own type.
pub fn labels(source: Source, options: &TableOptions, index: &mut NodeIndex) -> Result<Joined> {
    let mut input = labels::open(source, options, index)?;
    while input.next_node()?.is_some() {}
    input.finish(&mut Vec::new()).map(|()| Joined::of(input))
}

/// The covariates that the columns `options.columns` make, with one row for each row of the table, and how
/// they were read.
pub fn covariates(
    source: Source,
    options: &TableOptions,
    index: &mut NodeIndex,
) -> Result<(Design, Vec<String>)> {
    let mut table = NodeTable::open(source, options, &[], index)?.table;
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

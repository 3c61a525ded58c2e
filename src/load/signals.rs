//! Reads signals: one row a node, one column a signal.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayView2;

use super::calendar::Calendar;
use super::join_by_id::{NO_NODE, NodeIndex};
use super::long_table::LongTable;
use super::node_table::{NodeTable, Shape, open_table};
use super::read_summary::Account;
use super::sets::Sets;
use super::signal_table::{NO_ROW, SignalTable};
use super::survey::{Survey, mark_clause};
use super::table_options::{SignalPurpose, TableOptions};
use super::{arrays, long_table, sets, signal_table, transposed_table};
use crate::format::input::source::Source;
use crate::format::npy::Npy;
use crate::format::npz::Content;
use crate::format::output::panels::LongForm;
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::marks::{far_marks, mark_refusal};
use crate::format::table::{GapMarks, MOST_COLUMNS, Table};
use crate::graph::origin::TimeType;
use crate::messages::{counted, quoted};
use crate::system::memory::require_room;
use crate::terms::{LABEL, NA_NONE, VALUES};
use crate::{Error, Result};

/// Signals as read, not yet in node order.
pub struct Signals {
    /// The name of the id column.
    pub id_name: String,
    /// The name of each signal.
    pub names: Vec<String>,
    /// Whether the file held a vector, not a matrix.
    pub is_vector: bool,
    /// Whether it had one column a node. `id_name` then stands above the names, if it had any.
    pub is_transposed: bool,
    /// Whether `names` are the file's own.
    pub has_names: bool,
    /// The type of `names`, if they are dates or times.
    pub(crate) name_type: Option<Arc<TimeType>>,
    /// Whether the rows were joined by their ids.
    pub(crate) has_ids: bool,
    /// The names of the table's columns, if it had one row for each node and time.
    pub(crate) long: Option<LongForm>,
    pub(super) path: PathBuf,
    /// The line of each row of a table.
    pub(super) lines: Vec<u64>,
    /// The user's marks of a missing value, which an array still holds.
    pub(super) marks: GapMarks,
    pub(super) survey: Survey,
    pub(super) calendar: Calendar,
    pub(super) values: Values,
    /// The row of each node, or `None` where row i is node i.
    pub(super) row_of: Option<Vec<u32>>,
    /// The value of a node without a row.
    pub(super) absent: f64,
}

pub(super) enum Values {
    Array(Npy),
    Rows(Vec<f64>),
    /// By node, not by row.
    Sparse(SparseColumns),
    /// The signals of several files, side by side.
    Files(Vec<Signals>),
}

impl Signals {
    /// Reads a table or maps an array, adding the nodes that only it names to the node index.
    pub fn read(
        source: Source,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Account)> {
        let path = source.path.clone();
        let read = if source.is_table() { Self::from_table } else { Self::from_matrix };
        let (mut signals, mut clauses) =
            read(source, options, node_index).map_err(|error| error.in_file(&path))?;
        clauses.extend(signals.find_marks(options)?);
        if let SignalPurpose::Propagation(_) = options.purpose {
            signals.absent = 0.0;
        }
        Ok((signals, Account::new(path, clauses)))
    }

    /// Looks at all values, and tells of any usual mark that is now a gap.
    pub(super) fn find_marks(&mut self, options: &TableOptions) -> Result<Option<String>> {
        let given = GapMarks::of(&options.gap_marks);
        let has_one_unit = options.is_series || self.long.is_some() || self.is_transposed;
        match &mut self.values {
            Values::Array(array) => {
                self.survey = arrays::survey(array, has_one_unit, &given)?;
                self.marks = given;
            }
            Values::Rows(values) => {
                let shape = (values.len() / self.names.len(), self.names.len());
                let view = ArrayView2::from_shape(shape, values).expect("whole rows");
                self.survey = Survey::of_view(view, has_one_unit, &given);
            }
            Values::Sparse(columns) => {
                let values =
                    columns.iter().flatten().map(|entry| entry.1).filter(|_| !given.is_literal);
                let marks = far_marks(values);
                for (_, value) in columns.iter_mut().flatten() {
                    *value = if marks.contains(value) { f64::NAN } else { given.cleared(*value) };
                }
                self.survey.is_complete = !columns.iter().flatten().any(|entry| entry.1.is_nan());
                return Ok(marks.first().map(|&mark| mark_clause(mark)));
            }
            Values::Files(_) => {}
        }
        match self.survey.marks.first() {
            Some(&(_, mark)) if options.positive => {
                Err(self.error(mark_refusal(mark, "the values of q", NA_NONE)))
            }
            found => Ok(found.map(|&(_, mark)| mark_clause(mark))),
        }
    }

    /// The times of a series, or `None` for even steps. It fails if the names look like times and cannot be
    /// read, or are out of order.
    pub(crate) fn series_times(&self) -> Result<Option<Vec<f64>>> {
        let found = if self.has_names { self.calendar.series_times(&self.names) } else { Ok(None) };
        found.map_err(|message| self.error(message))
    }

    /// The columns that the name of a signal took. A name has tabs between those parts.
    pub(crate) fn time_parts(&self) -> usize {
        self.calendar.parts()
    }

    /// An error about a node. It names the line, if the signals come from one table with one row a node.
    pub fn error_at(&self, node: usize, message: impl Into<String>) -> Error {
        let row = self.row_of.as_ref().and_then(|rows| rows.get(node));
        let line = row.and_then(|&row| self.lines.get(row as usize));
        Error::content(&self.path, line.copied(), message)
    }

    pub(super) fn new(
        path: &Path,
        names: Vec<String>,
        values: Values,
        row_of: Option<Vec<u32>>,
        calendar: Calendar,
    ) -> Self {
        Self {
            id_name: "node".into(),
            names,
            is_vector: false,
            is_transposed: false,
            has_names: false,
            name_type: None,
            has_ids: false,
            long: None,
            path: path.to_owned(),
            lines: Vec::new(),
            marks: GapMarks::default(),
            survey: Survey::default(),
            calendar,
            values,
            row_of,
            absent: f64::NAN,
        }
    }

    fn from_matrix(
        source: Source,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Vec<String>)> {
        let path = &source.path.clone();
        let content =
            match arrays::open_as_stored(source.within(options.memory), arrays::VALUE_KEYS)? {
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
        let nodes = node_index.nodes_of_rows(path, rows, false)?;
        let mut clauses = vec![description];
        let added = node_index.count() - node_index.in_graph();
        if nodes.is_some() && added > 0 {
            let rows = counted(added, "row");
            clauses.push(format!("row i is node i; {rows} in no edge kept as isolated"));
        }
        let row_of = nodes.as_ref().map(|nodes| node_index.by_node(nodes, 0..));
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
        let signals =
            Self::new(path, default_names(columns), values, row_of, Calendar::new(options));
        Ok((Self { is_vector, is_transposed: options.transposed, ..signals }, clauses))
    }

    fn from_sets(
        sets: Sets,
        path: &Path,
        options: &TableOptions,
        index: &NodeIndex,
    ) -> Result<(Self, Vec<String>)> {
        let (names, members, clauses) = sets.finish(options.keeps_case, index)?;
        let signals = Self::new(path, names, Values::Sparse(members), None, Calendar::default());
        Ok((Self { absent: 0.0, has_names: true, ..signals }, clauses))
    }

    fn from_table(
        source: Source,
        options: &TableOptions,
        index: &mut NodeIndex,
    ) -> Result<(Self, Vec<String>)> {
        let (path, extension) = (source.path.clone(), source.extension.clone());
        if extension == "gmt" && sets::are_said(options) != Some(false) {
            return Self::from_sets(Sets::from_gmt(source, index)?, &path, options, index);
        }
        let mut table = open_table(source, options, &[], index)?;
        if options.transposed || transposed_table::has_column_a_node(&mut table, options, index) {
            return transposed_table::Layout::of(&mut table, options, index)?
                .read(table, options, index);
        } else if let Some(sets) = Sets::from_table(&mut table, options, index)? {
            return Self::from_sets(sets, &path, options, index);
        } else if extension == "content" && matches!(options.purpose, SignalPurpose::Features(_)) {
            table.take(LABEL, [table.width - 1]);
        }
        let is_smoothed = options.purpose == SignalPurpose::Smoothing && !options.positive;
        let (mut input, columns) = open_values(table, is_smoothed, options, index)?;
        let (signals, mut clauses) = if input.time.is_some() {
            let mut table = long_table::read(&mut input, &columns, &mut [], options, index)?;
            let clauses = std::mem::take(&mut table.clauses);
            (Self::of_long_table(&input, table, columns, options)?, clauses)
        } else {
            let mut table = signal_table::by_rows(&mut input, columns, &mut [], options, index)?;
            let clauses = std::mem::take(&mut table.clauses);
            (Self::of_rows(table, &input, options), clauses)
        };
        clauses.extend(signal_table::describe_ignored(&input.table, VALUES));
        Ok((signals, clauses))
    }

    fn of_long_table(
        input: &NodeTable,
        mut table: LongTable,
        columns: Vec<usize>,
        options: &TableOptions,
    ) -> Result<Self> {
        if table.times.len() > 1 || options.is_series {
            return Ok(Self::of_layer(input, &mut table, 0, only_column(&input.table, &columns)?));
        }
        // With a single time, it is a table of one row a node after all.
        let rows = 0..table.layers[0].len();
        let values =
            rows.flat_map(|row| table.layers.iter().map(move |layer| layer[row])).collect();
        let (lines, clauses) = Default::default();
        let rows = SignalTable { columns, values, row_of: table.row_of, lines, clauses };
        Ok(Self::of_rows(rows, input, options))
    }

    /// Takes the layer of a long table that holds this column.
    pub(super) fn of_layer(
        input: &NodeTable,
        table: &mut LongTable,
        layer: usize,
        column: usize,
    ) -> Self {
        let values = Values::Rows(std::mem::take(&mut table.layers[layer]));
        let (form, (time, calendar)) =
            (long_table::form_of(input, column), input.time.clone().expect("the table is long"));
        let (times, row_of) = (table.times.clone(), Some(table.row_of.clone()));
        Self {
            id_name: form.id.clone(),
            long: Some(form),
            name_type: input.table.time_type(time[0]),
            has_names: true,
            has_ids: true,
            ..Self::new(input.table.path(), times, values, row_of, calendar)
        }
    }

    pub(super) fn of_rows(rows: SignalTable, input: &NodeTable, options: &TableOptions) -> Self {
        let (table, has_names) = (&input.table, input.table.header.is_some());
        let names = match has_names {
            true => rows.columns.iter().map(|&column| table.name_of(column).into()).collect(),
            false => default_names(rows.columns.len()),
        };
        let id_name = input.id.map(|id| table.name_of(id)).filter(|name| !name.is_empty());
        let values = Values::Rows(rows.values);
        Self {
            id_name: id_name.unwrap_or("node").into(),
            has_names,
            has_ids: input.id.is_some(),
            lines: rows.lines,
            ..Self::new(table.path(), names, values, Some(rows.row_of), Calendar::new(options))
        }
    }

    /// Whether `f32` suits the values: the file holds them so, and no offset swamps their variation.
    pub fn suits_single_precision(&self, tolerance: Option<f64>) -> bool {
        match &self.values {
            Values::Files(files) => files.iter().all(|file| file.suits_single_precision(tolerance)),
            _ => self.is_single_precision() && !self.survey.needs_double(tolerance),
        }
    }

    /// Whether the file holds `f16` values.
    pub fn is_half_precision(&self) -> bool {
        self.array().is_some_and(|array| array.element.kind == b'f' && array.element.size == 2)
    }

    /// Whether the file holds `f32` values, or shorter ones.
    pub fn is_single_precision(&self) -> bool {
        match &self.values {
            Values::Array(array) => array.element.kind == b'f' && array.element.size <= 4,
            Values::Files(files) => files.iter().all(Self::is_single_precision),
            _ => false,
        }
    }

    /// The nodes of the node index that the file does not list.
    pub fn nodes_without_a_row<'a>(
        &'a self,
        node_index: &'a NodeIndex,
    ) -> impl Iterator<Item = usize> + 'a {
        (0..node_index.count()).filter(|&node| self.row(node, node_index.in_graph()).is_none())
    }

    /// The nodes in the order of the file's rows, and then those that it does not list.
    pub fn nodes_in_row_order(&self, node_index: &NodeIndex) -> Vec<u32> {
        let mut nodes = Vec::from_iter(0..node_index.count() as u32);
        nodes.sort_by_key(|&node| {
            self.row(node as usize, node_index.in_graph()).unwrap_or(usize::MAX)
        });
        nodes
    }

    /// Fails unless every node of the node index has a row.
    pub fn check_rows(&self, node_index: &NodeIndex) -> Result<()> {
        let mut absent = self.nodes_without_a_row(node_index);
        let Some(first) = absent.next() else { return Ok(()) };
        let rows = node_index.count() - 1 - absent.count();
        Err(self.error(format!(
            "there are {rows} rows for {} nodes: {} is the first node without one; give every node a row",
            node_index.count(),
            quoted(&node_index.name(first)),
        )))
    }

    /// An error about the file as a whole.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(&self.path, None, message)
    }

    pub(super) fn array(&self) -> Option<&Npy> {
        if let Values::Array(array) = &self.values { Some(array) } else { None }
    }

    #[inline]
    pub(super) fn row(&self, node: usize, in_graph: usize) -> Option<usize> {
        if let Values::Files(files) = &self.values {
            return files.iter().find_map(|file| file.row(node, in_graph));
        }
        match &self.row_of {
            None => (node < in_graph).then_some(node),
            Some(rows) => rows.get(node).filter(|&&row| row != NO_ROW).map(|&row| row as usize),
        }
    }
}

/// Finds the ids of a table of signals, its values, and any times if it `may_be_long`.
pub(super) fn open_values(
    mut table: Table,
    may_be_long: bool,
    options: &TableOptions,
    index: &NodeIndex,
) -> Result<(NodeTable, Vec<usize>)> {
    let flagged = table.claim(VALUES, &options.columns)?;
    let shape = if may_be_long { Shape::ValuesOverTime } else { Shape::Values };
    let mut input = NodeTable::new(table, shape, options, index)?;
    let columns = if flagged.is_empty() {
        signal_table::value_columns(&mut input, options, VALUES, index)?
    } else {
        flagged
    };
    Ok((input, columns))
}

/// The one column of values in a long table.
pub(super) fn only_column(table: &Table, columns: &[usize]) -> Result<usize> {
    match columns {
        &[column] => Ok(column),
        several => Err(table.error(format!(
            "a table of nodes and times has one column of values, and this has {}; choose one with {VALUES}",
            table.column_names(several.iter().copied())
        ))),
    }
}

/// `value` for one column, else `value1`, `value2` and so on.
pub fn default_names(columns: usize) -> Vec<String> {
    (1..=columns)
        .map(|column| if columns == 1 { "value".into() } else { format!("value{column}") })
        .collect()
}

/// The memory of the name of a column, on its way to an output.
const NAME_BYTES: u64 = 80;

//! Signals as they were read: one row a node, one column a signal.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayView2;

use super::arrays;
use super::calendar::Calendar;
use super::join_by_id::NodeIndex;
use super::survey::{Survey, mark_clause};
use super::table_options::{SignalPurpose, TableOptions};
use crate::format::npy::Npy;
use crate::format::output::panels::LongForm;
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::marks::mark_refusal;
use crate::format::table::{GapMarks, Table};
use crate::graph::origin::TimeType;
use crate::messages::quoted;
use crate::terms::NA_NONE;
use crate::{Error, Result};

/// Stands for the row of a node that has none.
pub const NO_ROW: u32 = u32::MAX;

/// Signals as read, not yet in node order.
#[derive(Default)]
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
    /// How the file was read, until that is told.
    pub(crate) clauses: Vec<String>,
    /// The line of each row of a table.
    pub(super) lines: Vec<u64>,
    pub(super) survey: Survey,
    pub(crate) calendar: Calendar,
    pub(super) values: Values,
    /// The row of each node, or `None` where row i is node i.
    pub(super) row_of: Option<Vec<u32>>,
    /// The value of a node without a row.
    pub(super) absent: f64,
}

#[derive(Default)]
pub(super) enum Values {
    #[default]
    Unread,
    Array(Npy),
    Rows(Vec<f64>),
    /// By node, not by row.
    Sparse(SparseColumns),
    /// The signals of several files, side by side.
    Files(Vec<Signals>),
}

impl Signals {
    /// Looks at all values, and tells of any usual mark that is now a gap.
    pub(super) fn find_marks(&mut self, options: &TableOptions) -> Result<()> {
        let given = GapMarks::of(&options.gap_marks);
        let has_one_unit = options.is_series || self.long.is_some() || self.is_transposed;
        match &mut self.values {
            Values::Array(array) => self.survey = arrays::survey(array, has_one_unit, &given)?,
            Values::Rows(values) => {
                let shape = (values.len() / self.names.len(), self.names.len());
                let view = ArrayView2::from_shape(shape, values).expect("whole rows");
                self.survey = Survey::of_source(&view, has_one_unit, &given);
            }
            Values::Sparse(columns) => {
                let marks = given.far_among(columns.iter().flatten().map(|entry| entry.1));
                for (_, value) in columns.iter_mut().flatten() {
                    *value = if marks.contains(value) { f64::NAN } else { given.cleared(*value) };
                }
                self.survey.is_complete = !columns.iter().flatten().any(|entry| entry.1.is_nan());
                self.clauses.extend(marks.first().copied().map(mark_clause));
            }
            Values::Files(_) | Values::Unread => {}
        }
        let mark = self.survey.marks.first().map(|&(_, mark)| mark);
        if let Some(mark) = mark.filter(|_| options.positive) {
            return Err(self.error(mark_refusal(mark, "the values of q", NA_NONE)));
        }
        self.clauses.extend(mark.map(mark_clause));
        Ok(())
    }

    /// The times of a series, or `None` for even steps. It fails if the names look like times and cannot be
    /// read, or are out of order.
    pub(crate) fn series_times(&self) -> Result<Option<Vec<f64>>> {
        let found = if self.has_names { self.calendar.series_times(&self.names) } else { Ok(None) };
        found.map_err(|message| self.error(message))
    }

    /// An error about a node. It names the line, if the signals come from one table with one row a node.
    pub fn error_at(&self, node: usize, message: impl Into<String>) -> Error {
        let row = self.row_of.as_ref().and_then(|rows| rows.get(node));
        let line = row.and_then(|&row| self.lines.get(row as usize));
        Error::content(&self.path, line.copied(), message)
    }

    /// Signals of a file, which the reader has yet to give their names and values.
    pub(super) fn new(path: &Path, options: &TableOptions) -> Self {
        let calendar = Calendar::new(options);
        let is_propagated = matches!(options.purpose, SignalPurpose::Propagation(_));
        let absent = if is_propagated { 0.0 } else { f64::NAN };
        Self { id_name: "node".into(), path: path.into(), calendar, absent, ..Self::default() }
    }

    /// The signals of each file that these have come from.
    pub(super) fn files(&self) -> &[Self] {
        if let Values::Files(files) = &self.values { files } else { std::slice::from_ref(self) }
    }

    /// Gives the signals the names that a calendar has read from a table.
    pub(super) fn name_by(&mut self, names: Vec<String>, table: &Table, calendar: &Calendar) {
        self.names = names;
        self.has_names = true;
        self.name_type = table.time_type(calendar.columns[0]);
        self.calendar = calendar.clone();
    }

    /// Whether `f32` suits the values: the file holds them so, and no offset swamps their variation.
    pub fn suits_single_precision(&self, tolerance: Option<f64>) -> bool {
        self.is_single_precision()
            && !self.files().iter().any(|file| file.survey.needs_double(tolerance))
    }

    /// Whether the file holds `f16` values.
    pub fn is_half_precision(&self) -> bool {
        self.array().is_some_and(|array| array.element.kind == b'f' && array.element.size == 2)
    }

    /// Whether the file holds `f32` values, or shorter ones.
    pub fn is_single_precision(&self) -> bool {
        self.files().iter().all(|file| file.array().is_some_and(arrays::is_single_precision))
    }

    /// The nodes of the node index that the file does not list.
    pub fn nodes_without_a_row(&self, index: &NodeIndex) -> impl Iterator<Item = usize> {
        (0..index.count()).filter(|&node| self.row(node, index.in_graph()).is_none())
    }

    /// The nodes in the order of the file's rows, and then those that it does not list.
    pub fn nodes_in_row_order(&self, index: &NodeIndex) -> Vec<u32> {
        let mut nodes = Vec::from_iter(0..index.count() as u32);
        nodes.sort_by_key(|&node| self.row(node as usize, index.in_graph()).unwrap_or(usize::MAX));
        nodes
    }

    /// Fails unless every node of the node index has a row.
    pub fn check_rows(&self, index: &NodeIndex) -> Result<()> {
        let mut absent = self.nodes_without_a_row(index);
        let Some(first) = absent.next() else { return Ok(()) };
        let rows = index.count() - 1 - absent.count();
        Err(self.error(format!(
            "there are {rows} rows for {} nodes: {} is the first node without one; give every node a row",
            index.count(),
            quoted(&index.name(first)),
        )))
    }

    /// An error about the file as a whole.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(&self.path, None, message)
    }

    pub(super) fn array(&self) -> Option<&Npy> {
        if let Values::Array(array) = &self.values { Some(array) } else { None }
    }

    /// The nodes and the values of each column, if the signals are sparse.
    pub(crate) fn sparse(&self) -> Option<&SparseColumns> {
        if let Values::Sparse(columns) = &self.values { Some(columns) } else { None }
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

/// `value` for one column, else `value1`, `value2` and so on.
pub fn default_names(columns: usize) -> Vec<String> {
    (1..=columns)
        .map(|column| if columns == 1 { "value".into() } else { format!("value{column}") })
        .collect()
}

//! Reads signals: one row a node, one column a signal.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::arrays;
use super::join_by_id::{ByPosition, NO_NODE, NodeIndex};
use super::long_table::{self, LongForm, LongTable};
use super::node_table::NodeTable;
use super::read_summary::Account;
use super::sets::{self, Sets};
use super::signal_table::{self, NO_ROW, SignalTable};
use super::table_options::{SignalPurpose, TableOptions};
use super::times::times_of;
use super::transposed_table;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted, warning};
use crate::format::npy::Npy;
use crate::format::npz::Content;
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::marks::likely_gap_mark;
use crate::format::table::{GapMarks, MOST_COLUMNS, Row, is_gap, is_number};
use crate::graph::origin::TimeType;
use crate::terms::NA;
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
    /// The marks of a missing value that an array still holds.
    pub(super) marks: GapMarks,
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
        let is_transposed = options.transposed
            || (options.is_series
                && source.is_table()
                && transposed_table::starts_with_nodes(&source, node_index));
        let (mut signals, mut clauses) = match source.is_table() {
            true if is_transposed => transposed_table::by_columns(source, options, node_index)
                .map(|table| Self::of_table(table, &path)),
            true => Self::from_table(source, options, node_index),
            false => {
                let content = match arrays::open_as_stored(
                    source.within(options.memory),
                    arrays::VALUE_KEYS,
                )? {
                    Content::Array(array) if options.transposed => {
                        Content::Array(array.transposed())
                    }
                    Content::Sparse(entries, kind) if options.transposed => {
                        Content::Sparse(entries.transposed(), kind)
                    }
                    content => content,
                };
                Self::from_matrix(content, &path, node_index)
            }
        }
        .map_err(|error| error.in_file(&path))?;
        signals.is_transposed = is_transposed;
        if signals.array().is_some() {
            signals.marks = GapMarks::of(&options.gap_marks);
        }
        if options.purpose == SignalPurpose::Smoothing && !options.positive {
            clauses.extend(signals.mark_warning());
        }
        if let SignalPurpose::Propagation(_) = options.purpose {
            signals.absent = 0.0;
        }
        Ok((signals, Account::new(path, clauses)))
    }

    /// A warning, if some value is plainly a mark for a missing one.
    pub(super) fn mark_warning(&self) -> Option<String> {
        const LOOKED_AT: usize = 1 << 18;
        let width = self.names.len();
        let mark = match &self.values {
            // The columns of a narrow table may each have their own units.
            Values::Rows(all) if width <= 64 && self.long.is_none() && !self.is_transposed => {
                (0..width).find_map(|column| {
                    likely_gap_mark(all.iter().skip(column).step_by(width).copied())
                })
            }
            Values::Rows(all) => likely_gap_mark(all.iter().copied()),
            Values::Array(array) => {
                let first = 0..array.shape.iter().product::<usize>().min(LOOKED_AT);
                likely_gap_mark(first.map(|index| self.marks.cleared(array.real(index))))
            }
            _ => None,
        }? as f32;
        Some(warning(format!(
            "{mark} looks like a mark for a missing value; if it is one, pass {NA}{mark}"
        )))
    }

    /// The time of each signal, if their names are dates, times or numbers.
    pub fn times(&self) -> Option<Vec<f64>> {
        times_of(&self.names).filter(|_| self.has_names)
    }

    /// An error about a node. It names the line, if the signals come from one table with one row a node.
    pub fn error_at(&self, node: usize, message: impl Into<String>) -> Error {
        let row = self.row_of.as_ref().and_then(|rows| rows.get(node));
        Error::content(
            &self.path,
            row.and_then(|&row| self.lines.get(row as usize)).copied(),
            message,
        )
    }

    pub(super) fn new(
        path: &Path,
        names: Vec<String>,
        values: Values,
        row_of: Option<Vec<u32>>,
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
            values,
            row_of,
            absent: f64::NAN,
        }
    }

    fn from_matrix(
        content: Content,
        path: &Path,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Vec<String>)> {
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
        let ByPosition { nodes, warning } = node_index.nodes_of_rows(path, rows, false)?;
        let mut clauses = Vec::from_iter([description].into_iter().chain(warning));
        let row_of = nodes.as_ref().map(|nodes| {
            if let added @ 1.. = node_index.count() - node_index.in_graph() {
                clauses.push(format!(
                    "row i is node i; {} in no edge kept as isolated",
                    counted(added as u64, "row")
                ));
            }
            let mut row_of = vec![NO_ROW; node_index.count()];
            for (row, &node) in (0..).zip(nodes).filter(|&(_, &node)| node != NO_NODE) {
                row_of[node as usize] = row;
            }
            row_of
        });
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
        Ok((Self { is_vector, ..Self::new(path, default_names(columns), values, row_of) }, clauses))
    }

    fn from_sets(sets: Sets, path: &Path, node_index: &NodeIndex) -> Result<(Self, Vec<String>)> {
        let (names, members, clauses) = sets.finish(node_index)?;
        Ok((
            Self {
                absent: 0.0,
                has_names: true,
                ..Self::new(path, names, Values::Sparse(members), None)
            },
            clauses,
        ))
    }

    fn from_table(
        source: Source,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Vec<String>)> {
        let (path, extension) = (source.path.clone(), source.extension.clone());
        let is_sets = sets::are_said(options);
        if extension == "gmt" && is_sets != Some(false) {
            return Self::from_sets(Sets::from_gmt(source, node_index)?, &path, node_index);
        }
        let is_year =
            |field: &str| field.parse().is_ok_and(|year: u16| (1800..2200).contains(&year));
        let has_text = |first: &Row, rest: &[Row]| {
            let has_years =
                first.iter().skip(1).all(is_year) && !rest.iter().any(|row| is_year(row.get(1)));
            let names = || first.iter().skip(1);
            let is_member = is_sets != Some(false) && sets::starts_a_set(first, rest, node_index);
            !is_member
                && !names().all(is_gap)
                && (has_years || names().all(|field| !is_number(field)))
        };
        let mut input = NodeTable::open_signals(source, options, node_index, has_text)?;
        if input.time.is_some() {
            return Self::from_long_table(input, &path, options, node_index);
        }
        if let Some(columns) = sets::columns(&mut input, options, node_index)? {
            let sets = Sets::from_table(input.table, columns, node_index)?;
            return Self::from_sets(sets, &path, node_index);
        }
        let columns =
            signal_table::value_columns(&input, options, extension == "content", node_index)?;
        let mut table = signal_table::by_rows(&mut input, columns, &mut [], options, node_index)?;
        table.clauses.extend(signal_table::describe_ignored(&input, &table.columns));
        let (signals, clauses) = Self::of_table(table, &path);
        Ok((Self { has_ids: input.id.is_some(), ..signals }, clauses))
    }

    fn from_long_table(
        mut input: NodeTable,
        path: &Path,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Vec<String>)> {
        let columns = signal_table::value_columns(&input, options, false, node_index)?;
        let mut table = long_table::read(&mut input, &columns, options, node_index)?;
        let mut clauses = std::mem::take(&mut table.clauses);
        clauses.extend(signal_table::describe_ignored(&input, &columns));
        if table.times.len() > 1 || options.is_series {
            signal_table::only_value_column(&input, options, node_index)?;
            return Ok((Self::of_layer(&input, &mut table, 0, columns[0], path), clauses));
        }
        // With a single time, it is a table of one row a node after all.
        let rows = 0..table.layers[0].len();
        let values =
            rows.flat_map(|row| table.layers.iter().map(move |layer| layer[row])).collect();
        let form = |&column: &usize| LongForm::of(&input, column).expect("the table is long");
        let names = columns.iter().map(|column| form(column).value).collect();
        let signals = Self::new(path, names, Values::Rows(values), Some(table.row_of));
        Ok((
            Self { id_name: form(&columns[0]).id, has_names: true, has_ids: true, ..signals },
            clauses,
        ))
    }

    /// Takes the layer of a long table that holds this column.
    pub(super) fn of_layer(
        input: &NodeTable,
        table: &mut LongTable,
        layer: usize,
        column: usize,
        path: &Path,
    ) -> Self {
        let values = Values::Rows(std::mem::take(&mut table.layers[layer]));
        let form = LongForm::of(input, column).expect("the table is long");
        Self {
            id_name: form.id.clone(),
            long: Some(form),
            name_type: input.time.and_then(|time| input.table.time_type(time)),
            has_names: true,
            has_ids: true,
            ..Self::new(path, table.times.clone(), values, Some(table.row_of.clone()))
        }
    }

    pub(super) fn of_table(
        SignalTable { id_name, names, name_type, width, values, row_of, lines, clauses, .. }: SignalTable,
        path: &Path,
    ) -> (Self, Vec<String>) {
        let has_names = names.is_some();
        let signals = Self::new(
            path,
            names.unwrap_or_else(|| default_names(width)),
            Values::Rows(values),
            Some(row_of),
        );
        (
            Self {
                id_name: id_name.unwrap_or(signals.id_name.clone()),
                has_names,
                name_type,
                lines,
                has_ids: true,
                ..signals
            },
            clauses,
        )
    }

    /// Whether the file holds `f32` values.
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
        let message = format!(
            "there are {rows} rows for {} nodes: {} is the first node without one; give every node a row",
            node_index.count(),
            quoted(&node_index.name(first)),
        );
        Err(Error::content(&self.path, None, message))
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

/// `value` for one column, else `value1`, `value2` and so on.
pub fn default_names(columns: usize) -> Vec<String> {
    (1..=columns)
        .map(|column| if columns == 1 { "value".into() } else { format!("value{column}") })
        .collect()
}

//! Reads signals from a table that has one row for each node.

use std::collections::HashSet;
use std::sync::Arc;

use super::id_column::holds_nodes;
use super::join_by_id::NodeIndex;
use super::node_table::NodeTable;
use super::table_options::{SignalPurpose, TableOptions};
use crate::format::messages::{counted, notice, quoted};
use crate::format::table::{Table, column_names, is_gap, is_number};
use crate::graph::ids::Interner;
use crate::graph::origin::TimeType;
use crate::system::memory::{self, BASE_BYTES};
use crate::terms::{ID, ID_NONE, SEE_VALUES, TIME_WEIGHT, TRANSPOSE, VALUES};
use crate::{Error, Result};

pub const NO_ROW: u32 = u32::MAX;

/// The signals of a table.
pub struct SignalTable {
    /// The name of the ids, or of the column that names the signals.
    pub id_name: Option<String>,
    pub names: Option<Vec<String>>,
    /// The type of those names, if they are dates or times.
    pub name_type: Option<Arc<TimeType>>,
    /// The columns that hold values. Empty if there is one column a node.
    pub columns: Vec<usize>,
    pub width: usize,
    /// So many values for each node that has any.
    pub values: Vec<f64>,
    /// Where each node's are.
    pub row_of: Vec<u32>,
    /// The line of each row. Empty if there is one column a node.
    pub lines: Vec<u64>,
    pub clauses: Vec<String>,
}

pub fn require_room(values: usize, options: &TableOptions) -> Result<()> {
    let held = memory::resident().unwrap_or(0) + BASE_BYTES + 8 * values as u64;
    memory::require(
        held,
        options.memory.unwrap_or(u64::MAX),
        "a table, unlike a .npy file, is read whole; that",
    )
}

/// The columns of values in a table that has one row a node.
pub fn value_columns(
    input: &NodeTable,
    options: &TableOptions,
    is_linqs: bool,
    node_index: &NodeIndex,
) -> Result<Vec<usize>> {
    if input.time.is_none() {
        check_orientation(input, options, node_index)?;
    }
    choose_columns(input, options, is_linqs)
}

/// The one column of values in a long table.
pub fn only_value_column(
    input: &NodeTable,
    options: &TableOptions,
    node_index: &NodeIndex,
) -> Result<usize> {
    match value_columns(input, options, false, node_index)?[..] {
        [column] => Ok(column),
        ref several => Err(input.table.error(format!(
            "a table of nodes and times has one column of values, and this has {}; choose one with {VALUES}",
            input.table.column_names(several.iter().copied())
        ))),
    }
}

/// Names the columns that hold neither the ids nor any of these values.
pub fn describe_ignored(input: &NodeTable, columns: &[usize]) -> Option<String> {
    let used = HashSet::<_>::from_iter(columns);
    let ignored =
        input.table.column_names(input.other_columns().filter(|column| !used.contains(column)));
    (!ignored.is_empty()).then(|| notice(format!("{ignored} ignored{SEE_VALUES}")))
}

/// Reads these columns of a table that has one row a node. One that has `categories` is read as the
/// numbers of its names there.
pub fn by_rows(
    input: &mut NodeTable,
    mut columns: Vec<usize>,
    categories: &mut [(usize, Interner)],
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<SignalTable> {
    require_room(columns.len() * node_index.count(), options)?;
    input.table.keep(&Vec::from_iter(columns.iter().copied().chain(input.id)));
    let mut remarks = Remarks::of(&input.table, &columns, options);
    let (mut values, mut row_of, mut lines) = (Vec::new(), Vec::new(), Vec::new());
    while let Some(node) = input.next_node(node_index)? {
        let table = &input.table;
        row_of.resize(row_of.len().max(node + 1), NO_ROW);
        if std::mem::replace(&mut row_of[node], lines.len() as u32) != NO_ROW {
            let id = quoted(&node_index.name(node));
            let for_series = match options.purpose {
                SignalPurpose::Smoothing => {
                    format!(", or {TIME_WEIGHT} if it has a column of times")
                }
                _ => String::new(),
            };
            return Err(table.row_error(format!(
                "node {id} has a second row; keep one, or pass {ID_NONE} if the table has no ids{for_series}"
            )));
        }
        lines.push(table.line());
        for (place, &column) in columns.iter().enumerate() {
            if let Some((_, names)) = categories.iter_mut().find(|own| own.0 == column) {
                let name = table.text(column)?;
                let is_missing = name.is_empty()
                    || ["NA", "NaN", "nan"].contains(&&*name)
                    || table.gap_marks.has_text(&name);
                values.push(if is_missing { f64::NAN } else { names.intern(&name).into() });
                remarks.0[place] = Seen::Numbers;
                continue;
            }
            let value = if options.positive && !options.allows_zero {
                table.finite_number(column)
            } else {
                table.number_or_gap(column)
            };
            let value = remarks.see(place, value, || {
                !table
                    .field(column)
                    .text()
                    .starts_with(|c: char| c.is_numeric() || "+-.=".contains(c))
            })?;
            if options.positive && (value < 0.0 || value == 0.0 && !options.allows_zero) {
                return Err(
                    table.row_error(format!("q is {value}; it must be positive at every node"))
                );
            }
            values.push(value);
        }
    }
    remarks.remove(&mut columns, &mut values)?;

    let mut clauses = input.finish(node_index, &mut row_of)?;
    clauses.push(counted(columns.len() as u64, "value column"));
    let header = input.table.header.as_ref();
    let id_name =
        header.zip(input.id).map(|(names, id)| names[id].clone()).filter(|name| !name.is_empty());
    let names = header.map(|names| columns.iter().map(|&column| names[column].clone()).collect());
    Ok(SignalTable {
        id_name,
        names,
        name_type: None,
        width: columns.len(),
        columns,
        values,
        row_of,
        lines,
        clauses,
    })
}

/// Columns that the first rows leave mostly empty, and that may turn out to hold only text.
struct Remarks(Vec<Seen>);

enum Seen {
    Numbers,
    Nothing,
    /// With the error that its first text is, if it has numbers too.
    Text(Error),
}

impl Remarks {
    fn of(table: &Table, columns: &[usize], options: &TableOptions) -> Self {
        let is_quiet = |&column: &usize| {
            2 * table.sampled(column).count() < table.sample.len() && options.columns.is_empty()
        };
        Self(
            columns
                .iter()
                .map(|column| if is_quiet(column) { Seen::Nothing } else { Seen::Numbers })
                .collect(),
        )
    }

    #[inline]
    fn see(&mut self, place: usize, value: Result<f64>, is_word: impl Fn() -> bool) -> Result<f64> {
        match (&mut self.0[place], value) {
            (Seen::Numbers, value) => value,
            (seen @ Seen::Nothing, Err(error)) if is_word() => {
                *seen = Seen::Text(error);
                Ok(f64::NAN)
            }
            (Seen::Text(_), Err(_)) if is_word() => Ok(f64::NAN),
            (seen, Ok(value)) if !value.is_nan() => match std::mem::replace(seen, Seen::Numbers) {
                Seen::Text(error) => Err(error),
                _ => Ok(value),
            },
            (_, value) => value,
        }
    }

    /// Takes the columns that held only text out of the rows.
    fn remove(mut self, columns: &mut Vec<usize>, values: &mut Vec<f64>) -> Result<()> {
        let is_kept = Vec::from_iter(self.0.iter().map(|seen| !matches!(seen, Seen::Text(_))));
        if let (false, Some(Seen::Text(error))) = (is_kept.contains(&true), self.0.pop()) {
            return Err(error);
        } else if is_kept.contains(&false) {
            let mut next = is_kept.iter().cycle();
            columns.retain(|_| next.next() == Some(&true));
            values.retain(|_| next.next() == Some(&true));
        }
        Ok(())
    }
}

/// Refuses a table whose first row looks more like the graph's nodes than its ids do.
fn check_orientation(
    input: &NodeTable,
    options: &TableOptions,
    node_index: &NodeIndex,
) -> Result<()> {
    let table = &input.table;
    let first_row = table.sample.first().into_iter().flat_map(|row| row.iter());
    let names = table.header.as_ref().map_or_else(
        || first_row.collect(),
        |names| Vec::from_iter(names.iter().map(String::as_str)),
    );
    let nodes = names
        .iter()
        .filter_map(|name| node_index.find_as_written(name))
        .collect::<HashSet<_>>()
        .len();
    let has_ids = input.id.is_some_and(|id| holds_nodes(table, id, node_index));
    if table.rows_in_memory.is_some_and(|rows| has_ids || rows == node_index.in_graph()) {
        return Ok(());
    }
    let is_default = names
        .iter()
        .skip(usize::from(input.id.is_some()))
        .zip(0..)
        .all(|(name, count)| name.parse() == Ok(count));
    let are_ids_sure = has_ids
        && (table.header.is_none()
            || table.find(column_names::ID) == input.id
            || (is_default
                && (names.len().min(250) - 1..=node_index.count()).contains(&table.sample.len())));
    let is_doubtful = match table.header {
        Some(_) => 2 * nodes > node_index.in_graph() || (!has_ids && !is_default),
        None if !has_ids && table.holds_text(0) => true,
        None => {
            nodes + 1 >= node_index.in_graph().max(names.len()).max(4)
                && table.sample.len() != node_index.in_graph()
        }
    };
    if nodes > 1
        && 2 * nodes >= names.len()
        && is_doubtful
        && !are_ids_sure
        && options.id.is_none()
        && options.columns.is_empty()
    {
        return Err(table.error(
            format!("the first row holds nodes of the graph; pass {TRANSPOSE} if there is one column a node, or else name the column of ids with {ID}, or {ID_NONE}"),
        ));
    }
    Ok(())
}

/// Whether the first rows of a column have only words, or only dates.
pub fn is_text(table: &Table, column: usize) -> bool {
    let is_date =
        |field: &str| matches!(field.as_bytes(), [b'0'..=b'9', _, _, _, b'-', _, _, b'-', ..]);
    let is_word = |field: &str| {
        (field.starts_with(char::is_alphabetic) && !is_number(field)) || is_date(field)
    };
    let filled =
        || table.sampled(column).filter(|field| !is_gap(field) && !table.gap_marks.has_text(field));
    filled().nth(1).is_some() && filled().all(is_word)
}

/// The flagged columns, or else all but those that hold only text.
fn choose_columns(input: &NodeTable, options: &TableOptions, is_linqs: bool) -> Result<Vec<usize>> {
    let table = &input.table;
    if !options.columns.is_empty() {
        return table.all_named(VALUES.spelled(), &options.columns);
    }
    let labels = match options.purpose {
        SignalPurpose::Features(given) => {
            [given, is_linqs.then(|| table.width - 1), table.find(column_names::SURE_LABEL)]
        }
        _ => [None; 3],
    };
    let candidates = || input.other_columns().filter(|&column| !labels.contains(&Some(column)));
    let numeric: Vec<_> = candidates().filter(|&column| !is_text(table, column)).collect();
    // With no numeric column, reading the others gives the error with its line.
    let columns = if numeric.is_empty() { candidates().collect() } else { numeric };
    if columns.is_empty() {
        return Err(table.error(format!(
            "there is no column of values beside the ids; name one with {VALUES}"
        )));
    }
    Ok(columns)
}

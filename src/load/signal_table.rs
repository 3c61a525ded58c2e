//! Reads signals from a table that has one row for each node.

use std::collections::HashSet;

use super::covariates::Covariate;
use super::id_column::holds_nodes;
use super::join_by_id::NodeIndex;
use super::node_table::NodeTable;
use super::table_options::{SignalPurpose, TableOptions};
use crate::format::table::{Table, column_names};
use crate::format::time::{DAY_FIRST, Time, is_time};
use crate::format::timeline::Timeline;
use crate::messages::{counted, notice, quoted};
use crate::system::memory::{self, BASE_BYTES};
use crate::terms::{ID, ID_NONE, LABEL, TIME, TRANSPOSE, Term};
use crate::{Error, Result};

pub const NO_ROW: u32 = u32::MAX;

/// The values of a table that has one row a node.
pub struct SignalTable {
    /// The columns that hold values.
    pub columns: Vec<usize>,
    /// One value for each of them, for each node that has any.
    pub values: Vec<f64>,
    /// Where each node's are.
    pub row_of: Vec<u32>,
    /// The line of each row.
    pub lines: Vec<u64>,
    pub clauses: Vec<String>,
}

impl SignalTable {
    /// The table of those among these columns that it has, if there are any.
    pub fn select(&self, wanted: &[usize]) -> Option<Self> {
        let place = |wanted: &usize| self.columns.iter().position(|column| column == wanted);
        let places = Vec::from_iter(wanted.iter().filter_map(place));
        let rows = self.values.chunks(self.columns.len().max(1));
        (!places.is_empty()).then(|| Self {
            columns: places.iter().map(|&place| self.columns[place]).collect(),
            values: rows.flat_map(|row| places.iter().map(|&place| row[place])).collect(),
            row_of: self.row_of.clone(),
            lines: self.lines.clone(),
            clauses: Vec::new(),
        })
    }
}

pub fn require_room(values: usize, options: &TableOptions) -> Result<()> {
    let bytes = (values as u64).saturating_mul(8).saturating_add(BASE_BYTES / 2);
    memory::require_room(options.memory, bytes, "a table, unlike a .npy file, is read whole; that")
}

/// Takes the columns that are left and hold numbers for the values, which `flag` would name.
pub fn value_columns(
    input: &mut NodeTable,
    options: &TableOptions,
    flag: Term,
    node_index: &NodeIndex,
) -> Result<Vec<usize>> {
    if input.time.is_none() && options.id.is_none() {
        check_orientation(input, node_index)?;
    }
    let table = &mut input.table;
    if let SignalPurpose::Features(given) = options.purpose {
        let labels = given.into_iter().chain(table.find(column_names::SURE_LABEL));
        table.take(LABEL, Vec::from_iter(labels.filter(|&column| column < table.width)));
    }
    let holds_values = |&column: &usize| table.kind(column).may_be_values();
    let mut columns = Vec::from_iter(table.leftover().filter(holds_values));
    let are_times = options.is_series && options.time_format.as_deref() != Some("none");
    if columns.is_empty() {
        // Reading the others gives the error with its line.
        columns = table.leftover().collect();
    } else if are_times && input.time.is_none() {
        keep_times(table, &mut columns);
    }
    if columns.is_empty() {
        let message = format!("there is no column of values beside the ids; name one with {flag}");
        return Err(table.error(message));
    }
    table.take(flag, columns.iter().copied());
    Ok(columns)
}

/// Leaves out columns such as a height or a total, if the others are named by their times.
fn keep_times(table: &Table, columns: &mut Vec<usize>) {
    let may_be_time = |&column: &usize| {
        let name = table.name_of(column);
        name.contains(|letter: char| letter.is_ascii_digit())
            || Time::parse(name, DAY_FIRST).is_some()
    };
    let timed = columns.iter().copied().filter(may_be_time);
    let names = Vec::from_iter(timed.map(|column| table.name_of(column)));
    let are_many = 2 * names.len() >= columns.len() || names.iter().all(|name| is_time(name));
    if names.len() > 1 && are_many && !matches!(Timeline::of(&names, None), Ok(None)) {
        columns.retain(may_be_time);
    }
}

/// Names the columns that have no role. `flag` would make them values.
pub fn describe_ignored(table: &Table, flag: Term) -> Option<String> {
    let ignored = table.column_names(table.leftover());
    (!ignored.is_empty()).then(|| notice(format!("{ignored} ignored (see {flag})")))
}

/// Reads these columns of a table that has one row a node, and any covariates with them.
pub fn by_rows(
    input: &mut NodeTable,
    mut columns: Vec<usize>,
    covariates: &mut [Covariate],
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<SignalTable> {
    require_room((columns.len() + covariates.len()) * node_index.count(), options)?;
    let wanted = columns.iter().copied().chain(covariates.iter().map(|covariate| covariate.column));
    input.table.keep(&Vec::from_iter(wanted.chain(input.id)));
    let mut remarks = Remarks::of(&input.table, &columns, options);
    let (mut values, mut row_of, mut lines) = (Vec::new(), Vec::new(), Vec::new());
    while let Some(node) = input.next_node(node_index)? {
        let table = &input.table;
        row_of.resize(row_of.len().max(node + 1), NO_ROW);
        if std::mem::replace(&mut row_of[node], lines.len() as u32) != NO_ROW {
            let id = quoted(&node_index.name(node));
            let mut message = format!(
                "node {id} has a second row; keep one, or pass {ID_NONE} if the table has no ids"
            );
            if options.purpose == SignalPurpose::Smoothing {
                message += &format!(", or name its column of times with {TIME}");
            }
            return Err(table.row_error(message));
        }
        lines.push(table.line());
        covariates.iter_mut().try_for_each(|covariate| covariate.read(table))?;
        for (place, &column) in columns.iter().enumerate() {
            let value = if options.positive && !options.allows_zero {
                table.finite_number(column)
            } else {
                table.number_or_gap(column)
            };
            let value = remarks.see(place, value, || is_word(&table.field(column).text()))?;
            if options.positive && (value < 0.0 || value == 0.0 && !options.allows_zero) {
                let message = format!("q is {value}; it must be positive at every node");
                return Err(table.row_error(message));
            }
            values.push(value);
        }
    }
    input.table.release(remarks.remove(&mut columns, &mut values)?);

    let mut clauses = input.finish(node_index, &mut row_of)?;
    clauses.push(counted(columns.len(), "value column"));
    Ok(SignalTable { columns, values, row_of, lines, clauses })
}

fn is_word(field: &str) -> bool {
    !field.starts_with(|first: char| first.is_numeric() || "+-.=".contains(first))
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
        let at_first = |&column: &usize| {
            let is_quiet = 2 * table.sampled(column).count() < table.sample.len();
            if is_quiet && options.columns.is_empty() { Seen::Nothing } else { Seen::Numbers }
        };
        Self(columns.iter().map(at_first).collect())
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

    /// Takes the columns that held only text out of the rows, and returns them.
    fn remove(mut self, columns: &mut Vec<usize>, values: &mut Vec<f64>) -> Result<Vec<usize>> {
        let is_kept = Vec::from_iter(self.0.iter().map(|seen| !matches!(seen, Seen::Text(_))));
        let removed = (0..columns.len()).filter(|&place| !is_kept[place]);
        let removed = removed.map(|place| columns[place]).collect();
        if let (false, Some(Seen::Text(error))) = (is_kept.contains(&true), self.0.pop()) {
            return Err(error);
        } else if is_kept.contains(&false) {
            let mut next = is_kept.iter().cycle();
            columns.retain(|_| next.next() == Some(&true));
            values.retain(|_| next.next() == Some(&true));
        }
        Ok(removed)
    }
}

/// Refuses a table whose first row looks more like the graph's nodes than its ids do.
fn check_orientation(input: &NodeTable, node_index: &NodeIndex) -> Result<()> {
    let table = &input.table;
    let names: Vec<&str> = match &table.header {
        Some(names) => names.iter().map(String::as_str).collect(),
        None => table.sample.iter().take(1).flat_map(|row| row.iter()).collect(),
    };
    let nodes = names.iter().filter_map(|name| node_index.find_as_written(name));
    let nodes = HashSet::<usize>::from_iter(nodes).len();
    let has_ids = input.id.is_some_and(|id| holds_nodes(table, id, node_index));
    if table.rows_in_memory.is_some_and(|rows| has_ids || rows == node_index.in_graph()) {
        return Ok(());
    }
    let beside_ids = names.iter().skip(usize::from(input.id.is_some()));
    let is_default = beside_ids.zip(0..).all(|(name, count)| name.parse() == Ok(count));
    let are_ids_sure = has_ids
        && (table.header.is_none()
            || input.id.is_some_and(|id| column_names::ID.has(table.name_of(id)))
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
    if nodes > 1 && 2 * nodes >= names.len() && is_doubtful && !are_ids_sure {
        return Err(table.error(
            format!("the first row holds nodes of the graph; pass {TRANSPOSE} if there is one column a node, or else name the column of ids with {ID}, or {ID_NONE}"),
        ));
    }
    Ok(())
}

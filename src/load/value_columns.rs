//! Which columns of a table hold its values.

use std::collections::HashSet;

use super::id_column::holds_nodes;
use super::node_table::NodeTable;
use super::table_options::SignalPurpose;
use crate::Result;
use crate::format::table::{Table, column_names};
use crate::format::time::{DAY_FIRST, Time};
use crate::format::timeline::{Timeline, has_form_of_time};
use crate::messages::notice;
use crate::terms::{ID, ID_NONE, LABEL, TRANSPOSE, Term};

/// Takes the columns that are left and hold numbers for the values, which `flag` would name.
pub fn find_values(input: &mut NodeTable, flag: Term) -> Result<()> {
    let options = input.options;
    if input.time.is_none() && options.id.is_none() {
        check_orientation(input)?;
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
    input.values = columns;
    Ok(())
}

/// Leaves out columns such as a height or a total, if the others are named by their times.
fn keep_times(table: &Table, columns: &mut Vec<usize>) {
    let stem = |name: &str| name.replace(char::is_numeric, "");
    let usual_stem = stem(table.name_of(columns[columns.len() / 2]));
    let may_be_time = |&column: &usize| {
        let name = table.name_of(column);
        (name != usual_stem && stem(name) == usual_stem)
            || name.starts_with(char::is_numeric)
            || has_form_of_time(name)
            || Time::parse(name, DAY_FIRST).is_some()
    };
    let timed = columns.iter().copied().filter(may_be_time);
    let names = Vec::from_iter(timed.map(|column| table.name_of(column)));
    let are_many =
        2 * names.len() >= columns.len() || names.iter().all(|name| has_form_of_time(name));
    if names.len() > 1 && are_many && !matches!(Timeline::of(&names, None), Ok(None)) {
        columns.retain(may_be_time);
    }
}

/// Names the columns that have no role. `flag` would make them values.
pub fn describe_ignored(table: &Table, flag: Term) -> Option<String> {
    let ignored = table.column_names(table.leftover());
    (!ignored.is_empty()).then(|| notice(format!("{ignored} ignored (see {flag})")))
}

/// Refuses a table whose first row looks more like the graph's nodes than its ids do.
fn check_orientation(input: &NodeTable) -> Result<()> {
    let NodeTable { table, index, .. } = input;
    let names: Vec<&str> = match &table.header {
        Some(names) => names.iter().map(String::as_str).collect(),
        None => table.sample.iter().take(1).flat_map(|row| row.iter()).collect(),
    };
    let nodes = names.iter().filter_map(|name| index.find_as_written(name));
    let nodes = HashSet::<usize>::from_iter(nodes).len();
    let has_ids = input.id.is_some_and(|id| holds_nodes(table, id, index));
    if table.rows_in_memory.is_some_and(|rows| has_ids || rows == index.in_graph()) {
        return Ok(());
    }
    let beside_ids = names.iter().skip(usize::from(input.id.is_some()));
    let is_default = beside_ids.zip(0..).all(|(name, count)| name.parse() == Ok(count));
    let are_ids_sure = has_ids
        && (table.header.is_none()
            || input.id.is_some_and(|id| column_names::ID.has(table.name_of(id)))
            || (is_default
                && (names.len().min(250) - 1..=index.count()).contains(&table.sample.len())));
    let is_doubtful = match table.header {
        Some(_) => 2 * nodes > index.in_graph() || (!has_ids && !is_default),
        None if !has_ids && table.holds_text(0) => true,
        None => {
            nodes + 1 >= index.in_graph().max(names.len()).max(4)
                && table.sample.len() != index.in_graph()
        }
    };
    if nodes > 1 && 2 * nodes >= names.len() && is_doubtful && !are_ids_sure {
        return Err(table.error(
            format!("the first row holds nodes of the graph; pass {TRANSPOSE} if there is one column a node, or else name the column of ids with {ID}, or {ID_NONE}"),
        ));
    }
    Ok(())
}

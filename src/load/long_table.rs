//! Reads a long table, which has one row for each node and time, as loggers write it.

use super::join_by_id::NodeIndex;
use super::node_table::NodeTable;
use super::signal_table::{NO_ROW, require_room};
use super::table_options::TableOptions;
use super::times::{instant, mixes_zones, times_of};
use crate::Result;
use crate::format::messages::{counted, quoted, warning};
use crate::graph::ids::Interner;

/// The names of the columns of a long table. Its results are written in the same form.
#[derive(Clone, Debug)]
pub struct LongForm {
    pub time: String,
    pub id: String,
    pub value: String,
    /// Whether the times stand before the ids.
    pub is_time_first: bool,
}

/// The content of a long table.
pub struct LongTable {
    /// The times as they are written, from the earliest.
    pub times: Vec<String>,
    /// For each column that was read, one value for each time at every node that has a row.
    pub layers: Vec<Vec<f64>>,
    /// Where each node's values are.
    pub row_of: Vec<u32>,
    /// The time of each row of the table that has a node.
    pub time_of_row: Vec<u32>,
    pub clauses: Vec<String>,
}

/// Reads these columns of a table whose column of times has been found.
pub fn read(
    input: &mut NodeTable,
    columns: &[usize],
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<LongTable> {
    let time = input.time.expect("the table is long");
    input.table.keep(&Vec::from_iter(columns.iter().copied().chain(input.id).chain([time])));
    let (mut spellings, mut instants) = (Interner::default(), Vec::new());
    let (mut cells, mut values, mut row_of, mut nodes) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    while let Some(node) = input.next_node(node_index)? {
        let (table, text) = (&input.table, input.table.name(time)?);
        let spelling = spellings.intern(&text);
        if spelling as usize == instants.len() {
            instants.push(instant(&text).ok_or_else(|| {
                table.row_error(format!(
                    "{} in {} is no time; write it as 2024-03-01 08:15:00, or as a number",
                    quoted(&text),
                    table.column_name(time)
                ))
            })?);
        }
        row_of.resize(row_of.len().max(node + 1), NO_ROW);
        if row_of[node] == NO_ROW {
            row_of[node] = nodes.len() as u32;
            nodes.push(node);
        }
        if cells.len() == cells.capacity() {
            require_room(2 * (2 + columns.len()) * cells.len(), options)?;
        }
        cells.push((row_of[node], spelling, table.line()));
        columns
            .iter()
            .try_for_each(|&column| table.number_or_gap(column).map(|own| values.push(own)))?;
    }
    let mut clauses = input.finish(node_index, &mut row_of)?;

    let names = Vec::from_iter(spellings.names().map(String::from));
    if mixes_zones(&names) {
        clauses.push(warning(
            "only some times have a zone, and the others are taken for UTC".to_string(),
        ));
    }
    let instants = times_of(&names).unwrap_or(instants);
    let mut sorted = Vec::from_iter(0..instants.len());
    sorted.sort_by(|&a, &b| instants[a].total_cmp(&instants[b]));
    let (mut times, mut place_of) = (Vec::new(), vec![0; instants.len()]);
    for same in sorted.chunk_by(|&a, &b| instants[a] == instants[b]) {
        same.iter().for_each(|&spelling| place_of[spelling] = times.len());
        times.push(spellings.name(same[0]).into_owned());
    }
    require_room((columns.len() + 1) * nodes.len() * times.len(), options)?;
    let mut layers = vec![vec![f64::NAN; nodes.len() * times.len()]; columns.len()];
    let mut is_taken = vec![false; nodes.len() * times.len()];
    let place = |&(row, spelling, _): &(u32, u32, u64)| {
        row as usize * times.len() + place_of[spelling as usize]
    };
    for (cell, own) in cells.iter().zip(values.chunks(columns.len())) {
        if std::mem::replace(&mut is_taken[place(cell)], true) {
            let first = cells.iter().find(|other| place(other) == place(cell)).unwrap_or(cell);
            let unit = if input.table.column_type(time).is_some() { "rows" } else { "lines" };
            return Err(input.table.error(format!(
                "{unit} {} and {} both have node {} at the time {}; keep one, or their mean",
                first.2,
                cell.2,
                quoted(&node_index.name(nodes[cell.0 as usize])),
                quoted(&spellings.name(cell.1 as usize))
            )));
        }
        layers.iter_mut().zip(own).for_each(|(layer, &value)| layer[place(cell)] = value);
    }
    clauses.push(format!(
        "{} from {}",
        counted(times.len() as u64, "time"),
        input.table.column_name(time)
    ));
    let time_of_row = cells.iter().map(|cell| place_of[cell.1 as usize] as u32).collect();
    Ok(LongTable { times, layers, row_of, time_of_row, clauses })
}

impl LongForm {
    /// The form of a long table, with the values of this column.
    pub fn of(input: &NodeTable, value: usize) -> Option<Self> {
        let (header, time, id) = (input.table.header.as_ref()?, input.time?, input.id?);
        let name = |column: usize, usual: &str| {
            if header[column].is_empty() { usual.into() } else { header[column].clone() }
        };
        Some(Self {
            time: name(time, "time"),
            id: name(id, "node"),
            value: name(value, "value"),
            is_time_first: time < id,
        })
    }
}

//! Reads a long table, which has one row for each node and time, as loggers write it.

use super::calendar::{time_header, time_of_row};
use super::covariates::Covariate;
use super::join_by_id::NodeIndex;
use super::node_table::NodeTable;
use super::signal_table::{NO_ROW, require_room};
use super::table_options::TableOptions;
use crate::Result;
use crate::format::output::panels::LongForm;
use crate::format::timeline::BadTime;
use crate::graph::ids::Interner;
use crate::messages::{counted, quoted};
use crate::terms::{TIME, TIME_FORMAT_NONE};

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
    /// The node of each of those rows, if covariates were read.
    pub node_of_row: Vec<usize>,
    pub clauses: Vec<String>,
}

/// Reads these columns of a table whose column of times has been found.
pub fn read(
    input: &mut NodeTable,
    columns: &[usize],
    covariates: &mut [Covariate],
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<LongTable> {
    let (time, calendar) = input.time.clone().expect("the table is long");
    let explaining = Vec::from_iter(covariates.iter().map(|covariate| covariate.column));
    input.table.keep(&[columns, &explaining, &time, input.id.as_slice()].concat());
    let (mut spellings, mut first_lines, mut text) =
        (Interner::default(), Vec::new(), String::new());
    let (mut cells, mut values, mut row_of, mut nodes) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    while let Some(node) = input.next_node(node_index)? {
        let table = &input.table;
        time_of_row(table, &time, &mut text)?;
        let spelling = spellings.intern(&text);
        first_lines.extend((spelling as usize == first_lines.len()).then(|| table.line()));
        row_of.resize(row_of.len().max(node + 1), NO_ROW);
        if row_of[node] == NO_ROW {
            row_of[node] = nodes.len() as u32;
            nodes.push(node);
        }
        if cells.len() == cells.capacity() {
            require_room(2 * (3 + columns.len() + 3 * explaining.len()) * cells.len(), options)?;
        }
        covariates.iter_mut().try_for_each(|covariate| covariate.read(table))?;
        cells.push((row_of[node], spelling, table.line()));
        for &column in columns {
            values.push(table.number_or_gap(column)?);
        }
    }
    let mut clauses = input.finish(node_index, &mut row_of)?;

    let table = &input.table;
    let time_columns = table.column_names(time.iter().copied());
    let names = Vec::from_iter(spellings.names().map(String::from));
    let at_its_line = |BadTime { place, message }| table.error_at(first_lines[place], message);
    let instants = match calendar.timeline(&names).map_err(at_its_line)? {
        Some(line) => line.times,
        None if options.time_format.is_some() || !options.is_series => {
            (0..names.len()).map(|place| place as f64).collect()
        }
        None => {
            return Err(table.error_at(first_lines[0], format!(
                "{} in {time_columns} is no time; write it as 2024-03-01 08:15:00 or as a number, or pass {TIME_FORMAT_NONE} for even steps in the order of the rows",
                quoted(&names[0])
            )));
        }
    };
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
    for (cell, readings) in cells.iter().zip(values.chunks(columns.len())) {
        if std::mem::replace(&mut is_taken[place(cell)], true) {
            let first = cells.iter().find(|other| place(other) == place(cell)).unwrap_or(cell);
            let unit = if table.column_type(time[0]).is_some() { "rows" } else { "lines" };
            let parts = table.leftover().next().map(|column| {
                let name = table.column_name(column);
                format!(", or name all parts of the time with {TIME} if {name} is one")
            });
            return Err(table.error(format!(
                "{unit} {} and {} both have node {} at the time {}; keep one, or their mean{}",
                first.2,
                cell.2,
                quoted(&node_index.name(nodes[cell.0 as usize])),
                quoted(&names[cell.1 as usize].replace('\t', " ")),
                parts.unwrap_or_default()
            )));
        }
        layers.iter_mut().zip(readings).for_each(|(layer, &value)| layer[place(cell)] = value);
    }
    clauses.push(format!("{} from {time_columns}", counted(times.len(), "time")));
    let time_of_row = cells.iter().map(|cell| place_of[cell.1 as usize] as u32).collect();
    let described = cells.iter().filter(|_| !explaining.is_empty());
    let node_of_row = described.map(|cell| nodes[cell.0 as usize]).collect();
    Ok(LongTable { times, layers, row_of, time_of_row, node_of_row, clauses })
}

/// The form of a long table, with the values of this column.
pub fn form_of(input: &NodeTable, value: usize) -> LongForm {
    let (table, id) = (&input.table, input.id.expect("a long table has ids"));
    let (time, _) = input.time.as_ref().expect("a long table has times");
    let or_usual = |name: &str, usual: &str| {
        if name.trim().is_empty() { format!("{name}{usual}") } else { name.into() }
    };
    LongForm {
        time: or_usual(&time_header(table, time), "time"),
        id: or_usual(table.name_of(id), "node"),
        value: or_usual(table.name_of(value), "value"),
        is_time_first: time[0] < id,
    }
}

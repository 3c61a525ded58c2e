//! Reads the values of a table that has one row for each node, or one for each node and time.

use std::collections::BTreeMap;
use std::mem::{replace, take};

use super::calendar::Calendar;
use super::covariates::Covariate;
use super::join_by_id::NO_NODE;
use super::node_table::NodeTable;
use super::signals::{NO_ROW, Signals, Values, default_names};
use super::table_options::SignalPurpose;
use crate::format::output::panels::LongForm;
use crate::messages::{counted, quoted};
use crate::terms::{ID_NONE, TIME, Term};
use crate::{Error, Result};

/// The numbers in some columns of a table. Only the rows that have a node are counted.
#[derive(Default)]
pub struct Readings {
    /// The times of a long table as they are written, from the earliest.
    pub times: Vec<String>,
    /// One value for each of `columns`, row after row.
    pub values: Vec<f64>,
    columns: Vec<usize>,
    /// The line of each row.
    lines: Vec<u64>,
    /// The position of each node among those that have rows. With one row a node, that is its row.
    place_of: Vec<u32>,
    /// In a long table, the row of each time, for one place after another.
    row_of_cell: Vec<u32>,
}

impl Readings {
    /// Reads a table's columns of values, and any `others` and covariates with them.
    pub fn read(
        input: &mut NodeTable,
        others: &[usize],
        covariates: &mut [Covariate],
    ) -> Result<Self> {
        let (options, is_long) = (input.options, input.time.is_some());
        let mut readings = Self { columns: [&input.values, others].concat(), ..Self::default() };
        let Self { columns, values, lines, place_of, .. } = &mut readings;
        let explaining = Vec::from_iter(covariates.iter().map(|covariate| covariate.column));
        input.keep(&[&columns[..], &explaining].concat());
        if !is_long {
            options.require_room((columns.len() + covariates.len()) * input.index.count())?;
        }
        // A column that the first rows leave mostly empty may turn out to hold remarks.
        let may_hold_remarks = Vec::from_iter(input.values.iter().map(|&column| {
            let filled = input.table.sampled(column).count();
            options.columns.is_empty() && 2 * filled < input.table.sample.len()
        }));
        let mut first_words = BTreeMap::new();
        let mut places = 0;
        while let Some(node) = input.next_node()? {
            place_of.resize(place_of.len().max(node + 1), NO_ROW);
            if place_of[node] == NO_ROW {
                place_of[node] = places;
                places += 1;
            } else if !is_long {
                return Err(second_row(input, node));
            }
            if is_long && lines.len() == lines.capacity() {
                options
                    .require_room(2 * (3 + columns.len() + 3 * covariates.len()) * lines.len())?;
            }
            let table = &input.table;
            lines.push(table.line());
            covariates.iter_mut().try_for_each(|covariate| covariate.read(table))?;
            for (place, &column) in columns.iter().enumerate() {
                let is_remark = || {
                    let is_numeric = |first: char| first.is_numeric() || "+-.=".contains(first);
                    may_hold_remarks.get(place) == Some(&true)
                        && !table.field(column).text().starts_with(is_numeric)
                };
                values.push(match input.value(column) {
                    Err(error) if is_remark() => {
                        first_words.entry(place).or_insert(error);
                        f64::NAN
                    }
                    value => value?,
                });
            }
        }
        if !first_words.is_empty() {
            readings.drop_remarks(input, first_words)?;
        }
        input.finish(&mut readings.place_of)?;
        match input.time.clone() {
            Some(calendar) => readings.arrange(input, &calendar, places as usize)?,
            None => input.clauses.push(counted(readings.columns.len(), "value column")),
        }
        Ok(readings)
    }

    /// Leaves out the columns in which words have stood, which are given by their places. The first word of one
    /// is an error after all if it has numbers too, or if no column of values would be left.
    fn drop_remarks(
        &mut self,
        input: &mut NodeTable,
        first_words: BTreeMap<usize, Error>,
    ) -> Result<()> {
        let mut is_kept = vec![true; self.columns.len()];
        let leave_none = first_words.len() == input.values.len();
        for (place, error) in first_words {
            let mut values = self.values[place..].iter().step_by(is_kept.len());
            if leave_none || values.any(|value| !value.is_nan()) {
                return Err(error);
            }
            is_kept[place] = false;
            input.table.release([self.columns[place]]);
        }
        input.values.retain(|&column| !input.table.is_free(column));
        let mut is_kept = is_kept.iter().cycle();
        self.columns.retain(|_| is_kept.next() == Some(&true));
        self.values.retain(|_| is_kept.next() == Some(&true));
        Ok(())
    }

    /// Sorts the times of a long table that has so many nodes, and gives each row its cell.
    fn arrange(&mut self, input: &mut NodeTable, calendar: &Calendar, nodes: usize) -> Result<()> {
        let NodeTable { table, index, time_of_row, .. } = input;
        let names = Vec::from_iter(input.time_names.names().map(String::from));
        let instants = calendar.instants(&names).map_err(|bad| {
            let row = time_of_row.iter().position(|&time| time as usize == bad.place);
            table.error_at(self.lines[row.expect("a row has this time")], bad.message)
        })?;
        let mut sorted = Vec::from_iter(0..names.len());
        sorted.sort_by(|&a, &b| instants[a].total_cmp(&instants[b]));
        let mut time_of_name = vec![0; names.len()];
        for same in sorted.chunk_by(|&a, &b| instants[a] == instants[b]) {
            same.iter().for_each(|&name| time_of_name[name] = self.times.len() as u32);
            self.times.push(names[same[0]].clone());
        }
        let times = self.times.len();
        input.options.require_room((self.columns.len() + 1) * nodes * times)?;
        self.row_of_cell = vec![NO_ROW; nodes * times];
        let node_of_row = input.node_of_row.iter().filter(|&&node| node != NO_NODE);
        for (row, (&node, time)) in node_of_row.zip(time_of_row).enumerate() {
            *time = time_of_name[*time as usize];
            let cell = self.place_of[node as usize] as usize * times + *time as usize;
            let earlier = replace(&mut self.row_of_cell[cell], row as u32);
            if earlier != NO_ROW {
                let unit = if table.column_type(0).is_some() { "rows" } else { "lines" };
                let parts = table.leftover().next().map(|column| {
                    let name = table.column_name(column);
                    format!(", or name all parts of the time with {TIME} if {name} is one")
                });
                return Err(table.error(format!(
                    "{unit} {} and {} both have node {} at the time {}; keep one, or their mean{}",
                    self.lines[earlier as usize],
                    self.lines[row],
                    quoted(&index.name(node as usize)),
                    quoted(&self.times[*time as usize].replace('\t', " ")),
                    parts.unwrap_or_default()
                )));
            }
        }
        let columns = table.column_names(calendar.columns.iter().copied());
        input.clauses.push(format!("{} from {columns}", counted(times, "time")));
        Ok(())
    }

    /// The row of a node at a time, or `NO_ROW`. A table that is not long has only the time 0.
    pub fn row(&self, node: usize, time: usize) -> u32 {
        match self.place_of.get(node).copied().unwrap_or(NO_ROW) {
            place if place == NO_ROW || self.times.is_empty() => place,
            place => self.row_of_cell[place as usize * self.times.len() + time],
        }
    }

    /// Takes the signals in some of the columns, which `flag` names. Those of a long table are its times.
    pub fn signals(&mut self, input: &NodeTable, columns: &[usize], flag: Term) -> Result<Signals> {
        let table = &input.table;
        let takes_all = columns == self.columns;
        let mut values = if takes_all {
            take(&mut self.values)
        } else {
            let place = |wanted| self.columns.iter().position(|column| column == wanted);
            let places = Vec::from_iter(columns.iter().filter_map(place));
            let rows = self.values.chunks(self.columns.len());
            rows.flat_map(|row| places.iter().map(|&place| row[place])).collect()
        };
        let or_usual = |name: &str, usual: &str| {
            if name.trim().is_empty() { format!("{name}{usual}") } else { name.into() }
        };
        let mut signals = Signals::new(table.path(), input.options);
        signals.id_name = or_usual(input.id.map_or("", |id| table.name_of(id)), "node");
        signals.has_ids = input.id.is_some();
        signals.row_of = Some(self.place_of.clone());
        // With a single time, it is a table of one row a node after all.
        let calendar =
            input.time.as_ref().filter(|_| self.times.len() > 1 || input.options.is_series);
        match (calendar, columns) {
            (None, _) => {
                signals.has_names = table.header.is_some();
                signals.names = match signals.has_names {
                    true => columns.iter().map(|&column| table.name_of(column).into()).collect(),
                    false => default_names(columns.len()),
                };
                signals.lines = if takes_all { take(&mut self.lines) } else { self.lines.clone() };
            }
            (Some(calendar), &[column]) => {
                let value = |&row: &u32| values.get(row as usize).copied().unwrap_or(f64::NAN);
                values = self.row_of_cell.iter().map(value).collect();
                signals.name_by(self.times.clone(), table, calendar);
                signals.long = Some(LongForm {
                    time: or_usual(&calendar.header(table), "time"),
                    id: signals.id_name.clone(),
                    value: or_usual(table.name_of(column), "value"),
                    is_time_first: Some(calendar.columns[0]) < input.id,
                });
            }
            _ => {
                return Err(table.error(format!(
                    "a table of nodes and times has one column of values, and this has {}; choose one with {flag}",
                    table.column_names(columns.iter().copied())
                )));
            }
        }
        Ok(Signals { values: Values::Rows(values), ..signals })
    }
}

/// The refusal of the current row, whose node has had a row already.
fn second_row(input: &NodeTable, node: usize) -> Error {
    let id = quoted(&input.index.name(node));
    let mut message =
        format!("node {id} has a second row; keep one, or pass {ID_NONE} if the table has no ids");
    if input.options.purpose == SignalPurpose::Smoothing {
        message += &format!(", or name its column of times with {TIME}");
    }
    input.table.row_error(message)
}

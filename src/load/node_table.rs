//! What tables of signals and of labels share: one row a node, joined to the graph by a column of ids
//! or by its position.

use super::calendar::{Calendar, time_columns};
use super::id_column::{self, IDS};
use super::join_by_id::{NO_NODE, NodeIndex};
use super::matched_ids::MatchedIds;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::input::signature::ascii;
use crate::format::input::source::Source;
use crate::format::table::marks::is_total;
use crate::format::table::{GapMarks, IdReader, Kind, Row, Table, column_names, is_gap, is_number};
use crate::format::time::is_time;
use crate::format::typed::column::Field;
use crate::graph::ids::plain_integer;
use crate::messages::counted;
use crate::terms::{HEADER, ID, ID_NONE, SEPARATOR, TIME};

/// What a job takes the rows of a table for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// One row a node, with values.
    Values,
    /// One row a node, or one for each node and time.
    ValuesOverTime,
    /// One row a node, which may hold nothing but the id.
    List,
}

/// A table whose rows belong to nodes.
pub struct NodeTable {
    pub table: Table,
    /// The column of ids, if there is one.
    pub id: Option<usize>,
    /// The columns of the time and how they add up, if the table has one row for each node and time.
    pub time: Option<(Vec<usize>, Calendar)>,
    /// The node of each row so far, if the table is in memory.
    pub node_of_row: Vec<u32>,
    /// Whether the ids are only numbers in a likely place.
    is_guess: bool,
    reader: IdReader,
    ids: MatchedIds,
    rows: usize,
    /// The node of the last row, while the rows are in node order.
    last_in_order: Option<usize>,
}

/// Opens a table of nodes, and finds its header. `named` are the columns that flags name.
pub fn open_table(
    source: Source,
    options: &TableOptions,
    named: &[String],
    index: &NodeIndex,
) -> Result<Table> {
    let flags = || options.id.iter().chain(&options.columns).chain(&options.time).chain(named);
    let is_flagged =
        |name: &str| !is_number(name) && flags().any(|flag| flag.eq_ignore_ascii_case(name));
    let is_header = |first: &Row, rest: &[Row]| match options.transposed {
        true => options.id.as_deref() != Some("none") || !first.iter().any(is_number),
        false if options.is_series && is_nodes_over_numbers(first, rest, index) => true,
        false => first.iter().any(is_flagged) || names_columns(first, rest, index),
    };
    let follows_file = ascii(&source.head).trim_start().to_lowercase().starts_with("*vertices");
    let mut table = Table::open(source.within(options.memory), options.layout, &is_header)?;
    table.gap_marks = GapMarks::of(&options.gap_marks);
    table.follows_vertices = follows_file;
    Ok(table)
}

/// Whether a first row of names starts with a node, above readings.
fn is_nodes_over_numbers(first: &Row, rest: &[Row], index: &NodeIndex) -> bool {
    index.find(first.get(0)).is_some()
        && !first.iter().any(is_number)
        && rest.iter().any(|row| is_number(row.get(0)) && index.find(row.get(0)).is_none())
}

/// Whether a first row is a header, though it lacks the usual names.
fn names_columns(first: &Row, rest: &[Row], index: &NodeIndex) -> bool {
    let (id, below) = (first.get(0), || rest.iter().map(|row| row.get(0)));
    if first.counts_from_zero() && !rest.is_empty() {
        let has_text_ids = index.find(id).is_none() && !below().any(is_number);
        return has_text_ids || (first.filled() > 1 && below().all(|field| field.contains('.')));
    } else if index.find(id).is_some() || is_number(id) {
        return false;
    }
    let is_data = |field: &str| is_number(field) || is_time(field);
    let is_over_data = !is_gap(id)
        && !is_time(id)
        && !rest.is_empty()
        && below().all(|field| is_data(field) || is_gap(field) || is_total(field));
    let names = || first.iter().skip(1);
    let is_year = |field: &str| field.parse().is_ok_and(|year: u16| (1800..2200).contains(&year));
    let has_years = names().all(is_year) && !rest.iter().any(|row| is_year(row.get(1)));
    // Codes such as wavelengths or a spreadsheet's days rise, above measurements.
    let codes = names().map(plain_integer).collect::<Option<Vec<_>>>();
    let has_codes = codes.is_some_and(|codes| codes.len() > 1 && codes.is_sorted_by(|a, b| a < b))
        && below().all(|field| index.find(field).is_some())
        && rest.iter().any(|row| row.iter().skip(1).any(|field| field.contains('.')));
    // A class or a set returns below, and the member of a set is a node.
    let returns = |column: usize| rest.iter().any(|row| row.get(column) == first.get(column));
    let is_pair_of_data =
        first.len() == 2 && (returns(0) || returns(1) || index.find(first.get(1)).is_some());
    let has_names = !is_pair_of_data
        && !names().all(is_gap)
        && (has_years || has_codes || !names().any(is_number));
    column_names::is_usual(id) || is_over_data || has_names
}

impl NodeTable {
    /// Finds the ids and any times among the columns that no flag has taken.
    pub fn new(
        mut table: Table,
        shape: Shape,
        options: &TableOptions,
        index: &NodeIndex,
    ) -> Result<Self> {
        let is_by_position = options.id.as_deref() == Some("none");
        let flagged = table.claim_one(ID, options.id.as_deref().filter(|_| !is_by_position))?;
        let mut time = table.claim(TIME, &options.time)?;
        let plain = match flagged.is_some() || is_by_position {
            true => Ok(flagged),
            false => id_column::holding_nodes(&table, index, shape == Shape::List),
        };
        let may_be_long =
            shape == Shape::ValuesOverTime && !is_by_position && table.header.is_some();
        let plain_id = plain.as_ref().ok().copied().flatten();
        let long = match may_be_long || !time.is_empty() {
            true => long_id(&mut table, &mut time, flagged, plain_id, options, index)?,
            false => None,
        };
        let id = match long {
            Some(id) => Some(id),
            None if options.id.is_some() => flagged,
            None if table.width == 1 && !table.has_stored_index() && shape != Shape::List => None,
            None => plain?.or_else(|| id_column::meant(&table, options, index)),
        };
        let id = id.filter(|&id| {
            id > 0 || options.id.is_some() || !has_positional_index(&table, options, index)
        });
        let calendar = long.map(|_| Calendar::of(&table, &mut time, options)).transpose()?;
        let mut input = Self {
            reader: IdReader::of(&table, &[]),
            table,
            id: None,
            time: calendar.map(|calendar| (time, calendar)),
            node_of_row: Vec::new(),
            is_guess: false,
            ids: MatchedIds::new(index, options),
            rows: 0,
            last_in_order: Some(0),
        };
        if let Some(id) = id {
            input.join_by(id);
            input.is_guess &= flagged.is_none() && long.is_none() && shape != Shape::List;
        }
        Ok(input)
    }

    /// Takes a column for the ids.
    pub fn join_by(&mut self, id: usize) {
        let table = &mut self.table;
        table.take(ID, [id]);
        self.is_guess = table.kind(id) == Kind::Integers
            && !table.is_index(id)
            && IDS.names.rank(table.name_of(id)).is_none();
        (self.id, self.reader) = (Some(id), IdReader::of(table, &[id]));
    }

    /// Moves to the next row, and returns its node, or without ids its position.
    pub fn next_node(&mut self, index: &mut NodeIndex) -> Result<Option<usize>> {
        while self.table.advance()? {
            self.rows += 1;
            let Some(column) = self.id else { return Ok(Some(self.rows - 1)) };
            let node = self.node_of_id(column, index)?;
            if self.table.rows_in_memory.is_some() {
                self.node_of_row.push(node.map_or(NO_NODE, |node| node as u32));
            }
            if let Some(node) = node {
                self.last_in_order = self.last_in_order.filter(|&last| last <= node).map(|_| node);
                return Ok(Some(node));
            }
        }
        Ok(None)
    }

    /// Whatever the graph calls a node is one, even if it looks like a mark or a total.
    fn node_of_id(&mut self, column: usize, index: &mut NodeIndex) -> Result<Option<usize>> {
        let table = &self.table;
        if let Field::Integer(id @ 0..) = table.field(column)
            && let Some(node) = index.find_integer(id as u64)
        {
            return Ok(Some(self.ids.named(node)));
        }
        let text = table.text(column)?;
        let is_missing = self.reader.kind.is_missing(&text);
        let total = || {
            let searched = if is_missing { table.width.min(4) } else { 0 };
            let others = (0..searched).map(|other| table.field(other).text());
            std::iter::once(text.clone()).chain(others).find(|field| is_total(field))
        };
        let id = if (!is_missing && !is_total(&text)) || index.find(&text).is_some() {
            Some(text)
        } else if let Some(word) = total() {
            self.reader.skip_total(&word);
            None
        } else {
            self.reader.read(table, column)?
        };
        let id = id.map(|id| index.with_kind(table.name_of(column), self.reader.kind.spelled(id)));
        Ok(id.and_then(|id| self.ids.node(&id, index)))
    }

    /// Checks that the table belongs to the graph, and says how it was read. `entries` has one for each
    /// result of `next_node`, and then one for each node; `u32::MAX` is none.
    pub fn finish(&mut self, index: &mut NodeIndex, entries: &mut Vec<u32>) -> Result<Vec<String>> {
        let count = self.table.rows_in_memory.unwrap_or(self.rows);
        let (table, rows) = (&self.table, counted(count, "row"));
        let mut clauses = table.describe();
        if count == 0 {
            return Err(table.no_rows_error());
        } else if let Some(id) = self.id {
            let name = table.column_name(id);
            clauses.push(format!("{rows}, ids from {name}"));
            self.ids.nodes_repeat = self.time.is_some();
            let joined = self.ids.finish(index, &name, "row");
            clauses.extend(joined.map_err(|message| table.error(message))?);
            if self.is_guess && self.ids.may_match_by_chance(count, index) {
                return Err(table.error(format!(
                    "only some numbers in {name} are nodes, so it may hold values; name the ids with {ID}, or pass {ID_NONE} to take the rows in node order"
                )));
            }
            clauses.extend(self.reader.clauses());
            index.id_type = table.time_type(id).or(index.id_type.take());
            if self.last_in_order.is_none() && self.time.is_none() {
                index.note_other_order(table.path(), count);
            }
            return Ok(clauses);
        }
        if !index.can_take_rows(count) {
            return Err(table.error(format!(
                "this table has no column of ids, and {rows} for {} nodes; add the ids or name them with {ID}, check {HEADER} and {SEPARATOR}, or give one row a node with NA for a gap{}",
                index.in_graph(),
                index.advice_for_more_rows(count)
            )));
        }
        let nodes = index.nodes_of_rows(table.path(), count, table.follows_vertices)?;
        let order = match nodes {
            _ if table.follows_vertices => "in the order of the vertices",
            Some(_) => "of which row i is node i",
            None => "in node order",
        };
        clauses.push(format!("{rows} without ids, {order} (see {ID})"));
        if let Some(nodes) = nodes {
            *entries = index.by_node(&nodes, entries.drain(..));
            self.node_of_row = nodes;
        }
        Ok(clauses)
    }
}

/// The column of ids, if the table has one row for each node and time. Its columns of times are then in `time`.
/// `plain` is the column that would give each row a node of its own.
fn long_id(
    table: &mut Table,
    time: &mut Vec<usize>,
    flagged: Option<usize>,
    plain: Option<usize>,
    options: &TableOptions,
    index: &NodeIndex,
) -> Result<Option<usize>> {
    let is_said = !time.is_empty();
    let dated_names = (0..table.width).map(|column| table.name_of(column));
    if !is_said && dated_names.filter(|name| is_time(name) || is_number(name)).nth(1).is_some() {
        return Ok(None);
    }
    // The first rows of a table in the order of time may not repeat a node. They then share their date.
    let is_one_date = |column: usize| {
        table.kind(column) == Kind::Times
            && table.sample.iter().all(|row| row.get(column) == table.sample[0].get(column))
    };
    let may_repeat =
        options.is_series || (!table.is_all_in_sample && (0..table.width).any(is_one_date));
    if !is_said && !may_repeat && plain.is_some_and(|id| table.is_distinct(id)) {
        return Ok(None);
    }
    let found = if is_said { time.clone() } else { time_columns(table)? };
    if found.is_empty() {
        return Ok(None);
    }
    table.take(TIME, found.iter().copied());
    let id = if flagged.is_some() { flagged } else { id_column::of_long_table(table, index)? };
    let id = id.filter(|&id| is_said || may_repeat || !table.is_distinct(id));
    if id.is_some() {
        *time = found;
    } else if is_said {
        let message = format!("no column beside the times holds nodes; name the ids with {ID}");
        return Err(table.error(message));
    } else {
        table.release(found);
    }
    Ok(id)
}

/// Whether a DataFrame has one row a node, and an index that only numbers the rows.
fn has_positional_index(table: &Table, options: &TableOptions, index: &NodeIndex) -> bool {
    let (nodes, mut digits) = (index.in_graph(), itoa::Buffer::new());
    options.index_counts_rows
        && table.rows_in_memory == Some(nodes)
        && (index.counts_from_zero()
            || (0..nodes).any(|row| index.find_as_written(digits.format(row)).is_none()))
}

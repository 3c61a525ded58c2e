//! A table on its way to the nodes of a graph. Its rows are joined by a column of ids, or by their position.

use super::calendar::{Calendar, time_columns};
use super::id_column;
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
use crate::graph::ids::{Interner, plain_integer};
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

/// A table that is being joined to the nodes. Every reader of signals, sets, labels and lists works on one.
pub struct NodeTable<'a> {
    pub table: Table,
    pub options: &'a TableOptions,
    pub index: &'a mut NodeIndex,
    /// The column of ids, if there is one.
    pub id: Option<usize>,
    /// The columns of the time and how they add up, if each row has a time.
    pub time: Option<Calendar>,
    /// The columns of values, or the one of labels.
    pub values: Vec<usize>,
    /// How the table was read.
    pub clauses: Vec<String>,
    pub ids: MatchedIds,
    /// The node of each row so far, or `NO_NODE`, if the table is long or in memory.
    pub node_of_row: Vec<u32>,
    /// The time of each row that has a node. Until the times are sorted, it is a position among `time_names`.
    pub time_of_row: Vec<u32>,
    pub time_names: Interner,
    /// Holds the time of the current row.
    time_name: String,
    reader: IdReader,
    rows: usize,
    /// The node of the last row, while the rows are in node order.
    last_in_order: Option<usize>,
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

impl<'a> NodeTable<'a> {
    /// Opens a table, and finds its header. `named` are the columns that further flags name.
    pub fn open(
        source: Source,
        options: &'a TableOptions,
        named: &[String],
        index: &'a mut NodeIndex,
    ) -> Result<Self> {
        let flags = || options.id.iter().chain(&options.columns).chain(&options.time).chain(named);
        let is_flagged =
            |name: &str| !is_number(name) && flags().any(|flag| flag.eq_ignore_ascii_case(name));
        let is_header = |first: &Row, rest: &[Row]| match options.transposed {
            true => !options.is_by_position() || !first.iter().any(is_number),
            false if options.is_series && is_nodes_over_numbers(first, rest, index) => true,
            false => first.iter().any(is_flagged) || names_columns(first, rest, index),
        };
        let follows_file = ascii(&source.head).trim_start().to_lowercase().starts_with("*vertices");
        let mut table = Table::open(source.within(options.memory), options.layout, &is_header)?;
        table.gap_marks = GapMarks::of(&options.gap_marks);
        table.follows_vertices = follows_file;
        Ok(Self {
            reader: IdReader::of(&table, &[]),
            ids: MatchedIds::new(index, options),
            table,
            options,
            index,
            id: None,
            time: None,
            values: Vec::new(),
            clauses: Vec::new(),
            node_of_row: Vec::new(),
            time_of_row: Vec::new(),
            time_names: Interner::default(),
            time_name: String::new(),
            rows: 0,
            last_in_order: Some(0),
        })
    }

    /// Finds the ids and any times among the columns that no flag has taken.
    pub fn find_keys(&mut self, shape: Shape) -> Result<()> {
        let options = self.options;
        let flagged = self.table.claim_one(ID, options.id_column())?;
        self.table.claim(TIME, &options.time)?;
        let plain = match options.id {
            Some(_) => Ok(flagged),
            None => id_column::holding_nodes(&self.table, self.index, shape == Shape::List),
        };
        if let Some(id) = self.long_id(shape, plain.as_ref().ok().copied().flatten())? {
            self.time = Some(Calendar::of(&self.table, self.table.columns_of(TIME), options)?);
            self.join_by(id);
        } else if let Some(id) = flagged {
            self.join_by(id);
        } else if options.id.is_none()
            && !self.is_ogb_features()
            && (self.table.width > 1 || self.table.has_stored_index() || shape == Shape::List)
        {
            let id = plain?.or_else(|| id_column::meant(&self.table, options, self.index));
            if let Some(id) = id.filter(|&id| id > 0 || !self.has_positional_index()) {
                self.join_by(id);
            }
        }
        Ok(())
    }

    /// Whether it is OGB's table of features, whose integers are no ids.
    pub fn is_ogb_features(&self) -> bool {
        self.table.header.is_none() && self.table.path().ends_with("node-feat.csv.gz")
    }

    /// Takes a column for the ids.
    pub fn join_by(&mut self, id: usize) {
        self.table.take(ID, [id]);
        (self.id, self.reader) = (Some(id), IdReader::of(&self.table, &[id]));
    }

    /// The column of ids, if the table has one row for each node and time. Its times then have their role.
    /// `plain` is the column of ids that a flag names, or else that would give each row a node of its own.
    fn long_id(&mut self, shape: Shape, plain: Option<usize>) -> Result<Option<usize>> {
        let Self { table, options, index, .. } = self;
        let id_beside_times = |table: &Table| match options.id_column() {
            Some(_) => Ok(plain),
            None => id_column::of_long_table(table, index),
        };
        if !options.time.is_empty() {
            let message = format!("no column beside the times holds nodes; name the ids with {ID}");
            return id_beside_times(table)?.map(Some).ok_or_else(|| table.error(message));
        }
        let may_be_long = shape == Shape::ValuesOverTime && !options.is_by_position();
        let is_wide = |names: &Vec<String>| {
            names.iter().filter(|name| is_time(name) || is_number(name)).nth(1).is_some()
        };
        if !may_be_long || table.header.as_ref().is_none_or(is_wide) {
            return Ok(None);
        }
        // The first rows of a table in the order of time may not repeat a node. They then share their date.
        let is_one_date = |column: usize| {
            table.kind(column) == Kind::Times
                && table.sample.iter().all(|row| row.get(column) == table.sample[0].get(column))
        };
        let may_repeat =
            options.is_series || (!table.is_all_in_sample && (0..table.width).any(is_one_date));
        if !may_repeat && plain.is_some_and(|id| table.is_distinct(id)) {
            return Ok(None);
        }
        let time = time_columns(table)?;
        table.take(TIME, time.iter().copied());
        let id = if time.is_empty() { None } else { id_beside_times(table)? };
        let id = id.filter(|&id| may_repeat || !table.is_distinct(id));
        if id.is_none() {
            table.release(time);
        }
        Ok(id)
    }

    /// Whether a DataFrame has one row a node, and an index that only numbers the rows.
    fn has_positional_index(&self) -> bool {
        let (nodes, mut digits) = (self.index.in_graph(), itoa::Buffer::new());
        let is_no_node = |row| self.index.find_as_written(digits.format(row)).is_none();
        self.options.index_counts_rows
            && self.table.rows_in_memory == Some(nodes)
            && (self.index.counts_from_zero() || (0..nodes).any(is_no_node))
    }

    /// Says that only these columns will be looked at, beside the ids and the times.
    pub fn keep(&mut self, columns: &[usize]) {
        self.table.keep(&[columns, self.id.as_slice(), &self.table.columns_of(TIME)].concat());
    }

    /// The value in a column of the current row, or NaN if it is missing.
    #[inline]
    pub fn value(&self, column: usize) -> Result<f64> {
        let TableOptions { positive, allows_zero, .. } = *self.options;
        let value = match positive && !allows_zero {
            true => self.table.finite_number(column)?,
            false => self.table.number_or_gap(column)?,
        };
        if positive && (value < 0.0 || value == 0.0 && !allows_zero) {
            let message = format!("q is {value}; it must be positive at every node");
            return Err(self.table.row_error(message));
        }
        Ok(value)
    }

    /// Moves to the next row, and returns its node, or without ids its position.
    pub fn next_node(&mut self) -> Result<Option<usize>> {
        while self.table.advance()? {
            self.rows += 1;
            let Some(column) = self.id else { return Ok(Some(self.rows - 1)) };
            let node = self.node_of_id(column)?;
            if self.table.rows_in_memory.is_some() || self.time.is_some() {
                self.node_of_row.push(node.map_or(NO_NODE, |node| node as u32));
            }
            let Some(node) = node else { continue };
            self.last_in_order = self.last_in_order.filter(|&last| last <= node).map(|_| node);
            if let Some(calendar) = &self.time {
                calendar.read(&self.table, &mut self.time_name)?;
                self.time_of_row.push(self.time_names.intern(&self.time_name));
            }
            return Ok(Some(node));
        }
        Ok(None)
    }

    /// Whatever the graph calls a node is one, even if it looks like a mark or a total.
    fn node_of_id(&mut self, column: usize) -> Result<Option<usize>> {
        let (table, index) = (&self.table, &mut *self.index);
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

    /// Checks that the table belongs to the graph, and notes how it was read. `entries` has one for each
    /// result of `next_node`, and then one for each node; `u32::MAX` is none.
    pub fn finish(&mut self, entries: &mut Vec<u32>) -> Result<()> {
        let count = self.table.rows_in_memory.unwrap_or(self.rows);
        let rows = counted(count, "row");
        let Self { table, index, clauses, .. } = self;
        clauses.extend(table.describe());
        if count == 0 {
            return Err(table.no_rows_error());
        } else if let Some(id) = self.id {
            let name = table.column_name(id);
            clauses.push(format!("{rows}, ids from {name}"));
            let joined = self.ids.finish(index, &name, "row", self.time.is_some());
            clauses.extend(joined.map_err(|message| table.error(message))?);
            let is_guess =
                self.options.id.is_none() && self.time.is_none() && id_column::is_bare(table, id);
            if is_guess && self.ids.may_match_by_chance(count, index) {
                return Err(table.error(format!(
                    "only some numbers in {name} are nodes, so it may hold values; name the ids with {ID}, or pass {ID_NONE} to take the rows in node order"
                )));
            }
            clauses.extend(self.reader.clauses());
            index.id_type = table.time_type(id).or(index.id_type.take());
            if self.last_in_order.is_none() && self.time.is_none() {
                index.note_other_order(table.path(), count);
            }
            return Ok(());
        }
        if let Some(advice) = index.mismatch(count) {
            return Err(table.error(format!(
                "this table has no column of ids, and {rows} for {} nodes; add the ids or name them with {ID}, check {HEADER} and {SEPARATOR}, or give one row a node with NA for a gap{advice}",
                index.in_graph()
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
        Ok(())
    }
}

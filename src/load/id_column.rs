//! Which column of a table holds the ids of its nodes.

use std::collections::HashSet;

use super::join_by_id::NodeIndex;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::messages::warning;
use crate::format::table::{Table, column_names, is_gap, is_number};
use crate::format::typed::time::Time;
use crate::terms::{ID, ID_1, ID_2};

/// The column of ids, or none if the rows go by position.
#[derive(Default)]
pub struct IdColumn {
    pub column: Option<usize>,
    /// Tells of another column that may hold the ids.
    pub warning: Option<String>,
}

impl IdColumn {
    fn at(column: usize) -> Self {
        Self { column: Some(column), warning: None }
    }

    /// The index of a DataFrame if it was made for the purpose; or a column with a usual name whose
    /// values are nodes; or else the first column whose values are.
    pub fn find(table: &Table, node_index: &NodeIndex) -> Result<Self> {
        let holds_nodes = |&column: &usize| holds_nodes(table, column, node_index);
        let is_meant =
            table.has_stored_index() && (!table.has_unnamed_index() || table.holds_text(0));
        let mut usual = column_names::ID.iter().filter_map(|&name| table.find(&[name]));
        if let Some(named) =
            is_meant.then_some(0).into_iter().chain(usual.clone()).find(holds_nodes)
        {
            return Ok(Self::at(named));
        } else if table.rows_in_memory.is_some() {
            return Ok(Self::in_memory(table, usual.next(), node_index));
        }
        let is_row_number = table.has_unnamed_index() && table.width > 2 && table.counts_rows(0);
        if is_row_number && holds_nodes(&1) && table.is_distinct(1) {
            if holds_nodes(&0) && !table.sampled(0).eq(table.sampled(1)) {
                return Err(table.error(format!("the ids may be in the unnamed index or in the column after it; say which with {ID_1} or {ID_2}")));
            }
            return Ok(Self::at(1));
        }
        // Numbers in a later column may be values that happen to be ids as well.
        let is_candidate = |&column: &usize| column == 0 || table.holds_text(column);
        let found =
            (0..table.width).filter(is_candidate).find(holds_nodes).or_else(|| usual.next());
        Ok(Self {
            column: found
                .filter(|&id| id > 0 || holds_nodes(&0))
                .or((!holds_values(table)).then_some(0)),
            warning: None,
        })
    }

    /// The rows of a table in memory have a meaning without ids: their index, or their position. So
    /// a column of numbers is not taken for ids on a guess, unless nothing else can work.
    fn in_memory(table: &Table, usual: Option<usize>, node_index: &NodeIndex) -> Self {
        let holds_nodes = |&column: &usize| holds_nodes(table, column, node_index);
        let (first, has_index) = (table.first_data_column(), table.has_stored_index());
        let mut texts = (first..table.width).filter(|&column| table.holds_text(column));
        if let Some(text) = texts.clone().find(holds_nodes) {
            return Self::at(text);
        }
        let is_guess = |column: &usize| {
            table.width > first + 1
                && table.sample.len() > 2
                && table.is_distinct(*column)
                && holds_nodes(column)
                && table.sampled(*column).all(|id| !id.contains('.'))
        };
        let guess = (first..table.width.min(first + 16)).find(is_guess);
        let column = match has_index {
            true => Some(0),
            false if table.rows_in_memory == Some(node_index.in_graph()) => usual.or(texts.next()),
            false => usual.or(texts.next()).or(guess),
        };
        let doubt = guess.filter(|&guess| Some(guess) != column).map(|guess| {
            warning(format!(
                "{} looks like the node ids, and is taken for values; to join the rows by it, name it with {ID}",
                table.column_name(guess)
            ))
        });
        Self { column, warning: doubt }
    }
}

/// Whether the first column has no name for ids, and numbers that ids would not be: fractions, or a
/// few that keep repeating.
fn holds_values(table: &Table) -> bool {
    let is_named = table.has_unnamed_index()
        || table.find(column_names::ID) == Some(0)
        || table.find(column_names::SET) == Some(0);
    let values = HashSet::<&str>::from_iter(table.sampled(0));
    let has_fraction = values
        .iter()
        .any(|field| field.replace(',', ".").parse().is_ok_and(|value: f64| value.fract() != 0.0));
    !is_named
        && values.iter().all(|field| is_number(field) || is_gap(field))
        && (has_fraction || 2 * values.len() <= table.sample.len())
}

/// Whether most of the first rows have a node of their own in this column.
pub fn holds_nodes(table: &Table, column: usize, node_index: &NodeIndex) -> bool {
    let ids: HashSet<_> =
        table.sampled(column).filter(|id| node_index.find(id).is_some()).collect();
    2 * ids.len() > table.sample.len()
}

/// The columns of the times and of the ids, if the table has one row for each node and time.
///
/// The first rows of a table in the order of time may not repeat a node. They then share their time.
pub fn long_columns(
    table: &Table,
    options: &TableOptions,
    node_index: &NodeIndex,
) -> Option<[usize; 2]> {
    let header = table.header.as_ref().filter(|_| options.id.as_deref() != Some("none"))?;
    let is_dated = |&column: &usize| {
        let mut fields = table.sampled(column).peekable();
        fields.peek().is_some() && fields.take(20).all(|field| Time::parse(field).is_some())
    };
    let time = (0..table.width).find(is_dated).or_else(|| table.find(column_names::TIME))?;
    let rank = |&column: &usize| {
        let name = column_names::simplified(&header[column]);
        let is_named =
            ["id", "node", "sensor", "station", "site"].iter().any(|word| name.contains(word));
        let nodes = table.sampled(column).filter(|id| node_index.find(id).is_some()).count();
        (2 * nodes > table.sample.len(), is_named, nodes, std::cmp::Reverse(column))
    };
    let is_row_number = |column: usize| header[column].is_empty() && table.counts_rows(column);
    let id = match &options.id {
        Some(name) => table.named("", name).ok().filter(|&id| id != time)?,
        None => (0..table.width)
            .filter(|&column| column != time && !is_row_number(column))
            .max_by_key(rank)
            .filter(|id| rank(id).0)?,
    };
    let distinct = |column: usize| table.sampled(column).collect::<HashSet<_>>().len();
    let pairs = table.sample.iter().map(|row| (row.get(time), row.get(id))).collect::<HashSet<_>>();
    // In a table of one row for each node, a column of small numbers may look like repeated ids.
    let has_other_ids = || {
        (0..table.width).any(|other| {
            other != id
                && !is_row_number(other)
                && table.is_distinct(other)
                && holds_nodes(table, other, node_index)
                && other != time
        })
    };
    let repeats = distinct(id) < table.sampled(id).count()
        && pairs.len() > distinct(id)
        && (options.id.is_some() || rank(&id).1 || !has_other_ids());
    let shares_time = distinct(time) == 1 && !table.is_all_in_sample && is_dated(&time);
    let is_wide =
        2 * header.iter().filter(|name| node_index.find(name).is_some()).count() > table.width;
    (!is_wide && (repeats || shares_time || (options.is_series && !table.is_all_in_sample)))
        .then_some([time, id])
}

//! Which column of a table holds the ids of its nodes.

use std::collections::HashSet;

use super::join_by_id::NodeIndex;
use crate::Result;
use crate::format::messages::warning;
use crate::format::table::{Table, column_names, is_gap, is_number};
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

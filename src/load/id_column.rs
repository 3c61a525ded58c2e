//! Which column of a table holds the ids of its nodes.

use std::collections::HashSet;

use super::join_by_id::NodeIndex;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::table::column_names::{self, Names};
use crate::format::table::roles::{Evidence, Role, are_equal};
use crate::format::table::{Kind, Table};
use crate::terms::{ID, ID_NONE};

/// The role of ids, for any column whose name says so.
pub const IDS: Role<'_> = Role {
    noun: "the ids",
    flag: ID,
    names: column_names::ID,
    suits: &|_, _, evidence| evidence != Evidence::None,
    covers: &are_equal,
};
/// Numbers under such a name may run through all nodes, and still be no ids.
const RANKS: Names = Names { whole: &[], words: "rank ranking order position" };
/// In fewer rows, a column of small numbers may hold every node by chance.
const ROWS_BEYOND_CHANCE: usize = 6;

/// The node that a row of the sample names in a column.
fn nodes<'a>(
    table: &'a Table,
    column: usize,
    index: &'a NodeIndex,
) -> impl Iterator<Item = Option<usize>> {
    table.sample.iter().map(move |row| index.find_under(table.name_of(column), row.get(column)))
}

/// Whether most of the first rows have a node of their own in this column.
pub fn holds_nodes(table: &Table, column: usize, index: &NodeIndex) -> bool {
    2 * HashSet::<_>::from_iter(nodes(table, column, index).flatten()).len() > table.sample.len()
}

fn name_same_nodes(table: &Table, first: usize, second: usize, index: &NodeIndex) -> bool {
    nodes(table, first, index).eq(nodes(table, second, index))
}

/// Whether a column has whole numbers, and nothing says that they are ids.
pub fn is_bare(table: &Table, column: usize) -> bool {
    table.kind(column) == Kind::Integers
        && !table.is_index(column)
        && !has_name_of_ids(table, column)
}

fn has_name_of_ids(table: &Table, column: usize) -> bool {
    IDS.names.rank(table.name_of(column)).is_some()
}

/// The column of ids in a table with one row for each node and time.
pub fn of_long_table(table: &Table, index: &NodeIndex) -> Result<Option<usize>> {
    let suits = |table: &Table, column: usize, _| {
        let is_counter = table.counts_rows(column) && table.is_index(column);
        !is_counter && 2 * nodes(table, column, index).flatten().count() > table.sample.len()
    };
    // A key that numbers the rows gives way to ids that repeat, and those stand before their values.
    let covers = |table: &Table, first: usize, second: usize| {
        name_same_nodes(table, first, second, index)
            || (table.counts_rows(second) && !table.is_distinct(first))
            || (!has_name_of_ids(table, first) && first < second && !table.counts_rows(first))
    };
    table.candidate(Role { suits: &suits, covers: &covers, ..IDS })
}

/// The column of ids in a table with one row a node, if one holds nodes. A list has no values beside them.
pub fn holding_nodes(table: &Table, index: &NodeIndex, is_list: bool) -> Result<Option<usize>> {
    let holds = |&column: &usize| table.is_free(column) && holds_nodes(table, column, index);
    let by_index = Some(0).filter(|_| table.is_index(0)).filter(holds);
    let is_meant = table.has_stored_index() && (!table.has_unnamed_index() || table.holds_text(0));
    if by_index.is_some() && is_meant {
        return Ok(by_index);
    }
    let first = (0..table.width).find(|&column| !table.is_index(column));
    let suits = |table: &Table, column: usize, evidence| {
        (evidence != Evidence::None || table.holds_text(column))
            && !table.is_index(column)
            && holds(&column)
    };
    let covers = |table: &Table, column: usize, other: usize| {
        let is_unnamed = !has_name_of_ids(table, column);
        (is_unnamed && Some(column) == first) || name_same_nodes(table, column, other, index)
    };
    let chosen_index = by_index.filter(|_| !table.counts_rows(0));
    let Some(named) = table.candidate(Role { suits: &suits, covers: &covers, ..IDS })? else {
        return match chosen_index {
            None => among_numbers(table, index, first, by_index, is_list),
            chosen => Ok(chosen),
        };
    };
    // Numbers under a name such as `area` may be a measurement.
    let is_sure = table.holds_text(named) || column_names::is_usual(table.name_of(named));
    match chosen_index.or(first.filter(holds)) {
        Some(rival) if !is_sure && !name_same_nodes(table, rival, named, index) => {
            Err(table.two_readings(IDS, rival, named))
        }
        _ => Ok(Some(named)),
    }
}

/// Chooses between integers under no usual name and the order of the rows. `counter` numbers the rows,
/// and those numbers are nodes too.
fn among_numbers(
    table: &Table,
    index: &NodeIndex,
    first: Option<usize>,
    counter: Option<usize>,
    is_list: bool,
) -> Result<Option<usize>> {
    let (rows, is_in_memory) = (table.sample.len(), table.rows_in_memory.is_some());
    let has_all_rows = table.rows_in_memory.or(table.is_all_in_sample.then_some(rows));
    let may_go_by_position = has_all_rows.is_none_or(|rows| rows == index.in_graph());
    let is_pure = |column: usize| {
        let are_nodes = || nodes(table, column, index).all(|node| node.is_some());
        rows > 2 && table.is_distinct(column) && are_nodes()
    };
    let repeats_later =
        |column| table.in_memory.as_ref().is_some_and(|all| all.repeats(table.name_of(column)));
    let has_every_node = table.is_all_in_sample && has_all_rows == Some(index.in_graph());
    let is_candidate = |&column: &usize| match Some(column) == first {
        _ if table.kind(column) != Kind::Integers => false,
        true if is_list || (counter.is_none() && !is_in_memory) => {
            holds_nodes(table, column, index)
        }
        true => is_pure(column) && !repeats_later(column),
        false => is_pure(column) && has_every_node,
    };
    let has_values = is_list || table.width > usize::from(table.is_index(0)) + 1;
    let Some(column) = table.leftover().take(16).find(is_candidate).filter(|_| has_values) else {
        return Ok(counter);
    };
    let is_in_order = may_go_by_position && nodes(table, column, index).eq((0..rows).map(Some));
    let is_rank = RANKS.rank(table.name_of(column)).is_some();
    let is_first = Some(column) == first && !is_rank;
    match counter {
        _ if is_list || (!index.is_numbered() && !is_rank) => Ok(Some(column)),
        // Both readings give each row the same node, so the column is kept among the values.
        _ if is_in_order && (is_in_memory || !is_first) => Ok(counter),
        Some(counter) if is_in_order || name_same_nodes(table, counter, column, index) => Ok(Some(column)),
        Some(counter) if !is_in_memory => Err(table.two_readings(IDS, counter, column)),
        _ if is_first && (!is_in_memory || !may_go_by_position || rows >= ROWS_BEYOND_CHANCE) => Ok(Some(column)),
        _ if !is_first && rows < ROWS_BEYOND_CHANCE => Ok(counter),
        _ => Err(table.error(format!(
            "{} may hold the ids or values; name it with {ID} to join the rows by it, or pass {ID_NONE} to take them in node order",
            table.column_name(column)
        ))),
    }
}

/// The column that is meant for the ids though few of its first rows are nodes, so that the join can say
/// what is wrong. There is none if the rows go by position.
pub fn meant(table: &Table, options: &TableOptions, index: &NodeIndex) -> Option<usize> {
    let has_every_row = table.rows_in_memory == Some(index.in_graph());
    let is_text = |column: usize| table.holds_text(column);
    let has_a_node =
        |&column: &usize| is_text(column) && nodes(table, column, index).any(|node| node.is_some());
    let is_named = |&column: &usize| {
        has_name_of_ids(table, column)
            && table.is_distinct(column)
            && table.kind(column) != Kind::Reals
    };
    let chosen_index = Some(0).filter(|_| table.is_index(0) && !table.counts_rows(0));
    if has_every_row && options.graph_lacks_ids {
        return chosen_index.filter(|&column| !is_text(column));
    }
    let first = (0..table.width).find(|&column| !table.is_index(column)).filter(|&column| {
        let may_be_ids = (is_text(column) || !table.is_index(0)) && !holds_values(table, column);
        table.is_free(column) && !has_every_row && may_be_ids
    });
    let counter = Some(0).filter(|_| table.is_index(0) && !has_every_row);
    let stored = chosen_index.filter(|_| table.has_stored_index());
    let by_content = table.leftover().find(has_a_node);
    let by_name = || table.leftover().find(is_named);
    by_content.or(stored).or_else(by_name).or(chosen_index).or(first).or(counter)
}

/// Whether a column has numbers that ids would not be: fractions, or a few that keep repeating.
fn holds_values(table: &Table, column: usize) -> bool {
    let distinct = HashSet::<&str>::from_iter(table.sampled(column)).len();
    let is_named = IDS.names.has(table.name_of(column));
    match table.kind(column) {
        Kind::Reals => !is_named,
        Kind::Integers | Kind::Empty => !is_named && 2 * distinct <= table.sample.len(),
        _ => false,
    }
}

//! Edge lists whose ends are two kinds of node, such as users and items, which may share their numbers.

use std::collections::HashSet;

use super::columns::{Columns, usual_ends};
use crate::Result;
use crate::format::graph_options::GraphOptions;
use crate::format::table::column_names::{are_two_kinds, words};
use crate::format::table::{Kind, Table};
use crate::terms::{BIPARTITE, NO_BIPARTITE};

/// What stands before the ids of each end, if they are two kinds of node. It fails if the names of the
/// columns suggest that and the user has not said, unless the two kinds plainly share no id.
pub fn prefixes(
    table: &Table,
    Columns { ends, .. }: Columns,
    options: &GraphOptions,
) -> Result<Option<[String; 2]>> {
    let [first, second] = ends.map(|end| kind_of(table.name_of(end)));
    if options.bipartite == Some(true) {
        let is_named = !first.is_empty() && !second.is_empty() && first != second;
        let kinds = if is_named { [first, second] } else { ["source".into(), "target".into()] };
        return Ok(Some(kinds.map(|kind| kind + ":")));
    }
    let [from, to] = ends.map(|end| HashSet::<_>::from_iter(table.sampled(end)));
    let are_numbered = ends.iter().all(|&end| table.kind(end) == Kind::Integers);
    let may_share_ids = !from.is_disjoint(&to) || (are_numbered && !table.is_all_in_sample);
    // Between ids of one kind, such as `employee_id` and `manager_id`, an edge seldom joins a node to itself.
    let are_ids_with_loops = || {
        ends.iter().all(|&end| words(table.name_of(end)).skip(1).any(|word| word == "id"))
            && usual_ends(table).is_none()
            && table.sample.iter().any(|row| row.get(ends[0]) == row.get(ends[1]))
    };
    let are_two = are_two_kinds(table.name_of(ends[0]), table.name_of(ends[1]));
    if options.bipartite.is_none() && may_share_ids && are_two.unwrap_or_else(are_ids_with_loops) {
        let [first, second] = ends.map(|end| table.column_name(end));
        return Err(table.error(format!(
            "{first} and {second} look like two kinds of node, and equal ids would make one node of two; pass {BIPARTITE} to keep them apart, or {NO_BIPARTITE} if an id means the same in both"
        )));
    }
    Ok(None)
}

/// The kind of node that a column of this name holds: `user` for `user_id` or `UserID`.
pub fn kind_of(name: &str) -> String {
    Vec::from_iter(words(name).filter(|word| word != "id")).join("_")
}

//! Joins the ids of a table to the nodes one by one, and checks in the end that they belong together.

use std::collections::{BTreeMap, HashMap};

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::join_by_id::NodeIndex;
use super::table_options::TableOptions;
use crate::format::table::marks::float_as_integer;
use crate::graph::ids::Interner;
use crate::messages::{counted, notice, quoted, warning};
use crate::terms::{ID, ID_NONE};

pub struct MatchedIds {
    /// For each node of the graph, whether it has been named.
    is_named: Vec<bool>,
    /// The ids that are not in the graph.
    strangers: Interner,
    nodes_before: usize,
    skipped: u64,
    keeps_case: bool,
}

impl MatchedIds {
    pub fn new(index: &NodeIndex, options: &TableOptions) -> Self {
        Self {
            is_named: vec![false; index.in_graph()],
            strangers: Interner::default(),
            nodes_before: index.count(),
            skipped: 0,
            keeps_case: options.keeps_case,
        }
    }

    /// None for an id outside the component that the job is on.
    pub fn node(&mut self, id: &str, index: &mut NodeIndex) -> Option<usize> {
        let node = index.find_or_add(id);
        match node.and_then(|node| self.is_named.get_mut(node)) {
            Some(is_named) => *is_named = true,
            None => _ = self.strangers.intern(id),
        }
        self.skipped += u64::from(node.is_none());
        node
    }

    /// Notes that a node of the graph has been named.
    pub fn named(&mut self, node: usize) -> usize {
        self.is_named[node] = true;
        node
    }

    fn matches(&self) -> usize {
        self.is_named.iter().filter(|&&is_named| is_named).count()
    }

    /// Whether so many rows have too few nodes for their numbers to be sure ids.
    pub fn may_match_by_chance(&self, rows: usize, index: &NodeIndex) -> bool {
        let nodes = index.in_graph();
        let are_few = 2 * self.matches() < rows.min(nodes)
            || (rows == nodes && 10 * self.strangers.len() > rows);
        are_few && self.skipped == 0 && !self.strangers.is_empty()
    }

    /// Says how the ids were joined. They stand in `place`, and each has a `unit`: a row or a column.
    /// If `nodes_repeat`, a node has many rows, and some of them may be misspelled.
    pub fn finish(
        &self,
        index: &NodeIndex,
        place: &str,
        unit: &str,
        nodes_repeat: bool,
    ) -> Result<Vec<String>, String> {
        let near = near_matches(&self.strangers, index, self.keeps_case);
        if let Some((_, near)) = near.iter().find(|&(&node, _)| !self.is_named[node]) {
            return Err(format!(
                "the id {near}, and that node has no {unit}; spell the ids alike in both files, or give it an empty {unit} if the two differ"
            ));
        } else if let Some(near) = near.values().next().filter(|_| nodes_repeat) {
            return Err(format!(
                "the id {near}; spell the ids alike, or add this one to the graph as a self-loop if the two differ"
            ));
        } else if self.matches() == 0 && index.in_graph() > 0 && !self.strangers.is_empty() {
            return Err(format!(
                "no id in {place} is a node of the graph: it has ids like {}, and the graph like {}; ids must match as text. {ID} names their column, and {ID_NONE} takes one row a node",
                quoted(&self.strangers.name(0)),
                quoted(&index.name(0)),
            ));
        }
        let mut clauses = Vec::new();
        if self.skipped > 0 {
            clauses.push(format!("{} outside the graph left out", counted(self.skipped, unit)));
        }
        if index.count() > self.nodes_before {
            let added = counted(index.count() - self.nodes_before, "id");
            let example = quoted(&index.name(self.nodes_before));
            let clause = format!("{added} in no edge, such as {example}, kept as isolated");
            clauses.push(notice(clause));
        }
        clauses.extend(near.values().next().map(warning));
        if let Some((here, graphs)) = self.other_base(index) {
            return Err(format!(
                "the ids here count from {here} and the graph's from {graphs}, so each {unit} would go to the wrong node; renumber one of the two, or give node {} an empty {unit} if they agree",
                if here == 1 { 0 } else { index.in_graph() }
            ));
        }
        Ok(clauses)
    }

    /// Where the table and the graph start counting, if the table's one stranger is just past one end of
    /// the graph's range, and it lacks the id at the other end.
    fn other_base(&self, index: &NodeIndex) -> Option<(u8, u8)> {
        let last = index.in_graph().checked_sub(1).filter(|_| self.strangers.len() == 1)?;
        let is_added =
            |id: usize| index.find(&id.to_string()).is_some_and(|node| node >= self.nodes_before);
        let counts_from = |first: usize| {
            index.name(0) == first.to_string() && index.name(last) == (first + last).to_string()
        };
        let from_zero = counts_from(1) && is_added(0) && !self.is_named[last];
        let from_one = counts_from(0) && is_added(last + 1) && !self.is_named[0];
        from_zero.then_some((0, 1)).or(from_one.then_some((1, 0)))
    }
}

/// Says how an id differs from the graph's own.
fn difference(id: &str, in_graph: &str) -> String {
    let cause = if id.to_lowercase() == in_graph.to_lowercase() {
        "letter case"
    } else if id.split_whitespace().eq(in_graph.split_whitespace()) {
        "white space"
    } else if id.bytes().all(|byte| byte.is_ascii_digit()) {
        "leading zeros"
    } else {
        "accents, the width of its letters or a final period"
    };
    format!("{} differs from the graph's {} only by {cause}", quoted(id), quoted(in_graph))
}

/// An id without its leading zeros, accents, final period and kinds of white space, and its letter case unless that is kept.
fn loosely(id: &str, keeps_case: bool) -> String {
    let id =
        float_as_integer(id).unwrap_or_else(|| Vec::from_iter(id.split_whitespace()).join(" "));
    let id = String::from_iter(id.trim_end_matches('.').nfkd().filter(|&c| !is_combining_mark(c)));
    let id = if keeps_case { id } else { id.to_lowercase() };
    let is_number = id.bytes().all(|byte| byte.is_ascii_digit());
    if is_number { format!("{:0>1}", id.trim_start_matches('0')) } else { id }
}

/// The nodes of the graph that one of the `strangers` nearly names, each with the difference.
pub fn near_matches(
    strangers: &Interner,
    index: &NodeIndex,
    keeps_case: bool,
) -> BTreeMap<usize, String> {
    let loosely = |id: &str| loosely(id, keeps_case);
    let ids = (0..strangers.len()).rev().map(|place| strangers.name(place));
    let loose: HashMap<_, _> = ids.map(|id| (loosely(&id), id)).collect();
    let near = |node: usize, id: &str| (node, difference(id, &index.name(node)));
    if loose.is_empty() || index.has_integer_ids() {
        let find = |key: &str| index.find(key).filter(|&node| node < index.in_graph());
        return loose.iter().filter_map(|(key, id)| Some(near(find(key)?, id))).collect();
    }
    (0..index.in_graph())
        .filter_map(|node| Some(near(node, loose.get(&loosely(&index.name(node)))?)))
        .collect()
}

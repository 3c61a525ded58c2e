//! Sets of nodes as sparse signals: from a GMT file, or from a table of set, node and maybe weight.

use std::collections::HashSet;

use super::id_column::{IDS, holds_nodes};
use super::join_by_id::NodeIndex;
use super::matched_ids::near_matches;
use super::node_table::NodeTable;
use super::signals::{Signals, Values};
use super::table_options::{SignalPurpose, TableOptions};
use crate::format::gmt;
use crate::format::input::source::Source;
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::column_names::{self, Names};
use crate::format::table::roles::{Evidence, Role};
use crate::format::table::{IdReader, Kind, MOST_COLUMNS, Table, is_number};
use crate::graph::ids::Interner;
use crate::messages::{counted, notice, quoted, warning};
use crate::terms::{ID, KEEP_CASE, SEE_SETS};
use crate::{Error, Result};

/// The sets so far, in the order of their first listings.
#[derive(Default)]
pub struct Sets {
    names: Interner,
    members: SparseColumns,
    /// The ids that are not in the graph, and how often they were listed.
    strangers: Interner,
    left_out: u64,
    clauses: Vec<String>,
}

const MEMBER: Names =
    Names::only(&["node vertex", "id name member gene protein symbol seed user paper"]);
/// A list of numbers is taken for seeds only if it is shorter than this.
const LONGEST_LIST: usize = 20_000;

/// The column that names the sets, unless there is only one, and that of their nodes.
struct SetColumns {
    set: Option<usize>,
    node: usize,
}

/// Whether a table is known to hold sets, or known not to.
pub fn are_said(options: &TableOptions) -> Option<bool> {
    match options.purpose {
        _ if !options.columns.is_empty() => Some(false),
        SignalPurpose::Heat(said) | SignalPurpose::Propagation(said) => said,
        _ => Some(false),
    }
}

/// The columns, if the table is one of sets or is said to be.
fn columns(input: &mut NodeTable) -> Result<Option<SetColumns>> {
    let said = are_said(input.options).or(input.is_ogb_features().then_some(false));
    let NodeTable { table, options, index, .. } = input;
    if said == Some(false) {
        return Ok(None);
    }
    // Beside one other column, a file's index may be the names of the sets.
    let numbers_names = table.width == 2
        && table.counts_rows(0)
        && table.holds_text(1)
        && holds_nodes(table, 1, index);
    let is_counter =
        table.is_index(0) && (table.width > 2 || table.rows_in_memory.is_some() || numbers_names);
    let first = usize::from(is_counter);
    if table.width == first + 1 {
        let is_list = said.is_some() || (options.id.is_none() && lists_nodes(table, first, index)?);
        return Ok(is_list.then_some(SetColumns { set: None, node: first }));
    }
    let flagged = options.id_column().map(|name| table.named(ID, name)).transpose()?;
    if table.width < first + 2 {
        return Ok(None);
    }
    let hits = |column: usize| table.sampled(column).filter(|id| index.find(id).is_some()).count();
    let suits = |_: &Table, column: usize, evidence| evidence == Evidence::Name && hits(column) > 0;
    let named = table.candidate(Role { names: MEMBER, suits: &suits, ..IDS }).ok().flatten();
    let likelier = first + usize::from(hits(first + 1) >= hits(first));
    let node = flagged.or(named).unwrap_or(likelier);
    let named_set = table.find(column_names::SET).filter(|&column| column != node);
    let set = named_set.or((first..table.width).find(|&column| column != node));
    let set = set.expect("there are two columns");
    let is_text = table.filled(set).count() == table.sample.len()
        && !table.filled(set).any(is_number)
        && table.kind(set) != Kind::Flags;
    // As a table of values, it would give a node two rows.
    let is_numbered = set < node && !table.is_distinct(set) && table.kind(set) == Kind::Integers;
    // Two columns of small numbers give the same few pairs again and again.
    let pairs =
        HashSet::<_>::from_iter(table.sample.iter().map(|row| (row.get(set), row.get(node))));
    let is_numbered = is_numbered && 2 * pairs.len() > table.sample.len();
    let is_plain = table.width == first + 2 && (is_text || is_numbered);
    // The ranks of an earlier result say nothing that its values do not.
    let ranks = usize::from(table.find(Names::only(&["rank"])).is_some());
    let is_named = named_set.is_some() && table.width <= first + 3 + ranks;
    // In memory, any columns of numbers may be values by position.
    let is_sure = table.rows_in_memory.is_none()
        || (hits(node) > 0 && (is_text || (is_named && named.is_some())));
    let are_sets = said.is_some() || (is_sure && (is_plain || is_named));
    Ok(are_sets.then_some(SetColumns { set: Some(set), node }))
}

/// Whether a table's one column lists nodes. Numbers are values if there is one for each node.
fn lists_nodes(table: &mut Table, column: usize, index: &NodeIndex) -> Result<bool> {
    let has_nodes = table.sampled(column).any(|id| index.find_as_written(id).is_some());
    if !has_nodes || table.holds_text(column) {
        return Ok(has_nodes);
    }
    let rows = table.longer_sample(LONGEST_LIST)?;
    let is_whole =
        table.is_all_in_sample || (table.sample.len() < rows.len() && rows.len() < LONGEST_LIST);
    Ok(is_whole
        && table.rows_in_memory.is_none()
        && rows.len() < index.in_graph()
        && table.is_distinct(column)
        && holds_nodes(table, column, index))
}

impl Sets {
    pub(super) fn from_gmt(source: Source, index: &NodeIndex) -> Result<Self> {
        let mut sets = Self { clauses: vec!["GMT".into()], ..Self::default() };
        gmt::read(source, &mut |set, member| sets.add(set, member, 1.0, index)).map(|()| sets)
    }

    /// Reads a table, if it is one of sets or is said to be.
    pub(super) fn from_table(input: &mut NodeTable) -> Result<Option<Self>> {
        let Some(SetColumns { set, node }) = columns(input)? else { return Ok(None) };
        let NodeTable { table, index, .. } = input;
        let mut sets = Self::default();
        let has_bare_third = table.header.is_none() && table.width == 3;
        let third = set.filter(|_| has_bare_third).map(|set| 3 - set - node);
        let weight = table.find(column_names::WEIGHT).or(third);
        let weight = weight.filter(|&column| column != node && Some(column) != set);
        let mut ids = IdReader::of(table, &[node]);
        while table.advance()? {
            let value = weight.map_or(Ok(1.0), |column| table.finite_number(column))?;
            let name = set.map_or(Ok("value".into()), |set| table.name(set))?;
            let member = match index.with_kind(table.name_of(node), table.text(node)?) {
                member if index.find(&member).is_some() => Some(member),
                _ => ids.read(table, node)?,
            };
            sets.add(&name, member.as_deref(), value, index);
        }
        sets.clauses = table.describe();
        let names =
            set.map_or("one set".into(), |set| format!("sets from {}", table.column_name(set)));
        sets.clauses.push(format!("{names}, nodes from {}{SEE_SETS}", table.column_name(node)));
        sets.clauses.extend(ids.clauses());
        let weights = weight.map(|column| format!("weights from {}", table.column_name(column)));
        sets.clauses.extend(weights);
        Ok(Some(sets))
    }

    /// Lists a set, or a member of one.
    pub fn add(&mut self, set: &str, member: Option<&str>, weight: f64, index: &NodeIndex) {
        let set = self.names.intern(set) as usize;
        self.members.resize(self.names.len(), Vec::new());
        match member.map(|id| index.find(id).ok_or(id)) {
            Some(Ok(node)) => self.members[set].push((node as u32, weight)),
            Some(Err(id)) => {
                self.left_out += 1;
                self.strangers.intern(id);
            }
            None => {}
        }
    }

    /// One sparse signal for each set. It is 0 at all other nodes.
    /// Of a node that is listed again in a set, the largest weight stands.
    pub fn finish(self, options: &TableOptions, index: &NodeIndex) -> Result<Signals> {
        let Self { names, mut members, strangers, left_out, mut clauses } = self;
        let example = if left_out == 0 { String::new() } else { quoted(&strangers.name(0)) };
        if let Some(near) = near_matches(&strangers, index, options.keeps_case).values().next() {
            return Err(Error::invalid(format!(
                "the member {near}; spell it as the graph does, or pass {KEEP_CASE} if the case tells them apart"
            )));
        }
        let names = Vec::from_iter(names.names().map(String::from));
        let empty = Vec::from_iter((0..names.len()).filter(|&set| members[set].is_empty()));
        if empty.len() == names.len() {
            let mut message = "no set has a node of the graph".to_owned();
            if left_out > 0 && index.count() > 0 {
                let id = quoted(&index.name(0));
                message += &format!(": it has ids like {example}, and the graph like {id}");
            }
            return Err(Error::invalid(message + "; ids must match as text"));
        } else if names.len() > MOST_COLUMNS {
            let message = format!("there are more than {MOST_COLUMNS} sets; split the file");
            return Err(Error::invalid(message));
        }
        clauses.push(counted(names.len(), "set"));
        if left_out > 0 {
            let count = counted(left_out, "member");
            clauses.push(notice(format!("{count} not in the graph, such as {example}, left out")));
        }
        if let Some(&set) = empty.first() {
            let (count, name) = (counted(empty.len(), "set"), quoted(&names[set]));
            let clause = format!("{count} with no known node, such as {name}, will be all zeros");
            clauses.push(warning(clause));
        }
        for members in &mut members {
            members.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
            members.dedup_by_key(|member| member.0);
        }
        let values = Values::Sparse(members);
        let id_name = "node".into();
        Ok(Signals { id_name, names, values, clauses, has_names: true, ..Signals::default() })
    }
}

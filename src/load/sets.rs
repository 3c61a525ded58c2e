//! Sets of nodes as sparse signals: from a GMT file, or from a table of set, node and maybe weight.

use super::join_by_id::NodeIndex;
use super::near_ids::near_matches;
use super::node_table::NodeTable;
use crate::format::gmt;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted};
use crate::format::sparse_entries::SparseColumns;
use crate::format::table::{MOST_COLUMNS, Row, Table, column_names, is_gap, is_number};
use crate::graph::ids::Interner;
use crate::{Error, Result};

/// The sets so far, in the order of their first listings.
#[derive(Default)]
pub struct Sets {
    names: Interner,
    members: SparseColumns,
    /// The listings whose node is not in the graph, and their ids.
    strangers: (u64, Interner),
    clauses: Vec<String>,
}

/// Whether a first row with no usual name is a member of a set rather than a header.
pub fn starts_a_set(first: &Row, rest: &[Row], node_index: &NodeIndex) -> bool {
    let returns = |column: usize| rest.iter().any(|row| row.get(column) == first.get(column));
    first.len() == 2
        && (0..2).any(|column| returns(column) || node_index.find(first.get(column)).is_some())
}

/// The columns of the sets and of their nodes, if the table is one of sets or is said to be.
pub fn columns(
    input: &NodeTable,
    has_id_flag: bool,
    is_said: bool,
    node_index: &NodeIndex,
) -> Option<[usize; 2]> {
    let (table, first) =
        (&input.table, usize::from(input.table.has_unnamed_index() && input.table.width > 2));
    if table.width < 2 {
        return None;
    }
    let hits =
        |column: usize| table.sampled(column).filter(|id| node_index.find(id).is_some()).count();
    let named = table
        .find(column_names::ID)
        .or(table.find(column_names::MEMBER))
        .filter(|&column| hits(column) > 0);
    let likelier = first + usize::from(hits(first + 1) >= hits(first));
    let node = input.id.filter(|_| has_id_flag).or(named).unwrap_or(likelier);
    let named_set = table.find(column_names::SET).filter(|&column| column != node);
    let set = named_set.or((first..table.width).find(|&column| column != node))?;
    let is_text = table.sampled(set).next().is_some()
        && table.sampled(set).all(|name| !is_number(name) && !is_gap(name));
    // As a table of values, it would give a node two rows.
    let is_numbered = set < node
        && !table.is_distinct(set)
        && table.sampled(set).all(|name| name.parse::<u64>().is_ok());
    let is_plain = table.width == first + 2 && (is_text || is_numbered);
    (is_said || is_plain || (named_set.is_some() && table.width <= first + 3))
        .then_some([set, node])
}

impl Sets {
    pub fn from_gmt(source: Source, node_index: &NodeIndex) -> Result<Self> {
        let mut sets = Self { clauses: vec!["GMT".into()], ..Self::default() };
        gmt::read(source, &mut |set, member| sets.add(set, member, 1.0, node_index)).map(|()| sets)
    }

    pub fn from_table(
        mut table: Table,
        [set, node]: [usize; 2],
        node_index: &NodeIndex,
    ) -> Result<Self> {
        let mut sets = Self::default();
        let third = (table.header.is_none() && table.width == 3).then(|| 3 - set - node);
        let weight = table
            .find(column_names::WEIGHT)
            .or(third)
            .filter(|column| ![set, node].contains(column));
        while table.advance()? {
            let value = weight.map_or(Ok(1.0), |column| table.finite_number(column))?;
            sets.add(&table.id(set)?, Some(&table.id(node)?), value, node_index);
        }
        sets.clauses = table.describe();
        sets.clauses.push(format!(
            "sets from {}, nodes from {} (see --sets)",
            table.column_name(set),
            table.column_name(node)
        ));
        sets.clauses
            .extend(weight.map(|column| format!("weights from {}", table.column_name(column))));
        Ok(sets)
    }

    fn add(&mut self, set: &str, member: Option<&str>, weight: f64, node_index: &NodeIndex) {
        let set = self.names.intern(set) as usize;
        self.members.resize(self.names.len(), Vec::new());
        match member.map(|id| node_index.find(id).ok_or(id)) {
            Some(Ok(node)) => self.members[set].push((node as u32, weight)),
            Some(Err(id)) => {
                self.strangers.0 += 1;
                self.strangers.1.intern(id);
            }
            None => {}
        }
    }

    /// The names, the members and how they were read. Of a node that is listed again in a set, the
    /// largest weight stands.
    pub fn finish(
        self,
        node_index: &NodeIndex,
    ) -> Result<(Vec<String>, SparseColumns, Vec<String>)> {
        let Self { names, mut members, strangers: (strangers, unknown), mut clauses } = self;
        let example = if unknown.is_empty() { String::new() } else { quoted(&unknown.name(0)) };
        let near = near_matches(&unknown, node_index).into_iter().next();
        let names = Vec::from_iter((0..names.len()).map(|set| names.name(set).into_owned()));
        let empty = Vec::from_iter(
            names
                .iter()
                .zip(&members)
                .filter(|(_, members)| members.is_empty())
                .map(|(name, _)| name),
        );
        if empty.len() == names.len() {
            let like = (strangers > 0 && node_index.count() > 0).then(|| {
                format!(
                    ": it has ids like {example}, and the graph like {}",
                    quoted(&node_index.name(0))
                )
            });
            return Err(Error::invalid(format!(
                "no set has a node of the graph{}; ids must match as text",
                near.map(|near| format!(": {near}")).or(like).unwrap_or_default()
            )));
        } else if names.len() > MOST_COLUMNS {
            return Err(Error::invalid(format!(
                "there are more than {MOST_COLUMNS} sets; split the file"
            )));
        }
        clauses.push(counted(names.len() as u64, "set"));
        clauses.extend((strangers > 0).then(|| {
            format!(
                "{} not in the graph, such as {example}, left out",
                counted(strangers, "member")
            )
        }));
        clauses.extend(near.map(|near| format!("WARNING: {near}")));
        clauses.extend(empty.first().map(|name| {
            format!(
                "WARNING: {} with no known node, such as {}, will be all zeros",
                counted(empty.len() as u64, "set"),
                quoted(name)
            )
        }));
        for members in &mut members {
            members.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
            members.dedup_by_key(|member| member.0);
        }
        Ok((names, members, clauses))
    }
}

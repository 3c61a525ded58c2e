//! Reads labels: a table of ids and classes, a LINQS `.content` file, or an array.

use std::borrow::Cow;
use std::collections::HashMap;

use super::arrays;
use super::join_by_id::{ByPosition, NO_NODE, NodeIndex};
use super::node_table::NodeTable;
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted, warning};
use crate::format::npy::Npy;
use crate::format::table::column_names::{self};
use crate::format::table::marks::{NameKind, float_as_integer};
use crate::format::table::{Row, is_gap, is_number};
use crate::graph::ids::Interner;
use crate::terms::{ID_NONE, LABEL, SEPARATOR, UNLABELLED, UNLABELLED_OTHER};
use crate::{Error, Result};

const NO_LABEL: u32 = u32::MAX;

/// The labels of some nodes.
#[derive(Debug)]
#[non_exhaustive]
pub struct Labels {
    /// The name of each class: in numeric order if all are integers, otherwise alphabetical.
    pub classes: Vec<String>,
    /// `(node, class)`, by node.
    pub of_nodes: Vec<(u32, u32)>,
    /// The column of a table that they came from, counted from 0.
    pub column: Option<usize>,
    /// The nodes in the order of a table's rows. Empty for an array.
    pub(crate) listed: Vec<u32>,
}

/// Tells which texts among some labels are no label, and which are one class.
#[derive(Clone, Copy)]
pub struct LabelRules {
    kind: NameKind,
    /// Whether marks such as `NA` are no label. They are classes if the user has named another mark.
    has_marks: bool,
}

impl LabelRules {
    /// The rules for labels such as these.
    pub fn of<'a>(labels: impl Iterator<Item = &'a str> + Clone, has_marks: bool) -> Self {
        let are_numbers = labels.clone().all(|label| is_number(label) || is_gap(label));
        Self {
            kind: if are_numbers { NameKind::Integers } else { NameKind::of(labels) },
            has_marks,
        }
    }

    /// What the labels of one class have in common: `1.0` is the class `1`. A mark has none.
    pub fn class(self, label: &str) -> Option<Cow<'_, str>> {
        let is_mark = label.is_empty() || (self.has_marks && self.kind.is_missing(label));
        (!is_mark).then(|| self.kind.spelled(label.into()))
    }

    /// Whether a class may have been meant as no label.
    pub fn is_doubtful(self, class: &str) -> bool {
        self.has_marks && (is_gap(class) || class == "-1")
    }
}

#[derive(Default)]
pub(super) struct Collector {
    classes: Interner,
    /// The shortest spelling of each class.
    names: Vec<String>,
    class_of: Vec<u32>,
    listed: Vec<u32>,
    pub column: Option<usize>,
}

impl Collector {
    /// Fails with the earlier label, if the node has a different one.
    fn add(&mut self, node: usize, class: &str, label: &str) -> Result<(), String> {
        let class = self.classes.intern(class);
        match self.names.get_mut(class as usize) {
            Some(name) if label.len() < name.len() => *name = label.into(),
            Some(_) => {}
            None => self.names.push(label.into()),
        }
        self.class_of.resize(self.class_of.len().max(node + 1), NO_LABEL);
        match std::mem::replace(&mut self.class_of[node], class) {
            earlier if earlier == NO_LABEL || earlier == class => Ok(()),
            earlier => Err(self.names[earlier as usize].clone()),
        }
    }

    /// Sorts the classes, so that the order of a file's rows changes nothing.
    fn finish(self) -> Labels {
        let mut classes = Vec::from_iter(self.names.into_iter().zip(0_usize..));
        classes.sort_by_cached_key(|(name, _)| (name.parse::<i64>().ok(), name.clone()));
        let mut sorted = vec![0; classes.len()];
        (0..).zip(&classes).for_each(|(class, (_, first_seen))| sorted[*first_seen] = class);
        let labelled = (0..).zip(self.class_of).filter(|&(_, class)| class != NO_LABEL);
        Labels {
            column: self.column,
            listed: self.listed,
            of_nodes: labelled.map(|(node, class)| (node, sorted[class as usize])).collect(),
            classes: classes.into_iter().map(|(name, _)| name).collect(),
        }
    }
}

impl Labels {
    /// Reads labels, adding the nodes that only they name to the node index.
    pub fn read(
        source: Source,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Account)> {
        let (path, mut collector) = (source.path.clone(), Collector::default());
        let mut clauses = match source.is_table() {
            true => read_table(source, options, node_index, &mut collector)?.1,
            false => read_array(
                &arrays::open(source.within(options.memory), arrays::LABEL_KEYS)?,
                options,
                node_index,
                &mut collector,
            )?,
        };
        let labels = collector.finish();
        if labels.of_nodes.is_empty() {
            return Err(Error::content(
                &path,
                None,
                "there are no labels; give at least one node a class",
            ));
        }
        let (count, classes) = (labels.of_nodes.len() as u64, labels.classes.len() as u64);
        clauses.push(format!("{} in {}", counted(count, "label"), counted(classes, "class")));
        Ok((labels, Account::new(path, clauses)))
    }

    /// The nodes in the order of the file's rows, and then those that it does not list.
    pub fn nodes_in_row_order(&self, node_index: &NodeIndex) -> Vec<u32> {
        let mut is_placed = vec![false; node_index.count()];
        let all = self.listed.iter().copied().chain(0..node_index.count() as u32);
        all.filter(|&node| !std::mem::replace(&mut is_placed[node as usize], true)).collect()
    }

    /// These labels under the class numbers of `other`, where it has the class.
    pub fn numbered_as(&self, other: &Self) -> impl Iterator<Item = (u32, Option<u32>)> {
        let class = |name: &String| float_as_integer(name).unwrap_or_else(|| name.clone());
        let known: HashMap<_, _> = other.classes.iter().map(class).zip(0..).collect();
        let numbers: Vec<_> =
            self.classes.iter().map(|name| known.get(&class(name)).copied()).collect();
        self.of_nodes.iter().map(move |&(node, class)| (node, numbers[class as usize]))
    }
}

pub(super) fn read_table(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    collector: &mut Collector,
) -> Result<(NodeTable, Vec<String>)> {
    let is_linqs = source.extension == "content";
    // A first row with neither a node of the graph nor a class that returns could label nothing.
    let names_label = |first: &Row, rest: &[Row]| {
        let is_unique = |name: &str| {
            !is_number(name) && !rest.iter().any(|row| row.iter().any(|field| field == name))
        };
        !rest.is_empty() && first.iter().skip(1).all(is_unique)
    };
    let mut input = NodeTable::open(source, options, node_index, names_label)?;
    if input.id.is_none()
        && input.other_columns().count() > 1
        && input.table.first_data_column() == 0
        && options.id.is_none()
    {
        input.join_by_first_column();
    }
    let others: Vec<_> = input.other_columns().collect();
    let column = match (options.columns.first(), input.table.find(column_names::LABEL), &others[..])
    {
        (Some(name), ..) => input.table.named(LABEL.spelled(), name)?,
        (None, Some(usual), [_, _, ..]) if names_each_node(&input, usual, node_index) => {
            return Err(input.table.error(format!(
                "{} has another value for each node, as names do; name the column of classes with {LABEL}",
                input.table.column_name(usual)
            )));
        }
        (None, Some(usual), _) if others.contains(&usual) => usual,
        (None, _, [only]) => *only,
        (None, _, [.., last]) if is_linqs => *last,
        _ => {
            return Err(input
                .table
                .error(format!("several columns could hold the labels; name one with {LABEL}")));
        }
    };
    collector.column = Some(column);
    if input.id.is_none()
        && options.id.is_none()
        && !input.follows_file
        && input.table.rows_in_memory.is_none()
        && input.table.sample.len() > 1
        && input.table.is_distinct(column)
    {
        return Err(input.table.error(format!("this table has no ids beside its labels, and no label repeats; give a node and its class on each row, check {SEPARATOR}, or pass {ID_NONE}")));
    }
    input.table.keep(&Vec::from_iter(input.id.into_iter().chain([column])));
    let rules = LabelRules::of(
        Vec::from_iter(input.table.sampled(column)).into_iter(),
        options.unlabelled.is_none(),
    );
    let (mut marks, mut mark, mut doubtful) = (0, None, None);
    while let Some(node) = input.next_node(node_index)? {
        let label = &*input.table.text(column)?;
        collector.listed.extend(input.id.map(|_| node as u32));
        match rules.class(label).filter(|_| options.unlabelled.as_deref() != Some(label)) {
            None if label.is_empty() => {}
            None => {
                marks += 1;
                mark.get_or_insert_with(|| quoted(label));
            }
            Some(class) => {
                if doubtful.is_none() && rules.is_doubtful(&class) {
                    doubtful = Some(quoted(label));
                }
                collector.add(node, &class, label).map_err(|earlier| {
                    let (node, label, earlier) =
                        (quoted(&node_index.name(node)), quoted(label), quoted(&earlier));
                    input.table.row_error(format!(
                        "node {node} has the label {label} here and {earlier} above; keep one"
                    ))
                })?;
            }
        }
    }
    let mut clauses = input.finish(node_index, &mut collector.class_of)?;
    clauses.push(format!("labels from {}", input.table.column_name(column)));
    clauses.extend(mark.map(|mark| {
        format!(
            "{}, such as {mark}, read as no label (see {UNLABELLED})",
            counted(marks, "placeholder")
        )
    }));
    clauses.extend(
        doubtful.map(|label| warning(format!("{label} is taken for a class (see {UNLABELLED})"))),
    );
    Ok((input, clauses))
}

/// Whether a column gives all nodes a different value, as the `Label` of Gephi's tables does.
fn names_each_node(input: &NodeTable, column: usize, node_index: &NodeIndex) -> bool {
    let (table, rows) = (&input.table, input.table.sample.len());
    Some(column) != input.id
        && rows > 2
        && table.is_distinct(column)
        && (!table.is_all_in_sample || rows >= node_index.in_graph())
}

fn read_array(
    array: &Npy,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    collector: &mut Collector,
) -> Result<Vec<String>> {
    let (rows, columns) = array.matrix_shape()?;
    if columns != 1 {
        return Err(array.error(format!(
            "the array has {columns} columns; save one class number a node, and −1 for none"
        )));
    }
    let ByPosition { nodes, warning: other_order } =
        node_index.nodes_of_rows(&array.path, rows, false)?;
    let given_mark = options.unlabelled.as_ref().and_then(|mark| mark.parse::<f64>().ok());
    let mark = given_mark.unwrap_or(-1.0);
    // The rows that hold −1, 0, 1 and NaN.
    let mut counts = [0; 4];
    for row in 0..rows {
        let class = array.real(row);
        let kind = [-1.0, 0.0, 1.0].iter().position(|&value| value == class);
        kind.or(class.is_nan().then_some(3)).into_iter().for_each(|kind| counts[kind] += 1);
        let node = nodes.as_ref().map_or(row as u32, |nodes| nodes[row]);
        if class.is_nan() || class == mark || node == NO_NODE {
            continue;
        } else if class.fract() != 0.0 {
            return Err(array.error(format!(
                "row {row} holds {class}; save whole class numbers, and −1 for none"
            )));
        }
        let name = if array.element.kind == b'f' { class as i128 } else { array.integer(row) };
        let name = name.to_string();
        collector.add(node as usize, &name, &name).expect("each node has one row");
    }
    let mut clauses = vec![array.describe(), format!("{mark} is no label").replace('-', "−")];
    clauses.extend(other_order);
    // With classes 0 and 1, most nodes are −1. With classes ±1, most are 0 or missing.
    let [minus_ones, zeros, ones, missing] = counts;
    let has_other_mark = zeros == 0 || zeros > minus_ones + ones || missing > 0;
    if given_mark.is_none()
        && minus_ones.min(ones) > 0
        && counts.iter().sum::<usize>() == rows
        && has_other_mark
    {
        clauses.push(format!("WARNING: if the classes are +1 and −1, give {UNLABELLED_OTHER}"));
    }
    Ok(clauses)
}

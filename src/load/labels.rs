//! Reads labels: a table of ids and classes, a LINQS `.content` file, or an array.

use std::collections::HashMap;

use super::arrays;
use super::join_by_id::{NO_NODE, NodeIndex};
use super::node_table::NodeTable;
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted};
use crate::format::npy::Npy;
use crate::format::table::column_names::{self};
use crate::format::table::{Row, is_gap, is_number};
use crate::graph::ids::Interner;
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
}

#[derive(Default)]
struct Collector {
    classes: Interner,
    class_of: Vec<u32>,
    column: Option<usize>,
}

impl Collector {
    /// Fails with the earlier label, if the node has a different one.
    fn add(&mut self, node: usize, label: &str) -> Result<(), String> {
        let class = self.classes.intern(label);
        self.class_of.resize(self.class_of.len().max(node + 1), NO_LABEL);
        match std::mem::replace(&mut self.class_of[node], class) {
            earlier if earlier == NO_LABEL || earlier == class => Ok(()),
            earlier => Err(self.classes.name(earlier as usize).into_owned()),
        }
    }

    /// Sorts the classes, so that the order of a file's rows changes nothing.
    fn finish(self) -> Labels {
        let mut classes: Vec<_> =
            (0..self.classes.len()).map(|c| (self.classes.name(c).into_owned(), c)).collect();
        classes.sort_by_cached_key(|(name, _)| (name.parse::<i64>().ok(), name.clone()));
        let mut sorted = vec![0; classes.len()];
        (0..).zip(&classes).for_each(|(class, (_, first_seen))| sorted[*first_seen] = class);
        let labelled = (0..).zip(self.class_of).filter(|&(_, class)| class != NO_LABEL);
        Labels {
            column: self.column,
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
            true => read_table(source, options, node_index, &mut collector)?,
            false => read_array(
                &arrays::open(source, arrays::LABEL_KEYS)?,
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

    /// These labels under the class numbers of `other`, where it has the class.
    pub fn numbered_as(&self, other: &Self) -> impl Iterator<Item = (u32, Option<u32>)> {
        let known: HashMap<_, _> = other.classes.iter().zip(0..).collect();
        let numbers: Vec<_> = self.classes.iter().map(|name| known.get(name).copied()).collect();
        self.of_nodes.iter().map(move |&(node, class)| (node, numbers[class as usize]))
    }
}

fn read_table(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    collector: &mut Collector,
) -> Result<Vec<String>> {
    let is_linqs = source.extension == "content";
    // A first row with neither a node of the graph nor a class that returns could label nothing.
    let names_label = |first: &Row, rest: &[Row]| {
        let is_unique = |name: &str| {
            !is_number(name) && !rest.iter().any(|row| row.iter().any(|field| field == name))
        };
        !rest.is_empty() && first.iter().skip(1).all(is_unique)
    };
    let mut input = NodeTable::open(source, options, node_index, names_label)?;
    if input.table.width > 1 && options.id.is_none() {
        input.id.get_or_insert(0);
    }
    let others: Vec<_> = input.other_columns().collect();
    let column = match (options.columns.first(), input.table.find(column_names::LABEL), &others[..])
    {
        (Some(name), ..) => input.table.named("--label", name)?,
        (None, Some(usual), _) if Some(usual) != input.id => usual,
        (None, _, [only]) => *only,
        (None, _, [.., last]) if is_linqs => *last,
        _ => {
            return Err(input
                .table
                .error("several columns could hold the labels; name one with --label"));
        }
    };
    collector.column = Some(column);
    if input.id.is_none()
        && options.id.is_none()
        && input.table.sample.len() > 1
        && input.table.is_distinct(column)
    {
        return Err(input.table.error("this table has no ids beside its labels, and no label repeats; give a node and its class on each row, check --separator, or pass --id none"));
    }
    input.table.keep(&Vec::from_iter(input.id.into_iter().chain([column])));
    let has_numbers = options.unlabelled.is_none()
        && input.table.sampled(column).all(|label| is_number(label) || is_gap(label));
    let (mut gaps, mut doubtful) = (0, None);
    while let Some(node) = input.next_node(node_index)? {
        let label = &*input.table.text(column)?;
        if options.unlabelled.as_deref() == Some(label)
            || (has_numbers && !label.is_empty() && is_gap(label))
        {
            gaps += 1;
        } else if !label.is_empty() {
            if doubtful.is_none()
                && options.unlabelled.is_none()
                && (is_gap(label) || label == "-1")
            {
                doubtful = Some(quoted(label));
            }
            collector.add(node, label).map_err(|earlier| {
                let (node, label, earlier) =
                    (quoted(&node_index.name(node)), quoted(label), quoted(&earlier));
                input.table.row_error(format!(
                    "node {node} has the label {label} here and {earlier} above; keep one"
                ))
            })?;
        }
    }
    let mut clauses = input.finish(node_index, &mut collector.class_of)?;
    clauses.push(format!("labels from {}", input.table.column_name(column)));
    clauses
        .extend((gaps > 0).then(|| format!("{} read as no label", counted(gaps, "placeholder"))));
    clauses.extend(
        doubtful.map(|label| format!("WARNING: {label} is taken for a class (see --unlabelled)")),
    );
    Ok(clauses)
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
    let nodes = node_index.nodes_of_rows(&array.path, rows)?;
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
        collector.add(node as usize, &name.to_string()).expect("each node has one row");
    }
    let mut clauses = vec![array.describe(), format!("{mark} is no label").replace('-', "−")];
    // With classes 0 and 1, most nodes are −1. With classes ±1, most are 0 or missing.
    let [minus_ones, zeros, ones, missing] = counts;
    let has_other_mark = zeros == 0 || zeros > minus_ones + ones || missing > 0;
    if given_mark.is_none()
        && minus_ones.min(ones) > 0
        && counts.iter().sum::<usize>() == rows
        && has_other_mark
    {
        clauses.push(
            "WARNING: if the classes are +1 and −1, give --unlabelled 0 or --unlabelled nan".into(),
        );
    }
    Ok(clauses)
}

//! Reads labels: a table of ids and classes, a LINQS `.content` file, or an array.

use std::collections::HashMap;
use std::path::Path;

use super::arrays;
use super::classes::{Classes, spelling_key};
use super::join_by_id::{NO_NODE, NodeIndex};
use super::node_table::{NodeTable, Shape};
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::npy::Npy;
use crate::format::table::roles::{Evidence, Role, are_equal};
use crate::format::table::{Table, column_names};
use crate::graph::ids::Interner;
use crate::messages::{counted, quoted};
use crate::terms::{ID_NONE, LABEL, SCORE_EACH_LABEL, SEPARATOR};
use crate::{Error, Result};

const NO_LABEL: u32 = u32::MAX;

const LABELS: Role<'_> = Role {
    noun: "the labels",
    flag: LABEL,
    names: column_names::LABEL,
    suits: &|_, _, evidence| evidence != Evidence::None,
    covers: &are_equal,
};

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

/// The labels of a file as they are written.
#[derive(Default)]
struct Written {
    texts: Interner,
    /// The text of each node, by its position among them.
    of_node: Vec<u32>,
    /// The rows that give a node a second text: the node, that text and the line.
    repeats: Vec<(usize, u32, u64)>,
    listed: Vec<u32>,
    column: Option<usize>,
    clauses: Vec<String>,
}

impl Written {
    fn add(&mut self, node: usize, text: u32, line: u64) {
        self.of_node.resize(self.of_node.len().max(node + 1), NO_LABEL);
        match self.of_node[node] {
            NO_LABEL => self.of_node[node] = text,
            earlier if earlier != text => self.repeats.push((node, text, line)),
            _ => {}
        }
    }

    fn into_labels(
        mut self,
        path: &Path,
        options: &TableOptions,
        index: &NodeIndex,
    ) -> Result<(Labels, Account)> {
        let texts = Vec::from_iter(self.texts.names());
        let mut tallies = Vec::from_iter(texts.iter().map(|text| (&**text, 0)));
        let given = self.of_node.iter().filter(|&&text| text != NO_LABEL);
        given.clone().for_each(|&text| tallies[text as usize].1 += 1);
        let marks = options.unlabelled.as_ref().map(std::slice::from_ref);
        let has_few_rows = has_few_rows(given.count(), index.count());
        let classes = Classes::of(&tallies, marks, has_few_rows, options.keeps_case);
        let Classes { named_by, of_label, clauses } =
            classes.map_err(|message| Error::content(path, None, message))?;
        for (node, text, line) in self.repeats {
            let earlier = self.of_node[node] as usize;
            match (of_label[earlier], of_label[text as usize]) {
                (None, _) => self.of_node[node] = text,
                (first, second @ Some(_)) if first != second => {
                    let [node, here, above] =
                        [&index.name(node), &texts[text as usize], &texts[earlier]]
                            .map(|name| quoted(name));
                    let message = format!(
                        "node {node} has the label {here} here and {above} above; keep one, or {SCORE_EACH_LABEL}"
                    );
                    return Err(Error::content(path, Some(line), message));
                }
                _ => {}
            }
        }
        let class = |(node, text): (u32, u32)| Some((node, (*of_label.get(text as usize)?)?));
        let of_nodes = Vec::from_iter((0..).zip(self.of_node).filter_map(class));
        if of_nodes.is_empty() {
            let message = "there are no labels; give at least one node a class";
            return Err(Error::content(path, None, message));
        }
        let counts = [counted(of_nodes.len(), "label"), counted(named_by.len(), "class")];
        self.clauses.extend(clauses.into_iter().chain([counts.join(" in ")]));
        let classes = named_by.iter().map(|&place| texts[place].to_string()).collect();
        let labels = Labels { classes, of_nodes, column: self.column, listed: self.listed };
        Ok((labels, Account::new(path.into(), self.clauses)))
    }
}

/// Whether so many rows leave enough nodes out for that to be their way to give no label.
pub fn has_few_rows(rows: usize, nodes: usize) -> bool {
    10 * rows < 9 * nodes
}

impl Labels {
    /// Reads labels, adding the nodes that only they name to the node index.
    pub fn read(
        source: Source,
        options: &TableOptions,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Account)> {
        let path = source.path.clone();
        let written = if source.is_table() {
            read_table(open(source, options, node_index)?)?
        } else {
            let array = arrays::open(source.within(options.memory), arrays::LABEL_KEYS)?;
            read_array(&array, node_index)?
        };
        written.into_labels(&path, options, node_index)
    }

    /// The nodes in the order of the file's rows, and then those that it does not list.
    pub fn nodes_in_row_order(&self, node_index: &NodeIndex) -> Vec<u32> {
        let mut is_placed = vec![false; node_index.count()];
        let all = self.listed.iter().copied().chain(0..node_index.count() as u32);
        all.filter(|&node| !std::mem::replace(&mut is_placed[node as usize], true)).collect()
    }

    /// These labels under the class numbers of `other`, where it has the class.
    pub fn numbered_as(&self, other: &Self) -> impl Iterator<Item = (u32, Option<u32>)> {
        let exact = |name: &String| spelling_key(name, true);
        let loose = other.classes.iter().map(|name| name.to_lowercase()).zip(0..);
        let known: HashMap<_, _> = loose.chain(other.classes.iter().map(exact).zip(0..)).collect();
        let number = |name| known.get(&exact(name)).or(known.get(&name.to_lowercase())).copied();
        let numbers = Vec::from_iter(self.classes.iter().map(number));
        self.of_nodes.iter().map(move |&(node, class)| (node, numbers[class as usize]))
    }
}

/// Opens a table of labels, and finds their column.
pub fn open<'a>(
    source: Source,
    options: &'a TableOptions,
    index: &'a mut NodeIndex,
) -> Result<NodeTable<'a>> {
    let is_linqs = source.extension == "content";
    let mut input = NodeTable::open(source, options, &[], index)?;
    let flagged = input.table.claim_one(LABEL, options.columns.first().map(String::as_str))?;
    input.find_keys(Shape::Values)?;
    let table = &input.table;
    let needs_ids =
        table.rows_in_memory.is_none() && options.id.is_none() && !table.follows_vertices;
    if needs_ids && input.id.is_none() && table.width > 1 && table.leftover().next() == Some(0) {
        input.join_by(0);
    }
    let table = &input.table;
    let named = if flagged.is_some() { None } else { table.candidate(LABELS)? };
    let column = match (flagged, named, &Vec::from_iter(table.leftover())[..]) {
        (Some(flagged), ..) => flagged,
        (_, Some(named), [_, _, ..]) if names_each_node(table, named, input.index) => {
            return Err(table.error(format!(
                "{} has another value for each node, as names do; name the column of classes with {LABEL}",
                table.column_name(named)
            )));
        }
        (_, Some(column), _) | (_, _, &[column]) => column,
        (_, _, &[.., last]) if is_linqs => last,
        _ => {
            return Err(table
                .error(format!("several columns could hold the labels; name one with {LABEL}; if a node has several labels, {SCORE_EACH_LABEL}")));
        }
    };
    if needs_ids && input.id.is_none() && table.sample.len() > 1 && table.is_distinct(column) {
        return Err(table.error(format!("this table has no ids beside its labels, and no label repeats; give a node and its class on each row, check {SEPARATOR}, or pass {ID_NONE}")));
    }
    input.keep(&[column]);
    input.values = vec![column];
    Ok(input)
}

fn read_table(mut input: NodeTable) -> Result<Written> {
    let column = input.values[0];
    let mut written = Written { column: Some(column), ..Written::default() };
    while let Some(node) = input.next_node()? {
        let label = input.table.text(column)?;
        let text =
            written.texts.intern(if input.table.gap_marks.has_text(&label) { "" } else { &label });
        written.listed.extend(input.id.map(|_| node as u32));
        written.add(node, text, input.table.line());
    }
    input.finish(&mut written.of_node)?;
    input.clauses.push(format!("labels from {}", input.table.column_name(column)));
    Ok(Written { clauses: input.clauses, ..written })
}

/// Whether a column gives all nodes a different value, as the `Label` of Gephi's tables does.
fn names_each_node(table: &Table, column: usize, index: &NodeIndex) -> bool {
    let rows = table.sample.len();
    rows > 2 && table.is_distinct(column) && (!table.is_all_in_sample || rows >= index.in_graph())
}

fn read_array(array: &Npy, index: &mut NodeIndex) -> Result<Written> {
    let (rows, columns) = array.matrix_shape()?;
    if columns != 1 {
        return Err(array.error(format!(
            "the array has {columns} columns; save one class number a node, and −1 for none; if a node has several labels, {SCORE_EACH_LABEL}"
        )));
    }
    let nodes = index.nodes_of_rows(&array.path, rows, false)?;
    let mut written = Written { clauses: vec![array.describe()], ..Written::default() };
    let mut digits = itoa::Buffer::new();
    for row in 0..rows {
        let (class, node) =
            (array.real(row), nodes.as_ref().map_or(row as u32, |nodes| nodes[row]));
        if !class.is_nan() && class.fract() != 0.0 {
            return Err(array.error(format!(
                "row {row} holds {class}; save whole class numbers, and −1 for none"
            )));
        } else if node != NO_NODE {
            let number =
                if array.element.kind == b'f' { class as i128 } else { array.integer(row) };
            let text =
                written.texts.intern(if class.is_nan() { "" } else { digits.format(number) });
            written.add(node as usize, text, 0);
        }
    }
    Ok(written)
}

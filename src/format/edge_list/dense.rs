//! Tables that hold a graph otherwise than as one edge a row: an adjacency matrix, or two rows of ends.

use crate::Result;
use crate::format::graph_options::{GraphFormat, GraphOptions};
use crate::format::messages::quoted;
use crate::format::table::column_names::{SOURCE, TARGET};
use crate::format::table::{Row, Table, is_gap, is_number};
use crate::graph::ids::{Interner, NodeIds};
use crate::graph::import::edge_store::EdgeStore;

/// Whether a first row names the columns of an adjacency matrix.
pub fn is_header(first: &Row, rest: &[Row]) -> bool {
    let fits = rest.len() > 1 && rest.len() <= first.filled() && first.filled() > 2;
    let is_labelled = || {
        !is_number(first.get(0))
            && (!is_number(first.get(2)) || rest.len() > 2)
            && rest.iter().take(8).all(|row| first.iter().skip(1).any(|name| row.get(0) == name))
    };
    let counts = || {
        first
            .iter()
            .zip(0..)
            .all(|(name, count)| name.parse() == Ok(count + u32::from(first.get(0) == "1")))
    };
    fits && Corner::of(rest, 1).is_some_and(|_| is_labelled())
        || (fits
            && rest.len() > 2
            && counts()
            && Corner::of(rest, 0).is_some_and(|corner| corner.is_symmetric))
}

/// The square at the start of the first rows, if it has only numbers and gaps.
struct Corner {
    is_symmetric: bool,
    /// Whether the diagonal is all 0, or all 1.
    has_plain_diagonal: bool,
}

impl Corner {
    fn of(rows: &[Row], first: usize) -> Option<Self> {
        let size = rows.len();
        let value = |field: &str| {
            if is_gap(field) { Some(0.0) } else { field.replace(',', ".").parse::<f64>().ok() }
        };
        let entries = rows
            .iter()
            .flat_map(|row| (first..first + size).map(|column| value(row.get(column))))
            .collect::<Option<Vec<_>>>()?;
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-6 * a.abs();
        Some(Self {
            is_symmetric: (0..size)
                .all(|i| (0..i).all(|j| is_near(entries[i * size + j], entries[j * size + i]))),
            has_plain_diagonal: [0.0, 1.0]
                .iter()
                .any(|&plain| entries.iter().step_by(size + 1).all(|&entry| is_near(plain, entry))),
        })
    }
}

/// How a table is an adjacency matrix.
pub struct Matrix {
    /// Whether the first column names the rows.
    has_index: bool,
    /// Whether those names are the header's, in any order.
    goes_by_name: bool,
}

impl Matrix {
    /// None if the table is no such matrix.
    pub fn of(table: &Table, options: &GraphOptions) -> Result<Option<Self>> {
        let (size, is_given) = (table.sample.len(), options.format == Some(GraphFormat::Matrix));
        let has_ends = options.source.is_some()
            || options.target.is_some()
            || table.find(SOURCE).and(table.find(TARGET)).is_some_and(|to| {
                table.header.iter().flatten().nth(to).is_some_and(|name| name.len() > 1)
            });
        if !is_given
            && (options.format.is_some()
                || has_ends
                || size > table.width
                || size < 2
                || table.width < 3)
        {
            return Ok(None);
        }
        let mut names = Interner::default();
        table.header.iter().flatten().skip(1).for_each(|name| _ = names.intern(name));
        let goes_by_name = table.is_distinct(0)
            && table.sampled(0).all(|id| names.find(id).is_some())
            && (size > 2 || !table.sampled(0).all(is_number));
        let has_text = table.sampled(0).any(|id| !is_number(id) && !is_gap(id));
        let is_whole = table.is_all_in_sample;
        let goes_by_name = goes_by_name && (has_text || !is_whole || size + 1 == table.width);
        let has_index = goes_by_name
            || has_text
            || table.has_unnamed_index()
            || (is_whole
                && size + 1 == table.width
                && (is_given || table.header.is_some() || table.counts_rows(0)));
        let (matrix, nodes) =
            (Self { has_index, goes_by_name }, table.width - usize::from(has_index));
        if is_given || (goes_by_name && has_text) {
            return Ok(Some(matrix));
        }
        let is_square = nodes > 2 && if is_whole { size == nodes } else { size < nodes };
        let Some(Corner { is_symmetric, has_plain_diagonal }) =
            is_square.then(|| Corner::of(&table.sample, has_index.into())).flatten()
        else {
            return Ok(None);
        };
        // A few rows of an edge list may have one of the two marks by chance.
        match (is_symmetric, has_plain_diagonal, nodes) {
            (true, true, _) | (true, _, 4..) | (_, true, 5..) => Ok(Some(matrix)),
            (false, false, ..5) | (true, false, 3) if !goes_by_name => Ok(None),
(false, false, _) if !goes_by_name && !is_whole => Ok(None),
            (false, true, 3) if table.sample[0].get(has_index.into()) == "1" => Ok(None),
            _ => Err(table.error("this square table may be an adjacency matrix or an edge list; say which with --format matrix or --format edges")),
        }
    }

    /// Reads every edge into `store`, and returns how the file was read.
    pub fn read(self, mut table: Table, store: &mut EdgeStore) -> Result<Vec<String>> {
        let (first, mut names) = (usize::from(self.has_index), Interner::default());
        let (nodes, mut rows, mut is_full) = (table.width - first, 0, true);
        let header = table.header.as_ref().filter(|_| self.goes_by_name || !self.has_index);
        if let Some(name) = header
            .into_iter()
            .flatten()
            .skip(first)
            .zip(0..)
            .find(|&(name, node)| names.intern(name) != node)
        {
            return Err(table.error(format!(
                "two columns of this adjacency matrix have the name {}; rename one",
                quoted(name.0)
            )));
        }
        let mut has_row = vec![false; nodes];
        let not_square = |table: &Table| {
            table.row_error(format!("an adjacency matrix with {nodes} columns needs one row for each, under the same names; mend it, or pass --format edges"))
        };
        while table.advance()? {
            let node = if self.has_index { names.intern(&table.id(0)?) as usize } else { rows };
            if has_row.get_mut(node).is_none_or(|has_row| std::mem::replace(has_row, true)) {
                return Err(not_square(&table));
            }
            for to in 0..nodes {
                match table.number_or_gap(first + to)? {
                    weight if weight > 0.0 => store
                        .push(node as u32, to as u32, weight)
                        .map(|()| is_full &= to != node)?,
                    weight if weight < 0.0 => {
                        let column = table.column_name(first + to);
                        return Err(table.row_error(format!("this adjacency matrix has {weight} in {column}; set negative entries to 0, or take their size")));
                    }
                    _ => is_full &= to == node,
                }
            }
            rows += 1;
        }
        if rows != nodes {
            return Err(not_square(&table));
        }
        let ids = if names.is_empty() { "ids from 0" } else { "ids from its names" };
        store.declared = Some(if names.is_empty() {
            NodeIds::consecutive(0, nodes)
        } else {
            NodeIds::text((0..nodes).map(|node| names.name(node)))
        });
        let mut clauses = [table.describe(), vec![format!("an adjacency matrix, {ids}")]].concat();
        clauses.extend(is_full.then(|| "WARNING: only its diagonal is 0; if it holds distances, turn them into weights first".into()));
        Ok(clauses)
    }
}

/// Reads a row of sources and a row of targets.
pub fn read_edge_index(mut table: Table, store: &mut EdgeStore) -> Result<Vec<String>> {
    let mut rows = Vec::new();
    while rows.len() < 3 && table.advance()? {
        rows.push(
            (0..table.width)
                .map(|column| Ok(table.id(column)?.into_owned()))
                .collect::<Result<Vec<_>>>()?,
        );
    }
    let [sources, targets] = &rows[..] else {
        return Err(
            table.error("--format edge-index needs two rows; leave it out for one edge a row")
        );
    };
    sources.iter().zip(targets).try_for_each(|(from, to)| store.push_ids(from, to, 1.0))?;
    Ok([table.describe(), vec!["one edge a column".into()]].concat())
}

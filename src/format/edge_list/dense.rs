//! Tables that hold a graph otherwise than as one edge a row: an adjacency matrix, or two rows of ends.

use super::matrix_names::MatrixNames;
use crate::Result;
use crate::format::graph_options::{GraphFormat, GraphOptions};
use crate::format::table::column_names::{SOURCE, TARGET};
use crate::format::table::marks::{NameKind, is_total};
use crate::format::table::{IdReader, Row, Table, is_gap, is_number, number};
use crate::graph::ids::{Interner, NodeIds};
use crate::graph::import::edge_store::EdgeStore;
use crate::graph::import::numbering::Declared;
use crate::messages::{quoted, warning};
use crate::terms::{FORMAT_EDGE_INDEX, FORMAT_EDGES, FORMAT_MATRIX};

/// Whether a first row names the columns of an adjacency matrix.
pub fn is_header(first: &Row, rest: &[Row]) -> bool {
    let fits = rest.len() > 1 && rest.len() <= first.filled() && first.filled() > 2;
    let is_labelled = || {
        !is_number(first.get(0))
            && (!is_number(first.get(2)) || rest.len() > 2)
            && rest.iter().take(8).all(|row| first.iter().skip(1).any(|name| row.get(0) == name))
    };
    let first_count = u32::from(first.get(0) == "1");
    let counts = || first.iter().zip(first_count..).all(|(name, count)| name.parse() == Ok(count));
    let is_symmetric = || Corner::of(rest, 0).is_some_and(|corner| corner.is_symmetric);
    fits && ((Corner::of(rest, 1).is_some() && is_labelled())
        || (rest.len() > 2 && counts() && is_symmetric()))
}

/// The square at the start of the first rows, if it has only numbers and gaps.
struct Corner {
    is_symmetric: bool,
    /// Whether the diagonal is all 0, or all 1.
    has_plain_diagonal: bool,
    has_empty_diagonal: bool,
}

impl Corner {
    fn of(rows: &[Row], first: usize) -> Option<Self> {
        let size = rows.len();
        let value = |field| if is_gap(field) { Some(0.0) } else { number(field, true) };
        let columns = || first..first + size;
        let entries = rows.iter().flat_map(|row| columns().map(|column| value(row.get(column))));
        let entries = Option::<Vec<_>>::from_iter(entries)?;
        let entry = |row: usize, column: usize| entries[row * size + column];
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-6 * a.abs();
        let has_diagonal = |plain: f64| (0..size).all(|i| is_near(plain, entry(i, i)));
        Some(Self {
            is_symmetric: (0..size).all(|i| (0..i).all(|j| is_near(entry(i, j), entry(j, i)))),
            has_empty_diagonal: has_diagonal(0.0),
            has_plain_diagonal: has_diagonal(0.0) || has_diagonal(1.0),
        })
    }
}

/// How a table is an adjacency matrix.
pub struct Matrix {
    /// Whether the first column names the rows.
    has_index: bool,
}

impl Matrix {
    /// None if the table is no such matrix.
    pub fn of(table: &Table, options: &GraphOptions) -> Result<Option<Self>> {
        let (size, is_given) = (table.sample.len(), options.format == Some(GraphFormat::Matrix));
        let target = table.find(SOURCE).and(table.find(TARGET));
        let has_ends = options.names_ends() || target.is_some_and(|to| table.name_of(to).len() > 1);
        if !is_given && (options.format.is_some() || has_ends || size < 2 || table.width < 3) {
            return Ok(None);
        }
        let mut names = Interner::default();
        table.header.iter().flatten().skip(1).for_each(|name| _ = names.intern(name));
        if is_cross_table(table, &names) {
            return Ok(Some(Self { has_index: true }));
        } else if !is_given && size > table.width {
            return Ok(None);
        }
        let has_text = table.sampled(0).any(|id| !is_number(id) && !is_gap(id));
        let is_whole = table.is_all_in_sample;
        let goes_by_name = table.is_distinct(0)
            && table.sampled(0).all(|id| names.find(id).is_some())
            && (size > 2 || !table.sampled(0).all(is_number))
            && (has_text || !is_whole || size + 1 == table.width);
        let has_index = goes_by_name
            || has_text
            || table.first_data_column() > 0
            || (is_whole
                && size + 1 == table.width
                && (is_given || table.header.is_some() || table.counts_rows(0)));
        let matrix = Self { has_index };
        let nodes = table.width - usize::from(has_index);
        if is_given || (goes_by_name && has_text) {
            return Ok(Some(matrix));
        }
        let is_square = nodes > 2 && if is_whole { size == nodes } else { size < nodes };
        let corner = is_square.then(|| Corner::of(&table.sample, has_index.into()));
        let Some(corner) = corner.flatten() else { return Ok(None) };
        // A few rows of an edge list may have one of the two marks by chance.
        match (corner.is_symmetric, corner.has_plain_diagonal, nodes) {
            (true, true, _) | (true, _, 4..) | (_, true, 5..) => Ok(Some(matrix)),
            (false, false, ..5) | (true, false, 3) if !goes_by_name => Ok(None),
            (false, false, _) if !goes_by_name && !is_whole => Ok(None),
            (false, true, 3) if table.sample[0].get(has_index.into()) == "1" => Ok(None),
            _ => Err(table.error(format!("this square table may be an adjacency matrix or an edge list; say which with {FORMAT_MATRIX} or {FORMAT_EDGES}"))),
        }
    }

    /// Reads every edge into `store`, and returns how the file was read. A column's token is its
    /// position, and those of the rows follow, since their names are known only at the end.
    pub fn read(
        self,
        mut table: Table,
        options: &GraphOptions,
        store: &mut EdgeStore,
    ) -> Result<Vec<String>> {
        let first = usize::from(self.has_index);
        let mut header = table.header.as_ref().map(|names| names[first..].to_vec());
        let is_row = |name: &str| table.sampled(0).any(|id| id == name);
        let is_margin =
            |last: &mut String| is_total(last) && (!is_row(last) || ends_in_sums(&table, first));
        let margin = header
            .as_mut()
            .filter(|names| names.len() > 2)
            .and_then(|names| names.pop_if(is_margin));
        let columns = table.width - first - usize::from(margin.is_some());
        let (mut ids, mut names) = (IdReader::of(&table, &[0]), Interner::default());
        let mut rows = 0;
        let is_adjacency = Corner::of(&table.sample[..table.sample.len().min(columns)], first)
            .is_some_and(|corner| corner.is_symmetric && corner.has_empty_diagonal);
        while table.advance()? {
            if self.has_index {
                let name = ids.kind.spelled(table.name(0)?);
                let is_no_column = |names: &Vec<String>| !names.iter().any(|other| *other == name);
                if is_total(&name) && header.as_ref().is_some_and(is_no_column) {
                    ids.skip_total(&name);
                    continue;
                } else if names.intern(&name) as usize != rows {
                    return Err(table.row_error(format!(
                        "this adjacency matrix has a second row for {}; keep one, or pass {FORMAT_EDGES}",
                        quoted(&name)
                    )));
                }
            }
            for to in 0..columns {
                let weight = table.number_or_gap(first + to)?;
                if weight > 0.0 {
                    store.push((columns + rows) as u32, to as u32, weight)?;
                } else if weight < 0.0 {
                    let column = table.column_name(first + to);
                    return Err(table.row_error(format!("this adjacency matrix has {weight} in {column}; set negative entries to 0, or take their size")));
                }
            }
            rows += 1;
        }

        let names_both = self.has_index && header.is_some();
        if !names_both && rows != columns {
            return Err(table.error(format!(
                "this adjacency matrix has {rows} rows and {columns} columns; give it one row for each column, name both, or pass {FORMAT_EDGES}"
            )));
        }
        // A side without names has those of the other, or else numbers.
        let header: Vec<String> = match header {
            Some(header) => {
                let kind = NameKind::of(header.iter().map(String::as_str));
                header.iter().map(|name| kind.spelled(name.into()).into_owned()).collect()
            }
            None if self.has_index => names.names().map(String::from).collect(),
            None => (0..rows).map(|row| row.to_string()).collect(),
        };
        header.iter().filter(|_| !self.has_index).for_each(|name| names.append(name));
        let bipartite = options.bipartite.filter(|_| names_both);
        let matched = MatrixNames::of(names, &header, is_adjacency, bipartite);
        let matched = matched.map_err(|cause| table.error(cause))?;
        store.declared = Some(declared(&matched, rows));
        let mut clauses = table.describe();
        clauses.extend(matched.clause);
        let origin = if self.has_index || table.header.is_some() { "its names" } else { "0" };
        clauses.push(format!("an adjacency matrix, ids from {origin}"));
        clauses.extend(ids.clauses());
        clauses.extend(margin.map(|name| {
            warning(format!("the column {} is taken for totals, and left out", quoted(&name)))
        }));
        Ok(clauses)
    }
}

/// The nodes of a matrix of so many rows. They are listed by the rows, but first appear in the header.
fn declared(MatrixNames { names, of_column, .. }: &MatrixNames, rows: usize) -> Declared {
    let is_same = names.len() == of_column.len();
    let order = if is_same { of_column.clone() } else { (0..names.len() as u32).collect() };
    let mut position = vec![0; order.len()];
    (0..).zip(&order).for_each(|(place, &node)| position[node as usize] = place);
    let nodes = of_column.iter().copied().chain(0..rows as u32);
    let of_token = nodes.map(|node| position[node as usize]).collect();
    let ids = NodeIds::of_names(names.names()).select(&order);
    Declared { of_token, listed: position, ..ids.into() }
}

/// Whether the rows are named by text, of which much is also among the `names` of the columns, and
/// all else is numbers. `pandas.crosstab` makes such a table from a list of edges.
fn is_cross_table(table: &Table, names: &Interner) -> bool {
    let shared = table.sampled(0).filter(|id| names.find(id).is_some()).count();
    (2..table.sample.len()).contains(&shared)
        && 2 * shared >= table.sample.len().min(names.len())
        && table.is_distinct(0)
        && table.holds_text(0)
        && !(1..table.width).any(|column| table.holds_text(column))
}

/// Whether the last column of the sample holds the sums of the others.
fn ends_in_sums(table: &Table, first: usize) -> bool {
    let value = |field| number(field, true).filter(|value| !value.is_nan()).unwrap_or(0.0);
    table.sample.iter().all(|row| {
        let sum: f64 = (first..table.width - 1).map(|column| value(row.get(column))).sum();
        (sum - value(row.get(table.width - 1))).abs() <= 1e-3 * sum
    })
}

/// Reads a row of sources and a row of targets.
pub fn read_edge_index(mut table: Table, store: &mut EdgeStore) -> Result<Vec<String>> {
    let (kind, mut rows) = (NameKind::of(table.sample.iter().flat_map(Row::iter)), Vec::new());
    while rows.len() < 3 && table.advance()? {
        let id = |column| Ok(kind.spelled(table.name(column)?).into_owned());
        rows.push((0..table.width).map(id).collect::<Result<Vec<_>>>()?);
    }
    let [sources, targets] = &rows[..] else {
        let message =
            format!("{FORMAT_EDGE_INDEX} needs two rows; leave it out for one edge a row");
        return Err(table.error(message));
    };
    sources.iter().zip(targets).try_for_each(|(from, to)| store.push_ids(from, to, 1.0))?;
    Ok([table.describe(), vec!["one edge a column".into()]].concat())
}

//! Whether the first row of an edge list is an edge, the names of the columns, or the graph's counts.

use std::collections::HashSet;

use super::columns::Columns;
use crate::Result;
use crate::format::graph_options::GraphOptions;
use crate::format::table::column_names::{self, NO_WEIGHT, SOURCE, TARGET, are_pair, is_role};
use crate::format::table::marks::is_total;
use crate::format::table::{Row, Rows, Table, is_gap, is_number};
use crate::graph::build::Chunk;
use crate::graph::ids::plain_integer;
use crate::kernel::parallel;
use crate::messages::{quoted, warning};
use crate::terms::{EDGE_HEADER_NO, EDGE_HEADER_YES, FORMAT_METIS, WEIGHT, WEIGHT_NONE, ends_at};

/// A first row is a header if it has text where the rows below have numbers: at both ends of the
/// edge, or in a further column; or if only it says what the ends are. One text id among numbers is just an id.
pub fn is_header(first: &Row, rest: &[Row]) -> bool {
    let text_over_numbers = |column: usize| {
        let name = first.get(column);
        let below = || rest.iter().map(|row| row.get(column));
        let is_mark = |field: &str| !field.is_empty() && (is_gap(field) || is_total(field));
        !is_number(name)
            && !is_gap(name)
            && below().any(is_number)
            && below().all(|field| is_number(field) || (column < 2 && is_mark(field)))
    };
    let ids = Vec::from_iter(rest.iter().flat_map(ends));
    let are_text = !ends(first).into_iter().any(is_number);
    let are_new = !ends(first).iter().any(|name| ids.contains(name));
    let is_default = first.counts_from_zero() && !ids.into_iter().any(is_number);
    let roles = |row: &Row| ends(row).into_iter().filter(|id| is_role(id)).count();
    let are_roles = roles(first) == 2
        && rest.iter().all(|row| roles(row) < 2)
        && 4 * rest.iter().map(roles).sum::<usize>() <= rest.len();
    (!rest.is_empty() && (is_default || (are_roles && are_new)))
        || (text_over_numbers(0) && text_over_numbers(1))
        || (are_text && are_new && (2..first.len()).any(text_over_numbers))
}

fn ends(row: &Row) -> [&str; 2] {
    [row.get(0), row.get(1)]
}

/// Drops a header that only gives counts, and takes the names in a comment where they matter.
pub fn settle_header(table: &mut Table, options: &GraphOptions) -> Result<()> {
    let Rows::Text(text) = &table.rows else { return Ok(()) };
    let comment = Vec::from_iter(text.comment.iter().map(str::to_owned));
    if let Some(names) = &table.header {
        let numbers = Option::<Vec<_>>::from_iter(names.iter().map(|name| plain_integer(name)));
        let are_counts = numbers.is_some_and(|all| all.len() <= 3 && ![0, 1, 2].starts_with(&all));
        return if are_counts && !table.sample.is_empty() { table.drop_header() } else { Ok(()) };
    } else if options.layout.header.is_some() {
        return Ok(());
    } else if let [first, second, ..] = &table.sample[..]
        && first.filled() != second.filled()
        && first.filled() <= 3
        && first.iter().all(|field| plain_integer(field).is_some())
        && table.sample[1..].iter().all(|row| row.filled() == second.filled())
    {
        return Err(table.error_ahead(
            format!("the first line has another number of fields than the rest; if it gives counts, skip it with {EDGE_HEADER_YES}, or pass {FORMAT_METIS}; or else mend it"),
        ));
    } else if comment.len() != table.width || !column_names::names_columns(&text.comment) {
        return Ok(());
    }
    let usual_ends = SOURCE.find(&comment).zip(TARGET.find(&comment));
    let is_reordered = usual_ends.is_some_and(|(from, to)| from + to > 1);
    let is_shifted = table.width > 2 && are_pair(&comment[1], &comment[2]);
    let is_named = options.named_columns().any(|name| comment.contains(name));
    let has_weights = table.width > 3 && column_names::WEIGHT.find(&comment).is_some();
    if is_reordered || is_shifted || is_named || has_weights {
        table.header = Some(comment);
    } else if options.weight.is_none()
        && (table.width > 3 || comment.get(2).is_some_and(|name| NO_WEIGHT.rank(name).is_some()))
    {
        let further = comment.iter().skip(comment.len().saturating_sub(12).max(2));
        let names = Vec::from_iter(further.map(|name| quoted(name))).join(", ");
        return Err(table.error(format!("the comment above the table names further columns, {names}; pass {WEIGHT} with one of them, or {WEIGHT_NONE}")));
    }
    Ok(())
}

/// What the rest of a file without a header says about its first row, and about its first column.
pub struct FirstRow {
    /// The ends of the first edge, while they have appeared nowhere else.
    lone_ids: Option<[String; 2]>,
    may_be_counts: bool,
    may_be_numbered: bool,
    /// The largest source, target and weight after the first row.
    largest: [f64; 3],
}

impl FirstRow {
    pub fn of(table: &Table, columns: Columns, options: &GraphOptions) -> Self {
        let is_guess = table.header.is_none() && options.format.is_none() && columns.ends == [0, 1];
        let first = table.sample.first().filter(|_| is_guess && options.layout.header.is_none());
        let lone_ids = first.map(ends).filter(|ids| !ids.iter().any(|id| is_number(id)));
        Self {
            may_be_counts: first.is_some() && (0..2).all(|end| table.holds_plain_integers(end)),
            lone_ids: lone_ids.map(|ids| ids.map(str::to_owned)),
            may_be_numbered: is_guess
                && options.source.is_none()
                && options.weight.is_none()
                && columns.weight == Some(2)
                && table.counts_rows(0)
                && (1..3).all(|column| table.holds_plain_integers(column)),
            largest: [0.0; 3],
        }
    }

    pub fn see(&mut self, ids: [&str; 2], weight: f64) {
        self.lone_ids.take_if(|lone| lone.iter().any(|id| ids.contains(&id.as_str())));
        if self.may_be_counts || self.may_be_numbered {
            let [from, to] = ids.map(|id| plain_integer(id).map_or(f64::INFINITY, |id| id as f64));
            self.raise([from, to, weight]);
        }
    }

    pub fn see_chunks(&mut self, chunks: &[Chunk]) {
        let chunks = chunks.iter().filter(|_| self.may_be_counts || self.may_be_numbered);
        let largest = parallel::map(chunks, |_, chunk| {
            let raise =
                |most: [u32; 2], ends: &[u32; 2]| [0, 1].map(|end| most[end].max(ends[end]));
            let [from, to] = chunk.ends.iter().fold([0; 2], raise);
            let heavier = |most: f64, &weight: &f64| if weight > most { weight } else { most };
            [from.into(), to.into(), chunk.weights.iter().fold(1.0, heavier)]
        });
        largest.into_iter().for_each(|values| self.raise(values));
    }

    fn raise(&mut self, values: [f64; 3]) {
        self.largest = [0, 1, 2].map(|column| self.largest[column].max(values[column]));
    }

    /// Fails if two readings remain at the end of the file. Otherwise it may give a warning.
    pub fn check(self, table: &Table, rows: u64) -> Result<Option<String>> {
        let Some((first, rest)) = table.sample.split_first() else { return Ok(None) };
        let [from, to, weight] = self.largest;
        let counts = Vec::from_iter(first.iter().filter_map(plain_integer));
        let is_size = |nodes: u64| (0.0..=1.0).contains(&(nodes as f64 - from.max(to)));
        let are_counts = match counts[..] {
            [nodes, ..] if rows <= 2 || !is_size(nodes) => false,
            [_, edges] => {
                edges == rows - 1 || (rows > 20 && Some(rows - 1) == edges.checked_mul(2))
            }
            [nodes, second, third] => {
                (nodes == second && third == rows - 1)
                    || (second == rows - 1 && third <= 11 && rows > 20)
            }
            _ => false,
        };
        if self.may_be_counts && are_counts {
            return Err(table.error(
                format!("the first line may give the counts of nodes and edges; pass {EDGE_HEADER_YES} to skip it, {EDGE_HEADER_NO} if it is an edge, or {FORMAT_METIS}"),
            ));
        } else if self.may_be_numbered
            && rows > 100
            && (0.9..1.1).contains(&(to / weight))
            && to < 0.9 * from
        {
            return Err(table.error(format!(
                "column 1 may number the edges; pass {} {WEIGHT_NONE} if so, or else {}",
                ends_at(2, 3),
                ends_at(1, 2)
            )));
        }
        let Some(ids) = self.lone_ids.filter(|_| !rest.is_empty()) else { return Ok(None) };
        let others = Vec::from_iter(rest.iter().flat_map(ends));
        let is_unlike = |id: &String| {
            others.iter().all(|other| kinds(other) != kinds(id))
                || others.iter().all(|other| 2 * other.len() < id.len())
        };
        let stem = String::from_iter(ids[0].chars().take(3));
        let is_pair = are_pair(&ids[0], &ids[1])
            && ids[0].contains(char::is_lowercase)
            && !others.iter().any(|id| id.starts_with(&stem));
        let [from, to] = ids.each_ref().map(|id| quoted(id));
        let names = format!("{from} and {to} in the first line appear nowhere else");
        let has_digits = ids.iter().any(|id| id.contains(|c: char| c.is_ascii_digit()));
        if is_pair || (rest.len() > 1 && ids.iter().all(is_unlike) && !has_digits) {
            return Err(table.error(format!(
                "{names}, and look like a header; say which with {EDGE_HEADER_YES} or {EDGE_HEADER_NO}"
            )));
        }
        let mostly_repeat = 4 * HashSet::<_>::from_iter(&others).len() <= 3 * others.len();
        let clause = format!("{names}; if that is a header, pass {EDGE_HEADER_YES}");
        Ok(mostly_repeat.then(|| warning(clause)))
    }
}

/// Whether an id has digits, lower-case letters, and anything else but letters.
fn kinds(id: &str) -> [bool; 3] {
    [char::is_numeric, char::is_lowercase, |c: char| !c.is_alphanumeric()].map(|is| id.contains(is))
}

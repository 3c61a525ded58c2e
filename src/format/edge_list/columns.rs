//! Which columns of a table hold the edges, and whether the table holds edges at all.

use crate::Result;
use crate::format::graph_options::GraphOptions;
use crate::format::messages::quoted;
use crate::format::table::column_names::{self};
use crate::format::table::{Row, Table, is_number};

/// What pandas, R and SciPy call a third column.
const THIRD_COLUMN: &[&str] = &["2", "v3", "x3", "data", "x"];

/// The columns of an edge table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns {
    pub source: usize,
    pub target: usize,
    pub weight: Option<usize>,
}

/// A first row is a header if it has text where the rows below have numbers: at both ends of the
/// edge, or in a further column. One text id among numbers is just an id.
pub fn is_header(first: &Row, rest: &[Row]) -> bool {
    let text_over_numbers = |column: usize| {
        let name = first.get(column);
        let is_name = !is_number(name) && !name.is_empty();
        is_name && !rest.is_empty() && rest.iter().all(|row| is_number(row.get(column)))
    };
    let ends_are_text = !is_number(first.get(0)) && !is_number(first.get(1));
    let returns = |id: &str| rest.iter().any(|row| row.get(0) == id || row.get(1) == id);
    let is_default = first.counts_from_zero()
        && !rest.is_empty()
        && !rest.iter().any(|row| is_number(row.get(0)) || is_number(row.get(1)));
    is_default
        || (text_over_numbers(0) && text_over_numbers(1))
        || (ends_are_text
            && !returns(first.get(0))
            && !returns(first.get(1))
            && (2..first.len()).any(text_over_numbers))
}

pub fn choose_columns(table: &Table, options: &GraphOptions) -> Result<Columns> {
    if table.width < 2 {
        return Err(table.error(
            "an edge list needs two ids a row, and this file has one column; set --edge-separator if it has more",
        ));
    }
    let flagged =
        |flag, name: &Option<String>| name.as_ref().map(|name| table.named(flag, name)).transpose();
    let (source, target) =
        (flagged("--source", &options.source)?, flagged("--target", &options.target)?);
    let weight = match options.weight.as_deref() {
        Some("none") => None,
        Some(name) => Some(table.named("--weight", name)?),
        None => table.find(column_names::WEIGHT),
    };
    let usual = table.find(column_names::SOURCE).zip(table.find(column_names::TARGET));
    let (source, target) =
        (source.or(usual.map(|pair| pair.0)), target.or(usual.map(|pair| pair.1)));
    let is_index = |column: usize| {
        table.header.as_ref().is_some_and(|names| {
            ["", "index", "Unnamed: 0", "Unnamed: 0.1"].contains(&&*names[column])
        })
    };
    let first = (0..table.width - 2).take_while(|&column| is_index(column)).count();
    let mut free =
        (first..table.width).filter(|&column| ![source, target, weight].contains(&Some(column)));
    if source.is_none() && target.is_none() {
        check_is_edge_list(table, first, free.clone().count())?;
    }
    let ends = source.or_else(|| free.next()).zip(target.or_else(|| free.next()));
    let Some((source, target)) =
        ends.filter(|&(a, b)| a != b && weight != Some(a) && weight != Some(b))
    else {
        return Err(table.error("the ends and the weight need a column each; name them with --source, --target and --weight"));
    };
    let weight = match free.next() {
        Some(third) if table.header.is_none() && options.weight.is_none() => {
            unnamed_weight(table, third)?
        }
        Some(third) if weight.is_none() && options.weight.is_none() && table.width == first + 3 => {
            table.find(THIRD_COLUMN).filter(|&named| named == third)
        }
        _ => weight,
    };
    Ok(Columns { source, target, weight })
}

/// Refuses tables whose first two columns, from `first` on, only look like the ends of edges.
fn check_is_edge_list(table: &Table, first: usize, free_columns: usize) -> Result<()> {
    let size = table.sample.len();
    let entry =
        |row: usize, column: usize| table.sample[row].get(first + column).parse::<f64>().ok();
    let is_square = size > 2 && table.width == first + size;
    let is_symmetric = is_square
        && (0..size)
            .all(|i| entry(i, i) == Some(0.0) && (0..i).all(|j| entry(i, j) == entry(j, i)));
    let is_labelled = table.header.as_ref().is_some_and(|names| {
        size > 1
            && names.len() > size
            && !is_number(&names[1])
            && table.sampled(0).eq(&names[1..=size])
    });
    let is_numbered = free_columns > 2
        && size > 1
        && table.find(&["id", "edgeid"]) == Some(first)
        && table.counts_rows(first);
    let doubt = match (is_symmetric || is_labelled, is_numbered) {
        (true, _) => {
            "this looks like an adjacency matrix; save it as .npz or Matrix Market, or else"
        }
        (_, true) => "the first column may number the rows;",
        _ => return Ok(()),
    };
    Err(table.error(format!("{doubt} name the ends of the edges with --source and --target")))
}

/// A third column without a name is the weight, unless it looks like something else.
fn unnamed_weight(table: &Table, column: usize) -> Result<Option<usize>> {
    let is_time = |field: &str| {
        field.parse().is_ok_and(|value: f64| {
            (1e7..2e19).contains(&value)
                || (value.fract() == 0.0 && (1900.0..2100.0).contains(&value))
        })
    };
    let is_weight = |field: &str| is_number(field) || field.starts_with('{');
    let doubt = if table.sampled(column).all(is_time) {
        "may be a timestamp"
    } else if !table.sampled(column).any(is_weight) {
        "is no number"
    } else {
        return Ok(Some(column));
    };
    let example = quoted(table.sampled(column).next().unwrap_or_default());
    Err(table.lines.error_ahead(format!(
        "{example} in column {0} {doubt}; pass --weight {0} if that column holds the weights, --weight none to ignore it, or --source and --target if the ends are elsewhere",
        column + 1
    )))
}

pub fn describe(table: &Table, Columns { source, target, weight }: Columns) -> Vec<String> {
    let mut clauses = Vec::new();
    if table.header.is_some() || (source, target) != (0, 1) {
        clauses.push(format!(
            "edges from {} to {}",
            table.column_name(source),
            table.column_name(target)
        ));
    }
    clauses.push(weight.map_or("no weights".into(), |column| {
        format!("weights from {}", table.column_name(column))
    }));
    let ignored = (0..table.width)
        .filter(|&column| ![Some(source), Some(target), weight].contains(&Some(column)));
    let ignored: Vec<_> = ignored.take(5).map(|column| table.column_name(column)).collect();
    if !ignored.is_empty() {
        clauses.push(format!("{} ignored (see --weight)", ignored.join(", ")));
    }
    let is_whole_float =
        |id: &str| id.contains('.') && id.parse().is_ok_and(|value: f64| value.fract() == 0.0);
    if let Some(id) =
        table.sampled(source).chain(table.sampled(target)).find(|id| is_whole_float(id))
    {
        clauses.push(format!(
            "WARNING: ids are text, so {} is not the node of the same integer",
            quoted(id)
        ));
    }
    clauses
}

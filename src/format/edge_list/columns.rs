//! Which columns of a table hold the edges.

use super::plausibility;
use super::weights::column_with_key;
use crate::Result;
use crate::format::graph_options::GraphOptions;
use crate::format::messages::{notice, quoted};
use crate::format::table::column_names::{self};
use crate::format::table::{Table, is_number};
use crate::terms::{
    DISTANCES, EDGE_SEPARATOR, FORMAT_SIF_OR_LIST, SOURCE, TARGET, WEIGHT, WEIGHT_NONE,
};

/// What pandas, R and SciPy call a third column.
const THIRD_COLUMN: &[&str] = &["2", "v3", "x3", "data", "x"];

/// The columns of an edge table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns {
    pub source: usize,
    pub target: usize,
    pub weight: Option<usize>,
}

pub fn choose_columns(table: &mut Table, options: &GraphOptions) -> Result<Columns> {
    if table.width < 2 {
        return Err(table.error(
            format!("an edge list needs two ids a row, and this file has one column; set {EDGE_SEPARATOR} if it has more"),
        ));
    }
    let flagged =
        |flag, name: &Option<String>| name.as_ref().map(|name| table.named(flag, name)).transpose();
    let (source, target) =
        (flagged(SOURCE.spelled(), &options.source)?, flagged(TARGET.spelled(), &options.target)?);
    let weight = match options.weight.as_deref() {
        Some("none") => None,
        Some(name) => Some(
            column_with_key(table, name).map_or_else(|| table.named(WEIGHT.spelled(), name), Ok)?,
        ),
        None if options.distances => length_column(table).or(table.find(column_names::WEIGHT)),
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
    let is_guess = source.is_none() && target.is_none();
    if is_guess
        && options.format.is_none()
        && options.weight.as_deref().is_none_or(|name| name == "none" || weight > Some(first + 1))
    {
        plausibility::check_ends(table, &Vec::from_iter(free.clone()))?;
    }
    let ends = source.or_else(|| free.next()).zip(target.or_else(|| free.next()));
    let Some((source, target)) =
        ends.filter(|&(a, b)| a != b && weight != Some(a) && weight != Some(b))
    else {
        return Err(table.error(format!("the ends and the weight need a column each; name them with {SOURCE}, {TARGET} and {WEIGHT}")));
    };
    let weight = match free.next() {
        Some(third) if table.header.is_none() && options.weight.is_none() => {
            unnamed_weight(table, third, third < source.min(target))?
        }
        Some(third) if weight.is_none() && options.weight.is_none() && table.width == first + 3 => {
            Some(third).filter(|_| options.distances || table.find(THIRD_COLUMN) == Some(third))
        }
        _ => weight,
    };
    Ok(Columns { source, target, weight })
}

/// The first column whose name says that it holds lengths.
fn length_column(table: &Table) -> Option<usize> {
    table.header.as_ref()?.iter().position(|name| column_names::says_length(name))
}

/// A third column without a name is the weight, unless it looks like something else.
fn unnamed_weight(table: &mut Table, column: usize, is_first: bool) -> Result<Option<usize>> {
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
    } else if is_first
        && table.sample.len() > 2
        && table.is_distinct(column)
        && table.sampled(column).all(|field| field.parse::<u64>().is_ok())
    {
        "may number the edges"
    } else if plausibility::is_mostly_zero(table, column)? {
        "is mostly 0, which would drop those edges"
    } else {
        return Ok(Some(column));
    };
    let example = quoted(table.sampled(column).next().unwrap_or_default());
    Err(table.error_ahead(format!(
        "{example} in column {0} {doubt}; name it with {WEIGHT} if that column holds the weights, {WEIGHT_NONE} to ignore it, {SOURCE} and {TARGET} if the ends are elsewhere, or {FORMAT_SIF_OR_LIST} if a line lists neighbours",
        column + 1
    )))
}

/// `keys` says where the weights are, if their column holds dictionaries.
pub fn describe(
    table: &Table,
    columns: Columns,
    options: &GraphOptions,
    keys: Option<String>,
) -> Vec<String> {
    let (Columns { source, target, weight }, mut clauses) = (columns, Vec::new());
    if table.header.is_some() || (source, target) != (0, 1) {
        clauses.push(format!(
            "edges from {} to {}",
            table.column_name(source),
            table.column_name(target)
        ));
    }
    let from_column = weight.map(|column| format!("weights from {}", table.column_name(column)));
    clauses.push(keys.or(from_column).unwrap_or("no weights".into()));
    let says_length = |&column: &usize| {
        table.header.as_ref().is_some_and(|names| column_names::says_length(&names[column]))
    };
    clauses.extend(weight.filter(|column| says_length(column) && !options.distances).map(|column| {
        format!("WARNING: {} looks like lengths, and as weights they make far neighbours count most; pass {DISTANCES}", table.column_name(column))
    }));
    let is_used = |column: usize| [Some(source), Some(target), weight].contains(&Some(column));
    let is_blank = |column: usize| table.sampled(column).next().is_none();
    let ignored = (table.first_data_column()..table.width)
        .filter(|&column| !is_used(column) && !is_blank(column));
    if ignored.clone().next().is_some() {
        let for_lengths =
            match weight.is_none() && ignored.clone().any(|column| says_length(&column)) {
                true => format!(", or {DISTANCES} for lengths"),
                false => String::new(),
            };
        let clause =
            format!("{} ignored (see {WEIGHT}{for_lengths})", table.column_names(ignored.clone()));
        let may_be_weights = ignored.clone().any(|column| !table.holds_text(column));
        let is_loss = may_be_weights && weight.is_none() && !options.ignores_weights();
        clauses.push(if is_loss { notice(clause) } else { clause });
    }
    clauses
}

//! Which columns of a table hold the edges.

use super::plausibility;
use super::weights::column_with_key;
use crate::Result;
use crate::format::attributes::check_weight_name;
use crate::format::graph_options::GraphOptions;
use crate::format::table::column_names::{self, NO_WEIGHT, Names, says_length};
use crate::format::table::roles::{Evidence, Role, are_equal};
use crate::format::table::{Table, is_number};
use crate::messages::{notice, quoted};
use crate::terms::{
    DISTANCES, EDGE_SEPARATOR, FORMAT_ADJACENCY_LIST, FORMAT_SIF, SOURCE, TARGET, WEIGHT,
    WEIGHT_NONE,
};

/// What pandas, R and SciPy call a third column.
const THIRD_COLUMN: Names = Names::only(&["2 v3 x3 data x n"]);

const WEIGHTS: Role<'_> = Role {
    noun: "the weights",
    flag: WEIGHT,
    names: column_names::WEIGHT,
    suits: &|table, column, evidence| {
        evidence == Evidence::Name || (evidence == Evidence::Word && may_be_weights(table, column))
    },
    covers: &are_equal,
};
const LENGTHS: Role<'_> = Role {
    noun: "the lengths",
    names: Names::only(&["length distance"]),
    suits: &|table, column, _| says_length(table.name_of(column)),
    ..WEIGHTS
};

/// The columns of an edge table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns {
    /// The source and the target.
    pub ends: [usize; 2],
    pub weight: Option<usize>,
}

/// The columns that have the usual names of ends. Names that belong together, as `from` and `to` do, go first.
pub fn usual_ends(table: &Table) -> Option<[usize; 2]> {
    let ends = [column_names::SOURCE, column_names::TARGET];
    let group = |group| ends.map(|end| Names::only(&end.whole[group..=group]));
    let mut pairs = (0..column_names::SOURCE.whole.len()).map(group).chain([ends]);
    pairs.find_map(|[source, target]| Some([table.find(source)?, table.find(target)?]))
}

pub fn choose_columns(table: &mut Table, options: &GraphOptions) -> Result<Columns> {
    if table.width < 2 {
        return Err(table.error(
            format!("an edge list needs two ids a row, and this file has one column; set {EDGE_SEPARATOR} if it has more"),
        ));
    }
    let flagged = [
        table.claim_one(SOURCE, options.source.as_deref())?,
        table.claim_one(TARGET, options.target.as_deref())?,
    ];
    let weight_name = options.weight.as_deref().filter(|_| !options.ignores_weights());
    let mut weight = match weight_name.and_then(|key| column_with_key(table, key)) {
        None => table.claim_one(WEIGHT, weight_name)?,
        dictionaries => dictionaries,
    };
    table.take(WEIGHT, weight);
    let usual = usual_ends(table).map_or([None; 2], |ends| ends.map(Some));
    let named =
        [0, 1].map(|end| flagged[end].or(usual[end].filter(|&column| table.is_free(column))));
    table.take(SOURCE, named.into_iter().flatten());
    if options.weight.is_none() && options.distances {
        weight = table.assign(LENGTHS)?;
    }
    if options.weight.is_none() && weight.is_none() {
        weight = table.assign(WEIGHTS)?;
    }
    let ends = remaining_ends(table, named, options)?;
    table.take(SOURCE, ends);
    if options.weight.is_none() && weight.is_none() {
        weight = leftover_weight(table, ends[0].min(ends[1]), options)?;
    }
    if let Some(column) = weight {
        check_weight_name(table.name_of(column), options)?;
    }
    Ok(Columns { ends, weight })
}

/// The ends that no name gives are the first free columns, if those look like ends.
fn remaining_ends(
    table: &mut Table,
    named: [Option<usize>; 2],
    options: &GraphOptions,
) -> Result<[usize; 2]> {
    let is_index = |&column: &usize| {
        let name = table.name_of(column);
        let has_name_of_index = ["", "index", "Unnamed: 0", "Unnamed: 0.1"].contains(&name);
        table.header.is_some() && (has_name_of_index || table.is_index(column))
    };
    let first = (0..table.width - 2).take_while(is_index).count();
    let free = Vec::from_iter((first..table.width).filter(|&column| table.is_free(column)));
    let is_weight_among_them = options.weight.is_some() && !free.starts_with(&[first, first + 1]);
    if named == [None; 2] && options.format.is_none() && !is_weight_among_them {
        plausibility::check_ends(table, &free)?;
    }
    let mut free = free.into_iter();
    match named.map(|end| end.or_else(|| free.next())) {
        [Some(source), Some(target)] => Ok([source, target]),
        _ => Err(table.error(format!("the ends and the weight need a column each; name them with {SOURCE}, {TARGET} and {WEIGHT}"))),
    }
}

/// Whether a column holds numbers of 0 or more, under a name that is of no time, kind or length.
fn may_be_weights(table: &Table, column: usize) -> bool {
    let name = table.name_of(column);
    table.kind(column).is_numeric()
        && table.filled(column).count() == table.sample.len()
        && !table.filled(column).any(|field| field.starts_with(['-', '−']))
        && NO_WEIGHT.rank(name).is_none()
        && !says_length(name)
}

/// The weights among the columns that no name has given a role. `first_end` is the column of the first end.
fn leftover_weight(
    table: &mut Table,
    first_end: usize,
    options: &GraphOptions,
) -> Result<Option<usize>> {
    let leftover = Vec::from_iter(table.leftover());
    if let (None, Some(&third)) = (&table.header, leftover.first()) {
        return unnamed_weight(table, third, third < first_end);
    }
    let is_amount = |&column: &usize| {
        table.kind(column).is_numeric() && NO_WEIGHT.rank(table.name_of(column)).is_none()
    };
    let numbers = leftover.iter().copied().filter(|&column| column > first_end).filter(is_amount);
    match (&leftover[..], &Vec::from_iter(numbers)[..]) {
        (&[only], _) | (_, &[only]) if options.distances || THIRD_COLUMN.has(table.name_of(only)) => Ok(Some(only)),
        (_, &[only]) if may_be_weights(table, only) && table.filled(only).any(|field| field != table.sample[0].get(only)) => {
            Err(table.error(format!(
                "{} is the only number of an edge, and may be its weight; name it with {WEIGHT} if so, pass {DISTANCES} if it is a length, or else {WEIGHT_NONE}",
                table.column_name(only)
            )))
        }
        _ => Ok(None),
    }
}

/// A third column without a name is the weight, unless it looks like something else.
fn unnamed_weight(table: &mut Table, column: usize, is_first: bool) -> Result<Option<usize>> {
    let is_year = |value: f64| value.fract() == 0.0 && (1900.0..2100.0).contains(&value);
    let is_time = |field: &str| field.parse().is_ok_and(|x| (1e7..2e19).contains(&x) || is_year(x));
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
        "{example} in column {0} {doubt}; name it with {WEIGHT} if that column holds the weights, {WEIGHT_NONE} to ignore it, {SOURCE} and {TARGET} if the ends are elsewhere, or {FORMAT_SIF} or {FORMAT_ADJACENCY_LIST} if a line lists neighbours",
        column + 1
    )))
}

/// `keys` says where the weights are, if their column holds dictionaries.
pub fn describe(
    table: &Table,
    Columns { ends, weight }: Columns,
    options: &GraphOptions,
    keys: Vec<String>,
) -> Vec<String> {
    let mut clauses = Vec::new();
    if table.header.is_some() || ends != [0, 1] {
        let [from, to] = ends.map(|end| table.column_name(end));
        clauses.push(format!("edges from {from} to {to}"));
    }
    let from_column = weight.map(|column| format!("weights from {}", table.column_name(column)));
    clauses.extend(if keys.is_empty() {
        vec![from_column.unwrap_or("no weights".into())]
    } else {
        keys
    });
    let has_values = |&column: &usize| table.sampled(column).next().is_some();
    let ignored = table.leftover().filter(|&column| Some(column) != weight).filter(has_values);
    if ignored.clone().next().is_some() {
        let has_lengths = ignored.clone().any(|column| says_length(table.name_of(column)));
        let has_numbers = ignored.clone().any(|column| table.kind(column).is_numeric());
        let hint =
            (has_lengths && weight.is_none()).then(|| format!(", or {DISTANCES} for lengths"));
        let names = table.column_names(ignored);
        let clause = format!("{names} ignored (see {WEIGHT}{})", hint.unwrap_or_default());
        let is_loss = has_numbers && weight.is_none() && !options.ignores_weights();
        clauses.push(if is_loss { notice(clause) } else { clause });
    }
    clauses
}

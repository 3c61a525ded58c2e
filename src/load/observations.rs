//! Reads the table of a model: its responses, and the columns that go with them.

use std::collections::HashSet;
use std::path::Path;

use ndarray::{Array2, ArrayView1, Axis};

use super::join_by_id::NodeIndex;
use super::long_table;
use super::node_table::NodeTable;
use super::read_summary::Account;
use super::signal_table::{self, SignalTable};
use super::signals::{Signals, Values};
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted};
use crate::format::table::{Table, is_gap, is_number};
use crate::format::typed::column::ColumnType;
use crate::graph::ids::Interner;
use crate::{Error, Result};

/// A text column with more names than this is more likely an id than a category.
const MOST_LEVELS: usize = 200;
const FEW_LEVELS: usize = 8;

/// The columns that go with the responses, each list with the flag that names it.
#[derive(Clone, Copy)]
pub struct Roles<'a> {
    /// The exposures or the trials.
    pub sizes: (&'a str, &'a [String]),
    pub weights: (&'a str, &'a [String]),
    pub covariates: (&'a str, &'a [String]),
}

impl Roles<'_> {
    pub fn is_empty(&self) -> bool {
        [self.sizes, self.weights, self.covariates].iter().all(|role| role.1.is_empty())
    }
}

/// The columns of a model's table, as they were read.
pub struct Observations {
    pub responses: Option<Signals>,
    pub sizes: Option<Signals>,
    pub weights: Option<Signals>,
    covariates: Option<Signals>,
    /// The names that each covariate holds the numbers of, if it is text.
    levels: Vec<Option<Vec<String>>>,
}

impl Observations {
    /// Reads a table. Its responses, if it `has_responses`, are `options.columns`, or else all numbers that
    /// have no role.
    pub fn read(
        source: Source,
        options: &TableOptions,
        roles: Roles<'_>,
        has_responses: bool,
        node_index: &mut NodeIndex,
    ) -> Result<(Self, Account)> {
        let path = source.path.clone();
        let lists = [roles.sizes, roles.weights, roles.covariates];
        let named = lists.iter().flat_map(|role| role.1).chain(&options.columns).cloned().collect();
        let all_named = TableOptions { columns: named, ..options.clone() };
        let open = if options.is_series { NodeTable::open_signals } else { NodeTable::open };
        let mut input = open(source, &all_named, node_index, |_: &_, _: &_| false)?;
        let mut groups = vec![Vec::new()];
        for (flag, names) in lists {
            groups.push(input.table.all_named(flag, names)?);
        }
        if has_responses {
            let mut responses = signal_table::value_columns(&input, options, false, node_index)?;
            responses.retain(|own| !options.columns.is_empty() || !groups.concat().contains(own));
            if responses.is_empty() || (input.time.is_some() && responses.len() > 1) {
                return Err(input
                    .table
                    .error("the response is not plain from the columns; name it with --response"));
            }
            if let Some(&both) = responses.iter().find(|own| groups[3].contains(own)) {
                let name = input.table.column_name(both);
                return Err(input.table.error(format!(
                    "{name} is a response, and cannot explain itself; leave it out of --covariates"
                )));
            }
            groups[0] = responses;
        }
        let is_text = |&&column: &&usize| holds_categories(&input.table, column);
        let mut categories = Vec::from_iter(
            groups[3].iter().filter(is_text).map(|&column| (column, Interner::default())),
        );
        let columns = groups.concat();
        let (mut parts, mut clauses) = match input.time {
            Some(_) if !groups[3].is_empty() => {
                return Err(input.table.error("over time each node keeps its own level, so covariates have no part; leave them out"));
            }
            Some(_) => by_layers(&mut input, &groups, &path, &all_named, node_index)?,
            None => {
                let table = signal_table::by_rows(
                    &mut input,
                    columns.clone(),
                    &mut categories,
                    &all_named,
                    node_index,
                )?;
                (by_groups(&table, &groups, &path), table.clauses)
            }
        };
        clauses.extend(parts.iter().flatten().find_map(Signals::mark_warning));
        clauses.extend(
            signal_table::describe_ignored(&input, &columns)
                .map(|own| own.replace("--values", "--response")),
        );
        let levels_of = |column: &usize| {
            let (_, names) = categories.iter().find(|own| own.0 == *column)?;
            Some(names.names().map(String::from).collect())
        };
        let [responses, sizes, weights, covariates] =
            std::array::from_fn(|role| parts[role].take());
        let levels = groups[3].iter().map(levels_of).collect();
        Ok((Self { responses, sizes, weights, covariates, levels }, Account::new(path, clauses)))
    }

    /// Whether the rows of the table are in the order of their nodes.
    pub fn is_in_node_order(&self, node_index: &NodeIndex) -> bool {
        let mut all = [&self.sizes, &self.weights, &self.covariates].into_iter().flatten();
        all.all(|own| own.long.is_some() || own.nodes_in_row_order(node_index).is_sorted())
    }

    /// The covariates in node order, with their names. A text column becomes its indicators.
    pub fn covariates(&self, node_index: &NodeIndex) -> Result<Option<(Vec<String>, Array2<f64>)>> {
        let Some(signals) = &self.covariates else { return Ok(None) };
        let given = signals.columns::<f64>(0..signals.names.len(), node_index)?;
        let (mut names, mut matrix) = (Vec::new(), Array2::zeros((given.nrows(), 0)));
        for ((name, levels), column) in signals.names.iter().zip(&self.levels).zip(given.columns())
        {
            let (own, values) = match levels {
                Some(levels) => indicators(name, levels, column)
                    .map_err(|error| error.in_file(&signals.path))?,
                None => (vec![name.clone()], column.insert_axis(Axis(1)).to_owned()),
            };
            names.extend(own);
            matrix.append(Axis(1), values.view()).expect("they have the same rows");
        }
        Ok(Some((names, matrix)))
    }
}

/// One column for each level but the first in sorted order, which the others are compared with. `codes` are
/// positions in `levels`, or NaN.
pub fn indicators(
    name: &str,
    levels: &[String],
    codes: ArrayView1<'_, f64>,
) -> Result<(Vec<String>, Array2<f64>)> {
    if !(2..=MOST_LEVELS.min(codes.len() - 1)).contains(&levels.len()) {
        return Err(Error::invalid(format!(
            "the covariate {} is text with {}, and a category needs from 2 to {MOST_LEVELS} that repeat; leave it out",
            quoted(name),
            counted(levels.len() as u64, "different value")
        )));
    }
    let mut sorted = Vec::from_iter(0..levels.len());
    sorted.sort_by_key(|&level| &levels[level]);
    let value = |(row, place): (usize, usize)| match codes[row] {
        code if code.is_nan() => code,
        code => f64::from(code as usize == sorted[place + 1]),
    };
    let names = sorted[1..].iter().map(|&level| format!("{name}={}", levels[level])).collect();
    Ok((names, Array2::from_shape_fn((codes.len(), levels.len() - 1), value)))
}

/// A few words among numbers are mistakes, and reading them as numbers names their lines. But among a handful
/// of values, such as 0, 1 and 2+, a word that repeats is a level.
fn holds_categories(table: &Table, column: usize) -> bool {
    let filled =
        || table.sampled(column).filter(|field| !is_gap(field) && !table.gap_marks.has_text(field));
    let words = filled().filter(|field| !is_number(field)).count();
    table.column_type(column) == Some(&ColumnType::Text)
        || 2 * words > filled().count()
        || (words > 2 && HashSet::<&str>::from_iter(filled()).len() <= FEW_LEVELS)
}

/// The signals of each group of columns.
fn by_groups(table: &SignalTable, groups: &[Vec<usize>], path: &Path) -> Vec<Option<Signals>> {
    let mut end = 0;
    let of_group = |group: &Vec<usize>| {
        let own = end..end + group.len();
        end = own.end;
        let names = match &table.names {
            Some(names) => names[own.clone()].to_vec(),
            None => group.iter().map(|column| (column + 1).to_string()).collect(),
        };
        let values =
            table.values.chunks(table.width).flat_map(|row| &row[own.clone()]).copied().collect();
        let mut signals =
            Signals::new(path, names, Values::Rows(values), Some(table.row_of.clone()));
        signals.id_name = table.id_name.clone().unwrap_or(signals.id_name);
        (signals.lines, signals.has_names, signals.has_ids) =
            (table.lines.clone(), table.names.is_some(), true);
        (!group.is_empty()).then_some(signals)
    };
    groups.iter().map(of_group).collect()
}

/// The series of each group's first column, from a long table.
fn by_layers(
    input: &mut NodeTable,
    groups: &[Vec<usize>],
    path: &Path,
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<(Vec<Option<Signals>>, Vec<String>)> {
    if groups.iter().any(|group| group.len() > 1) {
        return Err(input
            .table
            .error("a table of nodes and times has one column for each role; name only one"));
    }
    let mut table = long_table::read(input, &groups.concat(), options, node_index)?;
    let mut layers = 0..;
    let of_group = |group: &Vec<usize>| {
        let &column = group.first()?;
        Some(Signals::of_layer(input, &mut table, layers.next()?, column, path))
    };
    Ok((groups.iter().map(of_group).collect(), table.clauses))
}

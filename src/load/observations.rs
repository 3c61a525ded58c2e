//! Reads the table of a model: its responses, and the columns that go with them.

use std::sync::Arc;

use ndarray::Array2;

use super::covariates::{Covariate, Design};
use super::join_by_id::NodeIndex;
use super::node_table::{NodeTable, Shape};
use super::read_summary::Account;
use super::readings::Readings;
use super::signals::Signals;
use super::table_options::TableOptions;
use super::value_columns::{describe_ignored, find_values};
use crate::format::input::source::Source;
use crate::terms::{COVARIATES, EXPOSURE, RESPONSE, TRIALS, WEIGHTS};
use crate::{Model, Result};

/// The names of the columns that go with the responses. The comment of a flag is its help.
#[derive(clap::Args)]
pub struct Roles {
    /// The population or time at risk behind Poisson counts
    #[arg(long, value_name = "COL", value_delimiter = ',', conflicts_with = "trials")]
    exposure: Vec<String>,
    /// The trials behind binomial counts
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    trials: Vec<String>,
    /// The weight of each reading
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    weights: Vec<String>,
    /// Columns that explain the response; text becomes indicators
    #[arg(long, value_name = "COL", num_args = 1.., value_delimiter = ',')]
    covariates: Vec<String>,
}

impl Roles {
    pub fn names(&self) -> Vec<String> {
        [&self.exposure[..], &self.trials, &self.weights, &self.covariates].concat()
    }

    /// Gives a model these columns of a table, in node order. If the table `has_responses`, they are returned: they
    /// are `options.columns`, or else all numbers that have no role.
    pub fn read(
        &self,
        source: Source,
        options: &TableOptions,
        has_responses: bool,
        model: &mut Model,
        node_index: &mut NodeIndex,
    ) -> Result<(Option<Signals>, Account)> {
        let path = source.path.clone();
        let mut input = NodeTable::open(source, options, &self.names(), node_index)?;
        let table = &mut input.table;
        input.values = table.claim(RESPONSE, &options.columns)?;
        // What measures the size of a reading may explain it too.
        let explaining = table.claim(COVARIATES, &self.covariates)?;
        table.release(explaining.iter().copied());
        let exposure = table.claim(EXPOSURE, &self.exposure)?;
        let trials = table.claim(TRIALS, &self.trials)?;
        let weights = table.claim(WEIGHTS, &self.weights)?;
        table.take(COVARIATES, explaining.iter().copied());
        input.find_keys(if options.is_series { Shape::ValuesOverTime } else { Shape::Values })?;
        if has_responses && input.values.is_empty() {
            find_values(&mut input, RESPONSE)?;
        }
        let mut covariates =
            Vec::from_iter(explaining.iter().map(|&column| Covariate::new(&input.table, column)));
        let others = [&exposure[..], &trials, &weights].concat();
        let mut rows = Readings::read(&mut input, &others, &mut covariates)?;
        let mut clauses = std::mem::take(&mut input.clauses);
        let mut take = |columns: &[usize], flag| -> Result<_> {
            if columns.is_empty() {
                return Ok(None);
            }
            let mut signals = rows.signals(&input, columns, flag)?;
            signals.find_marks(options)?;
            clauses.append(&mut signals.clauses);
            Ok(Some(signals))
        };
        let responses = take(&input.values, RESPONSE)?;
        let matrix = |all: Signals| all.columns(0..all.names.len(), input.index).map(Arc::new);
        model.exposure = take(&exposure, EXPOSURE)?.map(matrix).transpose()?;
        model.trials = take(&trials, TRIALS)?.map(matrix).transpose()?;
        model.weights = take(&weights, WEIGHTS)?.map(matrix).transpose()?;
        rows.values = Vec::new();
        let design =
            Design::of(covariates, options, &mut clauses).map_err(|error| error.in_file(&path))?;
        let by_cell = in_node_order(&design.matrix, &rows, input.index.count());
        model.covariates = (!by_cell.is_empty()).then(|| Arc::new(by_cell));
        model.covariate_names = design.names;
        model.references = design.references;
        clauses.extend(describe_ignored(&input.table, RESPONSE));
        Ok((responses, Account::new(path, clauses)))
    }
}

/// The rows of a table's covariates in node order. Those of a long table have all nodes at each time in turn.
fn in_node_order(covariates: &Array2<f64>, rows: &Readings, nodes: usize) -> Array2<f64> {
    let cells = nodes * rows.times.len().max(1);
    Array2::from_shape_fn((cells, covariates.ncols()), |(cell, column)| {
        let row = rows.row(cell % nodes, cell / nodes);
        covariates.get((row as usize, column)).copied().unwrap_or(f64::NAN)
    })
}

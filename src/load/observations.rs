//! Reads the table of a model: its responses, and the columns that go with them.

use ndarray::Array2;

use super::covariates::{Covariate, Design};
use super::join_by_id::NodeIndex;
use super::node_table::{NodeTable, Shape};
use super::read_summary::Account;
use super::readings::Readings;
use super::signals::Signals;
use super::table_options::TableOptions;
use super::value_columns::{describe_ignored, find_values};
use crate::Result;
use crate::format::input::source::Source;
use crate::terms::{COVARIATES, RESPONSE, Term, WEIGHTS};

/// The names of the columns that go with the responses.
#[derive(Clone, Copy)]
pub struct Roles<'a> {
    /// The exposures or the trials, with the option that names them.
    pub sizes: (Term, &'a [String]),
    pub weights: &'a [String],
    pub covariates: &'a [String],
}

impl Roles<'_> {
    pub fn is_empty(&self) -> bool {
        self.sizes.1.is_empty() && self.weights.is_empty() && self.covariates.is_empty()
    }
}

/// The columns of a model's table, as they were read.
pub struct Observations {
    pub responses: Option<Signals>,
    pub sizes: Option<Signals>,
    pub weights: Option<Signals>,
    /// The covariates of each row of the table.
    design: Design,
    /// Where the rows of each node are.
    rows: Readings,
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
        let named = [roles.sizes.1, roles.weights, roles.covariates].concat();
        let mut input = NodeTable::open(source, options, &named, node_index)?;
        let table = &mut input.table;
        input.values = table.claim(RESPONSE, &options.columns)?;
        // What measures the size of a reading may explain it too.
        let explaining = table.claim(COVARIATES, roles.covariates)?;
        table.release(explaining.iter().copied());
        let sizes = table.claim(roles.sizes.0, roles.sizes.1)?;
        let weights = table.claim(WEIGHTS, roles.weights)?;
        table.take(COVARIATES, explaining.iter().copied());
        input.find_keys(if options.is_series { Shape::ValuesOverTime } else { Shape::Values })?;
        if has_responses && input.values.is_empty() {
            find_values(&mut input, RESPONSE)?;
        }
        let mut covariates =
            Vec::from_iter(explaining.iter().map(|&column| Covariate::new(&input.table, column)));
        let mut rows =
            Readings::read(&mut input, &[&sizes[..], &weights].concat(), &mut covariates)?;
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
        let sizes = take(&sizes, roles.sizes.0)?;
        let weights = take(&weights, WEIGHTS)?;
        rows.values = Vec::new();
        let design =
            Design::of(covariates, options, &mut clauses).map_err(|error| error.in_file(&path))?;
        clauses.extend(describe_ignored(&input.table, RESPONSE));
        Ok((Self { responses, sizes, weights, design, rows }, Account::new(path, clauses)))
    }

    /// The covariates in node order, if there are any. Those of a long table have all nodes at each time in turn.
    pub fn covariates(&self, node_index: &NodeIndex) -> Option<Design> {
        let nodes = node_index.count();
        let value = |(cell, column): (usize, usize)| {
            let row = self.rows.row(cell % nodes, cell / nodes);
            self.design.matrix.get((row as usize, column)).copied().unwrap_or(f64::NAN)
        };
        let cells = nodes * self.rows.times.len().max(1);
        let matrix = Array2::from_shape_fn((cells, self.design.names.len()), value);
        (!matrix.is_empty()).then(|| Design { matrix, ..self.design.clone() })
    }
}

//! Reads the table of a model: its responses, and the columns that go with them.

use ndarray::Array2;

use super::covariates::{Covariate, Design};
use super::join_by_id::NodeIndex;
use super::long_table;
use super::node_table::{NodeTable, Shape, open_table};
use super::read_summary::Account;
use super::signal_table::{self, NO_ROW};
use super::signals::Signals;
use super::table_options::TableOptions;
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
    design: Design,
    /// The row among the covariates of each node, or in a long table that of each of a node's times in turn.
    row_of: Vec<u32>,
    /// The times of a long table, and otherwise 1.
    times: usize,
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
        let mut table = open_table(source, options, &named, node_index)?;
        let mut responses = table.claim(RESPONSE, &options.columns)?;
        // What measures the size of a reading may explain it too.
        let explaining = table.claim(COVARIATES, roles.covariates)?;
        table.release(explaining.iter().copied());
        let sizes = table.claim(roles.sizes.0, roles.sizes.1)?;
        let weights = table.claim(WEIGHTS, roles.weights)?;
        table.take(COVARIATES, explaining.iter().copied());
        let shape = if options.is_series { Shape::ValuesOverTime } else { Shape::Values };
        let mut input = NodeTable::new(table, shape, options, node_index)?;
        if has_responses && responses.is_empty() {
            responses = signal_table::value_columns(&mut input, options, RESPONSE, node_index)?;
        }
        let mut covariates =
            Vec::from_iter(explaining.iter().map(|&column| Covariate::new(&input.table, column)));
        let groups = [responses, sizes, weights];
        let columns = groups.concat();
        let mut times = 1;
        let (mut parts, row_of, mut clauses) = if input.time.is_none() {
            let table =
                signal_table::by_rows(&mut input, columns, &mut covariates, options, node_index)?;
            let of_group =
                |group: Vec<usize>| Some(Signals::of_rows(table.select(&group)?, &input, options));
            (groups.map(of_group), table.row_of, table.clauses)
        } else if groups.iter().any(|group| group.len() > 1) {
            return Err(input.table.error(format!(
                "a table of nodes and times has one column for each role; name the response with {RESPONSE}, and only one column for each"
            )));
        } else {
            let mut table =
                long_table::read(&mut input, &columns, &mut covariates, options, node_index)?;
            times = table.times.len();
            let mut row_of = vec![NO_ROW; table.row_of.len() * times * covariates.len().min(1)];
            for ((&node, &time), row) in table.node_of_row.iter().zip(&table.time_of_row).zip(0..) {
                row_of[node * times + time as usize] = row;
            }
            let mut layers = 0..;
            let of_group = |group: Vec<usize>| {
                let &column = group.first()?;
                Some(Signals::of_layer(&input, &mut table, layers.next()?, column))
            };
            (groups.map(of_group), row_of, table.clauses)
        };
        for signals in parts.iter_mut().flatten() {
            clauses.extend(signals.find_marks(options)?);
        }
        let design =
            Design::of(covariates, options, &mut clauses).map_err(|error| error.in_file(&path))?;
        clauses.extend(signal_table::describe_ignored(&input.table, RESPONSE));
        let [responses, sizes, weights] = parts;
        Ok((Self { responses, sizes, weights, design, row_of, times }, Account::new(path, clauses)))
    }

    /// The covariates in node order, if there are any. Those of a long table have all nodes at each time in turn.
    pub fn covariates(&self, node_index: &NodeIndex) -> Option<Design> {
        let nodes = node_index.count();
        let value = |(cell, column): (usize, usize)| {
            let row = self.row_of.get(cell % nodes * self.times + cell / nodes);
            let value = row.and_then(|&row| self.design.matrix.get((row as usize, column)));
            value.copied().unwrap_or(f64::NAN)
        };
        let matrix = Array2::from_shape_fn((nodes * self.times, self.design.names.len()), value);
        (!matrix.is_empty()).then(|| Design { matrix, ..self.design.clone() })
    }
}

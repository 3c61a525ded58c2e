//! Hands the sums of a share of the forests to Python, and takes their total back.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use super::Outcome;
use super::keywords::Keywords;
use super::outcome;
use crate::Result;
use crate::engine::options::Options;
use crate::engine::partial_sums::{Column, PartialSums, Sums};
use crate::estimate::Groups;
use crate::kernel::parallel::lock;

/// A job's part in a larger one.
#[derive(FromPyObject)]
pub enum Part<'py> {
    /// Draw share `.0` of `.1`, counted from 0.
    Share(usize, usize),
    /// Finish from these totals, one a column.
    Total(Vec<PyReadonlyArray1<'py, f64>>),
}

/// The sums of each column. Those of the shares add up to the total.
#[derive(Debug)]
struct Exchange {
    share: Option<(usize, usize)>,
    /// The groups of the whole job, if this is a share of it.
    whole: Option<Groups>,
    columns: Mutex<BTreeMap<usize, Vec<f64>>>,
}

/// Runs a job, or a part of it. The outcome of a share is its `sums`, by column.
pub fn run_part<'py, R: Send>(
    keywords: &Keywords<'py>,
    part: Option<Part<'_>>,
    work: impl FnOnce(Options) -> Result<R> + Send,
    describe: fn(Python<'py>, R) -> Outcome<'py>,
) -> Outcome<'py> {
    let py = keywords.py();
    let (share, totals) = match part {
        None => return describe(py, keywords.run(work)?),
        Some(Part::Share(index, count)) => (Some((index, count)), Vec::new()),
        Some(Part::Total(totals)) => (None, totals),
    };
    let columns = totals.iter().map(|total| total.as_array().to_vec()).enumerate().collect();
    let whole = share.and(keywords.options()?.budget()).map(|budget| budget.groups());
    let exchange = Arc::new(Exchange { share, whole, columns: Mutex::new(columns) });
    let result = keywords.run(|mut options| {
        options.extras.stored_sums = Some(exchange.clone());
        work(options)
    })?;
    let sums = std::mem::take(&mut *lock(&exchange.columns)).into_values();
    match share {
        Some(_) => outcome!(py, sums: Vec::from_iter(sums.map(|sums| sums.into_pyarray(py)))),
        None => describe(py, result),
    }
}

impl PartialSums for Exchange {
    fn share(&self) -> Option<(usize, usize)> {
        self.share
    }

    fn progress(&self, _: Column, groups: &Groups) -> Result<usize> {
        Ok(if self.share.is_some() { 0 } else { groups.forests.len() })
    }

    fn load(&self, column: Column, _: &Groups) -> Result<Vec<f64>> {
        Ok(lock(&self.columns).remove(&column.index).unwrap_or_default())
    }

    fn offer(&self, sums: &Sums<'_>) -> Result<()> {
        let Some(whole) = self.whole.as_ref().filter(|_| sums.is_finished()) else { return Ok(()) };
        for (place, column) in sums.columns.iter().enumerate() {
            let mut means = (sums.values)(place);
            whole.weigh(sums.groups, &mut means);
            lock(&self.columns).insert(column.index, means);
        }
        Ok(())
    }
}

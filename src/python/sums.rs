//! Hands the sums of a share of the forests to Python, and takes their total back.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use super::graph::Vector;
use crate::Result;
use crate::engine::options::Options;
use crate::engine::partial_sums::{Column, PartialSums, Sums};
use crate::estimate::Groups;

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
pub struct Exchange {
    share: Option<(usize, usize)>,
    /// The groups of the whole job, if this is a share of it.
    whole: Option<Groups>,
    columns: Mutex<BTreeMap<usize, Vec<f64>>>,
}

impl Exchange {
    /// Becomes the stored sums of the options, if the job is a part.
    pub fn of(part: Option<Part<'_>>, options: &mut Options) -> Option<Arc<Self>> {
        let (share, totals) = match part? {
            Part::Share(index, count) => (Some((index, count)), Vec::new()),
            Part::Total(totals) => (None, totals),
        };
        let columns =
            Mutex::new(totals.iter().map(|total| total.as_array().to_vec()).enumerate().collect());
        let whole = share.and(options.budget()).map(|budget| budget.groups());
        let exchange = Arc::new(Self { share, whole, columns });
        options.extras.stored_sums = Some(exchange.clone());
        Some(exchange)
    }

    fn columns(&self) -> MutexGuard<'_, BTreeMap<usize, Vec<f64>>> {
        self.columns.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The sums of a share, by column.
    pub fn take<'py>(&self, py: Python<'py>) -> Vec<Vector<'py, f64>> {
        let columns = std::mem::take(&mut *self.columns());
        columns.into_values().map(|sums| sums.into_pyarray(py)).collect()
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
        Ok(self.columns().remove(&column.index).unwrap_or_default())
    }

    fn offer(&self, sums: &Sums<'_>) -> Result<()> {
        let Some(whole) = self.whole.as_ref().filter(|_| sums.is_finished()) else { return Ok(()) };
        for (place, column) in sums.columns.iter().enumerate() {
            let mut means = (sums.values)(place);
            whole.weigh(sums.groups, &mut means);
            self.columns().insert(column.index, means);
        }
        Ok(())
    }
}

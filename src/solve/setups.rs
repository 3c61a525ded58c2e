//! A system with the methods that have been built for it. Each is built on first use, and then serves
//! every tile.

use super::cost::{FALLBACK_FACTOR, Size};
use super::method::{Build, Setup};
use super::methods::{METHODS, MethodId};
use super::planner::Strategy;
use super::system::System;
use crate::Result;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Float, in_precision};
use crate::monitor::{Monitor, Phase};

/// The set-up of each method in one precision.
type Built<T> = [Lazy<Box<dyn Setup<T>>>; METHODS.len()];

pub struct Setups {
    pub system: System,
    single: Built<f32>,
    double: Built<f64>,
}

impl Setups {
    pub fn new(system: System) -> Self {
        Self { system, single: Default::default(), double: Default::default() }
    }

    /// A method's set-up, which is built now if this is its first use.
    pub fn get<T: Float>(&self, method: MethodId, monitor: &Monitor) -> Result<&dyn Setup<T>> {
        let single: &dyn Build<f32> = METHODS[method.0];
        let double: &dyn Build<f64> = METHODS[method.0];
        let build = || in_precision::<&dyn Build<T>>(&single, &double).build(&self.system, monitor);
        let setup = &in_precision::<Built<T>>(&self.single, &self.double)[method.0];
        Ok(&**setup.get_or_try(|| monitor.time(Phase::Sampling, build))?)
    }

    /// Frees what has been built in `f64`, but for one method.
    pub fn free_except(&mut self, kept: Option<MethodId>) {
        for method in MethodId::all().filter(|&method| Some(method) != kept) {
            self.double[method.0] = Lazy::default();
        }
    }

    /// The nodes of each coarse level, if a method has built any.
    pub fn level_sizes(&self) -> Vec<usize> {
        let single = self.single.iter().filter_map(|setup| Some(setup.get()?.level_sizes()));
        let double = self.double.iter().filter_map(|setup| Some(setup.get()?.level_sizes()));
        single.chain(double).find(|sizes| !sizes.is_empty()).unwrap_or_default()
    }

    /// Whether a method that was not planned fits the memory, and is quick enough to build.
    pub fn can_take(&self, fallback: Strategy, width: usize, monitor: &Monitor) -> Result<bool> {
        let Strategy { method, is_single } = fallback;
        let model = self.system.model.for_one_column();
        let bytes = method.memory(Size::of(model.graph.graph(), is_single, width)).total(1);
        let Some(left) = model.workload.memory.checked_sub(bytes) else { return Ok(false) };
        Ok(method.analyse(&model, FALLBACK_FACTOR, monitor)?.is_some_and(|more| more <= left))
    }
}

//! A system with its plan, and the methods that have been built for it. Each is built on first use,
//! and then serves every tile.

use super::cost::{FALLBACK_FACTOR, Size};
use super::method::{Build, Setup};
use super::methods::{METHODS, MethodId};
use super::planner::{Plan, Strategy};
use super::system::System;
use crate::Result;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Float, in_precision};
use crate::monitor::{Monitor, Phase};

/// The set-up of each method in one precision.
type Built<T> = [Lazy<Box<dyn Setup<T>>>; METHODS.len()];

pub struct Setups {
    pub system: System,
    pub plan: Plan,
    pub single: Built<f32>,
    pub double: Built<f64>,
}

impl Setups {
    pub fn new(system: System, plan: Plan) -> Self {
        Self { system, plan, single: Default::default(), double: Default::default() }
    }

    /// A method's set-up, which is built now if this is its first use.
    pub fn get<T: Float>(&self, method: MethodId, monitor: &Monitor) -> Result<&dyn Setup<T>> {
        let (single, double) = method.build;
        let build = || in_precision::<Build<T>>(&single, &double)(&self.system, monitor);
        let setup = &in_precision::<Built<T>>(&self.single, &self.double)[method.0];
        Ok(&**setup.get_or_try(|| monitor.time(Phase::Sampling, build))?)
    }

    /// Frees what has been built in `f64`, but for one method.
    pub fn free_except(&mut self, kept: Option<MethodId>) {
        for method in MethodId::all().filter(|&method| Some(method) != kept) {
            self.double[method.0] = Lazy::default();
        }
    }

    /// Whether a method that was not planned fits the memory, and is quick enough to build.
    pub fn can_take(&self, fallback: Strategy, width: usize, monitor: &Monitor) -> Result<bool> {
        let Strategy { method, is_single } = fallback;
        let model = self.system.model.for_one_column();
        let bytes = (method.memory)(Size::of(model.graph.graph(), is_single, width)).total(1);
        let Some(left) = model.workload.memory.checked_sub(bytes) else { return Ok(false) };
        Ok((method.analyse)(&model, FALLBACK_FACTOR, monitor)?.is_some_and(|more| more <= left))
    }
}

//! A system with the methods that have been built for it. Each is built on first use, and then serves
//! every tile.

use super::cost::{FALLBACK_FACTOR, Size};
use super::method::{Build, Setup};
use super::methods::{METHODS, MethodId};
use super::system::System;
use crate::Result;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Float, in_precision};
use crate::monitor::{Monitor, Phase};

/// One method in one precision.
struct Slot<T: 'static> {
    method: &'static dyn Build<T>,
    setup: Lazy<Box<dyn Setup<T>>>,
}

pub struct Setups {
    pub system: System,
    single: Vec<Slot<f32>>,
    double: Vec<Slot<f64>>,
}

impl Setups {
    pub fn new(system: System) -> Self {
        let single = METHODS.iter().map(|&method| Slot::<f32> { method, setup: Lazy::default() });
        let double = METHODS.iter().map(|&method| Slot::<f64> { method, setup: Lazy::default() });
        Self { system, single: single.collect(), double: double.collect() }
    }

    /// A method's set-up, which is built now if this is its first use.
    pub fn get<T: Float>(&self, method: MethodId, monitor: &Monitor) -> Result<&dyn Setup<T>> {
        let slot = &in_precision::<Vec<Slot<T>>>(&self.single, &self.double)[method.0];
        let build = || slot.method.build(&self.system, monitor);
        Ok(&**slot.setup.get_or_try(|| monitor.time(Phase::Sampling, build))?)
    }

    /// Frees what has been built in `f64`, but for one method.
    pub fn free_except(&mut self, kept: Option<MethodId>) {
        for method in MethodId::all().filter(|&method| Some(method) != kept) {
            self.double[method.0].setup = Lazy::default();
        }
    }

    /// The nodes of each coarse level, if a method has built any.
    pub fn level_sizes(&self) -> Vec<usize> {
        let single = self.single.iter().filter_map(|slot| Some(slot.setup.get()?.level_sizes()));
        let double = self.double.iter().filter_map(|slot| Some(slot.setup.get()?.level_sizes()));
        single.chain(double).find(|sizes| !sizes.is_empty()).unwrap_or_default()
    }

    /// Whether a method that was not planned fits the memory, and is quick enough to build.
    pub fn can_fall_back_on(
        &self,
        method: MethodId,
        is_single: bool,
        width: usize,
        monitor: &Monitor,
    ) -> Result<bool> {
        let model = self.system.model.for_one_column();
        let bytes = method.memory(Size::of(model.graph.graph(), is_single, width)).total(1);
        let Some(left) = model.workload.memory.checked_sub(bytes) else { return Ok(false) };
        Ok(method.analyse(&model, FALLBACK_FACTOR, monitor)?.is_some_and(|more| more <= left))
    }
}

//! A system with the methods that have been built for it. Each is built on first use, and then serves
//! every tile.

use super::cost::{FALLBACK_FACTOR, Size};
use super::method::{Build, Setup};
use super::methods::MethodId;
use super::system::{System, Working};
use crate::Result;
use crate::kernel::parallel::Lazy;
use crate::monitor::{Monitor, Phase};

type Slots<T> = Vec<Lazy<Box<dyn Setup<T>>>>;

pub struct Setups {
    pub system: System,
    single: Slots<f32>,
    double: Slots<f64>,
}

/// A precision in which the methods can be built.
pub trait Precision: Working {
    fn slots(setups: &Setups) -> &Slots<Self>;
    fn builder(method: &MethodId) -> &dyn Build<Self>;
}

impl Precision for f32 {
    fn slots(setups: &Setups) -> &Slots<Self> {
        &setups.single
    }

    fn builder(method: &MethodId) -> &dyn Build<Self> {
        &**method
    }
}

impl Precision for f64 {
    fn slots(setups: &Setups) -> &Slots<Self> {
        &setups.double
    }

    fn builder(method: &MethodId) -> &dyn Build<Self> {
        &**method
    }
}

impl Setups {
    pub fn new(system: System) -> Self {
        let single = MethodId::all().map(|_| Lazy::default()).collect();
        let double = MethodId::all().map(|_| Lazy::default()).collect();
        Self { system, single, double }
    }

    /// A method's set-up, which is built now if this is its first use.
    pub fn get<T: Precision>(&self, method: MethodId, monitor: &Monitor) -> Result<&dyn Setup<T>> {
        let build = || T::builder(&method).build(&self.system, monitor);
        Ok(&**T::slots(self)[method.0].get_or_try(|| monitor.time(Phase::Sampling, build))?)
    }

    /// Frees what has been built in `f64`, but for one method.
    pub fn free_except(&mut self, kept: Option<MethodId>) {
        for method in MethodId::all().filter(|&method| Some(method) != kept) {
            self.double[method.0] = Lazy::default();
        }
    }

    /// The nodes of each coarse level, if a method has built any.
    pub fn level_sizes(&self) -> Vec<usize> {
        let single = self.single.iter().filter_map(Lazy::get).map(|setup| setup.level_sizes());
        let double = self.double.iter().filter_map(Lazy::get).map(|setup| setup.level_sizes());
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

//! The methods for a symmetric system. Each has its name, cost, memory and ordering in its own file.

pub mod cholesky;
mod gauss_seidel;
mod incomplete_cholesky;
mod multigrid;

use super::method::{Method, Role};

/// Every method, from the weakest to the strongest. A column falls back only on a later one.
pub const METHODS: &[Method] = &[
    gauss_seidel::CG,
    gauss_seidel::GAUSS_SEIDEL,
    incomplete_cholesky::INCOMPLETE_CHOLESKY,
    multigrid::MULTIGRID,
    cholesky::CHOLESKY,
];

/// A place in the list of methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MethodId(pub(super) usize);

impl MethodId {
    /// Every method, from the weakest to the strongest.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..METHODS.len()).map(Self)
    }

    pub fn named(name: &str) -> Self {
        Self::all().find(|method| method.name == name).expect("a method has this name")
    }

    /// The methods that a column goes on under, in turn, when this one fails it.
    pub fn fallbacks(self) -> impl Iterator<Item = Self> {
        Self::all().filter(move |&method| method > self && method.role == Role::Fallback)
    }
}

impl std::ops::Deref for MethodId {
    type Target = Method;

    fn deref(&self) -> &Self::Target {
        &METHODS[self.0]
    }
}

/// The method that needs no set-up and the least memory. It runs where nothing else fits.
pub fn leanest() -> MethodId {
    MethodId(0)
}

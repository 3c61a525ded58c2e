//! Memory that one tile leaves to the next, so that its pages are faulted in and cleared only once.

use std::sync::{Arc, Mutex};

use bytemuck::Pod;

use super::{Buffer, parallel::lock};

/// Keeps the buffers that it has lent when they are dropped, until it is dropped itself.
#[derive(Clone, Debug, Default)]
pub struct Recycler(Arc<Mutex<Vec<Buffer<f64>>>>);

/// A buffer with unspecified content, which goes back to its [`Recycler`].
#[derive(Debug)]
pub struct Loan {
    /// The memory.
    pub buffer: Buffer<f64>,
    /// Where it goes back to.
    pub lender: Recycler,
}

impl Recycler {
    /// Lends room for `len` values of type `T`, in the smallest idle buffer that has it.
    pub fn lend<T: Pod>(&self, len: usize) -> Loan {
        let (mut idle, bytes) = (lock(&self.0), len * size_of::<T>());
        let misfit = |buffer: &Buffer<f64>| (size_of_val(&**buffer) < bytes, buffer.len());
        let best = (0..idle.len()).min_by_key(|&place| misfit(&idle[place]));
        let mut buffer = best.map(|place| idle.swap_remove(place)).unwrap_or_default();
        drop(idle);
        buffer.reuse_as::<T>(len);
        Loan { buffer, lender: self.clone() }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        lock(&self.lender.0).push(std::mem::take(&mut self.buffer));
    }
}

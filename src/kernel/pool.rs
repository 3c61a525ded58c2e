//! Scratch memory that outlives a task.

use std::sync::{Mutex, PoisonError};

/// Lends scratch values to tasks, so that there are only as many as run at once and their pages
/// are faulted in only once.
#[derive(Debug, Default)]
pub struct Pool<T>(Mutex<Vec<T>>);

impl<T: Default> Pool<T> {
    /// Runs `task` on a value that an earlier task left, or on a new one.
    pub fn lend<R>(&self, task: impl FnOnce(&mut T) -> R) -> R {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut value = idle().pop().unwrap_or_default();
        let result = task(&mut value);
        idle().push(value);
        result
    }

    /// Frees the values that are not lent.
    pub fn clear(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }
}

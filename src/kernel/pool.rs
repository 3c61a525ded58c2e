//! Scratch memory that outlives a task.

use std::sync::Mutex;

use super::parallel::lock;

/// Lends scratch values to tasks, so that there are only as many as run at once and their pages
/// are faulted in only once.
#[derive(Debug, Default)]
pub struct Pool<T>(Mutex<Vec<T>>);

impl<T: Default> Pool<T> {
    /// Runs `task` on a value that an earlier task left, or on a new one.
    pub fn lend<R>(&self, task: impl FnOnce(&mut T) -> R) -> R {
        let mut value = lock(&self.0).pop().unwrap_or_default();
        let result = task(&mut value);
        lock(&self.0).push(value);
        result
    }

    /// Frees the values that are not lent.
    pub fn clear(&self) {
        lock(&self.0).clear();
    }
}

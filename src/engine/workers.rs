//! The threads of a run.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// A pool of threads, which a later run with the same number of them can take over.
#[derive(Clone, Debug, Default)]
pub struct Workers {
    /// `None` for the pool that the caller is on.
    pool: Option<Arc<ThreadPool>>,
    /// The process that started the threads. A forked child has none of them.
    process: u32,
}

impl Workers {
    /// Starts so many threads, unless they are running. `None` stands for the caller's pool.
    pub fn set_count(&mut self, threads: Option<usize>) -> Result<()> {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            std::mem::forget(self.pool.take());
        }
        if self.pool.as_ref().map(|pool| pool.current_num_threads()) != threads {
            let start = |count| {
                let pool = ThreadPoolBuilder::new().num_threads(count).build();
                pool.map_err(|error| {
                    Error::invalid(format!("cannot start {count} threads: {error}"))
                })
            };
            self.pool = threads.map(start).transpose()?.map(Arc::new);
        }
        Ok(())
    }

    /// Runs `job` on these threads. It is not generic, so that rayon's machinery is compiled once.
    pub fn install(&self, job: &mut (dyn FnMut() + Send)) {
        match &self.pool {
            Some(pool) => pool.install(job),
            None => rayon::scope(|_| job()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_run_takes_over_the_threads_if_it_wants_as_many() {
        let mut workers = Workers::default();
        let mut threads_of_run = |count| {
            let mut ids = Vec::new();
            workers.set_count(Some(count)).unwrap();
            workers.install(&mut || ids = rayon::broadcast(|_| std::thread::current().id()));
            ids
        };
        let [first, second, third] = [3, 3, 2].map(&mut threads_of_run);
        assert!(first == second && first.len() == 3 && third.len() == 2);
    }
}

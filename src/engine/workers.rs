//! The threads of a run.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// A pool of threads, which a later run with the same number of them can take over.
#[derive(Clone, Debug, Default)]
pub struct Workers {
    /// `None` for the pool that the caller is on.
    pool: Option<Arc<ThreadPool>>,
    /// The number of threads that was asked for.
    count: Option<usize>,
    /// The process that started the threads. A forked child has none of them.
    process: u32,
}

impl Workers {
    /// Starts so many threads, unless they are running. `None` stands for the caller's pool, and 0 for all cores.
    pub fn set_count(&mut self, threads: Option<usize>) -> Result<()> {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            std::mem::forget(self.pool.take());
        }
        if self.pool.as_ref().and(self.count) != threads {
            let start = |count| {
                let pool = ThreadPoolBuilder::new().num_threads(count).build();
                pool.map_err(|error| {
                    Error::invalid(format!("cannot start {count} threads: {error}"))
                })
            };
            self.pool = threads.map(start).transpose()?.map(Arc::new);
            self.count = threads;
        }
        Ok(())
    }

    /// Runs `job` on these threads.
    pub fn install<R: Send>(&self, job: impl FnOnce() -> R + Send) -> R {
        let (mut job, mut result) = (Some(job), None);
        self.install_boxed(&mut || result = job.take().map(|job| job()));
        result.expect("the job has run")
    }

    /// The part of `install` that is not generic, so that rayon's machinery is compiled once.
    fn install_boxed(&self, job: &mut (dyn FnMut() + Send)) {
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
            workers.set_count(Some(count)).unwrap();
            workers.install(|| rayon::broadcast(|_| std::thread::current().id()))
        };
        let [first, second, third] = [3, 3, 2].map(&mut threads_of_run);
        assert!(first == second && first.len() == 3 && third.len() == 2);
    }
}

//! Runs the engine beside the interpreter, which stays free and keeps listening for Ctrl-C.

use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use rsforest::Error;
use rsforest::Settings;

const TICK: Duration = Duration::from_millis(50);

/// The exception for an error, with the message that the command prints.
pub fn exception(error: Error) -> PyErr {
    match &error {
        Error::Io { source, .. } => std::io::Error::new(source.kind(), error.to_string()).into(),
        Error::Invalid(_) | Error::Content { .. } => PyValueError::new_err(error.to_string()),
        _ => PyRuntimeError::new_err(error.to_string()),
    }
}

/// The workers of this process. A forked child has none of its parent's threads, so rayon's global
/// pool would hang there. The lock is only taken under the interpreter's, so no fork splits it.
fn pool(_: Python<'_>) -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &ThreadPool)>> = Mutex::new(None);
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = slot.filter(|&(owner, _)| owner == std::process::id()) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new()
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    Ok(slot.insert((std::process::id(), Box::leak(Box::new(pool)))).1)
}

/// Waits for a result, unless a signal handler raises first.
fn wait<R>(results: &Receiver<rsforest::Result<R>>) -> PyResult<R> {
    loop {
        match results.recv_timeout(TICK) {
            Ok(result) => return result.map_err(exception),
            Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err(
                    "rsforest has a bug; its message is on standard error",
                ));
            }
        }
    }
}

/// Runs a job that may borrow Python's arrays. An interrupt cancels it, and waits for it to let go.
pub fn job<R: Send>(
    py: Python<'_>,
    mut settings: Settings,
    work: impl FnOnce(Settings) -> rsforest::Result<R> + Send,
) -> PyResult<R> {
    let (pool, cancel) = (pool(py)?, Arc::default());
    settings.cancel_on = Some(Arc::clone(&cancel));
    py.detach(|| {
        let (sender, results) = channel();
        std::thread::scope(|scope| {
            // A job with a number of threads starts its own.
            scope.spawn(move || {
                let result = if settings.threads.is_some() {
                    work(settings)
                } else {
                    pool.install(|| work(settings))
                };
                let _ = sender.send(result);
            });
            wait(&results).inspect_err(|_| cancel.store(true, Ordering::Relaxed))
        })
    })
}

/// Runs work that cannot be cancelled. After an interrupt it ends unseen, in the background.
pub fn errand<R: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> rsforest::Result<R> + Send + 'static,
) -> PyResult<R> {
    let (pool, (sender, results)) = (pool(py)?, channel());
    std::thread::spawn(move || drop(sender.send(pool.install(work))));
    py.detach(move || wait(&results))
}

//! Runs the engine beside the interpreter, which stays free and keeps listening for Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::engine::options::Host;
use crate::engine::workers::Workers;
use crate::kernel::parallel::lock;
use crate::monitor::Listener;
use crate::{Error, Progress};

pyo3::import_exception!(rsforest._errors, ConvergenceError);

const TICK: Duration = Duration::from_millis(50);
const BUG: &str = "rsforest has a bug; its message is on standard error";

/// The exception for an error.
pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match &error {
        Error::Io { source, .. } => std::io::Error::new(source.kind(), message).into(),
        Error::Invalid(_)
        | Error::Content { .. }
        | Error::MemoryLimit { .. }
        | Error::Reading { .. } => PyValueError::new_err(message),
        Error::ToleranceNotReached { tolerance, reached, .. } => {
            ConvergenceError::new_err((message, *tolerance, *reached))
        }
        Error::NotConverged { .. } => ConvergenceError::new_err((message, f64::NAN, f64::NAN)),
        _ => PyRuntimeError::new_err(message),
    }
}

/// The workers of this process. A forked child has none of its parent's threads, so rayon's global
/// pool would hang there. The lock is only taken under the interpreter's, so no fork splits it.
fn pool(_: Python<'_>) -> PyResult<Workers> {
    static WORKERS: LazyLock<Mutex<Workers>> = LazyLock::new(Mutex::default);
    let mut workers = lock(&WORKERS);
    workers.set_count(Some(0)).map(|()| workers.clone()).map_err(exception)
}

/// Waits for a result, unless a signal handler raises first.
fn wait<R>(
    results: &Receiver<rsforest::Result<R>>,
    tick: impl Fn(Python<'_>) -> PyResult<()>,
) -> PyResult<R> {
    loop {
        match results.recv_timeout(TICK) {
            Ok(result) => return result.map_err(exception),
            Err(RecvTimeoutError::Timeout) => {
                Python::attach(|py| py.check_signals().and_then(|()| tick(py)))?
            }
            Err(RecvTimeoutError::Disconnected) => return Err(PyRuntimeError::new_err(BUG)),
        }
    }
}

/// Runs some work that may borrow Python's arrays, and cannot be cancelled.
pub fn beside<R: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> rsforest::Result<R> + Send,
) -> PyResult<R> {
    job(py, None, Host::default(), |_| work())
}

/// Runs a job that may borrow Python's arrays. An interrupt cancels it through its host, and waits for it to
/// let go. Only the waiting thread draws the progress `bar`, so no worker waits for the interpreter's lock.
pub fn job<R: Send>(
    py: Python<'_>,
    bar: Option<Py<PyAny>>,
    mut host: Host,
    work: impl FnOnce(Host) -> rsforest::Result<R> + Send,
) -> PyResult<R> {
    let (pool, cancel) = (pool(py)?, Arc::default());
    host.cancel = Some(Arc::clone(&cancel));
    let latest = Arc::new(Mutex::new(None::<Progress>));
    let shared = Arc::clone(&latest);
    let record = move |now| *lock(&shared) = Some(now);
    host.listener = bar.is_some().then(|| Listener(Arc::new(record)));
    let draw = |py: Python<'_>| {
        let now = *lock(&latest);
        let share = match now {
            Some(Progress::Counted { done, total, .. }) => Some(done as f64 / total.max(1) as f64),
            _ => None,
        };
        let text = now.map_or("setting up".into(), |now| now.to_string());
        bar.iter().try_for_each(|bar| bar.call_method1(py, "draw", (&text, share)).map(drop))
    };
    let result = py.detach(|| {
        let (sender, results) = channel();
        std::thread::scope(|scope| {
            // A job with a number of threads starts its own.
            let worker = scope.spawn(move || {
                let result =
                    if host.threads.is_some() { work(host) } else { pool.install(|| work(host)) };
                let _ = sender.send(result);
            });
            let result =
                wait(&results, draw).inspect_err(|_| cancel.store(true, Ordering::Relaxed));
            // A scope passes on the panic of a thread that nobody has joined.
            let _ = worker.join();
            result
        })
    });
    bar.iter().try_for_each(|bar| bar.call_method1(py, "close", (result.is_ok(),)).map(drop))?;
    result
}

/// Reads a file. An interrupt sets the flag that `work` gets, and waits for it to end. Only a read that
/// takes no notice, such as one from a silent pipe, is left to end in the background.
pub fn read_job<R: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Arc<AtomicBool>) -> rsforest::Result<R> + Send + 'static,
) -> PyResult<R> {
    let (pool, cancel, (sender, results)) = (pool(py)?, Arc::<AtomicBool>::default(), channel());
    let flag = cancel.clone();
    std::thread::spawn(move || drop(sender.send(pool.install(|| work(flag)))));
    py.detach(move || {
        wait(&results, |_| Ok(())).inspect_err(|_| {
            cancel.store(true, Ordering::Relaxed);
            let _ = results.recv_timeout(20 * TICK);
        })
    })
}

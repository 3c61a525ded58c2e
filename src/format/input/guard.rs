//! The crates that parse binary formats panic on some damaged files. That is bad input like any other.

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

/// The outcome of a call to one of those crates.
pub type Decoded<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Turns a panic on this thread into an error, and keeps it from being printed.
pub fn guarded<R>(work: impl FnOnce() -> Decoded<R>) -> io::Result<R> {
    thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                usual(panic)
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    let outcome = result.map_err(|_| io::Error::other("its structure is inconsistent"))?;
    outcome.map_err(|error| error.downcast().map_or_else(io::Error::other, |error| *error))
}

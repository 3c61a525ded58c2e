//! Messages and progress, on standard error.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use rsforest::Progress;
use rsforest::internal::Listener;
use rsforest::internal::io::printable;

const TICK: Duration = Duration::from_millis(150);

pub struct Console {
    quiet: bool,
    bar: ProgressBar,
}

/// Unlike `eprintln!`, this survives a closed stream, and shows control characters as text.
pub fn print_error_stream(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", printable(&message.to_string()));
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ")
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let is_shown = !quiet && std::io::stderr().is_terminal();
        Self { quiet, bar: if is_shown { ProgressBar::no_length() } else { ProgressBar::hidden() } }
    }

    /// A notice or a summary.
    pub fn note(&self, message: impl Display) {
        if !self.quiet {
            print_error_stream(message);
        }
    }

    /// Shows what is going on for as long as `work` runs.
    pub fn during<R>(&self, activity: impl Display, work: impl FnOnce() -> R) -> R {
        if self.bar.is_hidden() {
            return work();
        }
        self.bar.set_style(style("{spinner} {msg} {elapsed}"));
        self.bar.set_message(printable(&activity.to_string()));
        self.bar.reset();
        self.bar.enable_steady_tick(TICK);
        let result = work();
        self.bar.disable_steady_tick();
        self.bar.finish_and_clear();
        result
    }

    /// Shows the engine's progress, within [`Console::during`].
    pub fn listener(&self) -> Option<Listener> {
        let bar = Some(self.bar.clone()).filter(|bar| !bar.is_hidden())?;
        let (counted, open) = (
            style("[{bar:30}] {pos}/{len} forests, {eta} left"),
            style("{spinner} {msg} {elapsed}"),
        );
        Some(Listener(Arc::new(move |progress| match progress {
            Progress::Forests { done, total, .. } => {
                bar.set_style(counted.clone());
                bar.set_length(total as u64);
                bar.set_position(done as u64);
            }
            Progress::Steps { passes, error, .. } => {
                bar.set_style(open.clone());
                bar.set_message(format!("pass {passes}, error below {error:.0e}"));
            }
            _ => {}
        })))
    }
}

//! Messages and progress, on standard error.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::Result;
use crate::engine::options::Host;
use crate::io::{Account, Output, Source};
use crate::kernel::parallel::lock;
use crate::messages::{WARNING, printable};
use crate::monitor::{Listener, Progress};

const TICK: Duration = Duration::from_millis(150);

pub struct Console {
    pub quiet: bool,
    bar: ProgressBar,
    /// What the report lists, also when nothing is printed.
    warnings: Mutex<Vec<String>>,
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
        let bar = if is_shown { ProgressBar::no_length() } else { ProgressBar::hidden() };
        Self { quiet, bar, warnings: Mutex::default() }
    }

    /// A notice or a summary.
    pub fn note(&self, message: impl Display) {
        // After `| head`, the reader has all that it wants.
        if !self.quiet && !Output::stdout_is_closed() {
            print_error_stream(message);
        }
    }

    /// Tells of something that was left out, or may not be what the user meant.
    pub fn warn(&self, message: impl Display) {
        lock(&self.warnings).push(message.to_string());
        self.note(format_args!("{WARNING}{message}."));
    }

    /// Reads a file, and says how.
    pub fn read<T>(
        &self,
        source: Source,
        read: impl FnOnce(Source) -> Result<(T, Account)>,
    ) -> Result<T> {
        let activity = format!("reading {}", source.path.display());
        let (content, account) = self.during(activity, || read(source))?;
        self.account(account);
        Ok(content)
    }

    /// Says how a file was read.
    pub fn account(&self, account: Account) {
        for notice in account.notices() {
            lock(&self.warnings).push(format!("{}: {notice}", account.path.display()));
        }
        self.note(account);
    }

    pub fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).clone()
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

    /// The host of a job: its limit on the memory, and a bar for its progress within [`Console::during`].
    pub fn host(&self, memory: Option<u64>) -> Host {
        let bar = self.bar.clone();
        let counted = style("[{bar:30}] {pos}/{len} {prefix}, {eta} left");
        let open = style("{spinner} {msg} {elapsed}");
        let show = move |progress: Progress| {
            let Progress::Counted { done, total, unit } = progress else {
                bar.set_style(open.clone());
                return bar.set_message(progress.to_string());
            };
            bar.set_style(counted.clone());
            bar.set_prefix(unit);
            bar.set_length(total as u64);
            bar.set_position(done as u64);
        };
        let listener = (!self.bar.is_hidden()).then(|| Listener(Arc::new(show)));
        Host { memory, listener, ..Host::default() }
    }
}

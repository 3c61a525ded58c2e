//! `--time-weight` and `--time`, and the reading of signals that may come in several files.

use std::path::PathBuf;

use crate::Result;
use crate::command::console::Console;
use crate::command::flags::{TABLE_HEADING, read_signals};
use crate::engine::options::Parameter;
use crate::engine::series::cells::Timing;
use crate::io::{NodeIndex, Signals, Source, TableOptions};
use crate::messages::quoted;

#[derive(clap::Args, Default)]
pub struct SeriesFlags {
    /// The columns are times: the weight of the edge from each to the next; or auto
    #[arg(long, value_name = "W", allow_hyphen_values = true, help_heading = None)]
    pub time_weight: Option<Parameter>,
    /// The column of times, or the columns of their parts, such as year and week
    #[arg(long, value_name = "COLUMN", num_args = 1.., value_delimiter = ',', help_heading = TABLE_HEADING)]
    time: Vec<String>,
    /// How the times are written, such as %d/%m/%Y; or number; or none for even steps
    #[arg(long, value_name = "FORMAT", help_heading = TABLE_HEADING)]
    time_format: Option<String>,
}

impl SeriesFlags {
    pub fn added_to(&self, options: TableOptions) -> TableOptions {
        TableOptions {
            time: self.time.clone(),
            time_format: self.time_format.clone(),
            is_series: self.time_weight.is_some(),
            ..options
        }
    }

    /// What these flags and the names of the signals say about time.
    pub fn timing(&self, signals: &Signals, console: &Console) -> Result<Option<Timing>> {
        let Some(weight) = self.time_weight else { return Ok(None) };
        let times = signals.series_times()?;
        if times.is_none() && signals.has_names && self.time_format.is_none() {
            console.warn(format_args!(
                "names such as {} are no times, so they are taken in their order, with even steps",
                quoted(&signals.names[0])
            ));
        }
        Ok(Some(Timing { weight: weight.given(), times: times.map(Into::into) }))
    }
}

/// Reads the signals of one file, or those of several side by side.
pub fn read_files(
    first: Source,
    others: &[PathBuf],
    options: &TableOptions,
    node_index: &mut NodeIndex,
    console: &Console,
) -> Result<Signals> {
    let sources = std::iter::once(Ok(first)).chain(others.iter().map(Source::open));
    let files = sources.map(|source| read_signals(source?, options, node_index, console));
    Signals::concatenate(files.collect::<Result<_>>()?)
}

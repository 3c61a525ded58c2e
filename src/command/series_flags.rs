//! `--time-weight` and `--na`, and the reading of signals that may come in several files.

use rsforest::Result;
use rsforest::io::{NodeIndex, Signals, Source, TableOptions};

use crate::command::console::Console;
use crate::command::flags::{TABLE_HEADING, read_signals};
use crate::command::q_flags::Parameter;
use crate::engine::series::cells::{Timing, first_out_of_order};
use crate::format::messages::quoted;

#[derive(clap::Args, Default)]
pub struct SeriesFlags {
    /// The columns are times: the weight of the edge from each to the next; or auto
    #[arg(long, value_name = "W", allow_hyphen_values = true, help_heading = None)]
    pub time_weight: Option<Parameter>,
    /// A mark for a missing value, such as -999; it may be given several times
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, help_heading = TABLE_HEADING)]
    na: Vec<String>,
}

impl SeriesFlags {
    pub fn added_to(&self, options: TableOptions) -> TableOptions {
        TableOptions {
            gap_marks: self.na.clone(),
            is_series: self.time_weight.is_some(),
            ..options
        }
    }

    /// What these flags and the names of the signals say about time.
    pub fn timing(&self, signals: &Signals, console: &Console) -> Result<Option<Timing>> {
        let Some(weight) = self.time_weight else { return Ok(None) };
        let weight = if let Parameter::Given(weight) = weight { Some(weight) } else { None };
        let (times, names) = (signals.times(), &signals.names);
        if times.is_none() && signals.has_names {
            console.note(format_args!(
                "Names such as {} are no dates or numbers that rsforest can read, so the times are taken in their order, with even steps.",
                quoted(&names[0])
            ));
        }
        if let Some(place) = times.as_deref().and_then(first_out_of_order) {
            let [before, after] = [place - 1, place].map(|place| quoted(&names[place]));
            return Err(signals.error(format!(
                "the time {after} comes after {before}; sort the times, and keep one of each"
            )));
        }
        Ok(Some(Timing { weight, times: times.map(Into::into) }))
    }
}

/// Reads the signals of one file, or those of several side by side.
pub fn read_files(
    sources: impl IntoIterator<Item = Result<Source>>,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    console: &Console,
) -> Result<Signals> {
    let files =
        sources.into_iter().map(|source| read_signals(source?, options, node_index, console));
    Signals::concatenate(files.collect::<Result<_>>()?)
}

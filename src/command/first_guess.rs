//! `--start`: a first guess at the result, such as an earlier one.

use std::path::PathBuf;
use std::sync::Arc;

use ndarray::{Array2, Axis};

use crate::Result;
use crate::command::console::Console;
use crate::command::flags::read_signals;
use crate::io::{NodeIndex, Signals, Source, TableOptions};

#[derive(clap::Args, Default)]
pub struct StartFlag {
    /// A first guess, such as an earlier result
    #[arg(long, value_name = "FILE", help_heading = "Budget or accuracy")]
    pub start: Option<PathBuf>,
}

impl StartFlag {
    /// The guess for each column of the signals. Columns go by their names, or else by position.
    pub fn read(
        &self,
        signals: &Signals,
        memory: Option<u64>,
        node_index: &mut NodeIndex,
        console: &Console,
    ) -> Result<Option<Arc<Array2<f64>>>> {
        let Some(path) = &self.start else { return Ok(None) };
        let options =
            TableOptions { transposed: signals.is_transposed, memory, ..TableOptions::default() };
        node_index.takes_hints = true;
        let guess = read_signals(Source::open(path)?, &options, node_index, console)?;
        let place = |name| guess.names.iter().position(|other| other == name);
        let by_name: Option<Vec<_>> = signals.names.iter().map(place).collect();
        let (given, wanted) = (guess.names.len(), signals.names.len());
        let Some(places) = by_name.or_else(|| (given == wanted).then(|| (0..given).collect()))
        else {
            return Err(guess.error(format!(
                "the first guess has {given} columns and the signals {wanted}; give it one for each, or the same names"
            )));
        };
        Ok(Some(Arc::new(guess.columns::<f64>(0..given, node_index)?.select(Axis(1), &places))))
    }
}

//! `-q` and `--q-file`

use std::path::{Path, PathBuf};

use ndarray::Array2;

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, read_signals};
use crate::forest::check_q;
use crate::io::{NodeIndex, Source, TableOptions};
use crate::{Result, Smoother};

/// The q of a command that has no signals.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct StrengthFlags {
    /// The rate at which walks stop: a smaller q makes fewer, larger trees
    #[arg(short, long, allow_hyphen_values = true)]
    pub q: Option<f64>,
    /// One q a node, as a table or a .npy vector
    #[arg(long, value_name = "FILE")]
    pub q_file: Option<PathBuf>,
}

impl StrengthFlags {
    /// Reads the graph and any q of its nodes.
    pub fn read(
        &self,
        graph: &Path,
        reading: &GraphFlags,
        options: TableOptions,
        console: &Console,
    ) -> Result<(NodeIndex, Smoother)> {
        self.q.map(check_q).transpose()?;
        let mut node_index = reading.read(graph, console)?;
        let read = |path: &PathBuf| read_q(path, options, 1, &mut node_index, console);
        let each = self.q_file.as_ref().map(read).transpose()?;
        Ok((node_index, Smoother::stated(self.q, each, false)))
    }
}

/// Reads the q of every node of the node index: one column, or one for each of so many signals.
pub fn read_q(
    path: &Path,
    mut options: TableOptions,
    signals: usize,
    node_index: &mut NodeIndex,
    console: &Console,
) -> Result<Array2<f64>> {
    (options.positive, options.transposed, options.columns) = (true, false, Vec::new());
    let q = read_signals(Source::open(path)?, &options, node_index, console)?;
    let columns = q.names.len();
    if ![1, signals].contains(&columns) {
        let or_more = (signals > 1).then(|| format!(", or one for each of its {signals} values"));
        let or_more = or_more.unwrap_or_default();
        return Err(q.error(format!("it has {columns} value columns; give one q a node{or_more}")));
    }
    q.check_rows(node_index)?;
    let or_zero = |q: f64| if q.is_nan() && options.allows_zero { 0.0 } else { q };
    Ok(q.columns::<f64>(0..columns, node_index)?.mapv_into(or_zero))
}

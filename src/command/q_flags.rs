//! `-q` and `--q-file`

use std::path::{Path, PathBuf};

use ndarray::Array2;

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, TableFlags, read_signals};
use crate::engine::options::Options;
use crate::forest::check_q;
use crate::io::{NodeIndex, Source, TableOptions};
use crate::{Result, Smoother};

/// The inputs of a command that draws forests, and has no signals.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("strength").required(true))]
pub struct ForestInputs {
    /// A .rsg file or any graph file; - for standard input
    #[arg(help_heading = None)]
    graph: PathBuf,
    /// The rate at which walks stop: a smaller q makes fewer, larger trees
    #[arg(short, long, allow_hyphen_values = true, group = "strength", help_heading = None)]
    pub q: Option<f64>,
    /// One q a node, as a table or a .npy vector
    #[arg(long, value_name = "FILE", group = "strength", help_heading = None)]
    q_file: Option<PathBuf>,
    /// The same seed gives the same forests, here and in `smooth`
    #[arg(long, value_name = "S", default_value_t = 0, help_heading = None)]
    pub seed: u64,
    #[command(flatten)]
    pub table: TableFlags,
    #[command(flatten)]
    pub reading: GraphFlags,
}

impl ForestInputs {
    /// Reads the graph and any q of its nodes, for a job with these options.
    pub fn read(
        &self,
        options: Options,
        allows_zero: bool,
        console: &Console,
    ) -> Result<(NodeIndex, Smoother)> {
        let options = self.reading.completed(Options { seed: Some(self.seed), ..options }, console);
        self.q.map(check_q).transpose()?;
        let mut node_index = self.reading.read(&self.graph, console)?;
        let table = TableOptions { allows_zero, ..self.table.options(&[], &self.reading) };
        let read = |path: &PathBuf| read_q(path, table, 1, &mut node_index, console);
        let each = self.q_file.as_ref().map(read).transpose()?;
        Ok((node_index, Smoother { options, ..Smoother::stated(self.q, each, false) }))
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

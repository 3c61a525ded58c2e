//! `rsforest sample`

use std::path::Path;

use crate::command::console::Console;
use crate::command::delivery::{Delivery, PlotFlags};
use crate::command::flags::OUTPUT_HEADING;
use crate::command::paths::OutputPath;
use crate::command::q_flags::ForestInputs;
use crate::command::usage::usage_error;
use crate::engine::options::Options;
use crate::format::input::source::extension;
use crate::format::output::record::OutputFormat;
use crate::io::{NodeIndex, Output};
use crate::messages::counted;
use crate::system::atomic_file::AtomicFile;
use crate::{Estimator, Result, Smoother, plot};

const EXAMPLES: &str = "\
Examples:
  rsforest sample edges.csv -q 0.1 --forests 10 -o forests.csv
  rsforest sample roads.csv -q 0.05 -o forest.csv --plot forest.svg --coords places.csv
  rsforest sample graph.rsg -q 1 --forests 64 -o kept.rsf        for smooth --partitions

The output has the columns node, parent, root and forest. A root is its own parent.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The number of forests
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    forests: u32,
    /// The estimator that a .rsf file is for: mean or root
    #[arg(long, value_enum, value_name = "NAME", default_value_t, hide_possible_values = true)]
    estimator: Estimator,
    /// Where to write; the format follows the extension [default: CSV to standard output]
    #[arg(short, long, value_name = "OUT", help_heading = OUTPUT_HEADING)]
    output: Option<OutputPath>,
    #[command(flatten)]
    plot: PlotFlags,
    #[command(flatten)]
    inputs: ForestInputs,
}

impl Arguments {
    fn read(&self, console: &Console) -> Result<(NodeIndex, Smoother)> {
        let forests = Some(self.forests as usize);
        let options = Options { forests, estimator: Some(self.estimator), ..Options::default() };
        self.inputs.read(options, false, console)
    }

    /// Writes the partitions, for `smooth --partitions`.
    fn keep(&self, path: &Path, console: &Console) -> Result<()> {
        if self.plot.plot.is_some() {
            usage_error("a .rsf file has no arrows to plot; give -o another format");
        }
        // A bad path is found before the work.
        AtomicFile::create(path)?;
        let (node_index, smoother) = self.read(console)?;
        let graph = node_index.finish()?.graph;
        console.during("sampling", || smoother.partitions(&graph)?.save(path))?;
        console.note(format_args!("Kept the partitions of {}.", counted(self.forests, "forest")));
        Ok(())
    }

    pub fn run(&self, console: &Console) -> Result<()> {
        if let Some(path) = self.output.as_deref().filter(|path| extension(path) == "rsf") {
            return self.keep(path, console);
        }
        let output = Output::create(self.output.as_deref(), self.inputs.table.raw)?;
        let mut delivery = Delivery::open(&self.plot, None, console)?;
        let (node_index, smoother) = self.read(console)?;
        let nodes = delivery.nodes(&node_index, &self.inputs.reading)?;
        let (graph, forests) = (&nodes.graph, self.forests as usize);

        // An array has no ids, so it names each node by its row.
        let mut row_of = vec![0; if output.format == OutputFormat::Npy { nodes.rows() } else { 0 }];
        (0..row_of.len()).for_each(|row| row_of[nodes.of_row(row)] = row as i64);
        let shape = [forests * nodes.rows(), 4];
        let mut trees = 0;
        for (forest, number) in smoother.sample(graph)?.take(forests).zip(0..) {
            if output.is_closed() {
                return delivery.commit(());
            }
            let forest = forest?;
            if number == 0 {
                output.write_header(&["node", "parent", "root", "forest"], "<i8", &shape)?;
                delivery
                    .draw(|places| plot::forest(graph, places, &forest.parents, &forest.roots))?;
            }
            output.write_rows(nodes.rows(), 4, |row, record| {
                let node = nodes.of_row(row);
                for node in [node, forest.parents[node] as usize, forest.roots[node] as usize] {
                    match row_of.get(node) {
                        Some(&row) => record.integer(row),
                        None => record.id(graph, node),
                    }
                }
                record.integer(number);
            })?;
            trees += forest.roots.iter().zip(0..).filter(|&(&root, node)| root == node).count();
        }
        delivery.add(output)?;
        delivery.commit(())?;
        let mean = trees as f64 / forests as f64;
        let written = counted(forests, "forest");
        console.note(format_args!("Wrote {written}, with {mean:.1} trees on average."));
        Ok(())
    }
}

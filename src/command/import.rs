//! `rsforest import`

use std::path::PathBuf;
use std::time::Instant;

use rsforest::Result;
use rsforest::io::{GraphOutput, Source, import};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};
use crate::command::paths::OutputPath;
use crate::command::usage::usage_error;
use crate::format::input::source::extension;

const EXAMPLES: &str = "\
Examples:
  rsforest import edges.txt.gz -o graph.rsg
  rsforest import trips.csv --source from --target to --weight count --duplicates sum -o trips.rsg";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = with_short_edge_flags)]
pub struct Arguments {
    /// Any graph file; - for standard input
    edges: PathBuf,
    /// The file to write
    #[arg(short, long, value_name = "GRAPH.rsg")]
    output: OutputPath,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { edges, output, reading } = self;
        let start = Instant::now();
        if extension(output) != "rsg" {
            usage_error("import writes a .rsg file; give -o a name that ends in .rsg");
        }
        if reading.largest_component {
            let output = GraphOutput::create(Some(output), true)?;
            let graph = reading.read(edges, console)?.graph;
            reading.require_room(&graph, output.bytes(&graph), "writing this graph")?;
            output.commit(&graph)?;
        } else {
            // This never holds the whole graph unless it fits.
            let convert = || import(Source::open(edges)?, &reading.options(), output);
            let activity = format!("importing {}", edges.display());
            console.account(console.during(activity, convert)?);
        }
        let seconds = start.elapsed().as_secs_f64();
        console.note(format_args!("Wrote {} in {seconds:.2} s.", output.display()));
        Ok(())
    }
}

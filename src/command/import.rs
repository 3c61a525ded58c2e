//! `rsforest import`

use std::path::PathBuf;
use std::time::Instant;

use rsforest::Result;
use rsforest::io::{GraphOutput, Source, import};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};
use crate::command::paths::check_distinct;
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
    output: PathBuf,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let start = Instant::now();
        check_distinct(&[Some(&self.edges)], &[Some(&self.output)])?;
        if extension(&self.output) != "rsg" {
            usage_error("import writes a .rsg file; give -o a name that ends in .rsg");
        }
        if self.reading.largest_component {
            let output = GraphOutput::create(Some(&self.output), true)?;
            let graph = self.reading.read(&self.edges, console)?;
            self.reading.require_room(output.bytes(&graph), "writing this graph")?;
            output.commit(&graph)?;
        } else {
            self.convert(console)?;
        }
        console.note(format_args!(
            "Wrote {} in {:.2} s.",
            self.output.display(),
            start.elapsed().as_secs_f64()
        ));
        Ok(())
    }

    /// Never holds the whole graph unless it fits.
    fn convert(&self, console: &Console) -> Result<()> {
        let convert = || import(Source::open(&self.edges)?, &self.reading.options(), &self.output);
        let account =
            console.during(format_args!("importing {}", self.edges.display()), convert)?;
        console.account(account);
        Ok(())
    }
}

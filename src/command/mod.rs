//! The `rsforest` command: argument parsing and printing. Each subcommand has its own file.
//!
//! It is part of the library so that the Python package can hold it too.

mod bench;
mod classify;
mod console;
mod export;
mod first_guess;
mod fit;
mod flags;
mod generate;
mod help;
mod import;
mod info;
#[cfg(unix)]
mod interrupt;
mod inverse;
mod job_flags;
mod knn;
mod merge;
mod paths;
mod picture;
mod propagate;
mod q_flags;
mod report;
mod sample;
mod series_flags;
mod shard_flags;
mod signal_job;
mod smooth;
mod usage;

use std::ffi::OsString;

use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use rsforest::Error;

use console::Console;

const EXAMPLES: &str = "\
Examples:
  rsforest smooth edges.csv signals.csv -q 0.5 -o smooth.csv
  rsforest classify cora.cites cora.content --labels-per-class 20 -o classes.csv
  rsforest fit borders.csv counties.csv --family poisson --response cases --exposure people
  rsforest import edges.txt.gz -o graph.rsg

`rsforest COMMAND --help` shows a command's flags, and more examples.";

/// Smooths signals on a graph, and classifies its nodes, with random spanning forests
#[derive(Parser)]
#[command(version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print no progress, notices or summary
    #[arg(long, global = true, help_heading = "General")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Smooth signals over a graph
    Smooth(Threaded<smooth::Arguments>),
    /// Estimate rates or values with intervals, from counts, readings and covariates
    Fit(Threaded<fit::Arguments>),
    /// Give every node a class, from the labels of a few
    Classify(Threaded<classify::Arguments>),
    /// Propagate columns or sets: restart walks, personalised PageRank, APPNP
    Propagate(Threaded<propagate::Propagate>),
    /// Let signals diffuse for a time: exp(−tL)
    Heat(Threaded<propagate::Heat>),
    /// Estimate tr K, the effective number of parameters, and the diagonal of K
    Trace(Threaded<inverse::Trace>),
    /// Estimate log det(Q + L)
    Logdet(Threaded<inverse::LogDet>),
    /// Write random spanning forests
    Sample(Threaded<sample::Arguments>),
    /// Finish a job from the shards that --shard wrote
    Merge(Threaded<merge::Arguments>),
    /// Convert a graph to a .rsg file, which opens without parsing
    Import(Threaded<import::Arguments>),
    /// Write a graph as an edge list or a matrix, or list its nodes
    Export(Threaded<export::Arguments>),
    /// Describe a graph
    Info(Threaded<info::Arguments>),
    /// Make a seeded test graph, with signals or labels
    Generate(Threaded<generate::Arguments>),
    /// Join points to their nearest neighbours
    Knn(Threaded<knn::Arguments>),
    /// Measure the throughput of the forest estimator
    Bench(bench::Arguments),
}

/// A command's arguments with `--threads`, which `bench` has in its own form.
#[derive(Args)]
struct Threaded<A: Args> {
    #[command(flatten)]
    arguments: A,
    /// Worker threads; the result does not depend on them [default: all cores]
    #[arg(long, global = true, value_name = "T", help_heading = "General")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl<A: Args> Threaded<A> {
    fn start(self) -> rsforest::Result<A> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0).into());
        let failed =
            |error| Error::Invalid(format!("cannot start the threads ({error}); lower --threads"));
        pool.build_global().map(|()| self.arguments).map_err(failed)
    }
}

fn run(cli: Cli) -> rsforest::Result<()> {
    #[cfg(unix)]
    interrupt::remove_drafts_on_signals();
    let console = Console::new(cli.quiet);
    match cli.command {
        Command::Smooth(command) => command.start()?.run(&console),
        Command::Fit(command) => command.start()?.run(&console),
        Command::Classify(command) => command.start()?.run(&console),
        Command::Propagate(command) => command.start()?.run(&console),
        Command::Heat(command) => command.start()?.run(&console),
        Command::Trace(command) => command.start()?.run(&console),
        Command::Logdet(command) => command.start()?.run(&console),
        Command::Sample(command) => command.start()?.run(&console),
        Command::Merge(command) => command.start()?.run(&console),
        Command::Import(command) => command.start()?.run(&console),
        Command::Export(command) => command.start()?.run(&console),
        Command::Info(command) => command.start()?.run(&console),
        Command::Generate(command) => command.start()?.run(&console),
        Command::Knn(command) => command.start()?.run(&console),
        Command::Bench(arguments) => arguments.run(&console),
    }
}

/// Runs the command on these arguments, of which the first is its name, and ends the process.
pub fn main(arguments: Vec<OsString>) -> ! {
    crate::terms::Front::Command.announce();
    let matches = Cli::command().mut_subcommands(help::shortened).get_matches_from(arguments);
    let result = run(Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()));
    if let Err(error) = &result {
        console::print_error_stream(format_args!("error: {error}"));
    }
    std::process::exit(result.is_err().into())
}

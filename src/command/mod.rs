//! The `rsforest` command: argument parsing and printing. Each subcommand has its own file.
//!
//! It is part of the library so that the Python package can hold it too.

mod bench;
mod classify;
mod console;
mod delivery;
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

use clap::{Arg, ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use rsforest::Error;

use console::Console;
#[cfg(feature = "python")]
pub(crate) use flags::parse_size;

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
    Smooth(smooth::Arguments),
    /// Estimate rates or values with intervals, from counts, readings and covariates
    Fit(fit::Arguments),
    /// Give every node a class, from the labels of a few
    Classify(classify::Arguments),
    /// Propagate columns or sets: restart walks, personalised PageRank, APPNP
    Propagate(propagate::Propagate),
    /// Let signals diffuse for a time: exp(−tL)
    Heat(propagate::Heat),
    /// Estimate tr K, the effective number of parameters, and the diagonal of K
    Trace(inverse::Trace),
    /// Estimate log det(Q + L)
    #[command(after_help = inverse::LOGDET_EXAMPLES)]
    Logdet(inverse::Arguments),
    /// Write random spanning forests
    Sample(sample::Arguments),
    /// Finish a job from the shards that --shard wrote
    Merge(merge::Arguments),
    /// Convert a graph to a .rsg file, which opens without parsing
    Import(import::Arguments),
    /// Write a graph as an edge list or a matrix, or list its nodes
    Export(export::Arguments),
    /// Describe a graph
    Info(info::Arguments),
    /// Make a seeded test graph, with signals or labels
    Generate(generate::Arguments),
    /// Join points to their nearest neighbours
    Knn(knn::Arguments),
    /// Measure the throughput of the forest estimator
    Bench(bench::Arguments),
}

/// Adds `--threads`, which `bench` has in its own form.
fn with_threads(command: clap::Command) -> clap::Command {
    let threads = Arg::new("workers")
        .long("threads")
        .global(true)
        .value_name("T")
        .value_parser(clap::value_parser!(u16).range(1..=1024))
        .help("Worker threads; the result does not depend on them [default: all cores]")
        .help_heading("General");
    if command.get_name() == "bench" { command } else { command.arg(threads) }
}

fn run(mut arguments: &ArgMatches) -> rsforest::Result<()> {
    let cli = Cli::from_arg_matches(arguments).unwrap_or_else(|error| error.exit());
    while let Some((_, inner)) = arguments.subcommand() {
        arguments = inner;
    }
    paths::check_distinct(arguments)?;
    let threads = arguments.try_get_one::<u16>("workers").ok().flatten();
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, |&count| count.into()));
    let failed =
        |error| Error::Invalid(format!("cannot start the threads ({error}); lower --threads"));
    pool.build_global().map_err(failed)?;
    #[cfg(unix)]
    interrupt::remove_drafts_on_signals();
    let console = Console::new(cli.quiet);
    match cli.command {
        Command::Smooth(command) => command.run(&console),
        Command::Fit(command) => command.run(&console),
        Command::Classify(command) => command.run(&console),
        Command::Propagate(command) => command.run(&console),
        Command::Heat(command) => command.run(&console),
        Command::Trace(command) => command.run(&console),
        Command::Logdet(command) => command.run_logdet(&console),
        Command::Sample(command) => command.run(&console),
        Command::Merge(command) => command.run(&console),
        Command::Import(command) => command.run(&console),
        Command::Export(command) => command.run(&console),
        Command::Info(command) => command.run(&console),
        Command::Generate(command) => command.run(&console),
        Command::Knn(command) => command.run(&console),
        Command::Bench(arguments) => arguments.run(&console),
    }
}

/// Runs the command on these arguments, of which the first is its name, and ends the process.
pub fn main(arguments: Vec<OsString>) -> ! {
    crate::terms::Front::Command.announce();
    let command = Cli::command().mut_subcommands(with_threads).mut_subcommands(help::shortened);
    let result = run(&command.get_matches_from(arguments));
    if let Err(error) = &result {
        console::print_error_stream(format_args!("error: {error}"));
    }
    std::process::exit(result.is_err().into())
}

//! `rsforest merge`

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, FromArgMatches};

use crate::Result;
use crate::command::classify::{self, LabelFlags};
use crate::command::console::Console;
use crate::command::job_flags::FileFlags;
use crate::command::shard_flags::LongJobFlags;
use crate::command::smooth::{self, ValueFlags};
use crate::command::usage::usage_error;
use crate::engine::options::Options;
use crate::engine::shard::Merge;

const EXAMPLES: &str = "\
Examples:
  rsforest smooth graph.rsg y.npy -q 1 --forests 1000 --shard 1/2 -o 1.rss
  rsforest smooth graph.rsg y.npy -q 1 --forests 1000 --shard 2/2 -o 2.rss
  rsforest merge graph.rsg y.npy 1.rss 2.rss -o x.npy

The shards hold their settings. Flags for reading the graph and the signals must be given again.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The graph that the shards were made on
    graph: PathBuf,
    /// Their signals, or their labels
    signals: PathBuf,
    /// All the shards, in any order
    #[arg(required = true, value_name = "SHARD")]
    shards: Vec<PathBuf>,
    /// The shards' own file, needed only if it names nodes that no other file does
    #[arg(long, value_name = "FILE")]
    q_file: Option<PathBuf>,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    values: ValueFlags,
    #[command(flatten)]
    label_flags: LabelFlags,
}

impl Arguments {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { graph, signals, shards, q_file, files, values, label_flags } = self;
        let merge = Arc::new(Merge::open(&shards)?);
        let long_job = LongJobFlags { merge: Some(merge.clone()), ..LongJobFlags::default() };
        if merge.manifest().command == "classify" {
            if q_file.is_some() || !values.values.is_empty() {
                usage_error("these shards come from classify, which has no --q-file or --values");
            }
            let mut job =
                classify::Arguments { graph, files, label_flags, long_job, ..Default::default() };
            (job.model, job.options) = recall(&merge)?;
            job.model.hold.no_balance = !job.model.hold.balance;
            job.labels = signals;
            return job.run(console);
        } else if label_flags.scores.is_some() || label_flags.truth.is_some() {
            usage_error("these shards come from smooth, which has no --scores or --truth");
        }
        let mut job = smooth::Arguments { graph, files, values, long_job, ..Default::default() };
        (job.model, job.options) = recall(&merge)?;
        job.model.q_file = q_file;
        job.signals = vec![signals];
        job.run(console)
    }
}

/// Reads the flags that the shards were made with, as their command did.
fn recall<M: Args + FromArgMatches>(merge: &Merge) -> Result<(M, Options)> {
    let command = clap::Command::new("").no_binary_name(true).disable_help_flag(true);
    let command = Options::augment_args(M::augment_args(command));
    let flags = command.try_get_matches_from(&merge.manifest().flags).ok();
    let model = flags.as_ref().and_then(|flags| M::from_arg_matches(flags).ok());
    let options = flags.and_then(|flags| Options::from_arg_matches(&flags).ok());
    let options = options.filter(|options| options.forests.is_some() && options.check().is_ok());
    let message = "it was made with settings that this rsforest does not know; upgrade rsforest";
    model.zip(options).ok_or_else(|| merge.error(message))
}

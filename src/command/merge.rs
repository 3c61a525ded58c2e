//! `rsforest merge`

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, FromArgMatches};
use rsforest::Result;

use crate::command::classify::{self, LabelFlags};
use crate::command::console::Console;
use crate::command::job_flags::{EngineFlags, FileFlags};
use crate::command::shard_flags::Role;
use crate::command::smooth::{self, ValueFlags};
use crate::command::usage::usage_error;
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
    labels: LabelFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { graph, signals, files, values, labels, .. } = self;
        let mut inputs: Vec<_> =
            [graph, signals].into_iter().chain(&self.shards).map(Some).collect();
        inputs.extend([self.q_file.as_ref(), labels.truth.as_ref()]);
        files.check_paths(&inputs, &[labels.scores.as_ref()])?;
        let merge = Arc::new(Merge::open(&self.shards)?);
        let role = Role::Merge(merge.clone());
        if merge.manifest().command == "classify" {
            if self.q_file.is_some() || !values.values.is_empty() {
                usage_error("these shards come from classify, which has no --q-file or --values");
            }
            let (mut model, engine) = recall::<classify::Model>(&merge)?;
            model.no_balance = !model.balance;
            return classify::Job {
                graph,
                labels: signals,
                features: None,
                model: &model,
                engine: &engine,
                split: &Default::default(),
                own: labels,
                files,
                console,
            }
            .run(&role);
        }
        if labels.scores.is_some() || labels.truth.is_some() {
            usage_error("these shards come from smooth, which has no --scores or --truth");
        }
        let (mut model, engine) = recall::<smooth::Model>(&merge)?;
        model.q_file.clone_from(&self.q_file);
        smooth::Request {
            graph,
            signals: std::slice::from_ref(signals),
            model: &model,
            series: &Default::default(),
            engine: &engine,
            values,
            partitions: None,
            start: &Default::default(),
            uncertainty: &Default::default(),
            files,
            console,
        }
        .run(&role)
    }
}

/// Reads the flags that the shards were made with, as their command did.
fn recall<M: Args + FromArgMatches>(merge: &Merge) -> Result<(M, EngineFlags)> {
    let command = EngineFlags::augment_args(M::augment_args(
        clap::Command::new("").no_binary_name(true).disable_help_flag(true),
    ));
    let flags = command.try_get_matches_from(&merge.manifest().flags);
    let flags = flags.and_then(|flags| {
        Ok((M::from_arg_matches(&flags)?, EngineFlags::from_arg_matches(&flags)?))
    });
    let is_budget = |engine: &EngineFlags| {
        engine.settings().forests.is_some() && engine.settings().check().is_ok()
    };
    flags.ok().filter(|(_, engine)| is_budget(engine)).ok_or_else(|| {
        merge.error("it was made with settings that this rsforest does not know; upgrade rsforest")
    })
}

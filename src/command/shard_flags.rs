//! `--shard` and `--checkpoint`, and the part that a run plays in a job of several.

use std::sync::Arc;

use crate::command::console::Console;
use crate::command::job_flags::OutputFlags;
use crate::command::paths::OutputPath;
use crate::command::usage::usage_error;
use crate::engine::options::Options;
use crate::engine::shard::{JobManifest, Merge, RunFiles, Shard};
use crate::format::input::source::extension;
use crate::{Precision, Result};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Long runs by budget")]
pub struct LongJobFlags {
    /// Draw share I of K of the forests, and write their sums to -o FILE.rss
    #[arg(long, value_name = "I/K", requires_all = ["forests", "output"], conflicts_with_all = ["tol", "stderr", "plot", "report"])]
    pub shard: Option<Shard>,
    /// Save the progress here, and resume from it if it exists
    #[arg(long, value_name = "FILE", requires = "forests", conflicts_with = "tol")]
    pub checkpoint: Option<OutputPath>,
    /// The shards that hold the sums, under `merge`.
    #[arg(skip)]
    pub merge: Option<Arc<Merge>>,
}

impl LongJobFlags {
    /// Whether the run neither stores sums nor takes them up.
    pub fn is_alone(&self) -> bool {
        self.shard.is_none() && self.checkpoint.is_none() && self.merge.is_none()
    }

    /// Exits with a usage error unless the other flags suit a shard.
    pub fn check(&self, options: &Options, outputs: &OutputFlags) {
        let Some((shard, path)) = self.shard.zip(outputs.output.as_deref()) else { return };
        if extension(path) != "rss" {
            usage_error("a shard is a .rss file; give -o a name that ends in .rss");
        } else if Some(shard.count) > options.forests {
            usage_error("--forests is the total over all shards, so it must be at least K");
        }
    }

    /// Checks the stored sums against the job, and connects them to its options. Returns the files to be finished.
    pub fn begin(
        &self,
        manifest: JobManifest,
        q: Option<&[f64]>,
        outputs: &OutputFlags,
        options: &mut Options,
        console: &Console,
    ) -> Result<Option<Arc<RunFiles>>> {
        if let Some(merge) = &self.merge {
            options.extras.stored_sums = Some(merge.clone());
            return merge.check(manifest).map(|()| None);
        }
        let shard = self.shard.zip(outputs.output.as_deref());
        let files = Arc::new(RunFiles::open(manifest, q, shard, self.checkpoint.as_deref())?);
        if files.resumes() {
            console.note("Resuming from the checkpoint.");
        }
        options.extras.stored_sums = Some(files.clone());
        Ok(Some(files))
    }
}

/// The flags that shape the result of a run by budget: those of its `model`, and the options with their defaults spelled out.
pub fn manifest_flags(model: Vec<Option<String>>, options: &Options) -> Vec<String> {
    let budget = options.budget();
    let precision = if options.precision == Some(Precision::F32) { "f32" } else { "f64" };
    let shared = [
        flag("forests", options.forests),
        flag("groups", budget.map(|budget| budget.groups)),
        flag("step", budget.map(|budget| budget.step)),
        flag("steps", budget.map(|budget| budget.steps)),
        flag("estimator", Some(options.estimator.unwrap_or_default().name())),
        flag("seed", options.seed.or(Some(0))),
        flag("precision", Some(precision)),
    ];
    model.into_iter().chain(shared).flatten().collect()
}

/// A flag with its value, as a manifest holds it.
pub fn flag(name: &str, value: Option<impl std::fmt::Display>) -> Option<String> {
    value.map(|value| format!("--{name}={value}"))
}

//! `--shard` and `--checkpoint`, and the part that a run plays in a job of several.

use std::path::PathBuf;
use std::sync::Arc;

use crate::command::console::Console;
use crate::command::job_flags::OutputFlags;
use crate::command::usage::usage_error;
use crate::engine::options::Options;
use crate::engine::shard::{JobManifest, Merge, RunFiles, Shard};
use crate::format::input::source::extension;
use crate::{Report, Result};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Long runs by budget")]
pub struct LongJobFlags {
    /// Draw share I of K of the forests, and write their sums to -o FILE.rss
    #[arg(long, value_name = "I/K", requires_all = ["forests", "output"], conflicts_with_all = ["tol", "stderr", "plot", "report"])]
    shard: Option<Shard>,
    /// Save the progress here, and resume from it if it exists
    #[arg(long, value_name = "FILE", requires = "forests", conflicts_with = "tol")]
    pub checkpoint: Option<PathBuf>,
}

impl LongJobFlags {
    pub fn role(&self, options: &Options, outputs: &OutputFlags) -> Result<Role> {
        let shard = self.shard.zip(outputs.output.as_deref());
        match shard {
            Some((_, path)) if extension(path) != "rss" => {
                usage_error("a shard is a .rss file; give -o a name that ends in .rss")
            }
            Some((shard, _)) if Some(shard.count) > options.forests => {
                usage_error("--forests is the total over all shards, so it must be at least K")
            }
            None if self.checkpoint.is_none() => Ok(Role::Alone),
            _ => RunFiles::create(shard, self.checkpoint.as_deref())
                .map(|files| Role::RunFiles(Arc::new(files), self.shard)),
        }
    }
}

/// Where a run's sums come from and go to.
pub enum Role {
    Alone,
    RunFiles(Arc<RunFiles>, Option<Shard>),
    Merge(Arc<Merge>),
}

impl Role {
    /// Whether the run writes sums in place of its outputs.
    pub fn is_shard(&self) -> bool {
        matches!(self, Self::RunFiles(_, Some(_)))
    }

    /// Checks the stored sums against the job, and connects them to its options.
    pub fn begin(
        &self,
        manifest: impl FnOnce() -> JobManifest,
        q: Option<&[f64]>,
        options: &mut Options,
        console: &Console,
    ) -> Result<()> {
        match self {
            Self::Alone => {}
            Self::RunFiles(run_files, _) => {
                if run_files.begin(manifest(), q)? {
                    console.note("Resuming from the checkpoint.");
                }
                options.extras.stored_sums = Some(run_files.clone());
            }
            Self::Merge(merge) => {
                merge.check(manifest())?;
                options.extras.stored_sums = Some(merge.clone());
            }
        }
        Ok(())
    }

    /// To be called once the outputs are safe.
    pub fn finish(&self, report: &Report, console: &Console) -> Result<()> {
        let Self::RunFiles(run_files, shard) = self else { return Ok(()) };
        run_files.finish()?;
        if let Some(shard) = shard {
            console.note(format_args!(
                "Wrote shard {shard} of {} forests, in {:.3} s.",
                report.forests, report.seconds.solve
            ));
        }
        Ok(())
    }
}

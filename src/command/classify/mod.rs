//! `rsforest classify`: its flags.

mod job;
mod scores;
mod split;

use std::path::PathBuf;

use rsforest::{Classifier, Result};

use crate::command::console::Console;
use crate::command::flags::{OUTPUT_HEADING, TABLE_HEADING};
use crate::command::job_flags::{EngineFlags, FileFlags, flag};
use crate::command::q_flags::Parameter;
use crate::command::shard_flags::LongJobFlags;
use crate::command::usage::usage_error;
pub use job::Job;
use split::SplitFlags;

const EXAMPLES: &str = "\
Examples:
  rsforest classify edges.csv labels.csv -o classes.csv
  rsforest classify edges.tsv labels.tsv --validation val.txt --test test.txt --mu auto
  rsforest classify cora.cites cora.content --features cora.content --labels-per-class 20

The output has the columns node, label and confidence. A node with no path to a label gets none.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("precision", |flag| flag.help("The type of the scores under --forests [default: f64]")))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// A table of node ids and labels, a LINQS .content file, or a .npy vector with -1 for none
    labels: PathBuf,
    /// Use the nodes' features too; alpha is then 0.9 and sigma 0.5
    #[arg(long, value_name = "FILE", conflicts_with_all = ["clamp", "stderr", "shard", "checkpoint"])]
    features: Option<PathBuf>,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    engine: EngineFlags,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    split: SplitFlags,
    #[command(flatten)]
    own: LabelFlags,
    #[command(flatten)]
    long_job: LongJobFlags,
}

/// The flags that say what the scores are.
#[derive(clap::Args)]
pub struct Model {
    /// A smaller mu spreads the labels further; or auto [default: 1]
    #[arg(long, allow_negative_numbers = true)]
    mu: Option<Parameter>,
    /// 0 is personalised PageRank, 0.5 is label spreading [default: 0]
    #[arg(long, allow_negative_numbers = true)]
    sigma: Option<f64>,
    /// scikit-learn's alpha, in place of mu, with sigma 0.5; or auto
    #[arg(long, value_name = "A", allow_negative_numbers = true, conflicts_with = "mu")]
    alpha: Option<Parameter>,
    /// Hold the labels fixed: harmonic label propagation, balanced
    #[arg(long)]
    clamp: bool,
    /// Scale each class's scores to its share of the labels
    #[arg(long)]
    pub balance: bool,
    /// Leave the scores of --clamp as they are
    #[arg(long, conflicts_with = "balance")]
    pub no_balance: bool,
    /// Keep a seeded sample of M labels a class, and score the rest
    #[arg(long, value_name = "M", value_parser = clap::value_parser!(u32).range(1..))]
    labels_per_class: Option<u32>,
}

/// The files of a classification beyond those of a smoothing.
#[derive(clap::Args)]
pub struct LabelFlags {
    /// Every node's score for every class
    #[arg(long, value_name = "FILE", help_heading = OUTPUT_HEADING)]
    pub scores: Option<PathBuf>,
    /// Print the accuracy on the nodes of this label file that were not given
    #[arg(long, value_name = "FILE", help_heading = OUTPUT_HEADING)]
    pub truth: Option<PathBuf>,
    /// The column of labels
    #[arg(long, value_name = "COLUMN", help_heading = TABLE_HEADING)]
    pub label: Option<String>,
    /// The text that stands for no label, such as NA or -1
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = TABLE_HEADING)]
    pub unlabelled: Option<String>,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { graph, labels, features, model, engine, files, split, own, long_job } = self;
        let settings = files.settings(engine, console);
        settings.check_single_goal().unwrap_or_else(|error| usage_error(error));
        files.check_paths(
            &[
                Some(graph),
                Some(labels),
                features.as_ref(),
                own.truth.as_ref(),
                split.train.as_ref(),
                split.validation.as_ref(),
                split.test.as_ref(),
            ],
            &[own.scores.as_ref(), split.probabilities.as_ref(), long_job.checkpoint.as_ref()],
        )?;
        let role = long_job.role(&settings, &files.outputs)?;
        if role.is_shard() && own.scores.is_some() {
            usage_error("a shard has no scores yet; give --scores to merge");
        }
        Job {
            graph,
            labels,
            features: features.as_deref(),
            model,
            engine,
            split,
            own,
            files,
            console,
        }
        .run(&role)
    }
}

impl Model {
    fn flags(&self) -> Vec<Option<String>> {
        let hold = match self.clamp {
            true => vec![Some("--clamp".into())],
            false => {
                vec![flag("mu", self.mu), flag("alpha", self.alpha), flag("sigma", self.sigma)]
            }
        };
        // Stored sums say so even where it is the default, which it was not for all of them.
        let balance = self.balances().then(|| "--balance".into());
        [hold, vec![balance, flag("labels-per-class", self.labels_per_class)]].concat()
    }

    fn balances(&self) -> bool {
        let usual = if self.clamp { Classifier::new().clamped() } else { Classifier::new() };
        self.balance || (usual.balances() && !self.no_balance)
    }

    fn classifier(&self, console: &Console) -> Classifier {
        let classifier = self.sigma.into_iter().fold(Classifier::new(), Classifier::sigma);
        match (self.mu, self.alpha) {
            (Some(Parameter::Auto), _) | (_, Some(Parameter::Auto)) if self.clamp => {
                usage_error("--clamp holds the labels fixed, so there is no mu to choose")
            }
            _ if self.clamp => {
                if self.mu.or(self.alpha).is_some() || self.sigma.is_some() {
                    console.note("With --clamp, mu, alpha and sigma have no effect.");
                }
                classifier.clamped()
            }
            (Some(Parameter::Auto), _) => classifier.auto_mu(),
            (Some(Parameter::Given(mu)), _) => classifier.mu(mu),
            (None, Some(Parameter::Auto)) => classifier.auto_alpha(),
            (None, Some(Parameter::Given(alpha))) => classifier.alpha(alpha),
            (None, None) => classifier,
        }
    }
}

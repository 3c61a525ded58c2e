//! `rsforest classify`: its flags.

mod job;
mod scores;
mod split;

use std::path::PathBuf;

use crate::command::flags::{OUTPUT_HEADING, TABLE_HEADING};
use crate::command::job_flags::FileFlags;
use crate::command::paths::OutputPath;
use crate::command::shard_flags::{LongJobFlags, flag};
use crate::engine::options::Options;
use crate::task::classify::hold::Hold;
use split::SplitFlags;

const EXAMPLES: &str = "\
Examples:
  rsforest classify edges.csv labels.csv -o classes.csv
  rsforest classify edges.tsv labels.tsv --validation val.txt --test test.txt --mu auto
  rsforest classify cora.cites cora.content --features cora.content --labels-per-class 20

The output has the columns node, label and confidence. A node with no path to a label gets none.";

#[derive(clap::Args, Default)]
#[command(after_help = EXAMPLES, mut_arg("tol", |flag| flag.conflicts_with("forests")))]
#[command(mut_arg("precision", |flag| flag.help("The type of the scores under --forests [default: f64]")))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    pub graph: PathBuf,
    /// A table of node ids and labels, a LINQS .content file, or a .npy vector with -1 for none
    pub labels: PathBuf,
    /// Use the nodes' features too; held-out labels choose how
    #[arg(long, value_name = "FILE", conflicts_with_all = ["clamp", "stderr", "shard", "checkpoint"])]
    pub features: Option<PathBuf>,
    /// Correct and smooth a model's scores, one column for each class
    #[arg(long, value_name = "FILE", conflicts_with_all = ["features", "clamp", "stderr", "shard", "checkpoint"])]
    pub predictions: Option<PathBuf>,
    #[command(flatten)]
    pub model: Model,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub files: FileFlags,
    #[command(flatten)]
    pub split: SplitFlags,
    #[command(flatten)]
    pub label_flags: LabelFlags,
    #[command(flatten)]
    pub long_job: LongJobFlags,
}

/// The flags that say what the scores are.
#[derive(clap::Args, Default)]
pub struct Model {
    #[command(flatten)]
    pub hold: Hold,
    /// Keep a seeded sample of M labels a class, and score the rest
    #[arg(long, value_name = "M", value_parser = clap::value_parser!(u32).range(1..))]
    labels_per_class: Option<u32>,
}

/// The files of a classification beyond those of a smoothing.
#[derive(clap::Args, Default)]
pub struct LabelFlags {
    /// Every node's score for every class
    #[arg(long, value_name = "FILE", help_heading = OUTPUT_HEADING)]
    pub scores: Option<OutputPath>,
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

impl Model {
    fn flags(&self) -> Vec<Option<String>> {
        let Hold { mu, alpha, sigma, clamp, .. } = self.hold;
        let hold = match clamp {
            true => vec![Some("--clamp".into())],
            false => vec![flag("mu", mu), flag("alpha", alpha), flag("sigma", sigma)],
        };
        // Stored sums say so even where it is the default, which it was not for all of them.
        let balance = self.hold.balances().then(|| "--balance".into());
        [hold, vec![balance, flag("labels-per-class", self.labels_per_class)]].concat()
    }
}

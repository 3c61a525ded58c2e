//! Which labels a classification is given, and which it is judged on.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;

use rsforest::io::{Labels, NodeIndex, Source, TableOptions};
use rsforest::{Error, Result, sample_per_class};

use crate::command::classify::Arguments;
use crate::command::console::Console;
use crate::command::paths::OutputPath;
use crate::load::node_list::read_nodes;
use crate::messages::quoted;

/// The flags that hold labels back, and those that need all scores at once. Shards have none of them.
#[derive(clap::Args, Default)]
#[command(next_help_heading = "Held-out labels")]
#[group(conflicts_with_all = ["shard", "checkpoint"])]
pub struct SplitFlags {
    /// Use only the labels of the nodes in this list of ids
    #[arg(long, value_name = "FILE")]
    pub train: Option<PathBuf>,
    /// Hold these nodes' labels back, to choose mu and to fit probabilities
    #[arg(long, value_name = "FILE")]
    pub validation: Option<PathBuf>,
    /// Hold these nodes' labels back, and score them
    #[arg(long, value_name = "FILE")]
    pub test: Option<PathBuf>,
    /// Score N draws of --labels-per-class; the files are the first's
    #[arg(long, value_name = "N", requires = "labels_per_class")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub repeats: Option<u32>,
    /// Every node's calibrated probability of every class
    #[arg(long, value_name = "FILE", help_heading = crate::command::flags::OUTPUT_HEADING)]
    pub probabilities: Option<OutputPath>,
}

/// The labels of a job, under the class numbers of its file of labels.
pub struct Split {
    /// The labels that are given, for each draw.
    pub draws: Vec<Vec<(u32, u32)>>,
    pub validation: Option<Vec<(u32, u32)>>,
    /// The true classes of the nodes to be scored, if there are any. A class that no label has is `None`.
    pub truth: Option<Vec<(u32, Option<u32>)>>,
}

impl Arguments {
    /// Reads the lists of nodes, and deals the labels out among them.
    pub(super) fn read_split(
        &self,
        labels: &Labels,
        truth: Option<&Labels>,
        node_index: &mut NodeIndex,
        console: &Console,
    ) -> Result<Split> {
        let (per_class, seed) = (self.model.labels_per_class, self.options.seed.unwrap_or(0));
        // The flags that describe the table of labels do not describe a list.
        let options = TableOptions { memory: self.files.reading.memory, ..TableOptions::default() };
        let flags = &self.split;
        let has_lists = flags.train.is_some() || flags.validation.is_some() || flags.test.is_some();
        let files = [Some(labels), truth].into_iter().flatten().filter(|_| has_lists);
        let known: HashMap<_, _> = files.flat_map(|file| file.numbered_as(labels)).collect();
        let mut listed = BTreeSet::new();
        let mut read = |path: &Option<PathBuf>| -> Result<Option<BTreeSet<u32>>> {
            let Some(path) = path else { return Ok(None) };
            let lacks_label = |node: usize, index: &NodeIndex| {
                let remedy = "list one id on each line, and only nodes whose label is known";
                let is_unknown = !known.contains_key(&(node as u32));
                is_unknown
                    .then(|| format!("node {} has no label; {remedy}", quoted(&index.name(node))))
            };
            let read = |source| read_nodes(source, &options, node_index, &lacks_label);
            let nodes = BTreeSet::from_iter(console.read(Source::open(path)?, read)?);
            if let Some(&node) = nodes.iter().find(|&&node| !listed.insert(node)) {
                let id = node_index.name(node as usize);
                let message = format!(
                    "node '{id}' is in another list too; put each node in one of --train, --validation and --test"
                );
                return Err(Error::content(path, None, message));
            }
            Ok(Some(nodes))
        };
        let (train, validation, test) =
            (read(&flags.train)?, read(&flags.validation)?, read(&flags.test)?);

        let is_free = |(node, _): &(u32, u32)| match &train {
            Some(train) => train.contains(node),
            None => !listed.contains(node),
        };
        let free = Vec::from_iter(labels.of_nodes.iter().copied().filter(is_free));
        let draws = match per_class {
            Some(count) => (0..flags.repeats.unwrap_or(1))
                .map(|draw| sample_per_class(&free, count as usize, seed.wrapping_add(draw.into())))
                .collect(),
            None => vec![free],
        };
        let truth = truth.or((per_class.is_some() || train.is_some()).then_some(labels));
        let is_scored =
            |(node, _): &(u32, _)| validation.as_ref().is_none_or(|held| !held.contains(node));
        let truth = match test {
            Some(test) => Some(test.into_iter().map(|node| (node, known[&node])).collect()),
            None => truth.map(|truth| truth.numbered_as(labels).filter(is_scored).collect()),
        };
        let validation = validation.map(|nodes| {
            nodes.into_iter().filter_map(|node| Some((node, known[&node]?))).collect()
        });
        Ok(Split { draws, validation, truth })
    }
}

//! `rsforest classify`

use std::path::{Path, PathBuf};

use rsforest::internal::io::{Labels, Nodes, Output, OutputFormat, Source, TableOptions, counted};
use rsforest::internal::{Accuracy, sample_per_class};
use rsforest::{Classified, Classifier, Result};
use serde_json::json;

use crate::console::{Console, print_error_stream};
use crate::flags::{EngineFlags, GraphFlags, TABLE_HEADING, TableFlags};
use crate::paths::check_distinct;
use crate::report::Reporter;

const EXAMPLES: &str = "\
Examples:
  rsforest classify edges.csv labels.csv -o classes.csv
  rsforest classify cora.cites cora.content --labels-per-class 20 -o classes.csv
  rsforest classify edges.tsv train.tsv --truth test.tsv --mu 0.2 --sigma 0.5

The output has the columns node, label and confidence. A node with no path to a label gets none.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// A table of node ids and labels, a LINQS .content file, or a .npy vector with -1 for none
    labels: PathBuf,
    /// How strongly labels are held: a smaller value spreads them further
    #[arg(long, default_value_t = 1.0, allow_negative_numbers = true)]
    mu: f64,
    /// The normalisation: 0 is personalised PageRank, 0.5 is label spreading
    #[arg(long, default_value_t = 0.0, allow_negative_numbers = true)]
    sigma: f64,
    /// Where to write; the format follows the extension [default: CSV to standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Also write every node's score for every class
    #[arg(long, value_name = "FILE")]
    scores: Option<PathBuf>,
    /// Print the accuracy on the nodes of this label file that were not given
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    /// Keep a seeded sample of M labels a class, and score the rest
    #[arg(long, value_name = "M", value_parser = clap::value_parser!(u32).range(1..))]
    labels_per_class: Option<u32>,
    #[command(flatten)]
    engine: EngineFlags,
    /// The column of labels
    #[arg(long, value_name = "COLUMN", help_heading = TABLE_HEADING)]
    label: Option<String>,
    /// The text that stands for no label, such as NA or -1
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = TABLE_HEADING)]
    unlabelled: Option<String>,
    #[command(flatten)]
    table: TableFlags,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let settings = self.engine.settings(self.reading.memory, console);
        check_distinct(
            &[Some(&self.graph), Some(&self.labels), self.truth.as_ref()],
            &[self.output.as_ref(), self.scores.as_ref(), self.engine.report.as_ref()],
        )?;
        let create = |path: Option<&Path>| Output::create(path, self.table.raw);
        let output = create(self.output.as_deref())?;
        let score_output = self.scores.as_deref().map(|path| create(Some(path))).transpose()?;
        let mut reporter = Reporter::start(self.engine.report.as_ref())?;

        let (nodes, labels, truth) = self.read(console)?;
        let given = match self.labels_per_class {
            Some(count) => sample_per_class(&labels.of_nodes, count as usize, self.engine.seed),
            None => labels.of_nodes.clone(),
        };
        reporter.loaded();
        let classifier = Classifier::new()
            .mu(self.mu)
            .sigma(self.sigma)
            .precision(self.engine.precision.unwrap_or_default());
        let classifier = classifier.keep_scores(self.scores.is_some()).with_settings(settings);
        let result = console.during("classifying", || classifier.run(&nodes.graph, &given))?;

        if let (Some(output), Some(scores)) = (&score_output, &result.scores) {
            let names: Vec<_> =
                std::iter::once("node").chain(labels.classes.iter().map(String::as_str)).collect();
            output.write_matrix(&nodes, &names, scores.view(), false)?;
        }
        write_classes(&output, &nodes, &labels.classes, &result)?;
        score_output.into_iter().chain([output]).try_for_each(Output::commit)?;

        let truth = truth.as_ref().or(self.labels_per_class.map(|_| &labels));
        let accuracy =
            truth.map(|truth| Accuracy::of(&result.classes, &given, truth.numbered_as(&labels)));
        let keys = json!({
            "mu": self.mu,
            "sigma": self.sigma,
            "classes": labels.classes,
            "labelled": given.len(),
            "unreachable": result.unreachable,
            "distant": result.distant,
            "accuracy": accuracy.and_then(Accuracy::share),
            "scored": accuracy.map(|accuracy| accuracy.scored),
        });
        let summary = reporter.finish(&result.report, keys)?;
        print_summary(console, &result, given.len(), &summary, accuracy);
        Ok(())
    }

    fn read(&self, console: &Console) -> Result<(Nodes, Labels, Option<Labels>)> {
        let label_source = Source::open(&self.labels)?;
        let truth_source = self.truth.as_deref().map(Source::open).transpose()?;
        let mut roster = self.reading.read_roster(&self.graph, console)?;
        let options = self.table.options(
            self.label.as_slice(),
            self.reading.decimal_comma,
            self.reading.memory,
        );
        let options = TableOptions { unlabelled: self.unlabelled.clone(), ..options };
        let mut read = |source: Source| {
            let (labels, account) = Labels::read(source, &options, &mut roster)?;
            console.note(account);
            Ok::<_, rsforest::Error>(labels)
        };
        let (labels, truth) = (read(label_source)?, truth_source.map(read).transpose()?);
        Ok((roster.finish()?, labels, truth))
    }
}

/// An array holds the labels if all are integers, else their positions among the classes.
fn write_classes(
    output: &Output,
    nodes: &Nodes,
    classes: &[String],
    result: &Classified,
) -> Result<()> {
    let numbers = classes.iter().map(|name| name.parse().ok()).collect::<Option<Vec<i64>>>();
    output.write_header(&["node", "label", "confidence"], "<i8", &[nodes.rows()])?;
    output.write_rows(nodes.rows(), 3, |row, record| {
        let node = nodes.of_row(row);
        let class = result.classes[node].map(|class| class as usize);
        if output.format == OutputFormat::Npy {
            record.integer(
                class.map_or(-1, |class| numbers.as_ref().map_or(class as i64, |n| n[class])),
            );
        } else {
            record.id(&nodes.graph, node);
            record.text(class.map_or("", |class| &classes[class]));
            record.number(result.confidence[node] as f32);
        }
    })
}

fn print_summary(
    console: &Console,
    result: &Classified,
    given: usize,
    work: &str,
    accuracy: Option<Accuracy>,
) {
    let nodes = |count: usize| counted(count as u64, "node");
    let classified = nodes(result.report.nodes - result.unreachable);
    console.note(format_args!(
        "Classified {classified} from {} {work}.",
        counted(given as u64, "label")
    ));
    if result.unreachable > 0 {
        console.note(format_args!(
            "No class for {} with no path to a label.",
            nodes(result.unreachable)
        ));
    }
    if result.distant > 0 && result.report.step.is_some() {
        console.note(format_args!(
            "No forest brought a label to {}, which followed their neighbours; drop --forests for settled classes.",
            nodes(result.distant)
        ));
    }
    // The accuracy was asked for, so --quiet does not hide it.
    match accuracy.map(|accuracy| (accuracy.share(), accuracy)) {
        Some((Some(share), Accuracy { right, scored })) => print_error_stream(format_args!(
            "Accuracy: {:.2}% ({right} right of {scored} nodes whose label was not given).",
            100.0 * share
        )),
        Some((None, _)) => print_error_stream("No accuracy: every known label was given."),
        None => {}
    }
}

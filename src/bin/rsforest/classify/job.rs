//! Reads labels, classifies, and writes the results.

use std::path::PathBuf;

use rsforest::internal::io::{
    Labels, Nodes, Output, OutputFormat, Roster, Source, TableOptions, counted, plot,
};
use rsforest::internal::{Accuracy, AtomicFile, sample_per_class};
use rsforest::{Classified, Classifier, Result};
use serde_json::json;

use super::LabelFlags;
use crate::console::{Console, print_error_stream};
use crate::flags::{GraphFlags, OutputFlags, TableFlags};
use crate::paths::check_distinct;
use crate::report::{Reporter, print_notices};

/// The files of a classification.
pub struct Job<'a> {
    pub graph: &'a PathBuf,
    pub labels: &'a PathBuf,
    pub outputs: &'a OutputFlags,
    pub own: &'a LabelFlags,
    pub table: &'a TableFlags,
    pub reading: &'a GraphFlags,
    pub console: &'a Console,
}

impl Job<'_> {
    /// `seed` draws the sample of `labels_per_class`.
    pub fn run(
        &self,
        classifier: Classifier,
        labels_per_class: Option<u32>,
        seed: u64,
    ) -> Result<()> {
        let Self { outputs, own, table, console, .. } = self;
        check_distinct(
            &[
                Some(self.graph),
                Some(self.labels),
                own.truth.as_ref(),
                outputs.plot.coords.as_ref(),
            ],
            &[&outputs.paths()[..], &[own.scores.as_ref()]].concat(),
        )?;
        let output = Output::create(outputs.output.as_deref(), table.raw)?;
        let matrices =
            [table.create(own.scores.as_deref())?, table.create(outputs.stderr.as_deref())?];
        let (plot, mut reporter) =
            (outputs.plot.create()?, Reporter::start(outputs.report.as_ref())?);

        let (roster, labels, truth) = self.read()?;
        let nodes = roster.finish()?;
        let picture = outputs.plot.read(plot, self.reading, &roster, &nodes, console)?;
        drop(roster);
        let given = match labels_per_class {
            Some(count) => sample_per_class(&labels.of_nodes, count as usize, seed),
            None => labels.of_nodes.clone(),
        };
        reporter.loaded();
        let classifier = classifier.keep_scores(own.scores.is_some());
        let result = console.during("classifying", || classifier.run(&nodes.graph, &given))?;

        let names: Vec<_> =
            std::iter::once("node").chain(labels.classes.iter().map(String::as_str)).collect();
        for (output, matrix) in matrices.iter().zip([&result.scores, &result.standard_errors]) {
            if let (Some(output), Some(matrix)) = (output, matrix) {
                output.write_matrix(&nodes, &names, matrix.view(), false)?;
            }
        }
        let draw = |places: &_| {
            plot::classes(&nodes.graph, places, &labels.classes, &given, &result.classes)
        };
        let plot = picture.map(|picture| picture.draw(draw)).transpose()?;
        write_classes(&output, &nodes, &labels.classes, &result)?;
        plot.map(AtomicFile::commit).transpose()?;
        matrices.into_iter().flatten().chain([output]).try_for_each(Output::commit)?;

        let truth = truth.as_ref().or(labels_per_class.map(|_| &labels));
        let accuracy =
            truth.map(|truth| Accuracy::of(&result.classes, &given, truth.numbered_as(&labels)));
        let keys = json!({
            "mu": result.mu,
            "sigma": result.sigma,
            "classes": labels.classes,
            "labelled": given.len(),
            "unreachable": result.unreachable,
            "distant": result.distant,
            "accuracy": accuracy.and_then(Accuracy::share),
            "scored": accuracy.map(|accuracy| accuracy.scored),
        });
        let summary = reporter.finish(&result.report, keys)?;
        print_notices(console, &result.report, "mu", outputs.stderr.is_some());
        print_summary(console, &result, given.len(), &summary, accuracy);
        Ok(())
    }

    fn read(&self) -> Result<(Roster, Labels, Option<Labels>)> {
        let label_source = Source::open(self.labels)?;
        let truth_source = self.own.truth.as_deref().map(Source::open).transpose()?;
        let mut roster = self.reading.read_roster(self.graph, self.console)?;
        let options = self.table.options(self.own.label.as_slice(), self.reading);
        let options = TableOptions { unlabelled: self.own.unlabelled.clone(), ..options };
        let mut read = |source: Source| {
            let (labels, account) = Labels::read(source, &options, &mut roster)?;
            self.console.note(account);
            Ok::<_, rsforest::Error>(labels)
        };
        let (labels, truth) = (read(label_source)?, truth_source.map(read).transpose()?);
        Ok((roster, labels, truth))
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

//! Reads labels, classifies, and writes the results.

use std::path::Path;

use rsforest::io::MatrixWriter;
use rsforest::io::{Labels, NodeIndex, OrderedNodes, Output, SignalPurpose, Signals, Source};
use rsforest::{Classified, Result, ScorePanel};

use super::{LabelFlags, Model};
use crate::command::console::{Console, print_error_stream};
use crate::command::flags::read_signals;
use crate::command::job_flags::{EngineFlags, FileFlags, budget_flags};
use crate::command::report::{Reporter, print_notices};
use crate::command::shard_flags::Role;
use crate::engine::shard::JobManifest;
use crate::format::messages::{counted, quoted};
use crate::format::output::record::OutputFormat;
use crate::plot;
use crate::task::classify::accuracy::{Accuracy, sample_per_class};

/// A classification, as `classify` or `merge` asks for it.
pub struct Job<'a> {
    pub graph: &'a Path,
    pub labels: &'a Path,
    pub features: Option<&'a Path>,
    pub model: &'a Model,
    pub engine: &'a EngineFlags,
    pub own: &'a LabelFlags,
    pub files: &'a FileFlags,
    pub console: &'a Console,
}

/// The keys of `--report`.
#[derive(serde::Serialize)]
struct Keys<'a> {
    #[serde(flatten)]
    result: &'a Classified,
    classes: &'a [String],
    accuracy: Option<f64>,
    scored: Option<usize>,
}

impl Job<'_> {
    pub fn run(&self, role: &Role) -> Result<()> {
        let Self {
            model, engine, own, files: FileFlags { outputs, table, reading }, console, ..
        } = self;
        let (precision, labels_per_class, seed) =
            (engine.precision.unwrap_or_default(), model.labels_per_class, engine.seed);
        let (classifier, mut settings) =
            (model.classifier(console).precision(precision), self.files.settings(engine, console));
        let output =
            Output::create(outputs.output.as_deref().filter(|_| !role.is_shard()), table.raw)?;
        let matrices =
            [table.create(own.scores.as_deref())?, table.create(outputs.stderr.as_deref())?];
        let (plot, mut reporter) =
            (outputs.plot.create()?, Reporter::start(outputs.report.as_ref())?);

        let (mut node_index, labels, truth) = self.read()?;
        let features = self
            .features
            .map(|path| self.read_features(path, &labels, &mut node_index))
            .transpose()?;
        let mut nodes = node_index.finish()?;
        let picture = outputs.plot.read(plot, reading, &node_index, &nodes, console)?;
        if outputs.input_order {
            nodes.order = Some(labels.nodes_in_row_order(&node_index));
        }
        let features = features.map(|features| (features, node_index));
        let given = match labels_per_class {
            Some(count) => sample_per_class(&labels.of_nodes, count as usize, seed),
            None => labels.of_nodes.clone(),
        };
        let flags = [model.flags(), budget_flags(&settings, precision)]
            .into_iter()
            .flatten()
            .flatten()
            .collect();
        role.begin(
            || JobManifest::new("classify", flags, &nodes.graph, labels.classes.len()),
            None,
            &mut settings,
            console,
        )?;
        reporter.loaded();
        let classifier = classifier.keep_scores(own.scores.is_some()).with_settings(settings);
        let names: Vec<_> =
            std::iter::once("node").chain(labels.classes.iter().map(String::as_str)).collect();
        let mut writers = matrices
            .map(|output| output.map(|output| MatrixWriter::new(output, &nodes, &names, false)));
        let mut write = |panel: ScorePanel| {
            let mut pairs = writers
                .iter_mut()
                .zip([panel.scores, panel.standard_errors])
                .filter_map(|(writer, matrix)| writer.as_mut().zip(matrix));
            pairs.try_for_each(|(writer, matrix)| writer.put(panel.first, matrix.view()))
        };
        let mut result = console.during("classifying", || {
            let Some((features, node_index)) = &features else {
                return classifier.stream(&nodes.graph, &given, &mut write);
            };
            let source = features.joined(node_index);
            let mut result = match features.is_single_precision() {
                true => classifier.run_with_features::<f32>(&nodes.graph, &given, &source),
                false => classifier.run_with_features::<f64>(&nodes.graph, &given, &source),
            }?;
            write(ScorePanel::whole(result.scores.take())).map(|()| result)
        })?;
        if role.is_shard() {
            return role.finish(&result.report, console);
        }

        let matrices: Vec<_> =
            writers.into_iter().flatten().map(MatrixWriter::finish).collect::<Result<_>>()?;
        let draw = |places: &_| {
            plot::classes(&nodes.graph, places, &labels.classes, &given, &result.classes)
        };
        let plot = picture.map(|picture| picture.draw(draw)).transpose()?;
        write_classes(&output, &nodes, &labels.classes, &result)?;
        let mut files = Vec::from_iter(plot);
        for output in matrices.into_iter().chain([output]) {
            files.extend(output.into_file()?);
        }

        let truth = truth.as_ref().or(labels_per_class.map(|_| &labels));
        let accuracy =
            truth.map(|truth| Accuracy::of(&result.classes, &given, truth.numbered_as(&labels)));
        reporter.stop(&mut result.report);
        let keys = Keys {
            result: &result,
            classes: &labels.classes,
            accuracy: accuracy.and_then(Accuracy::share),
            scored: accuracy.map(|accuracy| accuracy.scored),
        };
        let summary = reporter.finish(&result.report, keys, files)?;
        role.finish(&result.report, console)?;
        if !result.settled
            && features.is_none()
            && engine.settings().forests.is_none()
            && engine.settings().tolerance.is_none()
        {
            console.note(format_args!(
                "The work on {} far from any label reached its limit, so the borders between classes there are approximate.",
                counted(result.distant as u64, "node")
            ));
        }
        if let Some(truth) =
            truth.filter(|truth| !truth.classes.iter().any(|class| labels.classes.contains(class)))
        {
            let (theirs, ours) = (quoted(&truth.classes[0]), quoted(&labels.classes[0]));
            print_error_stream(format_args!(
                "WARNING: --truth has classes like {theirs}, and the labels like {ours}; they must match as text."
            ));
        }
        print_notices(console, &result.report, "mu", outputs.stderr.is_some());
        print_summary(console, &result, given.len(), &summary, accuracy);
        Ok(())
    }

    fn read_features(
        &self,
        path: &Path,
        labels: &Labels,
        node_index: &mut NodeIndex,
    ) -> Result<Signals> {
        let is_same = |other: &Path| {
            path.canonicalize()
                .is_ok_and(|own| other.canonicalize().is_ok_and(|other| own == other))
        };
        let mut options = self.files.table.options(&[], &self.files.reading);
        options.purpose = SignalPurpose::Features(labels.column.filter(|_| is_same(self.labels)));
        let features = read_signals(Source::open(path)?, &options, node_index, self.console)?;
        if let absent @ 1.. = features.nodes_without_a_row(node_index).count() {
            self.console.note(format_args!(
                "No features for {}, which have only those around them.",
                counted(absent as u64, "node")
            ));
        }
        Ok(features)
    }

    fn read(&self) -> Result<(NodeIndex, Labels, Option<Labels>)> {
        let label_source = Source::open(self.labels)?;
        let truth_source = self.own.truth.as_deref().map(Source::open).transpose()?;
        let mut node_index = self.files.reading.read_indexed(self.graph, self.console)?;
        let mut options = self.files.table.options(self.own.label.as_slice(), &self.files.reading);
        options.unlabelled.clone_from(&self.own.unlabelled);
        let mut read = |source: Source| {
            let (labels, account) = Labels::read(source, &options, &mut node_index)?;
            self.console.note(account);
            Ok::<_, rsforest::Error>(labels)
        };
        let (labels, truth) = (read(label_source)?, truth_source.map(read).transpose()?);
        Ok((node_index, labels, truth))
    }
}

/// An array holds the labels if all are integers, else their positions among the classes.
fn write_classes(
    output: &Output,
    nodes: &OrderedNodes,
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

//! Reads labels, classifies, and writes the results.

use std::path::Path;

use super::scores::{Draw, Scores};
use super::split::Split;
use crate::command::classify::Arguments;
use crate::command::console::Console;
use crate::command::flags::read_signals;
use crate::command::job_flags::{FileFlags, manifest_flags};
use crate::command::report::{Reporter, print_notices, rounded};
use crate::command::shard_flags::Role;
use crate::engine::options::Parameter;
use crate::engine::shard::JobManifest;
use crate::format::output::record::OutputFormat;
use crate::io::{
    Labels, MatrixWriter, NodeIndex, OrderedNodes, Output, SignalPurpose, Signals, Source,
};
use crate::load::class_columns::class_columns;
use crate::messages::{counted, quoted};
use crate::{Accuracy, Classified, Classifier, Graph, ModelChoice, Result, ScorePanel, plot};

/// The keys of `--report`.
#[derive(serde::Serialize)]
struct Keys<'a> {
    #[serde(flatten)]
    result: &'a Classified,
    classes: &'a [String],
    #[serde(flatten)]
    scores: &'a Scores,
}

impl Arguments {
    pub fn run_as(&self, role: &Role, console: &Console) -> Result<()> {
        let Self { model, own, files: FileFlags { outputs, table, reading }, .. } = self;
        let mut options = self.files.completed(self.options.clone(), console);
        let output =
            Output::create(outputs.output.as_deref().filter(|_| !role.is_shard()), table.raw)?;
        let matrices = [
            table.create(own.scores.as_deref())?,
            table.create(outputs.stderr.as_deref())?,
            table.create(self.split.probabilities.as_deref())?,
        ];
        let (plot, mut reporter) =
            (outputs.plot.create()?, Reporter::start(outputs.report.as_ref())?);

        let (mut node_index, labels, split) = self.read(console)?;
        let read = |path| self.read_features(path, &labels, &mut node_index, console);
        let features =
            self.features.as_deref().or(self.predictions.as_deref()).map(read).transpose()?;
        let all = node_index.finish()?;
        let picture = outputs.plot.read(plot, reading, &node_index, &all, console)?;
        let in_input_order = |index: &_| labels.nodes_in_row_order(index);
        let nodes = self.files.listed_nodes(&all, &mut node_index, &in_input_order, console)?;
        let features = features.map(|features| (features, node_index));
        let flags = manifest_flags(model.flags(), &options);
        let manifest = || JobManifest::new("classify", flags, &nodes.graph, labels.classes.len());
        role.begin(manifest, None, &mut options, console)?;
        reporter.loaded();

        let names: Vec<_> =
            std::iter::once("node").chain(labels.classes.iter().map(String::as_str)).collect();
        let [scores, errors, mut chances] = matrices
            .map(|output| output.map(|output| MatrixWriter::new(output, &nodes, &names, false)));
        [&scores, &errors, &chances]
            .into_iter()
            .flatten()
            .try_for_each(MatrixWriter::require_space)?;
        let buffers = [&scores, &errors, &chances].into_iter().flatten().map(MatrixWriter::bytes);
        options.host.reserve(
            &nodes.graph,
            buffers.sum::<u64>() + output.buffer_bytes(3 * nodes.rows(), 3) as u64,
        );
        let classifier = Classifier {
            hold: model.hold,
            // A model's scores rank the nodes beyond a confidence of 1, for the area under the ROC curve.
            keeps_scores: own.scores.is_some() || (features.is_some() && labels.classes.len() == 2),
            keeps_probabilities: chances.is_some(),
            validation: split.validation.clone().map(Into::into),
            classes: labels.classes.len(),
            names: labels.classes.clone(),
            options,
        };
        let mut writers = [scores, errors];
        let mut write = |panel: ScorePanel| {
            let mut pairs = writers
                .iter_mut()
                .zip([panel.scores, panel.standard_errors])
                .filter_map(|(writer, matrix)| writer.as_mut().zip(matrix));
            pairs.try_for_each(|(writer, matrix)| writer.put(panel.first, matrix.view()))
        };
        let (mut result, draws) = console.during("classifying", || {
            self.classify(&classifier, &nodes.graph, features.as_ref(), &split, &mut write)
        })?;
        if role.is_shard() {
            return role.finish(&result.report, console);
        }

        if let Some((writer, matrix)) = chances.as_mut().zip(result.probabilities.take()) {
            writer.put(0, matrix.view())?;
        }
        let writers = writers.into_iter().chain([chances]).flatten();
        let matrices: Vec<_> = writers.map(MatrixWriter::finish).collect::<Result<_>>()?;
        let draw = |places: &_| {
            plot::classes(&nodes.graph, places, &labels.classes, &split.draws[0], &result.classes)
        };
        let plot = picture.map(|picture| picture.draw(draw)).transpose()?;
        write_classes(&output, &nodes, &labels.classes, &result)?;
        let mut files = Vec::from_iter(plot);
        for output in matrices.into_iter().chain([output]) {
            files.extend(output.into_file()?);
        }

        reporter.stop(&mut result.report, console);
        let scores = Scores::of(draws, labels.classes.len());
        let keys = Keys { result: &result, classes: &labels.classes, scores: &scores };
        let summary = reporter.finish(&result.report, keys, files)?;
        role.finish(&result.report, console)?;
        self.print_summary(&result, &summary, console);
        scores.print(&labels.classes, console);
        Ok(())
    }

    /// The result of the first draw, with the time of all, and how each has fared.
    fn classify(
        &self,
        classifier: &Classifier,
        graph: &Graph,
        features: Option<&(Signals, NodeIndex)>,
        Split { draws, truth, .. }: &Split,
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<(Classified, Vec<Draw>)> {
        let (mut first, mut scored, mut seconds) = (Classified::default(), Vec::new(), 0.0);
        let mut take = |draw: usize, result: Classified| {
            let seed = self.options.seed.unwrap_or(0).wrapping_add(draw as u64);
            // A shard has no classes yet.
            let truth = truth.as_ref().filter(|_| !result.classes.is_empty());
            scored.extend(truth.map(|truth| {
                Draw::new(seed, &result, Accuracy::of_result(&result, &draws[draw], truth))
            }));
            seconds += result.report.seconds.solve;
            if draw == 0 {
                first = result;
            }
            Ok(())
        };
        match features.map(|(features, index)| (features, features.joined(index))) {
            Some((read, source)) if self.predictions.is_some() => {
                let names = read.has_names.then_some(&read.names[..]);
                let columns = class_columns(names, read.names.len(), &classifier.names);
                let columns = columns.map_err(|message| read.error(message))?;
                classifier
                    .run_each_with_predictions::<f64>(graph, draws, &source, &columns, &mut take)
            }
            Some((read, source)) if read.is_single_precision() => {
                classifier.run_each_with_features::<f32>(graph, draws, &source, &mut take)
            }
            Some((_, source)) => {
                classifier.run_each_with_features::<f64>(graph, draws, &source, &mut take)
            }
            None if draws.len() > 1 => classifier.run_each(graph, draws, &mut take),
            None => take(0, classifier.stream(graph, &draws[0], write)?),
        }?;
        write(ScorePanel::taken_from(&mut first))?;
        first.report.seconds.solve = seconds;
        scored.sort_by_key(|draw| draw.seed.wrapping_sub(self.options.seed.unwrap_or(0)));
        Ok((first, scored))
    }

    fn read_features(
        &self,
        path: &Path,
        labels: &Labels,
        node_index: &mut NodeIndex,
        console: &Console,
    ) -> Result<Signals> {
        let is_same = |other: &Path| {
            path.canonicalize()
                .is_ok_and(|own| other.canonicalize().is_ok_and(|other| own == other))
        };
        let mut options = self.files.table.options(&[], &self.files.reading);
        options.purpose = SignalPurpose::Features(labels.column.filter(|_| is_same(&self.labels)));
        let features = read_signals(Source::open(path)?, &options, node_index, console)?;
        if let absent @ 1.. = features.nodes_without_a_row(node_index).count() {
            console.warn(format_args!(
                "no {} for {}, which have only those around them",
                if self.predictions.is_some() { "predictions" } else { "features" },
                counted(absent, "node")
            ));
        }
        Ok(features)
    }

    fn read(&self, console: &Console) -> Result<(NodeIndex, Labels, Split)> {
        let label_source = Source::open(&self.labels)?;
        let truth_source = self.own.truth.as_deref().map(Source::open).transpose()?;
        let mut node_index = self.files.reading.read_indexed(&self.graph, console)?;
        let mut options = self.files.table.options(self.own.label.as_slice(), &self.files.reading);
        options.unlabelled.clone_from(&self.own.unlabelled);
        let mut read =
            |source| console.read(source, |source| Labels::read(source, &options, &mut node_index));
        let (labels, truth) = (read(label_source)?, truth_source.map(read).transpose()?);
        let is_apart = |truth: &&Labels| truth.numbered_as(&labels).all(|label| label.1.is_none());
        if let Some((truth, path)) = truth.as_ref().filter(is_apart).zip(self.own.truth.as_ref()) {
            let (theirs, ours) = (quoted(&truth.classes[0]), quoted(&labels.classes[0]));
            let message = format!(
                "--truth has classes like {theirs}, and the labels like {ours}; spell them alike"
            );
            return Err(rsforest::Error::content(path, None, message));
        }
        let split = self.read_split(&labels, truth.as_ref(), &mut node_index, console)?;
        Ok((node_index, labels, split))
    }

    fn print_summary(&self, result: &Classified, work: &str, console: &Console) {
        let nodes = |count: usize| counted(count, "node");
        print_notices(console, &result.report, "mu", self.files.outputs.stderr.is_some());
        if let (Some(Parameter::Auto), Some(mu)) = (self.model.hold.alpha, result.mu) {
            console.note(format_args!("That is alpha = {}.", rounded(2.0 / (2.0 + mu))));
        }
        if let Some(ModelChoice { model, held_out_accuracy, graph_gain, .. }) = result.choice {
            let (accuracy, gain) = (100.0 * held_out_accuracy, 100.0 * graph_gain);
            console.note(format_args!(
                "Held-out labels chose the model '{model}', which got {accuracy:.1}% of them right. The graph added {gain:.1} points."
            ));
        }
        console.note(format_args!(
            "Classified {} from {} {work}.",
            nodes(result.report.nodes - result.unreachable),
            counted(result.labelled, "label")
        ));
        if result.unreachable > 0 {
            console.note(format_args!(
                "No class for {} with no path to a label.",
                nodes(result.unreachable)
            ));
        }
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

//! Reads labels, classifies, and writes the results.

use std::path::Path;

use super::scores::{Draw, Scores};
use super::split::Split;
use crate::command::classify::Arguments;
use crate::command::console::Console;
use crate::command::delivery::Delivery;
use crate::command::flags::read_signals;
use crate::command::job_flags::FileFlags;
use crate::command::report::{print_notices, print_shard, rounded, summary};
use crate::command::shard_flags::manifest_flags;
use crate::command::usage::{or_usage_error, usage_error};
use crate::engine::options::Parameter;
use crate::engine::shard::JobManifest;
use crate::format::output::panels::MatrixForm;
use crate::format::output::record::OutputFormat;
use crate::io::{
    Labels, MatrixWriter, NodeIndex, OrderedNodes, Output, SignalPurpose, Signals, Source,
};
use crate::load::class_columns::class_columns;
use crate::messages::{counted, quoted};
use crate::task::classify::classified::{ScorePanel, ScoreSink};
use crate::{Accuracy, Classified, Classifier, Graph, Inputs, ModelChoice, Result, plot};

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { model, label_flags, long_job, .. } = self;
        let FileFlags { outputs, stderr, table, reading, .. } = &self.files;
        or_usage_error(model.hold.check_choices());
        long_job.check(&self.options, outputs);
        if long_job.shard.is_some() && label_flags.scores.is_some() {
            usage_error("a shard has no scores yet; give --scores to merge");
        }
        let mut options = self.files.completed(self.options.clone(), console);
        let path = outputs.output.as_deref().filter(|_| long_job.shard.is_none());
        let output = Output::create(path, table.raw)?;
        let scores = table.create(label_flags.scores.as_deref())?;
        let errors = table.create(stderr.as_deref())?;
        let chances = table.create(self.split.probabilities.as_deref())?;
        let mut delivery = Delivery::open(&outputs.plot, outputs.report.as_deref(), console)?;

        let (mut node_index, labels, split) = self.read(console)?;
        let read = |path| self.read_features(path, &labels, &mut node_index, console);
        let features =
            self.features.as_deref().or(self.predictions.as_deref()).map(read).transpose()?;
        let all = delivery.nodes(&node_index, reading)?;
        let in_input_order = |index: &_| labels.nodes_in_row_order(index);
        let nodes = self.files.listed_nodes(&all, &mut node_index, &in_input_order, console)?;
        let features = features.map(|features| (features, node_index));
        if !long_job.is_alone() {
            let flags = manifest_flags(model.flags(), &options);
            let manifest = JobManifest::new("classify", flags, &nodes.graph, labels.classes.len());
            delivery.run_files = long_job.begin(manifest, None, outputs, &mut options, console)?;
        }

        let host = &mut options.host;
        host.reserve(&nodes.graph, output.buffer_bytes(3 * nodes.rows(), 3) as u64);
        let mut writer = |output: Option<Output>| {
            let form = MatrixForm::new("node", &labels.classes);
            output.map(|output| MatrixWriter::reserve(output, &nodes, form, host)).transpose()
        };
        let (mut writers, chances) = ([writer(scores)?, writer(errors)?], writer(chances)?);
        let classifier = Classifier {
            hold: model.hold,
            // A model's scores rank the nodes beyond a confidence of 1, for the area under the ROC curve.
            keeps_scores: writers[0].is_some() || (features.is_some() && labels.classes.len() == 2),
            keeps_probabilities: chances.is_some(),
            validation: split.validation.clone().map(Into::into),
            classes: labels.classes.len(),
            names: labels.classes.clone(),
            options,
        };
        let mut write = |first: usize, panel: ScorePanel| {
            let pairs = writers.iter_mut().zip(panel);
            let mut wanted = pairs.filter_map(|(writer, matrix)| writer.as_mut().zip(matrix));
            wanted.try_for_each(|(writer, matrix)| writer.put(first, matrix.view()))
        };
        let (mut result, draws) = delivery.work("classifying", || {
            self.classify(&classifier, &nodes.graph, features.as_ref(), &split, &mut write)
        })?;
        if let Some(shard) = long_job.shard {
            return delivery.commit(()).map(|()| print_shard(console, &result.report, shard));
        }

        for writer in writers.into_iter().flatten() {
            delivery.add(writer.finish()?)?;
        }
        if let Some((writer, matrix)) = chances.zip(result.probabilities.take()) {
            delivery.add(writer.write(matrix.view())?)?;
        }
        write_classes(&output, &nodes, &labels.classes, &result)?;
        delivery.add(output)?;
        delivery.draw(|places| {
            plot::classes(&nodes.graph, places, &labels.classes, &split.draws[0], &result.classes)
        })?;
        delivery.complete(&mut result.report);
        let scores = Scores { draws, classes: &labels.classes };
        delivery.commit(scores.report(&result))?;
        self.print_summary(&result, console);
        scores.print(console);
        Ok(())
    }

    /// The result of the first draw, with the time of all, and how each has fared.
    fn classify(
        &self,
        classifier: &Classifier,
        graph: &Graph,
        features: Option<&(Signals, NodeIndex)>,
        Split { draws, truth, .. }: &Split,
        write: &mut ScoreSink<'_>,
    ) -> Result<(Classified, Vec<Draw>)> {
        let (mut first, mut scored, mut seconds) = (Classified::default(), Vec::new(), 0.0);
        let take = &mut |draw: usize, result: Classified| {
            let seed = self.options.seed.unwrap_or(0).wrapping_add(draw as u64);
            // A shard has no classes yet.
            let truth = truth.as_ref().filter(|_| !result.classes.is_empty());
            let counts = truth.map(|truth| Accuracy::of_result(&result, &draws[draw], truth));
            scored.extend(counts.map(|counts| Draw { seed, mu: result.mu, counts }));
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
                let inputs = Inputs::Predictions(&source, &columns);
                classifier.run_each::<f64>(graph, draws, inputs, None, take)
            }
            Some((read, source)) if read.is_single_precision() => {
                classifier.run_each::<f32>(graph, draws, Inputs::Features(&source), None, take)
            }
            Some((_, source)) => {
                classifier.run_each::<f64>(graph, draws, Inputs::Features(&source), None, take)
            }
            None => classifier.run_each::<f64>(graph, draws, Inputs::None, Some(write), take),
        }?;
        write(0, [first.scores.take(), first.standard_errors.take()])?;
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
        let labels_file = self.labels.canonicalize().ok();
        let is_same = path.canonicalize().is_ok_and(|file| Some(file) == labels_file);
        let mut options = self.files.table.options(&[], &self.files.reading);
        options.purpose = SignalPurpose::Features(labels.column.filter(|_| is_same));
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
        let truth_source = self.label_flags.truth.as_deref().map(Source::open).transpose()?;
        let mut node_index = self.files.reading.read(&self.graph, console)?;
        let mut options =
            self.files.table.options(self.label_flags.label.as_slice(), &self.files.reading);
        options.unlabelled.clone_from(&self.label_flags.unlabelled);
        let mut read =
            |source| console.read(source, |source| Labels::read(source, &options, &mut node_index));
        let (labels, truth) = (read(label_source)?, truth_source.map(read).transpose()?);
        let is_apart = |truth: &&Labels| truth.numbered_as(&labels).all(|label| label.1.is_none());
        if let Some((truth, path)) =
            truth.as_ref().filter(is_apart).zip(self.label_flags.truth.as_ref())
        {
            let (theirs, ours) = (quoted(&truth.classes[0]), quoted(&labels.classes[0]));
            let message = format!(
                "--truth has classes like {theirs}, and the labels like {ours}; spell them alike"
            );
            return Err(rsforest::Error::content(path, None, message));
        }
        let split = self.read_split(&labels, truth.as_ref(), &mut node_index, console)?;
        Ok((node_index, labels, split))
    }

    fn print_summary(&self, result: &Classified, console: &Console) {
        let nodes = |count: usize| counted(count, "node");
        print_notices(console, &result.report, "mu", self.files.stderr.is_some());
        if let (Some(Parameter::Auto), Some(mu)) = (self.model.hold.alpha, result.mu) {
            console.note(format_args!("That is alpha = {}.", rounded(2.0 / (2.0 + mu))));
        }
        if let Some(ModelChoice { model, held_out_accuracy, graph_gain, .. }) = result.choice {
            let (accuracy, gain) = (100.0 * held_out_accuracy, 100.0 * graph_gain);
            console.note(format_args!(
                "Held-out labels chose the model '{model}', which got {accuracy:.1}% of them right. The graph added {gain:.1} points."
            ));
        }
        let classified = nodes(result.report.nodes - result.unreachable);
        let labels = counted(result.labelled, "label");
        console.note(format_args!(
            "Classified {classified} from {labels} {}.",
            summary(&result.report)
        ));
        if result.unreachable > 0 {
            let unreachable = nodes(result.unreachable);
            console.note(format_args!("No class for {unreachable} with no path to a label."));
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

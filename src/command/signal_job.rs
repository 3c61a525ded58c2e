//! Streams signals through the engine to their outputs, and sums the job up.

use std::path::Path;

use rsforest::io::{MatrixWriter, NodeIndex, OrderedNodes, Output, Signals, SparseOutput};
use rsforest::ndarray::s;
use rsforest::{
    Largest, Partitions, Precision, Real, Report, Result, Significance, Smoothed, Smoother, Step,
};

use crate::command::console::Console;
use crate::command::job_flags::FileFlags;
use crate::command::report::{Reporter, print_diagonal, print_notices, rounded};
use crate::command::shard_flags::Role;
use crate::format::messages::counted;
use crate::plot;
use crate::system::atomic_file::AtomicFile;

/// The files of a job, opened before its work.
pub struct Outputs {
    /// For the values, and then for each further matrix of the result that is wanted. A shard has none.
    matrices: Vec<Output>,
    /// In place of those, for so many values of each column.
    largest: Option<(SparseOutput, usize)>,
    plot: Option<AtomicFile>,
    reporter: Reporter,
}

impl Outputs {
    /// `further` are the paths of the variances and of the leave-one-out predictions.
    pub fn create(
        FileFlags { outputs, table, .. }: &FileFlags,
        further: [Option<&Path>; 2],
        top: Option<usize>,
        role: &Role,
    ) -> Result<Self> {
        let path = outputs.output.as_deref();
        let largest = top
            .map(|count| SparseOutput::create(path, table.raw).map(|output| (output, count)))
            .transpose()?;
        let values = (!role.is_shard() && top.is_none())
            .then(|| Output::create(path, table.raw))
            .transpose()?;
        let mut matrices = Vec::from_iter(values);
        for path in [outputs.stderr.as_deref(), further[0], further[1]] {
            matrices.extend(table.create(path)?);
        }
        Ok(Self {
            matrices,
            largest,
            plot: outputs.plot.create()?,
            reporter: Reporter::start(outputs.report.as_ref())?,
        })
    }
}

/// What a job does, with the parameters that `--report` lists.
#[derive(Clone, Copy, serde::Serialize)]
#[serde(untagged)]
pub enum Task {
    /// With the q of all nodes, if there is one.
    Smoothing {
        q: Option<f64>,
    },
    Propagation {
        damping: f64,
        sigma: f64,
    },
    Heat {
        t: f64,
    },
}

impl Task {
    fn verbs(self) -> [&'static str; 2] {
        match self {
            Self::Smoothing { .. } => ["smoothing", "Smoothed"],
            Self::Propagation { .. } => ["propagating", "Propagated"],
            Self::Heat { .. } => ["diffusing", "Diffused"],
        }
    }
}

/// The keys of `--report`.
#[derive(serde::Serialize)]
struct Keys<'a> {
    #[serde(flatten)]
    report: &'a Report,
    #[serde(flatten)]
    task: Task,
    precision: &'static str,
}

pub struct Job<'a> {
    pub node_index: NodeIndex,
    pub nodes: OrderedNodes,
    pub signals: Signals,
    pub smoother: Smoother,
    /// Forests to apply in place of the smoother's own.
    pub kept: Option<Partitions>,
    pub task: Task,
    pub tolerance: Option<f64>,
    /// Whether variances are wanted, with no noise level to scale them.
    pub lacks_unit: bool,
    pub precision: Precision,
    pub role: &'a Role,
    pub files: &'a FileFlags,
    pub console: &'a Console,
}

/// The precision that was asked for, or else that of the signals, unless their offset needs `f64`.
pub fn precision_for(
    signals: &Signals,
    given: Option<Precision>,
    tolerance: Option<f64>,
) -> Precision {
    given.unwrap_or(if signals.suits_single_precision(tolerance) {
        Precision::F32
    } else {
        Precision::F64
    })
}

impl Job<'_> {
    /// Ranks the nodes of each column by their z-score among so many null sets. `outputs` is for the largest.
    pub fn run_with_nulls(self, outputs: Outputs, nulls: usize) -> Result<()> {
        let Outputs { largest, mut reporter, .. } = outputs;
        let (output, count) = largest.expect("null sets give a long table");
        let (Self { nodes, signals, console, .. }, mut smoother) = (&self, self.smoother.clone());
        reporter.loaded();
        smoother.settings.reserved_bytes =
            28 * (count.min(nodes.rows()) * signals.names.len()) as u64;
        let (mut columns, mut tests) = (Vec::new(), Vec::new());
        let mut keep = |_, found: Significance| {
            let ranked = found.ranked(count, self.ranked_nodes()).into_iter();
            let entry = |node: u32| {
                let own = node as usize;
                (
                    (node, found.values[own] as f32),
                    [found.z[own], found.p[own], found.fdr[own]].map(|value| value as f32),
                )
            };
            let (entries, own): (Vec<_>, Vec<_>) = ranked.map(entry).unzip();
            columns.push(entries);
            tests.push(own);
            Ok(())
        };
        let (source, precision) = (signals.joined(&self.node_index), self.precision);
        let mut report = console.during("propagating", || match precision {
            Precision::F32 => smoother.significance::<f32>(&nodes.graph, &source, nulls, &mut keep),
            _ => smoother.significance::<f64>(&nodes.graph, &source, nulls, &mut keep),
        })?;
        let files = Vec::from_iter(output.write(nodes, &signals.names, &columns, &tests)?);
        reporter.stop(&mut report);
        let precision = if precision == Precision::F32 { "f32" } else { "f64" };
        let summary = reporter.finish(
            &report,
            Keys { report: &report, task: self.task, precision },
            files,
            console,
        )?;
        self.print_summary(&report, None, &summary);
        Ok(())
    }

    /// An id that is in no edge keeps its own value, which says nothing of the graph, so it is not ranked.
    fn ranked_nodes(&self) -> usize {
        if self.signals.has_ids { self.node_index.in_graph() } else { self.nodes.rows() }
    }

    pub fn run(self, outputs: Outputs) -> Result<()> {
        match self.precision {
            Precision::F32 => self.run_in::<f32>(outputs),
            _ => self.run_in::<f64>(outputs),
        }
    }

    fn run_in<T: Real>(
        self,
        Outputs { matrices, largest, plot, mut reporter }: Outputs,
    ) -> Result<()> {
        let Self {
            nodes, signals, console, files: FileFlags { outputs: flags, reading, .. }, ..
        } = &self;
        let picture = flags.plot.read(plot, reading, &self.node_index, nodes, console)?;
        reporter.loaded();
        let in_input_order = flags.input_order.then(|| OrderedNodes {
            graph: nodes.graph.clone(),
            order: Some(signals.nodes_in_row_order(&self.node_index)),
        });
        let nodes = in_input_order.as_ref().unwrap_or(nodes);

        let names: Vec<_> =
            std::iter::once(&signals.id_name).chain(&signals.names).map(String::as_str).collect();
        let mut writers: Vec<_> = matrices
            .into_iter()
            .map(|output| MatrixWriter::new(output, nodes, &names, signals.is_vector))
            .map(|mut writer| {
                writer.name_type.clone_from(&signals.name_type);
                (writer.long, writer.time_parts) = (signals.long.clone(), signals.time_parts());
                if signals.is_transposed { writer.transposed(signals.has_names) } else { writer }
            })
            .collect();
        let (mut first_column, mut width) = (Vec::new(), 0);
        let mut largest = largest.map(|(output, count)| (output, Largest::new(count)));
        let mut smoother = self.smoother.clone();
        smoother.settings.reserved_bytes = largest
            .as_ref()
            .map_or(0, |(_, largest)| largest.bytes(nodes.rows(), signals.names.len()));
        let ranked = self.ranked_nodes();
        let mut write = |first: usize, panel: Smoothed<T>| {
            width = panel.values.ncols().max(width);
            if first == 0 && picture.is_some() {
                first_column.extend(panel.values.column(0).iter().map(|value| value.widen()));
            }
            largest
                .iter_mut()
                .for_each(|(_, largest)| largest.add(panel.values.slice(s![..ranked, ..])));
            let matrices =
                [Some(panel.values), panel.standard_errors, panel.variance, panel.leave_one_out];
            let matrices = matrices.into_iter().flatten();
            writers
                .iter_mut()
                .zip(matrices)
                .try_for_each(|(writer, matrix)| writer.put(first, matrix.view()))
        };
        let source = signals.joined(&self.node_index);
        let mut report = console.during(self.task.verbs()[0], || match &self.kept {
            Some(kept) => kept.stream(&source, &mut write),
            None => smoother.stream(&nodes.graph, &source, &mut write),
        })?;
        if report.missing == report.nodes * report.columns {
            return Err(signals.error("every value is missing; check the columns (see --values)"));
        }

        let task = report
            .choice
            .as_ref()
            .map_or(self.task, |choice| Task::Smoothing { q: Some(choice.value) });
        let q = if let Task::Smoothing { q } = task { q } else { None };
        let outputs: Vec<_> = console.during("writing", || {
            writers.into_iter().map(MatrixWriter::finish).collect::<Result<_>>()
        })?;
        let mut files = Vec::new();
        if let Some(picture) = picture {
            let given = Vec::from_iter(signals.columns::<f64>(0..1, &self.node_index)?);
            let title = q.map_or(task.verbs()[1].to_lowercase(), |q| format!("smoothed, q = {q}"));
            let panels = [(&*signals.names[0], &given[..]), (&title, &first_column)];
            files.push(picture.draw(|places| plot::values(&nodes.graph, places, panels))?);
        }
        for output in outputs.into_iter().rev() {
            files.extend(output.into_file()?);
        }
        if let Some((output, largest)) = largest {
            files.extend(output.write(nodes, &signals.names, largest.columns(), &[])?);
        }
        reporter.stop(&mut report);
        if !self.role.is_shard() {
            self.warn_of_limits(&report);
        }
        let keys = Keys { report: &report, task, precision: T::NAME };
        let summary = reporter.finish(&report, keys, files, console)?;
        if width < report.columns {
            console.note(format_args!("The columns went through {width} at a time."));
        }
        self.role.finish(&report, console)?;
        if !self.role.is_shard() {
            self.print_summary(&report, q, &summary);
        }
        Ok(())
    }

    fn warn_of_limits(&self, report: &Report) {
        if report.falls_short_of(self.tolerance) {
            self.console.warn("rounding keeps the error above the tolerance, as a share of the variation; use --precision f64, or take off the offset");
        }
        if report.error_bound.is_some() && !report.unbiased && report.step != Some(Step::Adaptive) {
            self.console.warn("the forests took a column out of the tolerance, so it is the solver's alone, and not unbiased");
        }
        if report.unfilled > 0 {
            let cells = counted(report.unfilled as u64, "cell");
            self.console.warn(format_args!("{cells} left empty, in components that have no value"));
        }
    }

    fn print_summary(&self, report: &Report, q: Option<f64>, summary: &str) {
        let console = self.console;
        print_notices(console, report, "q", self.files.outputs.stderr.is_some());
        if let Some(q) = q.filter(|_| self.lacks_unit) {
            console.note(format_args!(
                "The variances are for noise of standard deviation 1/√q = {}; give --noise-sd for your own, or let `rsforest fit` estimate it.",
                rounded(q.sqrt().recip())
            ));
        }
        print_diagonal(console, report, &self.signals.names);
        let count = |count: usize, noun| counted(count as u64, noun);
        let filled = match report.missing - report.unfilled {
            0 => String::new(),
            zeros if matches!(self.task, Task::Propagation { .. }) => {
                format!(", taking {} for 0,", count(zeros, "empty cell"))
            }
            filled => format!(", filling {},", count(filled, "missing value")),
        };
        console.note(format_args!(
            "{} {}{} on {}{filled} {summary}.",
            self.task.verbs()[1],
            count(report.columns, "column"),
            report
                .nulls
                .map(|nulls| format!(", with {} for each,", count(nulls, "null set")))
                .unwrap_or_default(),
            count(report.nodes, "node")
        ));
    }
}

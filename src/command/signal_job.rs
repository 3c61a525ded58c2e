//! Streams signals through the engine to their outputs, and sums the job up.

use std::path::Path;

use ndarray::s;

use crate::command::console::Console;
use crate::command::job_flags::FileFlags;
use crate::command::report::{Reporter, print_diagonal, print_notices};
use crate::command::shard_flags::Role;
use crate::engine::options::Options;
use crate::engine::system::System;
use crate::io::{MatrixWriter, NodeIndex, OrderedNodes, Output, Signals, SparseOutput};
use crate::messages::counted;
use crate::system::atomic_file::AtomicFile;
use crate::{
    Hops, Largest, Precision, Propagation, Real, Report, Result, Significance, Smoothed, Smoother,
    plot,
};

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

pub struct Job<'a> {
    pub node_index: NodeIndex,
    pub nodes: OrderedNodes,
    pub signals: Signals,
    pub smoother: Smoother,
    pub role: &'a Role,
    pub files: &'a FileFlags,
    pub console: &'a Console,
}

/// Unless a precision was asked for, takes that of the signals, or `f64` if their offset needs it.
pub fn settle_precision(options: &mut Options, signals: &Signals) {
    let is_single = options.precision.is_none() && signals.suits_single_precision(options.tol);
    options.precision.get_or_insert(if is_single { Precision::F32 } else { Precision::F64 });
}

impl Job<'_> {
    /// What the job is doing, and what it has done.
    fn verbs(&self) -> [&'static str; 2] {
        match self.smoother.system {
            Some(System::Propagation(_)) => ["propagating", "Propagated"],
            Some(System::Heat(_)) => ["diffusing", "Diffused"],
            _ => ["smoothing", "Smoothed"],
        }
    }

    /// Ranks the nodes of each column by their z-score among so many null sets. `outputs` is for the largest.
    pub fn run_with_nulls(self, outputs: Outputs, nulls: usize) -> Result<()> {
        let Outputs { largest, mut reporter, .. } = outputs;
        let (output, count) = largest.expect("null sets give a long table");
        let (Self { nodes, signals, console, .. }, mut smoother) = (&self, self.smoother.clone());
        reporter.loaded();
        settle_precision(&mut smoother.options, signals);
        let entries = count.min(nodes.rows()) * signals.names.len();
        smoother.options.host.reserve(&nodes.graph, 28 * entries as u64);
        let (mut columns, mut tests) = (Vec::new(), Vec::new());
        let mut keep = |_, found: Significance| {
            let ranked = found.ranked(count, self.ranked_nodes());
            let Significance { values, z, p, fdr } = &found;
            let entry = |&node: &u32| (node, values[node as usize] as f32);
            let test = |&node: &u32| [z, p, fdr].map(|all| all[node as usize] as f32);
            columns.push(Vec::from_iter(ranked.iter().map(entry)));
            tests.push(Vec::from_iter(ranked.iter().map(test)));
            Ok(())
        };
        let source = signals.joined(&self.node_index);
        let mut report = console.during("propagating", || match smoother.options.precision {
            Some(Precision::F32) => {
                smoother.significance::<f32>(&nodes.graph, &source, nulls, &mut keep)
            }
            _ => smoother.significance::<f64>(&nodes.graph, &source, nulls, &mut keep),
        })?;
        let files = Vec::from_iter(output.write(nodes, &signals.names, &columns, &tests)?);
        reporter.stop(&mut report, console);
        self.print_summary(&report, &reporter.finish(&report, &report, files)?);
        Ok(())
    }

    /// An id that is in no edge keeps its own value, which says nothing of the graph, so it is not ranked.
    fn ranked_nodes(&self) -> usize {
        if self.signals.has_ids { self.node_index.in_graph() } else { self.nodes.rows() }
    }

    /// Writes each of some hops, with no whole panel in memory. An input of 16 bits keeps them.
    pub fn run_hops(mut self, outputs: Outputs, walk: Propagation, counts: &[usize]) -> Result<()> {
        let options = &mut self.smoother.options;
        if self.signals.is_half_precision() && self.signals.suits_single_precision(options.tol) {
            options.precision.get_or_insert(Precision::F16);
        }
        self.run_any(outputs, Some(Hops::new(walk, counts)))
    }

    pub fn run(self, outputs: Outputs) -> Result<()> {
        self.run_any(outputs, None)
    }

    fn run_any(mut self, outputs: Outputs, hops: Option<Hops>) -> Result<()> {
        settle_precision(&mut self.smoother.options, &self.signals);
        let in_input_order = |index: &_| self.signals.nodes_in_row_order(index);
        let listed = self.files.listed_nodes(
            &self.nodes,
            &mut self.node_index,
            &in_input_order,
            self.console,
        )?;
        match self.smoother.options.precision {
            Some(Precision::F64) => self.run_in::<f64>(outputs, &listed, hops),
            _ => self.run_in::<f32>(outputs, &listed, hops),
        }
    }

    fn run_in<T: Real>(
        self,
        Outputs { matrices, largest, plot, mut reporter }: Outputs,
        nodes: &OrderedNodes,
        hops: Option<Hops>,
    ) -> Result<()> {
        let Self { signals, console, files: FileFlags { outputs: flags, reading, .. }, .. } = &self;
        let picture = flags.plot.read(plot, reading, &self.node_index, &self.nodes, console)?;
        reporter.loaded();

        let counts = hops.as_ref().map(|hops| hops.counts.clone());
        let names: Vec<_> =
            std::iter::once(&signals.id_name).chain(&signals.names).map(String::as_str).collect();
        let mut writers: Vec<_> = matrices
            .into_iter()
            .map(|output| MatrixWriter::new(output, nodes, &names, signals.is_vector))
            .map(|mut writer| {
                writer.name_type.clone_from(&signals.name_type);
                (writer.long, writer.time_parts) = (signals.long.clone(), signals.time_parts());
                writer.hops = counts.as_deref().filter(|counts| counts.len() > 1);
                writer.is_half = self.smoother.options.precision == Some(Precision::F16);
                if signals.is_transposed && hops.is_none() {
                    writer.transposed(signals.has_names)
                } else {
                    writer
                }
            })
            .collect();
        writers.iter().try_for_each(MatrixWriter::require_space)?;
        let (mut first_column, mut width) = (Vec::new(), 0);
        let mut largest = largest.map(|(output, count)| (output, Largest::new(count)));
        let mut smoother = self.smoother.clone();
        let kept =
            largest.iter().map(|(_, largest)| largest.bytes(nodes.rows(), signals.names.len()));
        let bytes = kept.chain(writers.iter().map(MatrixWriter::bytes)).sum();
        smoother.options.host.reserve(&nodes.graph, bytes);
        let ranked = self.ranked_nodes();
        let (graph, source) = (&nodes.graph, signals.joined(&self.node_index));
        let mut report = console.during(self.verbs()[0], || match hops {
            Some(hops) => {
                let hops = Hops { rows: nodes.order.clone(), options: smoother.options, ..hops };
                hops.stream(graph, &source, &mut |panel| {
                    writers[0].put_rows(panel.layer, panel.columns, panel.fill)
                })
            }
            None => smoother.stream(graph, &source, &mut |first, panel: Smoothed<T>| {
                width = panel.values.ncols().max(width);
                if first == 0 && picture.is_some() {
                    first_column.extend(panel.values.column(0).iter().map(|value| value.widen()));
                }
                if let Some((_, largest)) = &mut largest {
                    largest.add(panel.values.slice(s![..ranked, ..]));
                }
                let mut pairs = writers.iter_mut().zip(panel.into_matrices().into_iter().flatten());
                pairs.try_for_each(|(writer, matrix)| writer.put(first, matrix.view()))
            }),
        })?;
        if report.missing == report.nodes * report.columns {
            return Err(signals.error("every value is missing; check the columns (see --values)"));
        }

        let outputs: Vec<_> = console.during("writing", || {
            writers.into_iter().map(MatrixWriter::finish).collect::<Result<_>>()
        })?;
        let mut files = Vec::new();
        if let Some(picture) = picture {
            let given = Vec::from_iter(signals.columns::<f64>(0..1, &self.node_index)?);
            let title =
                report.q().map_or(self.verbs()[1].to_lowercase(), |q| format!("smoothed, q = {q}"));
            let panels = [(&*signals.names[0], &given[..]), (&title, &first_column)];
            files.push(picture.draw(|places| plot::values(&nodes.graph, places, panels))?);
        }
        for output in outputs.into_iter().rev() {
            files.extend(output.into_file()?);
        }
        if let Some((output, largest)) = largest {
            files.extend(output.write(nodes, &signals.names, largest.columns(), &[])?);
        }
        reporter.stop(&mut report, console);
        let summary = reporter.finish(&report, &report, files)?;
        if (1..report.columns).contains(&width) {
            console.note(format_args!("The columns went through {width} at a time."));
        }
        self.role.finish(&report, console)?;
        if !self.role.is_shard() {
            self.print_summary(&report, &summary);
        }
        Ok(())
    }

    fn print_summary(&self, report: &Report, summary: &str) {
        let console = self.console;
        print_notices(console, report, "q", self.files.outputs.stderr.is_some());
        print_diagonal(console, report, &self.signals.names);
        let filled = match report.missing - report.unfilled {
            0 => String::new(),
            _ if matches!(self.smoother.system, Some(System::Propagation(_))) => String::new(),
            filled => format!(", filling {},", counted(filled, "missing value")),
        };
        let nulls = report.nulls.map(|nulls| counted(nulls, "null set"));
        let nulls = nulls.map(|nulls| format!(", with {nulls} for each,")).unwrap_or_default();
        let [_, done] = self.verbs();
        let (columns, nodes) = (counted(report.columns, "column"), counted(report.nodes, "node"));
        console.note(format_args!("{done} {columns}{nulls} on {nodes}{filled} {summary}."));
    }
}

//! Streams signals through the engine to their outputs, and sums the job up.

use std::path::Path;

use ndarray::s;

use crate::command::console::Console;
use crate::command::delivery::Delivery;
use crate::command::job_flags::FileFlags;
use crate::command::report::{print_diagonal, print_notices, print_shard, summary};
use crate::engine::options::Options;
use crate::engine::shard::Shard;
use crate::engine::system::System;
use crate::format::output::panels::MatrixForm;
use crate::format::output::sparse::SparseFile;
use crate::io::{MatrixWriter, NodeIndex, OrderedNodes, Output, Signals};
use crate::messages::counted;
use crate::{
    Hops, Largest, Precision, Real, Report, Result, Significance, Smoothed, Smoother, plot,
};

/// The files of a job, opened before its work.
pub struct Outputs<'a> {
    /// For the values, and then for each further matrix of the result that is wanted.
    matrices: Vec<Output>,
    /// In place of those, for so many values of each column.
    largest: Option<(SparseFile, usize)>,
    /// In place of any result, the sums of this shard.
    shard: Option<Shard>,
    pub delivery: Delivery<'a>,
}

impl<'a> Outputs<'a> {
    /// `further` are the paths of the variances and of the leave-one-out predictions.
    pub fn create(
        FileFlags { outputs, stderr, table, .. }: &'a FileFlags,
        further: [Option<&Path>; 2],
        top: Option<usize>,
        shard: Option<Shard>,
        console: &'a Console,
    ) -> Result<Self> {
        let path = outputs.output.as_deref();
        let ranking = top.map(|_| SparseFile::create(path, table.raw)).transpose()?;
        let values = (shard.is_none() && top.is_none()).then(|| Output::create(path, table.raw));
        let mut matrices = Vec::from_iter(values.transpose()?);
        for path in [stderr.as_deref(), further[0], further[1]] {
            matrices.extend(table.create(path)?);
        }
        let delivery = Delivery::open(&outputs.plot, outputs.report.as_deref(), console)?;
        Ok(Self { matrices, largest: ranking.zip(top), shard, delivery })
    }
}

pub struct Job<'a> {
    pub node_index: NodeIndex,
    pub nodes: OrderedNodes,
    pub signals: Signals,
    pub smoother: Smoother,
    /// The null sets of each column, whose nodes are then ranked by their z-score.
    pub nulls: Option<usize>,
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

    fn rank_among_nulls<T: Real>(
        &self,
        mut outputs: Outputs,
        nodes: &OrderedNodes,
        nulls: usize,
    ) -> Result<()> {
        let (output, count) = outputs.largest.take().expect("null sets give a long table");
        let (names, mut smoother) = (&self.signals.names, self.smoother.clone());
        let entries = count.min(nodes.rows()) * names.len();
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
        let source = self.signals.joined(&self.node_index);
        let test = || smoother.significance::<T>(&nodes.graph, &source, nulls, &mut keep);
        let report = outputs.delivery.work("propagating", test)?;
        outputs.delivery.files.extend(output.write_ranking(nodes, names, &columns, &tests)?);
        self.finish(outputs, report)
    }

    /// An id that is in no edge keeps its own value, which says nothing of the graph, so it is not ranked.
    fn ranked_nodes(&self) -> usize {
        if self.signals.has_ids { self.node_index.in_graph() } else { self.nodes.rows() }
    }

    /// With `hops`, it writes each of them, with no whole panel in memory. An input of 16 bits then keeps them.
    pub fn run(mut self, outputs: Outputs, hops: Option<Hops>) -> Result<()> {
        let (signals, options) = (&self.signals, &mut self.smoother.options);
        if hops.is_some()
            && signals.is_half_precision()
            && signals.suits_single_precision(options.tol)
        {
            options.precision.get_or_insert(Precision::F16);
        }
        settle_precision(options, signals);
        let in_input_order = |index: &_| signals.nodes_in_row_order(index);
        let (nodes, index) = (&self.nodes, &mut self.node_index);
        let listed = self.files.listed_nodes(nodes, index, &in_input_order, self.console)?;
        match options.precision {
            Some(Precision::F64) => self.run_in::<f64>(outputs, &listed, hops),
            _ => self.run_in::<f32>(outputs, &listed, hops),
        }
    }

    fn run_in<T: Real>(
        &self,
        mut outputs: Outputs,
        nodes: &OrderedNodes,
        hops: Option<Hops>,
    ) -> Result<()> {
        if let Some(nulls) = self.nulls {
            return self.rank_among_nulls::<T>(outputs, nodes, nulls);
        }
        let (Self { signals, console, .. }, mut smoother) = (self, self.smoother.clone());
        let names = &signals.names;
        let counts = hops.as_ref().map(|hops| hops.counts.clone());
        let form = MatrixForm {
            is_vector: signals.is_vector,
            transposed: (signals.is_transposed && hops.is_none()).then_some(signals.has_names),
            long: signals.long.as_ref(),
            time_parts: signals.calendar.parts(),
            name_type: signals.name_type.as_ref(),
            hops: counts.as_deref().filter(|counts| counts.len() > 1),
            is_half: hops.is_some() && smoother.options.precision == Some(Precision::F16),
            ..MatrixForm::new(&signals.id_name, names)
        };
        let host = &mut smoother.options.host;
        let reserve = |output| MatrixWriter::reserve(output, nodes, form.clone(), host);
        let mut writers = outputs.matrices.drain(..).map(reserve).collect::<Result<Vec<_>>>()?;
        let mut largest =
            outputs.largest.take().map(|(output, count)| (output, Largest::new(count)));
        let kept = largest.iter().map(|(_, largest)| largest.bytes(nodes.rows(), names.len()));
        host.reserve(&nodes.graph, kept.sum());

        let has_plot = self.files.outputs.plot.plot.is_some();
        let (mut first_column, mut width) = (Vec::new(), 0);
        let (graph, source) = (&nodes.graph, signals.joined(&self.node_index));
        let delivery = &mut outputs.delivery;
        let report = delivery.work(self.verbs()[0], || match hops {
            Some(hops) => {
                let hops = Hops { rows: nodes.order.clone(), options: smoother.options, ..hops };
                hops.stream(graph, &source, &mut |panel| {
                    writers[0].put_rows(panel.layer, panel.columns, panel.fill)
                })
            }
            None => smoother.stream(graph, &source, &mut |first, panel: Smoothed<T>| {
                width = panel.values.ncols().max(width);
                if first == 0 && has_plot {
                    first_column.extend(panel.values.column(0).iter().map(|value| value.widen()));
                }
                if let Some((_, largest)) = &mut largest {
                    largest.add(panel.values.slice(s![..self.ranked_nodes(), ..]));
                }
                let mut pairs = writers.iter_mut().zip(panel.into_matrices().into_iter().flatten());
                pairs.try_for_each(|(writer, matrix)| writer.put(first, matrix.view()))
            }),
        })?;
        if report.missing == report.nodes * report.columns {
            return Err(signals.error("every value is missing; check the columns (see --values)"));
        }

        for writer in writers {
            delivery.add(console.during("writing", || writer.finish())?)?;
        }
        if let Some((output, largest)) = largest {
            delivery.files.extend(output.write_ranking(nodes, names, largest.columns(), &[])?);
        }
        if has_plot {
            let given = Vec::from_iter(signals.columns::<f64>(0..1, &self.node_index)?);
            let title =
                report.q().map_or(self.verbs()[1].to_lowercase(), |q| format!("smoothed, q = {q}"));
            let panels = [(&*names[0], &given[..]), (&title, &first_column)];
            delivery.draw(|places| plot::values(graph, places, panels, true))?;
        }
        if (1..report.columns).contains(&width) {
            console.note(format_args!("The columns went through {width} at a time."));
        }
        self.finish(outputs, report)
    }

    /// Commits the files, and sums the job up.
    fn finish(&self, outputs: Outputs, mut report: Report) -> Result<()> {
        outputs.delivery.complete(&mut report);
        outputs.delivery.commit(&report)?;
        match outputs.shard {
            Some(shard) => print_shard(self.console, &report, shard),
            None => self.print_summary(&report),
        }
        Ok(())
    }

    fn print_summary(&self, report: &Report) {
        let console = self.console;
        print_notices(console, report, "q", self.files.stderr.is_some());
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
        console
            .note(format_args!("{done} {columns}{nulls} on {nodes}{filled} {}.", summary(report)));
    }
}

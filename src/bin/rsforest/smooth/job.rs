//! Smooths signals that have been read, as many columns at a time as fit, and writes the results.

use std::time::Instant;

use rsforest::internal::io::{NodeIndex, OrderedNodes, Output, Panels, Signals, counted, plot};
use rsforest::internal::{AtomicFile, columns_for_choice};
use rsforest::ndarray::{Array2, ArrayView2};
use rsforest::{Precision, Real, Report, Result, Smoother};

use crate::console::Console;
use crate::job_flags::FileFlags;
use crate::long_job::Role;
use crate::report::{Reporter, print_notices};

/// The files of a job, opened before its work.
pub struct Outputs {
    /// For the values, and then for their errors if those are wanted. A shard has none.
    matrices: Vec<Output>,
    plot: Option<AtomicFile>,
    reporter: Reporter,
}

impl Outputs {
    pub fn create(FileFlags { outputs, table, .. }: &FileFlags, role: &Role) -> Result<Self> {
        let values = (!role.is_shard())
            .then(|| Output::create(outputs.output.as_deref(), table.raw))
            .transpose()?;
        let matrices = values.into_iter().chain(table.create(outputs.stderr.as_deref())?).collect();
        Ok(Self {
            matrices,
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
    /// The q of all nodes, if there is one.
    pub q: Option<f64>,
    pub chooses_q: bool,
    pub precision: Precision,
    pub role: &'a Role,
    pub files: &'a FileFlags,
    pub console: &'a Console,
}

impl Job<'_> {
    pub fn run(self, outputs: Outputs) -> Result<()> {
        match self.precision {
            Precision::F32 => self.run_in::<f32>(outputs),
            _ => self.run_in::<f64>(outputs),
        }
    }

    fn run_in<T: Real>(mut self, Outputs { matrices, plot, mut reporter }: Outputs) -> Result<()> {
        let (console, flags) = (self.console, &self.files.outputs);
        let picture =
            flags.plot.read(plot, &self.files.reading, &self.node_index, &self.nodes, console)?;
        reporter.loaded();
        let choice = self.chooses_q.then(|| self.choose_q::<T>()).transpose()?;
        let mut first_column = Vec::new();
        let mut report =
            self.smooth::<T>(&matrices, picture.as_ref().map(|_| &mut first_column))?;
        if report.missing == report.nodes * report.columns {
            return Err(self
                .signals
                .error("every value is missing; check the columns (see --values)"));
        }
        choice.into_iter().for_each(|(choice, seconds)| report.add_choice(choice, seconds));

        let plot = picture
            .map(|picture| picture.draw(|places| self.plot(places, &first_column)))
            .transpose()?;
        plot.map(AtomicFile::commit).transpose()?;
        matrices.into_iter().rev().try_for_each(Output::commit)?;
        let mut json = report.to_json();
        (json["q"], json["precision"]) = (self.q.into(), T::NAME.into());
        let summary = reporter.finish(&report, json)?;
        self.role.finish(&report, console)?;
        if self.role.is_shard() {
            return Ok(());
        }
        print_notices(console, &report, "q", flags.stderr.is_some());
        let count = |count: usize, noun| counted(count as u64, noun);
        if report.unfilled > 0 {
            console.note(format_args!(
                "Left {} empty, in components that have no value.",
                count(report.unfilled, "cell")
            ));
        }
        let filled = match report.missing - report.unfilled {
            0 => String::new(),
            filled => format!(", filling {},", count(filled, "missing value")),
        };
        console.note(format_args!(
            "Smoothed {} on {}{filled} {summary}.",
            count(report.columns, "column"),
            count(report.nodes, "node")
        ));
        Ok(())
    }

    fn choose_q<T: Real>(&mut self) -> Result<(rsforest::Choice, f64)> {
        let columns = columns_for_choice(self.signals.names.len());
        let mut y = Array2::from_elem((self.node_index.count(), columns.len()), T::ZERO);
        for (mut place, column) in y.columns_mut().into_iter().zip(columns) {
            let values = self.signals.columns::<T>(column..column + 1, &self.node_index);
            self.signals.check_finite(column, values.view(), &self.node_index)?;
            place.assign(&values.column(0));
        }
        let (chosen, choice, seconds) = self
            .console
            .during("choosing q", || self.smoother.choose(&self.nodes.graph, y.view()))?;
        (self.smoother, self.q) = (chosen, Some(choice.value));
        Ok((choice, seconds))
    }

    /// Smooths and writes all columns, and keeps the first if asked to.
    fn smooth<T: Real>(
        &self,
        outputs: &[Output],
        mut first_column: Option<&mut Vec<f64>>,
    ) -> Result<Report> {
        let Self { node_index, nodes, signals, console, .. } = self;
        let (graph, columns, mut smoother) =
            (&nodes.graph, signals.names.len(), self.smoother.clone());
        // Looking for gaps takes a pass over the file, so it is done only where they would matter.
        let roomy = smoother
            .clone()
            .plan::<T>(graph, columns, true)
            .is_ok_and(|plan| plan.panel == columns);
        let plan = smoother.plan::<T>(graph, columns, roomy || signals.has_gaps(node_index))?;
        let start = Instant::now();
        let kept = (plan.keeps_partitions && matches!(self.role, Role::Alone))
            .then(|| console.during("sampling", || smoother.partitions(graph)))
            .transpose()?;
        let sampling = start.elapsed().as_secs_f64();
        let mut smooth_panel = |first: usize| {
            let last = columns.min(first + plan.panel);
            smoother.settings_mut().first_column = first;
            let y = signals.columns::<T>(first..last, node_index);
            let run = || {
                kept.as_ref()
                    .map_or_else(|| smoother.run(graph, y.view()), |kept| kept.apply(y.view()))
            };
            let result = console.during(
                format_args!("smoothing columns {} to {last} of {columns}", first + 1),
                run,
            );
            let result = result.map_err(|error| {
                signals.check_finite(first, y.view(), node_index).err().unwrap_or(error)
            })?;
            if let Some(column) = first_column.take() {
                column.extend(result.values.column(0).iter().map(|value| value.widen()));
            }
            Ok::<_, rsforest::Error>((
                Vec::from_iter([result.values].into_iter().chain(result.standard_errors)),
                result.report,
            ))
        };

        let names: Vec<_> =
            std::iter::once(&signals.id_name).chain(&signals.names).map(String::as_str).collect();
        if plan.panel == columns {
            let (matrices, report) = smooth_panel(0)?;
            let write = |(output, matrix): (&Output, ArrayView2<'_, T>)| {
                output.write_matrix(nodes, &names, matrix, signals.is_vector)
            };
            console.during("writing", || {
                outputs.iter().zip(matrices.iter().map(|matrix| matrix.view())).try_for_each(write)
            })?;
            return Ok(report);
        }
        let mut panels = outputs
            .iter()
            .map(|output| Panels::new(&output.folder()))
            .collect::<Result<Vec<_>>>()?;
        let mut keep_panel = |first| {
            let (matrices, report) = smooth_panel(first)?;
            panels
                .iter_mut()
                .zip(matrices)
                .try_for_each(|(panels, matrix)| panels.push(nodes, matrix.view()))
                .map(|()| report)
        };
        let mut report = keep_panel(0)?;
        for first in (plan.panel..columns).step_by(plan.panel) {
            report.extend(&keep_panel(first)?);
        }
        report.seconds.sampling += sampling;
        report.seconds.solve += sampling;
        for (output, panels) in outputs.iter().zip(panels) {
            output.begin_matrix::<T>(nodes, &names, false)?;
            console.during("writing", || panels.write(nodes, output))?;
        }
        console.note(format_args!(
            "To fit the memory, the columns went through {} at a time.",
            plan.panel
        ));
        Ok(report)
    }

    fn plot(&self, places: &plot::Places, smoothed: &[f64]) -> String {
        let given =
            Vec::from_iter(self.signals.columns::<f64>(0..1, &self.node_index).iter().copied());
        let title = self.q.map_or("smoothed".into(), |q| format!("smoothed, q = {q}"));
        plot::values(
            &self.nodes.graph,
            places,
            [(&self.signals.names[0], &given), (&title, smoothed)],
        )
    }
}

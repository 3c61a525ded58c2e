//! Writes the estimates and the draws of a fit, a panel at a time.

use super::Arguments;
use crate::command::picture::Picture;
use crate::format::output::record::OutputFormat;
use crate::io::{MatrixWriter, OrderedNodes, Output, Signals};
use crate::system::atomic_file::AtomicFile;
use crate::{Estimates, Fit, Result, plot};

/// The most columns of numbers in the output.
const MOST_COLUMNS: usize = 8;

/// The header of so many draws for each response.
pub fn draw_names(y: &Signals, count: usize) -> Vec<String> {
    let prefix = |name: &String| if y.names.len() > 1 { format!("{name} ") } else { String::new() };
    let of_response = |name| (1..=count).map(move |draw| format!("{}draw{draw}", prefix(name)));
    std::iter::once(y.id_name.clone()).chain(y.names.iter().flat_map(of_response)).collect()
}

pub struct Results<'a> {
    flags: &'a Arguments,
    output: Output,
    draws: Option<MatrixWriter<'a, f64>>,
    nodes: &'a OrderedNodes,
    y: &'a Signals,
    responses: Vec<Estimates>,
    /// The means of the first column and their standard errors, for the plot.
    first_column: [Vec<f64>; 2],
}

impl<'a> Results<'a> {
    pub fn new(
        flags: &'a Arguments,
        output: Output,
        draws: Option<MatrixWriter<'a, f64>>,
        nodes: &'a OrderedNodes,
        y: &'a Signals,
    ) -> Self {
        Self {
            flags,
            output,
            draws,
            nodes,
            y,
            responses: Vec::new(),
            first_column: Default::default(),
        }
    }

    /// About the most memory that the writing takes.
    pub fn bytes(&self) -> u64 {
        let fields = MOST_COLUMNS * self.nodes.rows() * self.y.names.len();
        self.output.buffer_bytes(fields, MOST_COLUMNS) as u64
            + self.draws.as_ref().map_or(0, MatrixWriter::bytes)
    }

    /// Takes the fit of the columns from `first` on.
    pub fn put(&mut self, first: usize, fit: &Fit) -> Result<()> {
        let Self { nodes, y, .. } = *self;
        let Arguments { outputs: wanted, series, accuracy, .. } = self.flags;
        let is_series = series.time_weight.is_some();
        let (mean, interval) = (fit.mean(), fit.interval(wanted.level)?);
        let predictive =
            wanted.predictive.then(|| fit.predictive_interval(wanted.level)).transpose()?;
        let above = wanted.above.map(|limit| fit.above(limit)).transpose()?;
        let mut columns = vec!["mean", "low", "high", "link", "stderr"];
        columns.extend(predictive.iter().flat_map(|_| ["predictive_low", "predictive_high"]));
        columns.extend(above.iter().map(|_| "above"));
        let mut matrices = vec![&mean, &interval[0], &interval[1], &fit.link, &fit.stderr];
        matrices.extend(predictive.iter().flatten().chain(&above));
        let (has_names, is_array) = (y.names.len() > 1, self.output.format == OutputFormat::Npy);
        if first == 0 {
            let usual = if is_series { "time" } else { "response" };
            let (name, id) = match &y.long {
                Some(form) => (&*form.time, &*form.id),
                None if y.is_transposed && y.has_names => (&*y.id_name, "node"),
                None => (usual, &*y.id_name),
            };
            let name_parts = name.splitn(y.time_parts() * usize::from(has_names), '\t');
            let header = Vec::from_iter(name_parts.chain([id]).chain(columns));
            let shape = [y.names.len(), nodes.rows(), matrices.len()];
            self.output.write_header(&header, "<f8", &shape[usize::from(!has_names)..])?;
            self.first_column = [&mean, &fit.stderr].map(|matrix| matrix.column(0).to_vec());
        }
        let cells = mean.ncols() * nodes.rows();
        self.output.write_rows(cells, 2 + matrices.len(), |cell, record| {
            let (column, node) = (cell / nodes.rows(), nodes.of_row(cell % nodes.rows()));
            if has_names && !is_array {
                record.time(&y.names[first + column], y.time_parts(), y.name_type.as_ref());
            }
            record.id(&nodes.graph, node);
            matrices.iter().for_each(|matrix| record.number(matrix[[node, column]]));
        })?;
        if let Some(writer) = &mut self.draws {
            let count = wanted.draw_count();
            fit.stream_sample(count, accuracy.seed, &mut |column, draw, links| {
                writer.put((first + column) * count + draw, links)
            })?;
        }
        match self.responses.first_mut().filter(|_| is_series) {
            Some(whole) => whole.add_window(&fit.responses[0]),
            None => self.responses.extend_from_slice(&fit.responses),
        }
        Ok(())
    }

    /// The files, ready to be committed, and the estimates of every response.
    pub fn finish(self, picture: Option<Picture>) -> Result<(Vec<AtomicFile>, Vec<Estimates>)> {
        let draws = self.draws.map(MatrixWriter::finish).transpose()?;
        let mut files = Vec::from_iter(self.output.into_file()?);
        files.extend(draws.map(Output::into_file).transpose()?.flatten());
        if let Some(picture) = picture {
            let [mean, stderr] = &self.first_column;
            let title = format!("{}, fitted", self.y.names[0]);
            let panels = [(&*title, &mean[..]), ("standard error of the link", stderr)];
            files.push(picture.draw(|places| plot::estimates(&self.nodes.graph, places, panels))?);
        }
        Ok((files, self.responses))
    }
}

//! Writes the estimates and the draws of a fit, a panel at a time.

use rsforest::io::{MatrixWriter, OrderedNodes, Output, Signals};
use rsforest::{Estimates, Fit, Result};

use crate::command::picture::Picture;
use crate::format::output::record::OutputFormat;
use crate::plot;
use crate::system::atomic_file::AtomicFile;

/// The most columns of numbers in the output.
const MOST_COLUMNS: usize = 8;

/// What is asked for beside the estimates.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub level: f64,
    pub predictive: bool,
    pub above: Option<f64>,
    pub draws: usize,
    pub seed: u64,
}

impl Wanted {
    /// The header of the draws.
    pub fn draw_names(self, y: &Signals) -> Vec<String> {
        let prefix =
            |name: &String| if y.names.len() > 1 { format!("{name} ") } else { String::new() };
        let of_response =
            |name| (1..=self.draws).map(move |draw| format!("{}draw{draw}", prefix(name)));
        std::iter::once(y.id_name.clone()).chain(y.names.iter().flat_map(of_response)).collect()
    }
}

pub struct Results<'a> {
    output: Output,
    draws: Option<MatrixWriter<'a, f64>>,
    nodes: &'a OrderedNodes,
    y: &'a Signals,
    wanted: Wanted,
    is_series: bool,
    responses: Vec<Estimates>,
    /// The means of the first column and their standard errors, for the plot.
    first_column: [Vec<f64>; 2],
}

impl<'a> Results<'a> {
    pub fn new(
        output: Output,
        draws: Option<Output>,
        draw_names: &'a [&'a str],
        nodes: &'a OrderedNodes,
        y: &'a Signals,
        wanted: Wanted,
        is_series: bool,
    ) -> Self {
        let draws = draws.map(|output| MatrixWriter::new(output, nodes, draw_names, false));
        Self {
            output,
            draws,
            nodes,
            y,
            wanted,
            is_series,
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
        let Self { nodes, y, wanted, .. } = *self;
        let (mean, interval) = (fit.mean(), fit.interval(wanted.level)?);
        let predictive =
            wanted.predictive.then(|| fit.predictive_interval(wanted.level)).transpose()?;
        let above = wanted.above.map(|limit| fit.above(limit)).transpose()?;
        let usual = [&mean, &interval[0], &interval[1], &fit.link, &fit.stderr];
        let (columns, matrices): (Vec<_>, Vec<_>) = ["mean", "low", "high", "link", "stderr"]
            .into_iter()
            .zip(usual)
            .chain(
                ["predictive_low", "predictive_high"].into_iter().zip(predictive.iter().flatten()),
            )
            .chain(above.iter().map(|chances| ("above", chances)))
            .unzip();
        let (has_names, is_array) = (y.names.len() > 1, self.output.format == OutputFormat::Npy);
        if first == 0 {
            let usual = if self.is_series { "time" } else { "response" };
            let (name, id) = match &y.long {
                Some(form) => (&*form.time, &*form.id),
                None if y.is_transposed && y.has_names => (&*y.id_name, "node"),
                None => (usual, &*y.id_name),
            };
            let header = name
                .splitn(y.time_parts() * usize::from(has_names), '\t')
                .chain([id])
                .chain(columns);
            let shape = [y.names.len(), nodes.rows(), matrices.len()];
            self.output.write_header(
                &Vec::from_iter(header),
                "<f8",
                &shape[usize::from(!has_names)..],
            )?;
            self.first_column = [&mean, &fit.stderr].map(|matrix| matrix.column(0).to_vec());
        }
        self.output.write_rows(
            mean.ncols() * nodes.rows(),
            2 + matrices.len(),
            |cell, record| {
                let (column, node) = (cell / nodes.rows(), nodes.of_row(cell % nodes.rows()));
                if has_names && !is_array {
                    record.time(&y.names[first + column], y.time_parts(), y.name_type.as_ref());
                }
                record.id(&nodes.graph, node);
                matrices.iter().for_each(|matrix| record.number(matrix[[node, column]]));
            },
        )?;
        if let Some(writer) = &mut self.draws {
            fit.stream_sample(wanted.draws, wanted.seed, &mut |column, draw, links| {
                writer.put((first + column) * wanted.draws + draw, links)
            })?;
        }
        match self.responses.first_mut().filter(|_| self.is_series) {
            Some(whole) => whole.add_window(&fit.responses[0]),
            None => self.responses.extend_from_slice(&fit.responses),
        }
        Ok(())
    }

    /// The files, ready to be committed, and the estimates of every response.
    pub fn finish(self, picture: Option<Picture>) -> Result<(Vec<AtomicFile>, Vec<Estimates>)> {
        let mut files = Vec::new();
        for output in
            std::iter::once(self.output).chain(self.draws.map(MatrixWriter::finish).transpose()?)
        {
            files.extend(output.into_file()?);
        }
        let ([mean, stderr], title) = (&self.first_column, format!("{}, fitted", self.y.names[0]));
        let panels = [(&*title, &mean[..]), ("standard error of the link", stderr)];
        let draw = |picture: Picture| {
            picture.draw(|places| plot::estimates(&self.nodes.graph, places, panels))
        };
        files.extend(picture.map(draw).transpose()?);
        Ok((files, self.responses))
    }
}

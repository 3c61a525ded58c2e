//! Writes the estimates and the draws of a fit, a panel at a time.

use super::Arguments;
use crate::format::output::record::OutputFormat;
use crate::io::{MatrixWriter, OrderedNodes, Output, Signals};
use crate::{Fit, Result};

/// The names of so many draws for each response.
pub fn draw_names(y: &Signals, count: usize) -> Vec<String> {
    let prefix = |name: &String| if y.names.len() > 1 { format!("{name} ") } else { String::new() };
    let of_response = |name| (1..=count).map(move |draw| format!("{}draw{draw}", prefix(name)));
    y.names.iter().flat_map(of_response).collect()
}

pub struct Results<'a> {
    pub flags: &'a Arguments,
    pub output: Output,
    pub draws: Option<MatrixWriter<'a, f64>>,
    pub nodes: &'a OrderedNodes,
    pub y: &'a Signals,
    /// The means and the standard errors of the first column.
    pub plotted: [Vec<f64>; 2],
}

impl Results<'_> {
    /// Takes the fit of the columns from `first` on.
    pub fn put(&mut self, first: usize, fit: &Fit) -> Result<()> {
        let Self { nodes, y, .. } = *self;
        let Arguments { estimates: wanted, series, accuracy, .. } = self.flags;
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
            self.plotted = [&mean, &fit.stderr].map(|matrix| matrix.column(0).to_vec());
            let usual = if series.time_weight.is_some() { "time" } else { "response" };
            let (name, id) = match &y.long {
                Some(form) => (&*form.time, &*form.id),
                None if y.is_transposed && y.has_names => (&*y.id_name, "node"),
                None => (usual, &*y.id_name),
            };
            let name_parts = name.splitn(y.calendar.parts() * usize::from(has_names), '\t');
            let header = Vec::from_iter(name_parts.chain([id]).chain(columns));
            let shape = [y.names.len(), nodes.rows(), matrices.len()];
            self.output.write_header(&header, "<f8", &shape[usize::from(!has_names)..])?;
        }
        let cells = mean.ncols() * nodes.rows();
        self.output.write_rows(cells, 2 + matrices.len(), |cell, record| {
            let (column, node) = (cell / nodes.rows(), nodes.of_row(cell % nodes.rows()));
            if has_names && !is_array {
                record.time(&y.names[first + column], y.calendar.parts(), y.name_type.as_ref());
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
        Ok(())
    }
}

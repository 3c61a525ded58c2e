//! Test signals for any graph.

use ndarray::{Array2, Axis};

use super::smooth::smoother::Smoother;
use crate::graph::Graph;
use crate::graph::random::{Random, mix};
use crate::kernel::parallel;
use crate::{Error, Result};

/// Smooth random fields of mean 0 and variance 1, one a column: white noise smoothed with `q`.
pub fn smooth_signals(graph: &Graph, columns: usize, q: f64, seed: u64) -> Result<Array2<f32>> {
    let white = with_noise(Array2::zeros((graph.node_count(), columns)), 1.0, mix(seed) ^ 2)?;
    let mut fields = Smoother::new(q).seed(seed).run(graph, white.view())?.values;
    let sums = fields.fold_axis(Axis(0), (0.0, 0.0), |(sum, squares), &value| {
        (sum + f64::from(value), squares + f64::from(value).powi(2))
    });
    let nodes = graph.node_count() as f64;
    let moments = sums.mapv(|(sum, squares)| {
        let deviation = (squares / nodes - (sum / nodes).powi(2)).sqrt();
        (sum / nodes, if deviation > 0.0 { 1.0 / deviation } else { 0.0 })
    });
    fields.zip_mut_with(&moments, |value, (mean, scale)| {
        *value = ((f64::from(*value) - mean) * scale) as f32;
    });
    Ok(fields)
}

/// Adds independent Gaussian noise of the given standard deviation to every value.
pub fn with_noise(signals: Array2<f32>, deviation: f64, seed: u64) -> Result<Array2<f32>> {
    if !(deviation >= 0.0 && deviation.is_finite()) {
        return Err(Error::invalid(format!("the noise level {deviation} must be 0 or more")));
    }
    let mut noisy = match signals.is_standard_layout() {
        true => signals,
        false => signals.as_standard_layout().into_owned(),
    };
    let values = noisy.as_slice_mut().expect("the layout is standard");
    parallel::map(values.chunks_mut(1 << 16), |block, values| {
        let mut random = Random::stream(seed, u64::MAX, block as u64);
        values.iter_mut().for_each(|value| *value += (deviation * random.normal()) as f32);
    });
    Ok(noisy)
}

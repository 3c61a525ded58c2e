//! Experiment 2: denoising the median fare of New York's taxi zones, with N = 2.

use std::io::Read;

use rayon::prelude::*;
use rsforest::io::{Points, TableOptions};
use rsforest::ndarray::Array2;
use rsforest::{Graph, Knn, Result, Smoother, Step};

use super::data::{exact, noise, open};

const NOISE_DEVIATION: f64 = 5.0;

pub struct Zones {
    pub graph: Graph,
    pub positions: Array2<f64>,
    pub fares: Array2<f64>,
}

impl Zones {
    /// The file lists its zones by id, with the median fare in its last column but one.
    pub fn read() -> Result<Self> {
        let source = || open(&["nyc_taxi/zones.csv".into()]);
        let positions = Points::read(source()?, &TableOptions::default())?.0.coordinates;
        let graph = Knn::new(5).build(positions.view())?;
        let mut text = String::new();
        source()?.into_reader().read_to_string(&mut text).expect("the file was just read");
        let known: Vec<Option<f64>> =
            text.lines().skip(1).map(|line| line.rsplit(',').nth(1)?.parse().ok()).collect();
        let from_neighbours = |zone: usize| {
            let around: Vec<_> =
                graph.neighbours(zone).iter().filter_map(|&to| known[to as usize]).collect();
            around.iter().sum::<f64>() / around.len() as f64
        };
        let fares = Array2::from_shape_fn((known.len(), 1), |(zone, _)| {
            known[zone].unwrap_or_else(|| from_neighbours(zone))
        });
        Ok(Self { graph, positions, fares })
    }

    pub fn noisy(&self, seed: u64) -> Array2<f64> {
        &self.fares + noise(self.fares.nrows(), NOISE_DEVIATION, seed)
    }

    /// The PSNR in dB of y, x̂, x̄, and z̄ by the safe, adaptive and Jacobi rules. The peak is the
    /// largest fare.
    pub fn psnr(&self, q: f64, runs: u64) -> [f64; 6] {
        let run = |seed| {
            let y = self.noisy(seed);
            let estimate = |rule| {
                Smoother::new(q)
                    .forests(2)
                    .step(rule)
                    .seed(seed)
                    .run(&self.graph, y.view())
                    .unwrap()
                    .values
            };
            let [plain, safe, adaptive, jacobi] =
                [Step::None, Step::Safe, Step::Adaptive, Step::Jacobi].map(estimate);
            let exact = exact(&self.graph, q, &y);
            [y, exact, plain, safe, adaptive, jacobi]
                .map(|x| (x - &self.fares).pow2().mean().unwrap())
        };
        let errors: Vec<_> = (0..runs).into_par_iter().map(run).collect();
        let peak = self.fares.fold(0.0, |peak: f64, &fare| peak.max(fare));
        let mean = |method: usize| errors.iter().map(|run| run[method]).sum::<f64>() / runs as f64;
        std::array::from_fn(|method| 10.0 * (peak * peak / mean(method)).log10())
    }
}

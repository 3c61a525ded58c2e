//! Tests that reach into the crate, which includes this file.

use ndarray::Array2;

use crate::estimate::{DenseAverager, Forests, Groups, Reduction, Stepping, Tally, take_steps};
use crate::forest::{Problem, Q, Sampler};
use crate::kernel::{Isa, Tile, parallel};
use crate::monitor::Monitor;
use crate::{Smoother, Step, generate};

#[test]
fn every_instruction_set_and_batch_size_gives_the_same_bits() {
    let graph = generate::barabasi_albert(3000, 3, 2).unwrap();
    let y = generate::with_noise(Array2::zeros((3000, 24)), 1.0, 2).unwrap();
    let expected = Smoother::new(0.5).forests(20).run(&graph, y.view()).unwrap().values;
    for (isa, batch) in Isa::all().into_iter().flat_map(|isa| [1, 5, 20].map(|batch| (isa, batch)))
    {
        let problem = Problem { graph: &graph, q: Q::Uniform(0.5), isa };
        let (tiles, groups) = (Tile::split(y.view(), None), Groups { forests: 0..20, count: 2 });
        let (sampler, mut averager) =
            (Sampler::new(problem, 0), DenseAverager::new(problem, &tiles, vec![0.0; 24]));
        let reduction =
            Reduction { forests: Forests::Sampled(&sampler), batch, monitor: &Monitor::default() };
        let tally = Tally::new(&averager, &groups, 0);
        let means = reduction.complete(&mut averager, &groups, tally, &|_| Ok(())).unwrap();
        let means = means.into_iter().map(Vec::into_iter);
        let stepping = Stepping { rule: Step::Jacobi, steps: 1, standard_errors: false };
        let step = |(means, y)| {
            take_steps(&problem, &groups, means, y, stepping, &Default::default()).values
        };
        let mut stepped = Array2::zeros((3000, 0));
        parallel::abreast(means).zip(&tiles).map(step).for_each(|z| z.place(&mut stepped, 0, 24));
        assert!(stepped == expected, "{} with batches of {batch}", isa.name());
    }
}

//! 32 forests × 16 columns on two threads, against the textbook baseline.
//!
//! `cargo bench --bench baseline -- [social] [dense] [mesh]`

mod common;

use common::textbook::Textbook;
use common::{Workload, arguments, median, relative_error, timed};
use rsforest::{Method, Smoother, Step};

const FORESTS: usize = 32;
const RUNS: usize = 5;

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(2).build_global().unwrap();
    let names =
        Some(arguments()).filter(|names| !names.is_empty()).unwrap_or(vec!["social".into()]);
    for workload in names.iter().map(|name| Workload::named(name)) {
        let Workload { name, graph, q } = &workload;
        let y = workload.signals(16);
        let textbook = Textbook::new(graph);
        let smoother = Smoother::new(*q).forests(FORESTS);
        let (mut theirs, mut ours) = (Vec::new(), Vec::new());
        for _ in 0..RUNS {
            theirs.push(timed(|| textbook.smooth(|_| *q, y.view(), FORESTS)).0);
            ours.push(timed(|| smoother.run(graph, y.view()).unwrap()).0);
        }
        let (theirs, ours) = (median(theirs), median(ours));

        let solver = Smoother::new(*q).method(Method::Cg).tolerance(1e-4);
        let exact = solver.run(graph, y.mapv(f64::from).view()).unwrap().values;
        let their_error =
            relative_error(textbook.smooth(|_| *q, y.view(), FORESTS).view(), exact.view());
        let unstepped = smoother.clone().step(Step::None).run(graph, y.view()).unwrap();
        let ratio = relative_error(unstepped.values.view(), exact.view()) / their_error;
        assert!((0.9..1.1).contains(&ratio), "the two x̄ should be equally wrong, not {ratio} to 1");
        let result = smoother.run(graph, y.view()).unwrap();
        let our_error = relative_error(result.values.view(), exact.view());
        println!(
            "{name}: textbook {theirs:.3} s (error {their_error:.3}), \
             rsforest {ours:.3} s (error {our_error:.3}): {:.1}× faster\n{:.3?}",
            theirs / ours,
            result.report.seconds
        );
    }
}

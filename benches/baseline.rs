//! 32 forests on two threads, against the textbook baseline: first like for like, with no step
//! and no error estimate, and then with both. Prints one line of JSON a case.
//!
//! `cargo bench --bench baseline -- social mesh+weights enron:1,7,128`
//!
//! After the colon come the numbers of columns; the default is 16.

mod common;

use common::textbook::Textbook;
use common::{Workload, median_pair, median_run, relative_error};
use rsforest::ndarray::{Array2, s};
use rsforest::{Method, Step};
use serde_json::json;

const FORESTS: usize = 32;
/// The answers are verified on this many columns, the last ones.
const CHECKED_COLUMNS: usize = 4;

fn main() {
    let cases = Some(common::start()).filter(|cases| !cases.is_empty());
    for case in cases.unwrap_or(vec!["social".into()]) {
        let (name, columns) = case.split_once(':').unwrap_or((&case, "16"));
        let workload = Workload::named(name);
        let textbook = Textbook::new(&workload.graph);
        for columns in columns.split(',').map(|count| count.parse().expect("a number of columns")) {
            compare(name, &workload, &textbook, &workload.signals(columns));
        }
    }
}

fn compare(name: &str, workload: &Workload, textbook: &Textbook, y: &Array2<f32>) {
    let (graph, checked) = (&workload.graph, s![.., y.ncols().saturating_sub(CHECKED_COLUMNS)..]);
    let solver = workload.smoother().method(Method::Cg).tolerance(1e-3);
    let exact = solver.run(graph, y.slice(checked).mapv(f64::from).view()).unwrap().values;

    let plain = workload.smoother().forests(FORESTS).step(Step::None).groups(1);
    let ((their_seconds, theirs), (seconds, ours)) = median_pair(
        || match &workload.per_node_q {
            None => textbook.smooth(|_| workload.q, y.view(), FORESTS),
            Some(q) => textbook.smooth(|node| q[node], y.view(), FORESTS),
        },
        || plain.run(graph, y.view()).unwrap(),
    );
    let plain_error = relative_error(ours.values.slice(checked), exact.view());
    let ratio = plain_error / relative_error(theirs.slice(checked), exact.view());
    assert!((0.75..1.33).contains(&ratio), "the two x̄ should be equally wrong, not {ratio} to 1");
    drop((theirs, ours));

    let smoother = workload.smoother().forests(FORESTS);
    let (stepped_seconds, (error, report)) = median_run(
        || smoother.run(graph, y.view()).unwrap(),
        |x| (relative_error(x.values.slice(checked), exact.view()), x.report),
    );
    assert!(error < plain_error, "the step should cut the error");
    let phases = report.seconds;
    let line = json!({
        "workload": name, "columns": y.ncols(), "speedup": their_seconds / seconds,
        "seconds": seconds, "textbook_seconds": their_seconds,
        "stepped_seconds": stepped_seconds, "error": error, "plain_error": plain_error,
        "nodes": report.nodes, "edges": report.edges, "q": workload.q, "sampler": report.sampler,
        "phases": [phases.sampling, phases.part_means, phases.reduction, phases.steps],
    });
    println!("{line}");
}

//! The engine against itself, and against the memory system. Prints one line of JSON a ratio.
//!
//! `cargo bench --bench ratios -- [threads] [weights] [columns] [labels] [memory]`
//!
//! `cargo bench --bench ratios -- cores FOLDER` takes a job by accuracy from the `g.rsg`, `q.npy` and
//! `y.npy` there.

mod common;

use std::hint::black_box;
use std::path::Path;

use common::{Workload, median_pair, median_run, relative_error};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use rayon::prelude::*;
use rsforest::io::{NodeIndex, Signals, Source};
use rsforest::ndarray::{Array2, s};
use rsforest::{Classifier, Graph, Smoother};
use serde_json::json;

const FORESTS: usize = 32;
const WORKLOADS: [&str; 3] = ["social", "dense", "mesh"];

fn main() {
    let chosen = common::start();
    if let [name, folder] = &chosen[..]
        && name == "cores"
    {
        return cores(Path::new(folder));
    }
    let all: [(_, fn()); 5] = [
        ("threads", threads),
        ("weights", weights),
        ("columns", columns),
        ("labels", labels),
        ("memory", memory),
    ];
    for (_, measure) in
        all.iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|c| c == name))
    {
        measure();
    }
}

fn print(ratio: &str, workload: &str, slow: f64, fast: f64) {
    println!(
        "{}",
        json!({ "ratio": ratio, "workload": workload, "value": slow / fast, "seconds": [slow, fast] })
    );
}

/// `hub` is a star of a million leaves. With one forest there are more threads than forests.
fn threads() {
    for name in WORKLOADS.into_iter().chain(["hub"]) {
        let workload = Workload::named(name);
        let y = workload.signals(16);
        for (ratio, forests) in [("threads", FORESTS), ("one forest", 1)] {
            let run = |threads| {
                workload
                    .smoother()
                    .forests(forests)
                    .threads(threads)
                    .run(&workload.graph, y.view())
                    .unwrap()
                    .values
            };
            let (one, two) = median_pair(|| run(1), || run(2));
            assert!(one.1 == two.1);
            print(ratio, name, one.0, two.0);
        }
    }
}

/// One thread against two. The caller has verified the answer.
fn cores(folder: &Path) {
    let graph = Graph::open(folder.join("g.rsg")).unwrap();
    let read = |name: &str| {
        let (source, mut index) =
            (Source::open(folder.join(name)).unwrap(), NodeIndex::new(graph.clone()));
        let signals = Signals::read(source, &Default::default(), &mut index).unwrap().0;
        signals.columns::<f64>(0..signals.names.len(), &index).unwrap()
    };
    let (q, y) = (Vec::from_iter(read("q.npy")), read("y.npy").mapv(|value| value as f32));
    let is_uniform = q.iter().all(|&each| each == q[0]);
    let smoother =
        if is_uniform { Smoother::new(q[0]) } else { Smoother::per_node(q) }.tolerance(1e-3);
    let run = |smoother: Smoother| smoother.run(&graph, y.view()).unwrap();
    let (one, two) =
        median_pair(|| run(smoother.clone().threads(1)), || run(smoother.clone().threads(2)));
    assert!(one.1.values == two.1.values);
    let report = two.1.report;
    let line = json!({
        "threads": one.0 / two.0, "plan": report.plan(),
        "pass_seconds": report.seconds.steps / report.laplacian_passes as f64,
    });
    println!("{line}");
}

/// The answers of both cases are verified in the `baseline` benchmark.
fn weights() {
    for name in WORKLOADS {
        let workloads =
            [format!("{name}+weights"), name.to_owned()].map(|name| Workload::named(&name));
        let y = workloads[1].signals(16);
        let run = |workload: &Workload| {
            drop(workload.smoother().forests(FORESTS).run(&workload.graph, y.view()).unwrap())
        };
        let (weighted, plain) = median_pair(|| run(&workloads[0]), || run(&workloads[1]));
        print("weights", name, weighted.0, plain.0);
    }
}

/// Every single run does the same work, so 64 of them take 64 times the median.
fn columns() {
    for name in WORKLOADS {
        let workload = Workload::named(name);
        let (y, smoother) = (workload.signals(64), workload.smoother().forests(FORESTS));
        let last = y.slice(s![.., 63..]).to_owned();
        let run = |y: &Array2<f32>| smoother.run(&workload.graph, y.view()).unwrap().values;
        let (single, together) = median_pair(|| run(&last), || run(&y));
        assert!(single.1 == together.1.slice(s![.., 63..]));
        print("columns", name, 64.0 * single.0, together.0);
    }
}

/// 40 classes on 0.1% of the nodes, with the default μ and precision. At σ = 1 the scores are KY.
fn labels() {
    for name in WORKLOADS {
        let graph = Workload::named(name).graph;
        let labels: Vec<_> = (0..graph.node_count() as u32 / 1000)
            .map(|i| (i * 1000 + i * 617 % 1000, i % 40))
            .collect();
        let mut y = Array2::<f64>::zeros((graph.node_count(), 40));
        labels.iter().for_each(|&(node, class)| y[[node as usize, class as usize]] = 1.0);
        let q: Vec<_> = (0..graph.node_count()).map(|node| graph.degree(node) / 2.0).collect();
        let (smoother, classifier) =
            (Smoother::per_node(q).forests(FORESTS), Classifier::new().sigma(1.0).forests(FORESTS));
        let (sparse, dense) = median_pair(
            || drop(classifier.run(&graph, &labels).unwrap()),
            || smoother.run(&graph, y.view()).unwrap().values,
        );
        let scores = classifier.keep_scores(true).run(&graph, &labels).unwrap().scores.unwrap();
        assert!(relative_error(dense.1.view(), scores.view()) < 1e-12);
        print("labels", name, dense.0, sparse.0);
    }
}

/// The bytes a second that two threads read: in order, and as cache lines at random.
fn memory() {
    const LINES: usize = 1 << 22;
    let mut pages = memmap2::MmapMut::map_anon(64 * LINES).unwrap();
    #[cfg(target_os = "linux")]
    pages.advise(memmap2::Advice::HugePage).unwrap();
    let lines: &mut [[u64; 8]] = bytemuck::cast_slice_mut(&mut pages);
    lines.fill([1; 8]);
    let (lines, mut random) = (&*lines, Xoshiro256PlusPlus::seed_from_u64(1));
    let places = Vec::from_iter((0..LINES).map(|_| random.next_u32() % LINES as u32));
    let in_order =
        || lines.par_chunks(1 << 16).map(|lines| lines.as_flattened().iter().sum::<u64>()).sum();
    let gather = |places: &[u32]| -> u64 {
        places.iter().map(|&place| lines[place as usize].iter().sum::<u64>()).sum()
    };
    let rate = |work: &dyn Fn() -> u64| {
        let (seconds, sum) = median_run(work, black_box);
        assert_eq!(sum, 8 * LINES as u64);
        64.0 * LINES as f64 / seconds
    };
    let (streaming, random) =
        (rate(&in_order), rate(&|| places.par_chunks(1 << 16).map(gather).sum()));
    println!("{}", json!({ "ratio": "memory", "streaming": streaming, "random": random }));
}

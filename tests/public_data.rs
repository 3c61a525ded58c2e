//! Tests on published data sets. They run when `RSFOREST_DATA` names the folder that holds them.

#[path = "common/denoising.rs"]
mod denoising;
#[allow(dead_code)]
#[path = "common/direct.rs"]
mod direct;
#[allow(dead_code)]
#[path = "common/sandbox.rs"]
mod sandbox;
#[macro_use]
#[path = "common/trials.rs"]
mod trials;

use std::collections::HashMap;
use std::path::PathBuf;

use rsforest::io::{Labels, NodeIndex, SignalPurpose, Signals, Source, TableOptions, read_graph};
use rsforest::ndarray::Array2;
use rsforest::{Accuracy, sample_per_class};
use rsforest::{Classifier, Graph, Smoother};
use sandbox::Sandbox;

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("RSFOREST_DATA").unwrap()).join(name)
}

fn labelled_graph(edges: &str, labels: &str) -> (Graph, Labels) {
    let open = |name| Source::open(data(name)).unwrap();
    let mut node_index = NodeIndex::new(read_graph(open(edges), &Default::default()).unwrap().0);
    let labels = Labels::read(open(labels), &Default::default(), &mut node_index).unwrap().0;
    (node_index.finish().unwrap().graph, labels)
}

fn planetoid_accuracies_match_the_exact_ones() {
    for (name, default, spreading) in
        [("cora", 68.9, 71.3), ("citeseer", 43.8, 46.6), ("pubmed", 70.6, 71.4)]
    {
        let sandbox = Sandbox::with(&[]);
        for (flags, expected) in [("", default), ("--mu 0.2 --sigma 0.5", spreading)] {
            let job = format!(
                "classify @/edges.tsv @/labels.tsv --train @/train.txt --test @/test.txt --report r.json {flags}"
            );
            sandbox.ok(&job.replace('@', &format!("$DATA/planetoid_{name}")));
            let accuracy = 100.0 * sandbox.json("r.json")["accuracy"].as_f64().unwrap();
            assert!((accuracy - expected).abs() < 0.25, "{name} {flags}: {accuracy}");
        }
    }
}

fn planetoid_probabilities_are_calibrated_and_balancing_mends_pubmed() {
    let sandbox = Sandbox::with(&[]);
    let run = |name: &str, flags: &str| {
        let job = format!(
            "classify @/edges.tsv @/labels.tsv --train @/train.txt --test @/test.txt --report r.json {flags}"
        );
        let run = sandbox.ok(&job.replace('@', &format!("$DATA/planetoid_{name}")));
        (sandbox.json("r.json"), run.stderr)
    };
    for (name, model, least) in [
        ("cora", "--features @/features.npz", 0.83),
        ("citeseer", "--features @/features.npz", 0.71),
        ("pubmed", "", 0.7),
    ] {
        let accuracy = run(name, model).0["accuracy"].as_f64().unwrap();
        assert!(accuracy >= least, "{name}: {accuracy}");
        for held_out in ["", "--validation @/val.txt"] {
            let report = run(name, &format!("{model} {held_out} --probabilities p.npy")).0;
            assert!(
                report["calibration_error"].as_f64().unwrap() <= 0.07,
                "{name} {held_out}: {report}"
            );
            assert!(report["accuracy"].as_f64().unwrap() >= accuracy - 0.001);
        }
    }
    let ((_, collapsed), (report, balanced)) =
        (run("pubmed", "--clamp --no-balance"), run("pubmed", "--clamp"));
    assert!(collapsed.contains("--balance") && !balanced.contains("WARNING"));
    assert!(report["accuracy"].as_f64().unwrap() > 0.71);
}

/// The references are REML fits of mgcv's `mrf` smooth, with its q. Its Poisson links include the log exposure.
fn fits_of_areas_are_those_of_mgcv_by_factors_and_by_forests() {
    let sandbox = Sandbox::with(&[]);
    let table = |text: &str, name: &str| -> HashMap<String, f64> {
        let names = text.lines().next().unwrap().replace('"', "");
        let place = names.split(',').position(|own| own == name).unwrap();
        sandbox::rows(text).iter().map(|row| (row[0].into(), row[place].parse().unwrap())).collect()
    };
    let read = |name: &str| std::fs::read_to_string(data(&format!("areas/{name}.csv"))).unwrap();
    for (reference, map, model) in [
        (
            "sids_poisson",
            "sids",
            "-q 0.148 --family poisson --response deaths --exposure births --covariates nonwhite_share",
        ),
        (
            "sids_binomial",
            "sids",
            "-q 0.150 --family binomial --response deaths --trials births --covariates nonwhite_share",
        ),
        ("columbus", "columbus", "-q 17.4 --response crime --covariates income house_value"),
    ] {
        let mgcv = read(&format!("{reference}.mgcv"));
        let exposures = model.contains("exposure").then(|| table(&read(map), "births"));
        for path in ["", "--forests 2000"] {
            let fit = sandbox
                .ok(&format!(
                    "fit $DATA/areas/{map}.edges.csv $DATA/areas/{map}.csv {model} {path}"
                ))
                .stdout;
            let [links, errors, due] =
                [table(&fit, "link"), table(&fit, "stderr"), table(&mgcv, "link")];
            for (id, error) in table(&mgcv, "stderr") {
                let link = links[&id] + exposures.as_ref().map_or(0.0, |own| own[&id].ln());
                assert!((link - due[&id]).abs() < 0.2 * error, "{reference} {path} {id}");
                assert!((errors[&id] / error - 1.0).abs() < 0.06, "{reference} {path} {id}");
            }
        }
    }
}

/// Every tenth station stops after a quarter of the year.
fn stations_that_stop_are_filled_as_well_as_by_their_neighbours_alone() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("knn $DATA/noaa_tmax/stations.csv -k 5 -o g.rsg");
    let mut index = NodeIndex::new(Graph::open(sandbox.path("g.rsg")).unwrap());
    let mut options = TableOptions::default();
    options.is_series = true;
    let source = Source::open(data("noaa_tmax/tmax.csv.gz")).unwrap();
    let signals = Signals::read(source, &options, &mut index).unwrap().0;
    let (graph, truth) =
        (index.finish().unwrap().graph, signals.columns::<f64>(0..365, &index).unwrap());
    let mut y = truth.clone();
    y.slice_mut(rsforest::ndarray::s![3..;10, 91..]).fill(f64::NAN);
    let lost = y.indexed_iter().filter(|&(cell, y)| y.is_nan() && !truth[cell].is_nan());
    let lost = Vec::from_iter(lost.map(|(cell, _)| cell));
    let error = |x: &Array2<f64>| {
        lost.iter().map(|&cell| (x[cell] - truth[cell]).powi(2)).sum::<f64>().sqrt()
    };
    let smoothed = |smoother: Smoother| error(&smoother.run(&graph, y.view()).unwrap().values);
    let fit = rsforest::Model::default().auto_time_weight().fit(&graph, y.view()).unwrap();
    let worse = error(&fit.link).max(smoothed(Smoother::auto().auto_time_weight()));
    assert!(worse < 1.1 * smoothed(Smoother::clamped()));
    let [low, high] = fit.predictive_interval(0.95).unwrap();
    let held = lost.iter().filter(|&&cell| (low[cell]..high[cell]).contains(&truth[cell])).count();
    assert!(held as f64 > 0.85 * lost.len() as f64);
}

fn two_labels_a_class_match_the_direct_solve() {
    for name in ["cora", "citeseer"] {
        let (graph, labels) =
            labelled_graph(&format!("{name}/{name}.cites"), &format!("{name}/{name}.content.gz"));
        let given = sample_per_class(&labels.of_nodes, 2, 1);
        let share = |classes: &[Option<u32>]| {
            Accuracy::of(classes, &given, labels.numbered_as(&labels)).share().unwrap()
        };
        let exact = direct::top_classes(&direct::class_scores(&graph, &given, 1.0, 0.0));
        let result = Classifier::new().run(&graph, &given).unwrap();
        assert!((share(&result.classes) - share(&exact)).abs() < 0.002, "{name}");
        assert_eq!(result.unreachable, exact.iter().filter(|class| class.is_none()).count());
    }
}

fn features_lift_cora_to_79_and_citeseer_to_68_percent() {
    for (name, goal) in [("cora", 0.79), ("citeseer", 0.68)] {
        let open = |extension| Source::open(data(&format!("{name}/{name}.{extension}"))).unwrap();
        let mut index = NodeIndex::new(read_graph(open("cites"), &Default::default()).unwrap().0);
        let mut options = TableOptions::default();
        let labels = Labels::read(open("content.gz"), &options, &mut index).unwrap().0;
        options.purpose = SignalPurpose::Features(None);
        let features = Signals::read(open("content.gz"), &options, &mut index).unwrap().0;
        let (graph, features) = (
            index.finish().unwrap().graph,
            features.columns::<f32>(0..features.names.len(), &index).unwrap(),
        );
        let share = |seed| {
            let given = sample_per_class(&labels.of_nodes, 20, seed);
            let result =
                Classifier::new().run_with_features(&graph, &given, &features.view()).unwrap();
            Accuracy::of(&result.classes, &given, labels.numbered_as(&labels)).share().unwrap()
        };
        let mean = (0..3).map(share).sum::<f64>() / 3.0;
        assert!(mean >= goal, "{name}: {mean}");
    }
}

fn graphs_have_their_published_sizes() {
    let sandbox = Sandbox::with(&[]);
    for (file, nodes, edges) in [
        ("cora/cora.cites", 2708, 5278),
        ("citeseer/citeseer.cites", 3327, 4552),
        ("planetoid_cora/edges.tsv", 2708, 5278),
        ("planetoid_citeseer/edges.tsv", 3327 - 48, 4552),
        ("planetoid_pubmed/edges.tsv", 19_717, 44_324),
        ("snap_ca_grqc/CA-GrQc.txt", 5242, 14_484),
        ("snap_facebook/facebook_combined.txt.gz", 4039, 88_234),
        ("snap_email_enron/email-Enron.txt.gz", 36_692, 183_831),
        ("snap_email_eu_core/email-Eu-core.txt.gz", 1005, 16_064),
        ("lastfm_asia/lastfm_asia_edges.csv", 7624, 27_806),
        ("ogbl_ddi/edge.csv.gz", 4267, 1_067_911),
        ("networkrepository/soc-hamsterster.edges", 2426, 16_630),
        ("konect_powergrid/out.opsahl-powergrid", 4941, 6594),
        ("networkrepository/USAir97.mtx", 332, 2126),
        ("minnesota/road-minnesota.mtx", 2642, 3303),
        ("metis/4elt.graph", 7434, 43_031),
        ("metis/test.mgraph", 766, 1314),
        ("suitesparse/karate.mtx", 34, 78),
        ("suitesparse/dolphins.mtx", 62, 159),
        ("suitesparse/polbooks.mtx", 105, 441),
        ("suitesparse/netscience.mtx", 1589, 2742),
        ("suitesparse/jagmesh7.mtx", 1138, 3156),
        #[cfg(feature = "parquet")]
        ("parquet_citations/edges.parquet", 11_823, 75_558),
    ] {
        let info = sandbox.info(&format!("$DATA/{file}"));
        assert!(info["nodes"] == nodes && info["edges"] == edges, "{file}: {info}");
    }
    assert_eq!(sandbox.info("$DATA/suitesparse/netscience.mtx")["isolated_nodes"], 128);
    assert!(
        sandbox.ok("info $DATA/suitesparse/zenios.mtx").stderr.contains("zero weights dropped")
    );
    sandbox.fails("info $DATA/suitesparse/west0067.mtx", 1, &["line", "negative"]);
}

/// tests/files/conformance.tsv has what SciPy or NumPy reads from each file: its shape and a
/// checksum in which every entry has its own factor. Or it has the word that the refusal must use.
fn conformance_files_read_as_scipy_and_numpy_read_them() {
    for line in include_str!("files/conformance.tsv").lines().skip(1) {
        let [file, rows, columns, expected] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let read = || {
            let nodes = rsforest::Graph::from_edges(rows.parse().unwrap_or(3), [(0, 0); 0])?;
            let (mut index, mut options) =
                (NodeIndex::new(nodes), rsforest::io::TableOptions::default());
            (options.id, options.gap_marks) = (Some("none".into()), vec!["none".into()]);
            let signals =
                rsforest::io::Signals::read(Source::open(data(file))?, &options, &mut index)?.0;
            signals.columns::<f64>(0..signals.names.len(), &index)
        };
        match (read(), expected.parse::<f64>()) {
            (Ok(array), Ok(expected)) => {
                let shape = array.dim();
                assert_eq!(shape, (rows.parse().unwrap(), columns.parse().unwrap()), "{file}");
                let term = |place: usize| {
                    array[[place / shape.1, place % shape.1]].atan() * ((place + 2) as f64).sqrt()
                };
                let sum: f64 = (0..shape.0 * shape.1)
                    .map(term)
                    .map(|term| if term.is_nan() { 7.0 } else { term })
                    .sum();
                assert!((sum - expected).abs() < 1e-9, "{file}: {sum}");
            }
            (Err(error), Err(_)) => {
                assert!(error.to_string().split_once(": ").unwrap().1.contains(expected), "{error}")
            }
            (result, _) => panic!("{file}: expected {expected}, got {:?}", result.err()),
        }
    }
}

fn q_is_chosen_well_on_the_minnesota_roads() {
    let source = Source::open(data("minnesota/road-minnesota.mtx")).unwrap();
    denoising::assert_q_is_chosen_well(&read_graph(source, &Default::default()).unwrap().0, 0.02);
}

fn taxi_fares_plus_1000_come_back_as_the_exact_answer_plus_1000() {
    let sandbox = Sandbox::with(&[]);
    let zones = std::fs::read_to_string(data("nyc_taxi/zones.csv")).unwrap();
    let fare = |line: &str| line.rsplit(',').nth(1).unwrap().parse().unwrap_or(f64::NAN);
    let fares: Vec<f64> = zones.lines().skip(1).map(fare).collect();
    let ids = zones.lines().skip(1).map(|line| line.split(',').next().unwrap());
    let rows = ids.zip(&fares).map(|(id, fare)| format!("{id},{}\n", fare + 1000.0));
    sandbox.write("y.csv", format!("zone,fare\n{}", rows.collect::<String>()));
    sandbox.ok("knn $DATA/nyc_taxi/zones.csv -k 5 -o g.rsg");
    let run = sandbox.ok("smooth g.rsg y.csv -q 0.32");

    let (graph, column) = (Graph::open(sandbox.path("g.rsg")).unwrap(), |values| {
        Array2::from_shape_vec((fares.len(), 1), values).unwrap()
    });
    let q: Vec<_> = fares.iter().map(|fare| if fare.is_nan() { 0.0 } else { 0.32 }).collect();
    let exact =
        direct::solve(&graph, &q, column(fares.iter().map(|fare| fare.max(0.0)).collect()).view());
    let x =
        sandbox::rows(&run.stdout).into_iter().map(|row| row[1].parse::<f64>().unwrap() - 1000.0);
    assert!(direct::variation_errors(&graph, &column(x.collect()), &exact)[0] <= 1e-2);
    assert!(run.stderr.contains("of the variation"), "{}", run.stderr);
}

/// The reference is from 256 other forests. The determinant is CHOLMOD's.
fn one_forest_tells_much_of_enrons_diagonal_and_64_its_determinant() {
    let source = Source::open(data("snap_email_enron/email-Enron.txt.gz")).unwrap();
    let graph = read_graph(source, &Default::default()).unwrap().0;
    for (q, most) in [(1.0, 0.1), (0.01, 0.6)] {
        let diagonal = |smoother: Smoother| smoother.diagonal(&graph).unwrap().diagonal.unwrap();
        let one = diagonal(Smoother::new(q).forests(1));
        let many = diagonal(Smoother::new(q).forests(256).seed(1));
        let squares: f64 =
            one.iter().zip(&many).map(|(one, many)| (one / many - 1.0).powi(2)).sum();
        assert!((squares / one.len() as f64).sqrt() < most);
    }
    let estimate = Smoother::new(1.0).forests(64).logdet(&graph).unwrap();
    let error = estimate.standard_error.unwrap();
    assert!((estimate.logdet - 57_448.6).abs() < 4.0 * error && error < 5e-4 * 57_448.6);
}

fn main() {
    let trials = trials![
        planetoid_accuracies_match_the_exact_ones,
        planetoid_probabilities_are_calibrated_and_balancing_mends_pubmed,
        fits_of_areas_are_those_of_mgcv_by_factors_and_by_forests,
        stations_that_stop_are_filled_as_well_as_by_their_neighbours_alone,
        two_labels_a_class_match_the_direct_solve,
        features_lift_cora_to_79_and_citeseer_to_68_percent,
        graphs_have_their_published_sizes,
        q_is_chosen_well_on_the_minnesota_roads,
        one_forest_tells_much_of_enrons_diagonal_and_64_its_determinant,
        taxi_fares_plus_1000_come_back_as_the_exact_answer_plus_1000,
        conformance_files_read_as_scipy_and_numpy_read_them,
    ];
    trials::run(Vec::new(), trials);
}

//! Reduced, seeded versions of the paper's first three experiments. The second and third run when
//! `RSFOREST_DATA` names the folder of public data.
#![allow(dead_code)] // The full experiments use the rest.

#[path = "../examples/paper/citations.rs"]
mod citations;
#[path = "../examples/paper/data.rs"]
mod data;
#[path = "../examples/paper/step_size.rs"]
mod step_size;
#[path = "../examples/paper/taxi.rs"]
mod taxi;
#[macro_use]
#[path = "common/trials.rs"]
mod trials;

use rsforest::ndarray::Axis;

/// The expected gains come from a SciPy prototype, on other draws of the graphs and of y.
fn the_safe_step_is_near_the_best_on_the_regular_graph_only() {
    let expected = [[21.4, 21.7, 21.7, 21.7, 21.7], [1.24, 3.58, 3.57, 3.58, 23.1]];
    for ((name, graph), expected) in step_size::graphs().into_iter().zip(expected) {
        let [(_, plain), rules @ ..] = step_size::Experiment::new(graph, 40).rules();
        for ((rule, outcome), expected) in rules.into_iter().zip(expected) {
            let gain = plain.squared_error / outcome.squared_error;
            assert!((gain / expected - 1.0).abs() < 0.2, "{name}, {rule}: {gain}");
            assert!(rule != "best" || (outcome.alpha.unwrap() - 0.047).abs() < 0.004);
        }
    }
}

fn the_step_lifts_the_psnr_of_the_taxi_fares() {
    let zones = taxi::Zones::read().unwrap();
    assert_eq!((zones.graph.node_count(), zones.graph.edge_count()), (260, 777));
    for (q, expected) in
        [(0.32, [27.5, 25.2, 24.2, 24.7, 24.7, 24.8]), (3.0, [27.5, 29.1, 27.3, 28.9, 28.9, 29.0])]
    {
        let psnr = zones.psnr(q, 200);
        // One run's PSNR varies by about 0.7 dB, and the expected values are rounded.
        let tolerance = 4.0 * 0.7 / 200f64.sqrt() + 0.05;
        assert!(
            psnr.iter().zip(expected).all(|(found, due)| (found - due).abs() < tolerance),
            "{psnr:?}"
        );
        let [_, exact, plain, stepped @ ..] = psnr;
        assert!(stepped.iter().all(|&psnr| plain + 0.3 < psnr && psnr < exact), "{psnr:?}");
    }
}

fn both_steps_beat_the_plain_average_on_the_citation_graphs() {
    const DRAWS: u64 = 12;
    for (name, nodes, per_class, expected) in [
        ("cora", 2485, 2, [56.7, 31.8, 41.8, 41.9, 56.7]),
        ("cora", 2485, 20, [71.9, 66.7, 69.3, 69.4, 71.9]),
        ("citeseer", 2110, 2, [50.2, 19.5, 27.5, 27.6, 50.2]),
        ("citeseer", 2110, 20, [62.7, 55.6, 58.6, 58.6, 62.7]),
    ] {
        let component = citations::Component::read(name).unwrap();
        assert_eq!(component.graph.node_count(), nodes);
        let draws = component.accuracies(per_class, DRAWS);
        let (means, deviations) = (draws.mean_axis(Axis(0)).unwrap(), draws.std_axis(Axis(0), 1.0));
        for ((mean, deviation), expected) in means.iter().zip(deviations).zip(expected) {
            assert!(
                (mean - expected).abs() < 4.0 * deviation / (DRAWS as f64).sqrt(),
                "{name}: {means}"
            );
        }
        let [exact, plain, safe, adaptive, default] = [0, 1, 2, 3, 4].map(|method| means[method]);
        assert!(
            plain + 1.0 < safe && safe < exact && (safe - adaptive).abs() < 0.5,
            "{name}: {means}"
        );
        assert!((default - exact).abs() < 0.1, "{name}: {means}");
    }
}

fn main() {
    trials::run(
        trials![the_safe_step_is_near_the_best_on_the_regular_graph_only],
        trials![
            the_step_lifts_the_psnr_of_the_taxi_fares,
            both_steps_beat_the_plain_average_on_the_citation_graphs
        ],
    );
}

//! The experiments of Pilavcı, Amblard, Barthelmé and Tremblay (arXiv:2110.07894), as CSV files.
//! scripts/paper.py runs this and draws the plots.
//!
//! `cargo run --release --example paper -- FOLDER step-size|taxi|citations|speed`

mod citations;
mod data;
mod speed;
mod step_size;
mod taxi;
#[path = "../../benches/common/mod.rs"]
mod workloads;

use std::fmt::Display;
use std::path::Path;

use rsforest::Result;

fn write(folder: &Path, name: &str, header: &str, rows: impl IntoIterator<Item = String>) {
    let text: String =
        std::iter::once(header.to_owned()).chain(rows).map(|row| row + "\n").collect();
    std::fs::write(folder.join(format!("{name}.csv")), text).expect("the folder can be written");
}

fn joined(values: impl IntoIterator<Item = impl Display>) -> String {
    values.into_iter().map(|value| format!("{value:.5}")).collect::<Vec<_>>().join(",")
}

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [folder, experiment] = &arguments[..] else { panic!("give a folder and an experiment") };
    let folder = Path::new(folder);
    match experiment.as_str() {
        "step-size" => write_step_size(folder),
        "taxi" => write_taxi(folder)?,
        "citations" => write_citations(folder)?,
        "speed" => write_speed(folder),
        _ => panic!("there is no experiment {experiment}"),
    }
    Ok(())
}

fn write_step_size(folder: &Path) {
    let mut rows = Vec::new();
    for (name, graph) in step_size::graphs() {
        let experiment = step_size::Experiment::new(graph, 200);
        let curve = (0..=20).map(|tick| ("fixed", experiment.fixed(0.005 * f64::from(tick))));
        for (rule, outcome) in curve.chain(experiment.rules()) {
            let alpha = outcome.alpha.map_or(String::new(), |alpha| format!("{alpha:.5}"));
            rows.push(format!("{name},{rule},{alpha},{:.5}", outcome.squared_error));
        }
    }
    write(folder, "step_size", "graph,rule,alpha,squared_error", rows);
}

fn write_taxi(folder: &Path) -> Result<()> {
    let zones = taxi::Zones::read()?;
    let qs = [0.03, 0.1, 0.2, 0.32, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0];
    write(
        folder,
        "taxi_psnr",
        "q,noisy,exact,none,safe,adaptive,jacobi",
        qs.map(|q| format!("{q},{}", joined(zones.psnr(q, 300)))),
    );
    // The maps repeat the data set, so scripts/paper.py plots these two and does not keep them.
    let noisy = zones.noisy(0);
    let exact = data::exact(&zones.graph, 0.32, &noisy);
    let row = |zone| {
        joined([
            zones.positions[[zone, 0]],
            zones.positions[[zone, 1]],
            zones.fares[[zone, 0]],
            noisy[[zone, 0]],
            exact[[zone, 0]],
        ])
    };
    write(folder, "taxi_map", "longitude,latitude,clean,noisy,exact", (0..noisy.nrows()).map(row));
    let edges = zones.graph.adjacency();
    write(
        folder,
        "taxi_edges",
        "source,target",
        edges.iter().filter(|(_, (a, b))| a < b).map(|(_, (a, b))| format!("{a},{b}")),
    );
    Ok(())
}

fn write_citations(folder: &Path) -> Result<()> {
    let mut rows = Vec::new();
    for name in ["cora", "citeseer"] {
        let component = citations::Component::read(name)?;
        for per_class in 1..=20 {
            let means = component.accuracies(per_class, 100).mean_axis(rsforest::ndarray::Axis(0));
            rows.push(format!(
                "{name},{},{per_class},{}",
                component.graph.node_count(),
                joined(means.expect("draws"))
            ));
        }
    }
    write(
        folder,
        "citations",
        "graph,nodes,labels_per_class,exact,none,safe,adaptive,default",
        rows,
    );
    Ok(())
}

fn write_speed(folder: &Path) {
    write(
        folder,
        "error_time",
        "workload,method,setting,seconds,error",
        ["social", "dense", "mesh"].into_iter().flat_map(speed::error_against_time),
    );
    write(
        folder,
        "alpha_bias",
        "graph,forests,alpha_star,mean_alpha,standard_error,bias_of_result",
        speed::alpha_bias(),
    );
}

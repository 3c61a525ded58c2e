//! `classify` with lists of nodes and repeated draws, and `propagate` with null sets.

use crate::sandbox::{Sandbox, rows};
use crate::{column, npy};

/// A path of ten nodes whose halves are the classes, except that node 3 is labelled as the other half.
fn path() -> Sandbox {
    let edges = String::from_iter((1..10).map(|node| format!("{},{node}\n", node - 1)));
    let labels = String::from_iter(
        "aaababbbbb".chars().zip(0..).map(|(class, node)| format!("{node},{class}\n")),
    );
    Sandbox::with(&[
        ("g.csv", &edges),
        ("l.csv", &labels),
        ("train", "0\n9\n"),
        ("val", "paper\n1\n8\n"),
        ("test", "2\n3\n4\n7\n"),
    ])
}

#[test]
fn lists_hold_labels_back_and_the_report_scores_them() {
    let sandbox = path();
    sandbox.write("ids.npy", npy("<i2", "(4,)", &[2, 0, 3, 0, 4, 0, 7, 0]));
    sandbox.write("mask.npy", npy("|b1", "(10,)", &[0, 0, 1, 1, 1, 0, 0, 1, 0, 0]));
    for test in ["test", "ids.npy", "mask.npy"] {
        let run = sandbox.ok(&format!("classify g.csv l.csv --train train --validation val --test {test} --probabilities p.csv --report r.json"));
        let report = sandbox.json("r.json");
        assert_eq!(report["confusion"], serde_json::json!([[2, 0, 0], [1, 1, 0]]));
        assert!(report["labelled"] == 2 && report["accuracy"] == 0.75, "{report}");
        assert!((report["macro_f1"].as_f64().unwrap() - (0.8 + 2.0 / 3.0) / 2.0).abs() < 1e-12);
        let chances = sandbox.read("p.csv");
        assert!(
            (column(&chances, 1).nth(2).unwrap() - column(&run.stdout, 2).nth(2).unwrap()).abs()
                < 1e-6
        );
    }
    sandbox.ok("classify g.csv l.csv --test test --report r.json");
    assert_eq!(sandbox.json("r.json")["labelled"], 6);

    sandbox.write("unknown", "2\n77\n");
    sandbox.fails(
        "classify g.csv l.csv --test unknown",
        1,
        &["unknown", "line 2", "'77'", "no label"],
    );
    sandbox.fails("classify g.csv l.csv --test test --validation test", 1, &["another list"]);
    sandbox.fails(
        "classify g.csv l.csv --train train --probabilities p.csv",
        1,
        &["validation set"],
    );
    sandbox.fails("classify g.csv l.csv --repeats 3", 2, &["--labels-per-class"]);
    sandbox.fails(
        "classify g.csv l.csv --probabilities p.csv --forests 8 --shard 1/2 -o s.rss",
        2,
        &["--shard"],
    );
}

#[test]
fn repeats_are_the_runs_of_consecutive_seeds() {
    let sandbox = path();
    let job = "classify g.csv l.csv --labels-per-class 1 --report r.json";
    let single = |seed| {
        (
            sandbox.ok(&format!("{job} --seed {seed}")).stdout,
            sandbox.json("r.json")["accuracy"].as_f64().unwrap(),
        )
    };
    let singles = Vec::from_iter((5..11).map(single));
    let run = sandbox.ok(&format!("{job} --seed 5 --repeats 6"));
    let (report, mean) =
        (sandbox.json("r.json"), singles.iter().map(|own| own.1).sum::<f64>() / 6.0);
    let deviation = (singles.iter().map(|own| (own.1 - mean).powi(2)).sum::<f64>() / 5.0).sqrt();
    assert!(deviation > 0.0 && run.stdout == singles[0].0 && run.stderr.contains("6 draws"));
    for (key, due) in [("accuracy", mean), ("accuracy_sd", deviation)] {
        assert!((report[key].as_f64().unwrap() - due).abs() < 1e-12, "{key}");
    }
}

#[test]
fn a_ranking_has_ranks_leaves_seeds_out_and_follows_z_with_nulls() {
    let sandbox = path();
    sandbox.write("s.gmt", "left\tna\t0\t2\n");
    let plain = sandbox.ok("propagate g.csv s.gmt --hops 1 --top 3 --exclude-seeds").stdout;
    assert_eq!(plain, "column,node,value,rank\nleft,1,1.5,1\nleft,3,0.5,2\n");
    let tested = sandbox.ok("propagate g.csv s.gmt --nulls 500 --exclude-seeds").stdout;
    assert!(
        tested.starts_with("column,node,value,rank,z,p,fdr\nleft,1,") && rows(&tested).len() == 8
    );
    assert!(column(&tested, 4).map(|z| -z).is_sorted());
    let top = sandbox.ok("propagate g.csv s.gmt --nulls 500 --exclude-seeds --top 2").stdout;
    assert!(tested.starts_with(&top) && rows(&top).len() == 2);
}

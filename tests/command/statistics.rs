//! `trace`, `logdet`, `sample`, what the diagonal adds to `smooth`, and the flags that choose a parameter.

use std::collections::HashMap;

use crate::sandbox::{Sandbox, rows};
use crate::{assert_near, column};

/// On a triangle K has the eigenvalues 1, and twice q/(q + 3).
#[test]
fn trace_prints_its_estimate_and_writes_the_diagonal() {
    let sandbox = Sandbox::with(&[("g.txt", "a b\nb c\nc a\n")]);
    let run = sandbox.ok("trace g.txt -q 3 --forests 10000 --json --diagonal k.csv --stderr e.csv");
    let facts: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
    let error = facts["stderr"].as_f64().unwrap();
    // Counting the roots would have the variance 1/2.
    assert!(error > 0.0 && error < (0.5f64 / 10_000.0).sqrt() && facts["exact"] == false);
    assert_near(facts["trace"].as_f64(), &[2.0], 4.0 * error);
    let most = column(&sandbox.read("e.csv"), 1).fold(0.0, f64::max);
    assert_near(column(&sandbox.read("k.csv"), 1), &[2.0 / 3.0; 3], 4.0 * most);
    assert!(sandbox.ok("trace g.txt -q 3").stdout.starts_with("trace   2.0"));
    assert!(sandbox.ok("trace g.txt -q 1e-12").stdout.starts_with("trace   1.0"));
    sandbox.fails("trace g.txt -q 1e-12 --forests 2", 1, &["would not finish"]);
}

/// With q only at one node, the determinant is q times the number of spanning trees.
#[test]
fn logdet_prints_its_estimate_and_allows_zeros() {
    let sandbox = Sandbox::with(&[
        ("g.txt", "a b\nb c\nc a\n"),
        ("q.csv", "a,2\nb,0\nc,0\n"),
        ("none.csv", "a,2\nb,0\nc,0\nd,0\n"),
    ]);
    for (flags, is_exact) in [("", true), ("--forests 4000", false)] {
        let run = sandbox.ok(&format!("logdet g.txt --q-file q.csv --json {flags}"));
        let facts: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
        assert_eq!(facts["exact"], is_exact);
        assert_near(
            facts["logdet"].as_f64(),
            &[6f64.ln()],
            4.0 * facts["stderr"].as_f64().unwrap(),
        );
    }
    sandbox.fails("logdet g.txt --q-file none.csv", 1, &["node d", "positive q"]);
    sandbox.fails("logdet g.txt -q 1 --forests 2 --tol 0.1", 2, &["--tol"]);
}

#[test]
fn the_faulty_sensors_of_the_example_are_named() {
    let [roads, sensors] = [
        include_str!("../../examples/street/roads.csv"),
        include_str!("../../examples/street/sensors.csv"),
    ];
    let sandbox = Sandbox::with(&[("g.csv", roads), ("y.csv", sensors)]);
    for flags in
        ["", "--forests 1000 --precision f32", "--forests 8 --tol 1e-3 --diagonal-tol 0.01"]
    {
        let run = sandbox
            .ok(&format!("smooth g.csv y.csv -q 1 --leave-one-out p.csv --report r.json {flags}"));
        let named = Vec::from_iter(run.stderr.lines().filter(|line| line.starts_with("  ")));
        assert_eq!(named.len(), 2, "{}", run.stderr);
        assert!(
            run.stderr.contains("station in morning: 19.5, not 11.")
                && run.stderr.contains("park in noon: 9.0, not 16.")
        );
        assert!(
            ["station", "park"]
                .contains(&sandbox.json("r.json")["outliers"][0]["id"].as_str().unwrap())
        );
    }
}

#[test]
fn variances_are_scaled_and_undefined_cells_are_empty() {
    let sandbox = Sandbox::with(&[("g.txt", "a b\nc d\n"), ("y.csv", "id,y\na,1\nb,\nc,\nd,\n")]);
    sandbox.ok("smooth g.txt y.csv -q 4 --variance v.csv --leave-one-out p.csv");
    assert_eq!(sandbox.read("v.csv"), "id,y\na,\nb,\nc,\nd,\n");
    assert_eq!(sandbox.read("p.csv"), "id,y\na,\nb,1.0\nc,\nd,\n");
    sandbox.ok("smooth g.txt y.csv -q 4 --variance v.csv --noise-sd 3");
    assert!(sandbox.read("v.csv").starts_with("id,y\na,9.0\nb,45.0\n"));
    sandbox.fails("smooth g.txt y.csv --clamp --leave-one-out p.csv", 2, &["--clamp"]);
    sandbox.fails("smooth g.txt y.csv -q 1 --variance y.csv", 1, &["y.csv"]);
}

#[test]
fn sample_writes_the_forests_that_smooth_uses() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate grid --rows 6 -o g.csv");
    sandbox.write("y.csv", (0..36).map(|node| format!("{node},{node}\n")).collect::<String>());
    let (edges, forests) =
        (sandbox.read("g.csv"), sandbox.ok("sample g.csv -q 0.3 --forests 2 --seed 5").stdout);
    let (edges, listed) = (rows(&edges), rows(&forests));
    assert!(forests.starts_with("node,parent,root,forest\n") && listed.len() == 72);
    let root_of: HashMap<_, _> = listed.iter().map(|row| ((row[0], row[3]), row[2])).collect();
    for row in &listed {
        let is_edge =
            edges.contains(&vec![row[0], row[1]]) || edges.contains(&vec![row[1], row[0]]);
        assert!(if row[0] == row[2] {
            row[1] == row[0]
        } else {
            is_edge && root_of[&(row[1], row[3])] == row[2]
        });
    }
    let roots: Vec<_> = column(&forests, 2).collect();
    let smoothed = sandbox
        .ok("smooth g.csv y.csv -q 0.3 --forests 2 --seed 5 --estimator root --step none")
        .stdout;
    assert_near(
        column(&smoothed, 1),
        &Vec::from_iter((0..36).map(|node| (roots[node] + roots[node + 36]) / 2.0)),
        1e-12,
    );
}

#[test]
fn a_choice_is_printed_and_reported_and_can_be_given_again() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok(
        "generate planted --nodes 1500 --classes 3 -o g.rsg --signals y.npy -k 20 --labels l.csv",
    );
    for (job, flag, name) in [
        ("smooth g.rsg y.npy", "-q", "q"),
        ("classify g.rsg l.csv --labels-per-class 20", "--mu", "mu"),
    ] {
        let chosen = sandbox.ok(&format!("{job} {flag} auto --report r.json"));
        let report = sandbox.json("r.json");
        assert!(
            chosen.stderr.contains(&format!("Chose {name} = {}", report[name])),
            "{}",
            chosen.stderr
        );
        assert!(
            report["choice"]["value"] == report[name]
                && report["choice"]["curve"][4]["score"].is_f64()
        );
        assert!(chosen.stdout == sandbox.ok(&format!("{job} {flag} {}", report[name])).stdout);
    }
}

#[test]
fn help_is_short_and_names_every_flag() {
    let sandbox = Sandbox::with(&[]);
    for command in ["smooth", "classify", "trace", "logdet", "sample", "merge"] {
        let [short, all] =
            ["--help", "--help-all"].map(|flag| sandbox.ok(&format!("{command} {flag}")).stdout);
        assert!(short.lines().count() <= 68, "{short}");
        for flag in all
            .lines()
            .filter_map(|line| line.split_whitespace().next())
            .filter(|word| word.starts_with("--"))
        {
            assert!(short.contains(flag), "{command} {flag}");
        }
    }
}

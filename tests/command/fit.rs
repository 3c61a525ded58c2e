//! `rsforest fit`

use crate::sandbox::{Sandbox, rows};

const ROADS: &str = "from,to\na,b\nb,c\nc,d\nd,e\ne,f\n";
const TABLE: &str = "\
place,cases,people,kind,x,y
f,40,1000,town,5,0
a,10,1000,farm,0,0
b,30,2000,town,1,0
c,,500,farm,2,0
d,20,1000,farm,3,0
e,50,2000,town,4,1
";
const JOB: &str = "fit roads.csv t.csv --family poisson --response cases --exposure people";

fn number(csv: &str, row: usize, column: usize) -> f64 {
    rows(csv)[row][column].parse().unwrap()
}

#[test]
fn a_flat_fit_gives_the_pooled_rates_of_each_category() {
    let sandbox = Sandbox::with(&[("roads.csv", ROADS), ("t.csv", TABLE)]);
    let run = sandbox
        .ok(&format!("{JOB} --covariates kind -q 1e-9 --predictive -o out.csv --report r.json"));
    let out = sandbox.read("out.csv");
    assert!(out.starts_with("place,mean,low,high,link,stderr,predictive_low,predictive_high\na,"));
    assert!(
        (number(&out, 2, 1) - 30.0 / 2000.0).abs() < 1e-5
            && (number(&out, 1, 1) - 120.0 / 5000.0).abs() < 1e-5
    );
    assert!(
        (number(&out, 2, 5) - 30_f64.sqrt().recip()).abs() < 1e-3
            && number(&out, 2, 7) > number(&out, 2, 3)
    );
    assert!(
        run.stderr.contains("rate ratio (95% interval)")
            && run.stderr.contains("1.6 (1.07 to 2.39)")
    );
    let report = sandbox.json("r.json");
    let own = |key: &str| report["responses"][0][key][0].as_f64().unwrap();
    assert!((own("coefficients") - 1.6_f64.ln()).abs() < 1e-3);
    assert!((own("coefficient_stderr") - (1.0 / 30.0 + 1.0 / 120.0_f64).sqrt()).abs() < 1e-3);
    assert!(
        report["covariates"][0] == "kind=town"
            && run.stderr.contains("kind=town         0.470         0.204"),
        "{}",
        run.stderr
    );
}

#[test]
fn draws_a_plot_and_several_responses_are_written() {
    let sandbox = Sandbox::with(&[("roads.csv", ROADS), ("t.csv", TABLE)]);
    sandbox.ok(&format!("{JOB} -o out.csv --draws 70 draws.csv --plot map.svg --coords t.csv"));
    let draws = sandbox.read("draws.csv");
    let mean = (1..=70).map(|draw| number(&draws, 2, draw)).sum::<f64>() / 70.0;
    let out = sandbox.read("out.csv");
    assert!((mean - number(&out, 2, 4)).abs() < 4.0 * number(&out, 2, 5) / 70_f64.sqrt());
    assert!(roxmltree::Document::parse(&sandbox.read("map.svg")).is_ok());

    sandbox.write("y.csv", "place,one,two\na,10,1\nb,30,0\nd,20,7\ne,50,2\nf,40,9\n");
    sandbox.ok("fit roads.csv y.csv --family poisson --table t.csv --exposure people -o both.csv");
    let both = sandbox.read("both.csv");
    assert!(both.starts_with("response,place,mean") && rows(&both).len() == 12);
    assert_eq!(rows(&both)[2][1..], rows(&out)[2]);
}

#[test]
fn a_bad_reading_is_named_by_its_line_its_column_and_its_node() {
    let sandbox = Sandbox::with(&[("roads.csv", ROADS)]);
    let refused = |old: &str, new: &str, flags: &str, words: &[&str]| {
        sandbox.write("t.csv", TABLE.replace(old, new));
        sandbox.fails(&format!("{JOB} {flags} -o out.csv"), 1, words);
        assert!(!sandbox.path("out.csv").exists());
    };
    refused("b,30", "b,-30", "", &["t.csv, line 4", "'cases'", "'b'", "-30"]);
    refused("20,1000", "20,", "", &["line 6", "no exposure"]);
    refused("town,4", "town,4x", "--covariates x", &["line 7", "'4x'"]);
    refused("town,4,1", "town,4,0", "--covariates y", &["covariate 'y'", "constant"]);
    refused("", "", "--covariates age", &["--covariates", "age"]);
}

#[test]
fn the_chance_above_the_end_of_an_interval_is_its_tail() {
    let sandbox = Sandbox::with(&[("roads.csv", ROADS), ("t.csv", TABLE)]);
    let high = number(&sandbox.ok(JOB).stdout, 1, 3);
    let out = sandbox.ok(&format!("{JOB} --above {high} --report r.json")).stdout;
    assert!(out.starts_with("place,mean,low,high,link,stderr,above\n"));
    assert!((number(&out, 1, 6) - 0.025).abs() < 1e-6);
    assert!(sandbox.json("r.json")["responses"][0]["tau"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_long_table_has_covariates_of_nodes_of_times_and_of_both() {
    let mut table = String::from("day,place,y,height,holiday,load\n");
    for (day, place) in (0..40).flat_map(|day| (0..6).map(move |place| (day, place))) {
        let [height, holiday, load] =
            [place * place % 5, usize::from(day % 7 == 0), (day * 7 + place * 13) % 11];
        let wobble = ((day * 31 + place * 17) % 13) as f64 / 100.0;
        let y = (2 * height + 3 * holiday) as f64 - 0.5 * load as f64 + wobble;
        if (day, place) != (14, 2) {
            table += &format!("{day},{},{y},{height},{holiday},{load}\n", &"abcdef"[place..=place]);
        }
    }
    let sandbox = Sandbox::with(&[("roads.csv", ROADS), ("t.csv", &table)]);
    let job = "fit roads.csv t.csv --response y --time-weight 1 --report r.json --covariates height holiday";
    // The absent row still has the height of its node and the holiday of its day, but no load.
    assert!(!rows(&sandbox.ok(job).stdout)[14 * 6 + 2][2].is_empty());
    assert!(rows(&sandbox.ok(&format!("{job} load")).stdout)[14 * 6 + 2][2].is_empty());
    for (place, due) in [2.0, 3.0, -0.5].into_iter().enumerate() {
        let found = sandbox.json("r.json")["responses"][0]["coefficients"][place].as_f64().unwrap();
        assert!((found - due).abs() < 0.03, "{found}");
    }
}

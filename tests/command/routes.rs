//! Two ways to ask for the same thing give the same answer.

use crate::sandbox::{Sandbox, rows};
use crate::{assert_near, column, npy, read_npy};

fn grid_with_signals(columns: usize) -> Sandbox {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok(&format!("generate grid --rows 12 -o g.rsg --signals y.npy -k {columns}"));
    sandbox
}

#[test]
fn asking_for_probabilities_changes_no_class() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate planted --nodes 1500 --classes 5 -o g.rsg --labels l.csv");
    let job = "classify g.rsg l.csv --labels-per-class 10 --forests 8 --mu auto";
    let [plain, with_probabilities] =
        ["", "--probabilities p.csv"].map(|flag| sandbox.ok(&format!("{job} {flag}")).stdout);
    let classes = |csv| Vec::from_iter(rows(csv).iter().map(|row| row[1]));
    assert_eq!(classes(&plain), classes(&with_probabilities));
}

#[test]
fn kept_forests_take_their_own_seed_or_refuse_another() {
    let sandbox = grid_with_signals(2);
    sandbox.ok("sample g.rsg -q 1 --forests 4 --seed 7 -o f.rsf");
    let drawn = sandbox.ok("smooth g.rsg y.npy -q 1 --forests 4 --seed 7").stdout;
    for flag in ["", "--seed 7"] {
        assert_eq!(
            sandbox.ok(&format!("smooth g.rsg y.npy --partitions f.rsf {flag}")).stdout,
            drawn
        );
    }
    sandbox.fails("smooth g.rsg y.npy --partitions f.rsf --seed 0", 1, &["seed"]);
}

#[test]
fn a_series_with_a_noise_level_equals_one_with_the_q_that_it_chose() {
    let sandbox = grid_with_signals(6);
    let job = "smooth g.rsg y.npy --time-weight 1 --tol 1e-8";
    let chosen = sandbox.ok(&format!("{job} -q auto --noise-sd 1 --report r.json")).stdout;
    let given = sandbox.ok(&format!("{job} -q {}", sandbox.json("r.json")["q"])).stdout;
    assert_near(column(&chosen, 1), &Vec::from_iter(column(&given, 1)), 1e-6);
}

#[test]
fn the_tolerance_of_a_fit_leaves_its_draws_alone() {
    let sandbox = grid_with_signals(1);
    let [loose, tight] = ["0.2", "0.01"].map(|tolerance| {
        sandbox.ok(&format!("fit g.rsg y.npy -q 0.5 --tol {tolerance} --draws 4 d.npy"));
        read_npy(&sandbox, "d.npy").1
    });
    assert_near(loose, &tight, 0.01);
}

#[test]
fn the_bound_of_a_clamped_image_covers_the_rounding_of_its_offset() {
    let sandbox = grid_with_signals(1);
    let pixel = |node: usize| match (node / 12 % 2, node % 2) {
        (0, 0) => f32::NAN,
        _ => 1e5 + (node as f32).sin(),
    };
    let bytes = Vec::from_iter((0..144).flat_map(|node| pixel(node).to_le_bytes()));
    sandbox.write("y.npy", npy("<f4", "(144,)", &bytes));
    sandbox.ok("smooth g.rsg y.npy --clamp --precision f64 --tol 1e-8 -o exact.npy");
    let exact = read_npy(&sandbox, "exact.npy").1;
    let mean = exact.iter().sum::<f64>() / 144.0;
    let variation = exact.iter().fold(0.0, |norm: f64, x| norm.hypot(x - mean));
    for (flags, key) in [("", "error_of_variation"), ("--forests 4", "error_bound")] {
        sandbox.ok(&format!(
            "smooth g.rsg y.npy --clamp --precision f32 --tol 1e-3 {flags} -o x.npy --report r.json"
        ));
        let found = read_npy(&sandbox, "x.npy").1;
        let error = found.iter().zip(&exact).fold(0.0, |norm: f64, (a, b)| norm.hypot(a - b));
        assert!(error > 0.0 && error / variation <= sandbox.json("r.json")[key].as_f64().unwrap());
    }
}

#[test]
fn the_least_q_gives_the_mean() {
    let sandbox = grid_with_signals(1);
    let y = read_npy(&sandbox, "y.npy").1;
    let mean = y.iter().sum::<f64>() / 144.0;
    for q in ["1e-15", "1e-30", "1e-60"] {
        let result = sandbox.ok(&format!("smooth g.rsg y.npy -q {q}")).stdout;
        assert_near(column(&result, 1), &[mean; 144], 1e-9);
    }
}

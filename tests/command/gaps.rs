//! Missing and clamped values. Along a path, a gap is filled by a straight line.

use crate::sandbox::{Sandbox, rows};
use crate::{assert_near, column, npy, read_npy};

const PATH: &str = "a b\nb c\nc d\nx y\n";

#[test]
fn every_spelling_of_a_gap_is_filled_and_counted() {
    for table in [
        "node,v,w\na,0,1\nb,,1\nc,NA,1\nd,3,1\n",
        "b,NaN,1\nc,#N/A,n/a\na,0,1\nd,3,\nx,null,None\n",
        "b\t\t1\nd\t3\t\na\t0\t\n",
        "node;v;w\na;0,0;1\nd;3,0;1\n",
        "c,,\nb,NA,NA\na,0,1\nd,3,1\n",
    ] {
        let sandbox = Sandbox::with(&[("g.txt", PATH), ("y.txt", table)]);
        let run = sandbox.ok("smooth g.txt y.txt --clamp --tol 1e-9 --report r.json");
        let (filled, empty) = run.stdout.split_at(run.stdout.find("x,").unwrap());
        assert_near(column(filled, 1), &[0.0, 1.0, 2.0, 3.0], 1e-8);
        assert_near(column(filled, 2), &[1.0; 4], 0.0);
        assert_eq!(empty, "x,,\ny,,\n");
        assert!(
            run.stderr.contains("4 cells left empty") && run.stderr.contains("missing values"),
            "{}",
            run.stderr
        );
        assert_eq!(sandbox.json("r.json")["unfilled"], 4);
    }
}

/// The three edges in a row act as one of weight 1/3, which shrinks the difference by q/(q + 2/3).
#[test]
fn nan_in_an_array_is_a_gap_and_stays_where_nothing_fills_it() {
    let sandbox = Sandbox::with(&[("g.txt", PATH)]);
    sandbox.write(
        "y.npy",
        npy(
            "<f4",
            "(6,)",
            bytemuck::cast_slice(&[0.0, f32::NAN, f32::NAN, 8.0, f32::NAN, f32::NAN]),
        ),
    );
    sandbox.ok("smooth g.txt y.npy -q 2 --tol 1e-5 -o x.npy");
    let values = read_npy(&sandbox, "x.npy").1;
    assert_near(values[..4].to_vec(), &[1.0, 3.0, 5.0, 7.0], 1e-4);
    assert!(values[4].is_nan() && values[5].is_nan());
    sandbox.fails("smooth g.txt y.npy -q 2 --forests 4 --step adaptive", 1, &["missing", "jacobi"]);
}

#[test]
fn gaps_and_errors_go_through_in_panels_with_the_same_result() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 20000 --links 3 -o g.rsg");
    let value = |place: usize| {
        if (place / 40 + place % 2).is_multiple_of(9) {
            f32::NAN
        } else {
            (place * place % 101) as f32
        }
    };
    sandbox.write(
        "y.npy",
        npy("<f4", "(20000, 40)", bytemuck::cast_slice(&Vec::from_iter((0..800_000).map(value)))),
    );
    let job = "smooth g.rsg y.npy -q 2 --forests 16";
    sandbox.ok(&format!("{job} -o x.npy --stderr e.npy"));
    let run = sandbox.ok(&format!("{job} -o x2.npy --stderr e2.npy --memory 90M"));
    assert!(run.stderr.contains("at a time"), "{}", run.stderr);
    assert!(
        sandbox.bytes("x.npy") == sandbox.bytes("x2.npy")
            && sandbox.bytes("e.npy") == sandbox.bytes("e2.npy")
    );
}

#[test]
fn classify_clamps_and_takes_alpha() {
    let sandbox = Sandbox::with(&[("g.txt", PATH), ("l.txt", "a left\nd right\n")]);
    let classes =
        sandbox.ok("classify g.txt l.txt --clamp --no-balance --tol 1e-9 --scores s.csv").stdout;
    assert_eq!(
        Vec::from_iter(rows(&classes).iter().map(|row| row[1])),
        ["left", "left", "right", "right", "", ""]
    );
    assert_near(
        column(&sandbox.read("s.csv"), 2),
        &[0.0, 1.0 / 3.0, 2.0 / 3.0, 1.0, 0.0, 0.0],
        1e-8,
    );
    let [by_alpha, by_mu] = ["--alpha 0.5", "--mu 2 --sigma 0.5"]
        .map(|flags| sandbox.ok(&format!("classify g.txt l.txt {flags}")).stdout);
    assert_eq!(by_alpha, by_mu);
    sandbox.fails("classify g.txt l.txt --alpha 1", 1, &["alpha", "between 0 and 1"]);
    sandbox.fails("classify g.txt l.txt --alpha 0.5 --mu 1", 2, &["mu and alpha"]);
}

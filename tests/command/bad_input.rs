//! Bad input gets a clear error and an exit code, and leaves an existing output as it was.

use crate::npy;
use crate::sandbox::Sandbox;

fn sandbox() -> Sandbox {
    Sandbox::with(&[
        ("g.txt", "1 2\n2 3\n"),
        ("y.csv", "1,0.5\n2,1\n3,2\n"),
        ("l.csv", "1,a\n"),
        ("out.csv", "old"),
    ])
}

#[track_caller]
fn refuses(content: impl AsRef<[u8]>, arguments: &str, words: &[&str]) {
    let sandbox = sandbox();
    sandbox.write("bad", content);
    sandbox.fails(&format!("{arguments} -o out.csv"), 1, words);
    assert_eq!(sandbox.read("out.csv"), "old");
    assert_eq!(
        std::fs::read_dir(sandbox.path("")).unwrap().count(),
        5,
        "a temporary file was left"
    );
}

#[test]
fn bad_q() {
    for q in ["0", "-1", "nan", "inf", "-1e-3"] {
        refuses("", &format!("smooth g.txt y.csv -q {q}"), &["positive"]);
    }
    refuses("1,1\n2,-1\n3,1\n", "smooth g.txt y.csv --q-file bad", &["bad, line 2", "positive"]);
    refuses("", "classify g.txt l.csv --mu 0", &["mu", "positive"]);
}

#[test]
fn bad_edges() {
    for weight in ["-1", "nan", "inf", "1e999", "heavy"] {
        refuses(
            format!("1 2 1\n# note\n2 3 {weight}\n"),
            "smooth bad y.csv -q 1",
            &["bad, line 3", weight],
        );
    }
    refuses("1 2\n2 3\n3\n", "smooth bad y.csv -q 1", &["bad, line 3", "1 space-separated"]);
    refuses(
        "1 2 1\n2 1 3\n2 3 1\n",
        "smooth bad y.csv -q 1 --duplicates error",
        &["bad", "1 and 3"],
    );
    // Far enough down to be found by the parallel parser.
    let long = "1 2\n".repeat(700_000) + "2 3 4\n";
    refuses(long, "smooth bad y.csv -q 1", &["line 700001"]);
}

#[test]
fn bad_signals() {
    let smooth = "smooth g.txt bad -q 1";
    refuses("id,y\n1,0.5\n2,oops\n3,1\n", smooth, &["bad, line 3", "'oops'", "'y'"]);
    refuses("1,oops\n2,1\n3,1\n", smooth, &["bad, line 1", "'oops'"]);
    refuses("1,0.5\n2,inf\n3,1\n", smooth, &["bad, line 2", "finite"]);
    refuses("1,NA\n3,\n", smooth, &["bad", "every value is missing"]);
    refuses(
        "1,0.5\n3,1\n",
        "smooth g.txt y.csv --q-file bad",
        &["bad", "2 rows", "3 nodes", "'2'"],
    );
    refuses("1,0.5\n2,1\n3,1\n2,5\n", smooth, &["bad, line 4", "second row"]);
    refuses("a,0.5\nb,1\n", smooth, &["bad", "no id", "'a'", "'1'"]);
    refuses(
        npy("<f8", "(3,)", bytemuck::cast_slice(&[1.0, f64::INFINITY, 0.0])),
        smooth,
        &["bad", "node '2'"],
    );
    refuses(npy("<f8", "(3000000000000,)", &[0; 8]), smooth, &["bad", "declares"]);
    refuses(npy("<c8", "(3,)", &[0; 24]), smooth, &["bad", "complex"]);
}

#[test]
fn bad_labels() {
    refuses("node,label\n1,\n2,\n", "classify g.txt bad", &["bad", "no labels"]);
    refuses("1,a\n2,b\n1,a\n1,c\n", "classify g.txt bad", &["bad, line 4", "'a'", "'c'"]);
}

#[test]
fn empty_and_absent_files() {
    for content in ["", "\n\n", "# nothing\n"] {
        for arguments in ["smooth bad y.csv -q 1", "smooth g.txt bad -q 1", "classify g.txt bad"] {
            refuses(content, arguments, &["bad:"]);
        }
    }
    refuses("", "smooth absent y.csv -q 1", &["absent", "not found"]);
}

#[test]
fn jobs_that_cannot_finish() {
    refuses("", "smooth g.txt y.csv -q 1e-9 --forests 5", &["1e-9", "--tol"]);
    refuses(
        "",
        "smooth g.txt y.csv -q 1 --tol 1e-12 --precision f32",
        &["cannot be reached", "f64"],
    );
}

#[test]
fn bad_usage_exits_with_2() {
    let sandbox = sandbox();
    for flags in [
        "",
        "-q x",
        "-q 1 --forests 0",
        "-q 1 --forests 4 --tol 0.1 --checkpoint c.rss",
        "-q 1 --step safe",
        "-q 1 --tol 0",
        "-q 1 --threads 0",
        "-q 1 --noise-sd 1",
        "-q auto --clamp",
        "-q 1 --estimator root",
        "-q 1 --forests 1 --stderr e.csv",
        "-q 1 --plot p.svg",
        "-q 1 --plot p.png --coords y.csv",
    ] {
        sandbox.fails(&format!("smooth g.txt y.csv {flags}"), 2, &[]);
    }
}

#[test]
fn bad_outputs_are_found_before_the_work() {
    let sandbox = sandbox();
    sandbox.fails(
        "smooth absent y.csv -q 1 -o nowhere/x.csv",
        1,
        &["nowhere/x.csv", "cannot write"],
    );
    sandbox.fails("smooth absent y.csv -q 1 -o x.xlsx", 1, &["x.xlsx", ".csv"]);
    sandbox.fails("smooth g.txt y.csv -q 1 -o ./y.csv", 1, &["overwrite an input"]);
    sandbox.fails("classify g.txt l.csv -o x.csv --scores x.csv", 1, &["another output"]);
}

#[test]
fn a_flood_of_lines_without_data_is_refused_at_its_start() {
    let flood = "\n".repeat(10_000_100);
    for start in ["", "1 2\n", "%%MatrixMarket matrix coordinate real general\n"] {
        refuses(
            format!("{start}{flood}"),
            "smooth bad y.csv -q 1",
            &["bad, line 1000000", "blank"],
        );
    }
}

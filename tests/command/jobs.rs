//! Whole jobs, with answers in closed form. On one edge of weight w, smoothing keeps the mean of
//! the two values and shrinks their difference by q/(q + 2w).

use crate::sandbox::{Sandbox, rows};
use crate::{assert_near, column, npy, read_npy};

#[test]
fn tables_are_joined_by_id_and_keep_their_names() {
    let sandbox = Sandbox::with(&[
        ("g.txt", "# one edge\n007 7 2.0\n"),
        ("y.csv", "city,a,b\nNA,5,5\n7,0,1\n007,10,1\n"),
    ]);
    let run = sandbox.ok("smooth g.txt y.csv -q 1 --tol 1e-10");
    assert!(run.stdout.starts_with("city,a,b\n") && run.stderr.contains("1 id in no edge"));
    assert_eq!(rows(&run.stdout).iter().map(|row| row[0]).collect::<Vec<_>>(), ["007", "7", "NA"]);
    assert_near(column(&run.stdout, 1), &[6.0, 4.0, 5.0], 1e-8);
}

#[test]
fn integer_ids_come_in_numeric_order_with_the_isolated_ones_among_them() {
    let sandbox =
        Sandbox::with(&[("g.txt", "90000000000 2\n"), ("y.txt", "2 3\n90000000000 0\n10 8\n")]);
    let csv = sandbox.ok("smooth g.txt y.txt -q 1 --tol 1e-10").stdout;
    assert_near(column(&csv, 0), &[2.0, 10.0, 9e10], 0.0);
    assert_near(column(&csv, 1), &[2.0, 8.0, 1.0], 1e-8);
}

#[test]
fn arrays_follow_node_order_or_ids_and_keep_their_shape_and_type() {
    let sandbox = Sandbox::with(&[("g.txt", "3 1\n")]);
    sandbox.write("by_order.npy", npy("<f4", "(2,)", bytemuck::cast_slice(&[3f32, 0.0])));
    sandbox.write("by_id.npy", npy("<i8", "(4, 1)", bytemuck::cast_slice(&[7i64, 3, 9, 0])));
    sandbox.write("neither.npy", npy("<f4", "(3,)", &[0; 12]));
    sandbox.ok("smooth g.txt by_order.npy -q 1 --tol 1e-5 -o x.npy");
    let (array, values) = read_npy(&sandbox, "x.npy");
    assert_eq!((&array.shape[..], array.size), (&[2][..], 4));
    assert_near(values, &[2.0, 1.0], 1e-4);
    sandbox.ok("smooth g.txt by_id.npy -q 1 --tol 1e-9 -o x.npy");
    let (array, values) = read_npy(&sandbox, "x.npy");
    assert_eq!((&array.shape[..], array.size), (&[4, 1][..], 8));
    assert_near(values, &[7.0, 2.0, 9.0, 1.0], 1e-8);
    sandbox.fails(
        "smooth g.txt neither.npy -q 1",
        1,
        &["neither.npy", "3 rows", "2 nodes", "4 rows"],
    );
}

#[test]
fn a_q_file_gives_each_node_its_own_q() {
    let sandbox =
        Sandbox::with(&[("g.txt", "a b\n"), ("y.txt", "a 7\nb 0\n"), ("q.txt", "b 1\na 3\n")]);
    sandbox.ok("smooth g.txt y.txt --q-file q.txt --tol 1e-10 -o x.tsv");
    assert_near(column(&sandbox.read("x.tsv").replace('\t', ","), 1), &[6.0, 3.0], 1e-8);
}

#[test]
fn a_generated_job_is_the_same_from_text_and_from_a_graph_file() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 20000 --links 4 --weights 1 -o g.csv --signals y.npy -k 3");
    sandbox.ok("import g.csv -o g.rsg");
    let info = sandbox.info("g.rsg");
    assert!(info["nodes"] == 20_000 && info["edges"] == 4 * 19_996 && info["weighted"] == true);
    sandbox.ok("smooth g.csv y.npy -q 1 --forests 9 --threads 1 -o a.npy");
    let quiet = sandbox
        .ok("smooth g.rsg y.npy -q 1 --forests 9 --threads 7 -o b.npy --report r.json --quiet");
    assert!(sandbox.bytes("a.npy") == sandbox.bytes("b.npy") && quiet.stderr.is_empty());

    let report = sandbox.json("r.json");
    for (key, value) in
        [("nodes", 20_000), ("columns", 3), ("forests", 9), ("seed", 0), ("laplacian_passes", 1)]
    {
        assert_eq!(report[key], value, "{key}");
    }
    assert!(report["method"] == "auto" && report["unbiased"] == true && report["alpha"].is_null());
    assert!(report["error_estimate"].as_f64().unwrap() > 0.0);
    assert!(["load", "solve", "write"].iter().all(|key| report["seconds"][key].is_f64()));
}

#[test]
fn classify_writes_labels_counts_the_unreachable_and_scores_the_rest() {
    let sandbox = Sandbox::with(&[
        ("g.txt", "a b\nb c\nc d\nx y\n"),
        ("given.csv", "node,label\na,left\nd,right\nb,\n"),
        ("truth.csv", "node,label\na,left\nb,left\nc,other\nx,left\n"),
    ]);
    let run =
        sandbox.ok("classify g.txt given.csv --truth truth.csv --scores s.csv --report r.json");
    assert!(run.stdout.starts_with("node,label,confidence\n"));
    let labels: Vec<_> = rows(&run.stdout).iter().map(|row| row[1]).collect();
    assert_eq!(labels, ["left", "left", "right", "right", "", ""]);
    assert!(
        run.stderr.contains("33.33%") && run.stderr.contains("No class for 2 nodes"),
        "{}",
        run.stderr
    );
    assert!(sandbox.read("s.csv").starts_with("node,left,right\n"));
    assert!(sandbox.json("r.json")["unreachable"] == 2);
}

#[test]
fn a_sample_of_labels_recovers_a_planted_partition() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate planted --nodes 2000 --classes 4 --mixing 0.02 -o g.rsg --labels l.npy");
    sandbox.ok("classify g.rsg l.npy --labels-per-class 25 --report r.json -o c.npy");
    let report = sandbox.json("r.json");
    assert!(report["labelled"] == 100 && report["scored"] == 1900);
    let (truth, found) = (read_npy(&sandbox, "l.npy").1, read_npy(&sandbox, "c.npy").1);
    let right = truth.iter().zip(&found).filter(|(a, b)| a == b).count() - 100;
    assert!(right > 1750);
    assert_near(report["accuracy"].as_f64(), &[right as f64 / 1900.0], 1e-12);
}

#[test]
fn the_readme_shows_what_its_first_command_prints() {
    let readme = include_str!("../../README.md");
    let command = readme.lines().find_map(|line| line.strip_prefix("cargo run -- ")).unwrap();
    let sandbox = Sandbox::with(&[]);
    let output = sandbox.command(command).current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(printed.lines().count() > 1 && readme.contains(&printed), "{printed}");
}

#[cfg(unix)]
#[test]
fn the_download_script_unpacks_a_local_archive() {
    let sandbox = Sandbox::with(&[]);
    std::fs::create_dir(sandbox.path("cora")).unwrap();
    sandbox.write("cora/cora.cites", "1\t2\n2\t3\n");
    sandbox.write("cora/cora.content", "1\t0\t1\tTheory\n3\t1\t0\tTheory\n");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/get_linqs.sh");
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", "tar czf cora.tgz cora && LINQS_URL=\"file://$PWD\" \"$0\" cora", script]);
    assert!(shell.current_dir(sandbox.path("")).output().unwrap().status.success());
    assert!(
        sandbox
            .ok("classify data/cora/cora.cites data/cora/cora.content")
            .stdout
            .contains("2,Theory")
    );
}

#[test]
fn the_largest_component_leaves_other_rows_out() {
    let sandbox = Sandbox::with(&[
        ("g.txt", "1 2\n3 4\n4 5\n"),
        ("y.txt", "1 9\n3 2\n4 2\n5 2\n8 1\n"),
        ("l.txt", "1 a\n5 b\n"),
    ]);
    sandbox.write("y.npy", npy("<f8", "(5,)", bytemuck::cast_slice(&[9.0, 9.0, 2.0, 2.0, 2.0])));
    for signals in ["y.txt", "y.npy"] {
        let run = sandbox.ok(&format!("smooth g.txt {signals} -q 1 --largest-component"));
        assert_eq!(run.stdout, "node,value\n3,2.0\n4,2.0\n5,2.0\n");
    }
    let classes = sandbox.ok("classify g.txt l.txt --largest-component").stdout;
    assert_eq!(classes, "node,label,confidence\n3,b,1.0\n4,b,1.0\n5,b,1.0\n");
    sandbox.ok("import g.txt --largest-component -o g.rsg");
    assert_eq!(sandbox.info("g.rsg")["edges"], 2);
}

#[test]
fn knn_finds_its_columns_and_keeps_the_ids() {
    let named = "visits,site_id,x,y\n900,30,0,0\n5,10,0,1\n1,20,5,5\n0,40,5,7\n";
    let bare = "7 0.0 0\n8 9.5 0\n9 0.5 0\n";
    let sandbox = Sandbox::with(&[("named.csv", named), ("bare.txt", bare), ("none.csv", "x,y\n")]);
    assert_eq!(sandbox.ok("knn named.csv -k 1").stdout, "source,target\n30,10\n20,40\n");
    assert_eq!(
        sandbox.ok("knn named.csv -k 1 --order ids").stdout,
        "source,target\n10,30\n20,40\n"
    );
    let weighted = sandbox.ok("knn named.csv -k 1 --weights gaussian --bandwidth 2").stdout;
    assert_near(column(&weighted, 2), &[(-0.125f64).exp(), (-0.5f64).exp()], 1e-15);
    sandbox.fails("knn bare.txt -k 1", 1, &["bare.txt", "--id"]);
    assert_eq!(sandbox.ok("knn bare.txt -k 1 --id 1").stdout, "source,target\n7,9\n8,9\n");
    sandbox.fails("knn named.csv -k 4", 1, &["4 points"]);
    sandbox.fails("knn none.csv -k 1", 1, &["none.csv", "no rows"]);
}

#[test]
fn kept_forests_give_the_bytes_of_a_direct_run_on_their_own_graph_only() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 500 -o g.rsg --signals y.npy -k 20");
    sandbox.ok("sample g.rsg -q 2 --forests 6 --seed 4 -o f.rsf");
    for (kept, direct) in
        [("", "--forests 6"), ("--forests 4 --step safe", "--forests 4 --step safe")]
    {
        let later = sandbox.ok(&format!("smooth g.rsg y.npy --partitions f.rsf {kept}")).stdout;
        assert!(later == sandbox.ok(&format!("smooth g.rsg y.npy -q 2 --seed 4 {direct}")).stdout);
    }
    sandbox.fails("smooth g.rsg y.npy --partitions f.rsf --forests 7", 1, &["6 forests"]);
    sandbox.ok("generate ba --nodes 500 --seed 1 -o h.rsg");
    sandbox.fails("smooth h.rsg y.npy --partitions f.rsf", 1, &["f.rsf", "another graph"]);
}

#[test]
fn an_array_of_plus_and_minus_one_among_zeros_is_refused_with_a_remedy_that_works() {
    let sandbox = Sandbox::with(&[("g.txt", "0 1\n1 2\n2 3\n3 4\n4 5\n")]);
    sandbox.write("l.npy", crate::npy("|i1", "(6,)", &[1, 0, 0, 0, 0, 255]));
    sandbox.fails("classify g.txt l.npy", 1, &["--unlabelled", "-1 or 0"]);
    let run = sandbox.ok("classify g.txt l.npy --unlabelled 0");
    crate::assert_near(crate::column(&run.stdout, 1), &[1.0, 1.0, 1.0, -1.0, -1.0, -1.0], 0.0);
    assert!(!run.stderr.contains("WARNING"));
}

#[test]
fn an_earlier_result_is_a_first_guess_and_too_few_iterations_fail() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate grid --rows 30 -o g.rsg --signals y.csv -k 2");
    for job in ["smooth g.rsg y.csv -q 0.01 --method cg", "propagate g.rsg y.csv --method cg"] {
        sandbox.ok(&format!("{job} --tol 1e-10 -o close.csv"));
        sandbox.fails(&format!("{job} --tol 1e-6 --max-iter 2"), 1, &["iterations, 2"]);
        sandbox.ok(&format!("{job} --tol 1e-6 --max-iter 2 --start close.csv"));
    }
}

//! Shards and checkpoints give the result of a single run.

use std::time::{Duration, Instant};

use rsforest::io::Merge;

use crate::sandbox::Sandbox;
use crate::{assert_near, column, read_npy};

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok(
        "generate planted --nodes 600 --classes 3 -o g.rsg --signals y.npy -k 19 --labels l.csv",
    );
    let row = |node: usize| {
        format!(
            "{node},{},{}\n",
            node % 7,
            if node.is_multiple_of(3) { "NA".into() } else { node.to_string() }
        )
    };
    sandbox.write("gaps.csv", (0..600).map(row).collect::<String>());
    sandbox.write(
        "q.csv",
        (0..600).map(|node| format!("{node},{}\n", 1 + node % 4)).collect::<String>(),
    );
    sandbox
}

/// Returns the names of the shards, last first.
fn shard(sandbox: &Sandbox, job: &str, count: usize) -> String {
    let run = |number| {
        sandbox.ok(&format!("{job} --shard {number}/{count} -o {number}.rss"));
        format!("{number}.rss ")
    };
    (1..=count).rev().map(run).collect()
}

#[test]
fn merged_shards_equal_the_single_run_to_rounding() {
    let sandbox = sandbox();
    for (signals, flags, count, rounding) in [
        ("y.npy", "-q 2 --forests 23 --groups 3", 4, 1e-6),
        (
            "y.npy",
            "-q 2 --forests 5 --groups 5 --step adaptive --steps 2 --precision f64",
            5,
            1e-13,
        ),
        ("gaps.csv", "--q-file q.csv --forests 9 --groups 2 --estimator root --seed 4", 2, 1e-11),
        ("gaps.csv", "--clamp --forests 1100 --groups 2 --precision f32", 2, 1e-4),
        ("y.npy", "-q auto --forests 4 --groups 2", 1, 0.0),
    ] {
        let job = format!("smooth g.rsg {signals} {flags}");
        sandbox.ok(&format!("{job} -o a.npy --stderr ae.npy --report a.json"));
        let shards = shard(&sandbox, &job, count);
        sandbox.ok(&format!(
            "merge g.rsg {signals} {shards} -o b.npy --stderr be.npy --report b.json"
        ));
        // The errors of two groups are widened, and so is their rounding.
        for (single, merged, rounding) in
            [("a.npy", "b.npy", rounding), ("ae.npy", "be.npy", 5.0 * rounding)]
        {
            assert_near(read_npy(&sandbox, merged).1, &read_npy(&sandbox, single).1, rounding);
        }
        let (single, merged) = (sandbox.json("a.json"), sandbox.json("b.json"));
        assert!(
            ["forests", "q", "laplacian_passes", "missing", "unbiased"]
                .iter()
                .all(|key| single[key] == merged[key])
        );
    }
}

#[test]
fn merged_shards_classify_as_the_single_run() {
    let sandbox = sandbox();
    for flags in [
        "--labels-per-class 9 --alpha 0.8 --seed 2",
        "--labels-per-class 9 --clamp",
        "--labels-per-class 1 --mu 9",
    ] {
        let job = format!("classify g.rsg l.csv --forests 14 {flags}");
        sandbox.ok(&format!("{job} --scores a.npy -o a.csv --report a.json"));
        sandbox.ok(&format!(
            "merge g.rsg l.csv {} --scores b.npy -o b.csv --report b.json",
            shard(&sandbox, &job, 3)
        ));
        assert_near(read_npy(&sandbox, "b.npy").1, &read_npy(&sandbox, "a.npy").1, 1e-14);
        assert_near(
            sandbox.json("b.json")["accuracy"].as_f64(),
            &[sandbox.json("a.json")["accuracy"].as_f64().unwrap()],
            0.005,
        );
    }
}

#[test]
fn the_memory_of_a_shard_or_a_merge_changes_no_bit() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 20000 --links 3 -o g.rsg --signals y.npy -k 90");
    let job = "smooth g.rsg y.npy -q 5 --forests 6";
    sandbox.ok(&format!("merge g.rsg y.npy {} -o a.npy", shard(&sandbox, job, 2)));
    assert!(
        sandbox
            .ok(&format!("{job} --shard 1/2 -o 1.rss --memory 60M"))
            .stderr
            .contains("at a time")
    );
    assert!(
        sandbox
            .ok("merge g.rsg y.npy 1.rss 2.rss -o b.npy --memory 70M")
            .stderr
            .contains("at a time")
    );
    assert!(sandbox.bytes("a.npy") == sandbox.bytes("b.npy"));
}

#[test]
fn a_merge_refuses_shards_that_do_not_belong() {
    let sandbox = sandbox();
    shard(&sandbox, "smooth g.rsg y.npy -q 2 --forests 8", 4);
    sandbox.ok("generate planted --nodes 600 --classes 3 --seed 9 -o h.rsg --signals z.npy -k 19");
    sandbox.write("x.csv", "old");
    let refuses = |arguments: &str, words: &[&str]| {
        sandbox.fails(&format!("merge {arguments} -o x.csv"), 1, words);
        assert_eq!(sandbox.read("x.csv"), "old");
    };
    refuses("g.rsg y.npy 3.rss 1.rss", &["missing", "2/4, 4/4"]);
    refuses("g.rsg y.npy 1.rss 2.rss 3.rss 4.rss 2.rss", &["2.rss", "2/4 is repeated"]);
    refuses("h.rsg y.npy 1.rss 2.rss 3.rss 4.rss", &["1.rss", "another graph"]);
    refuses("g.rsg z.npy 1.rss 2.rss 3.rss 4.rss", &["1.rss", "another signal"]);
    refuses("g.rsg y.npy 1.rss 2.rss 3.rss g.rsg", &["g.rsg", "no file of sums"]);
    for (job, words) in [
        ("smooth h.rsg y.npy -q 2 --forests 8 --shard 4/4", "another graph"),
        ("smooth g.rsg z.npy -q 2 --forests 8 --shard 4/4", "another signal"),
        ("smooth g.rsg y.npy -q 2 --forests 8 --shard 4/4 --seed 1", "--seed 1"),
        ("smooth g.rsg y.npy -q 3 --forests 8 --shard 4/4", "--q 3"),
        ("smooth g.rsg y.npy -q 2 --forests 8 --shard 4/5", "one of 5"),
        ("classify g.rsg l.csv --forests 8 --shard 4/4", "by classify"),
    ] {
        sandbox.ok(&format!("{job} -o odd.rss"));
        refuses("g.rsg y.npy 1.rss 2.rss 3.rss odd.rss", &["odd.rss", words]);
    }
    let mut flipped = sandbox.bytes("4.rss");
    flipped[5000] ^= 4;
    sandbox.write("odd.rss", flipped);
    refuses("g.rsg y.npy 1.rss 2.rss 3.rss odd.rss", &["odd.rss", "damaged"]);
    for flags in [
        "--forests 8 --shard 0/2 -o a.rss",
        "--forests 1 --shard 1/2 -o a.rss",
        "--shard 1/2 -o a.rss",
        "--forests 8 --shard 1/2 -o a.npy",
        "--checkpoint c",
    ] {
        sandbox.fails(&format!("smooth g.rsg y.npy -q 2 {flags}"), 2, &[]);
    }
}

const EDGE: [(&str, &str); 3] =
    [("g.txt", "a b\n"), ("y.txt", "a 7\nb 0\n"), ("q.txt", "a 3\nb 1\n")];
const SHARDS_V1: [&[u8]; 2] =
    [include_bytes!("../files/v1-shard-1.rss"), include_bytes!("../files/v1-shard-2.rss")];

/// The files hold 100,000 forests on one edge, with x̂ = (6, 3). One forest's deviation is below 3.
#[test]
fn shards_and_checkpoints_of_version_1_open_whole() {
    let sandbox = Sandbox::with(&EDGE);
    (1..).zip(SHARDS_V1).for_each(|(number, bytes)| sandbox.write(&format!("{number}.rss"), bytes));
    assert_near(
        column(&sandbox.ok("merge g.txt y.txt 1.rss 2.rss").stdout, 1),
        &[6.0, 3.0],
        4.0 * 3.0 / 1e5f64.sqrt(),
    );

    sandbox.write("c.rss", include_bytes!("../files/v1-checkpoint.rss"));
    let run = sandbox.ok("smooth g.txt y.txt --q-file q.txt --forests 100000 --checkpoint c.rss");
    assert!(run.stderr.contains("Resuming") && !sandbox.path("c.rss").exists());
    assert_near(column(&run.stdout, 1), &[6.0, 3.0], 4.0 * 3.0 / 1e5f64.sqrt());
}

#[test]
fn no_flipped_bit_or_cut_in_a_shard_goes_unnoticed() {
    let (sandbox, graph) = (Sandbox::with(&[]), rsforest::Graph::from_edges(2, [(0, 1)]).unwrap());
    sandbox.write("1.rss", SHARDS_V1[0]);
    let merges = |bytes: &[u8]| {
        sandbox.write("2.rss", bytes);
        let merge = Merge::open(&[sandbox.path("1.rss"), sandbox.path("2.rss")])?;
        let smoother = rsforest::Smoother::per_node(merge.q()?.unwrap());
        smoother
            .forests(100_000)
            .merging(merge)
            .run(&graph, rsforest::ndarray::array![[7.0], [0.0]].view())
    };
    let sound = SHARDS_V1[1];
    merges(sound).unwrap();
    for bit in 0..8 * sound.len() {
        let mut flipped = sound.to_vec();
        flipped[bit / 8] ^= 1 << (bit % 8);
        assert!(merges(&flipped).is_err(), "bit {bit}");
    }
    assert!((0..sound.len()).all(|len| merges(&sound[..len]).is_err()));
}

#[test]
fn a_killed_run_resumes_with_the_same_bits() {
    let sandbox = sandbox();
    // A run that ends before its first save leaves no checkpoint, and is tried again at more length.
    let killed = |forests: &usize| {
        let job = format!(
            "smooth g.rsg gaps.csv -q 2 --precision f32 --forests {forests} --checkpoint c.rss -o b.npy"
        );
        let (mut child, start) = (sandbox.command(&job).spawn().unwrap(), Instant::now());
        while !sandbox.path("c.rss").exists() && child.try_wait().unwrap().is_none() {
            assert!(start.elapsed().as_secs() < 120, "no checkpoint appeared");
            std::thread::sleep(Duration::from_millis(5));
        }
        child.kill().unwrap();
        child.wait().unwrap();
        sandbox.path("c.rss").exists()
    };
    let forests = (0..8).map(|doubling| 8000 << doubling).find(killed).unwrap();
    let job = format!("smooth g.rsg gaps.csv -q 2 --precision f32 --forests {forests}");
    sandbox.fails(
        &format!("{job} --checkpoint c.rss --seed 1"),
        1,
        &["c.rss", "--seed 0", "delete it"],
    );
    sandbox.fails(&format!("{job} --checkpoint q.csv"), 1, &["q.csv", "no file of sums"]);
    sandbox.fails("merge g.rsg gaps.csv c.rss", 1, &["checkpoint"]);
    assert!(
        sandbox
            .ok(&format!("{job} --checkpoint c.rss -o b.npy --threads 3"))
            .stderr
            .contains("Resuming")
    );
    sandbox.ok(&format!("{job} -o a.npy"));
    assert!(sandbox.bytes("a.npy") == sandbox.bytes("b.npy") && !sandbox.path("c.rss").exists());
}

//! Every format holds the same graph, and outputs survive what can befall them.

use std::io::{Read, Write};

use crate::sandbox::Sandbox;
use crate::{assert_near, column, npy};

/// A triangle with a tail, as `export` writes it with ids from 0.
const WEIGHTED: &str = "source,target,weight\n0,1,2.0\n0,2,0.5\n1,2,1.0\n2,3,4.0\n";

fn stored(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn exported(name: &str, content: impl AsRef<[u8]>, flags: &str) -> String {
    let sandbox = Sandbox::with(&[]);
    sandbox.write(name, content);
    sandbox.ok(&format!("export {name} {flags}")).stdout
}

#[test]
fn matrix_market_and_metis_count_from_one_and_keep_isolated_nodes() {
    let expected = "source,target,weight\n1,2,5.0\n2,3,4.0\n4,4,1.0\n";
    // Entries at one position add up first; then the larger of the two directions stands.
    let general =
        "%%MatrixMarket matrix coordinate real general\n4 4 5\n1 2 2\n1 2 3\n2 1 4\n3 2 4\n4 1 0\n";
    let array =
        "%%MatrixMarket matrix array integer symmetric\n4 4\n0\n5\n0\n0\n9\n4\n0\n0\n0\n0\n";
    let metis = "% weights on nodes and edges\n4 2 11\n7 2 5\n7 1 5 3 4\n7 2 4\n7\n";
    for (name, text) in [("g", general), ("G.MTX", array), ("G.Graph", metis)] {
        assert_eq!(exported(name, text, ""), expected);
        assert_eq!(exported(name, text, "--weight none"), "source,target\n1,2\n2,3\n4,4\n");
    }
    assert_eq!(exported("g", "3 1\n3\n\n1\n", "--format metis"), "source,target\n1,3\n2,2\n");
}

#[test]
fn files_from_scipy_and_pandas_are_read() {
    for name in ["scipy-csr.npz", "scipy-csc.npz", "scipy-coo.npz"] {
        assert_eq!(exported(name, stored(name), ""), WEIGHTED);
    }
    // SciPy's sum of repeated booleans is still true.
    assert_eq!(exported("g", stored("scipy-boolean.npz"), ""), "source,target\n0,2\n1,2\n");
    if cfg!(feature = "parquet") {
        assert_eq!(exported("g", stored("pandas-edges.parquet"), ""), WEIGHTED);
        let sandbox = Sandbox::with(&[("g", "1 2\n")]);
        sandbox.write("y", stored("pandas-range.parquet"));
        assert_eq!(sandbox.ok("smooth g y -q 1").stdout, "place,v\n1,0.5\n2,0.5\n");
    }
}

#[test]
fn edge_arrays_go_by_rows_or_by_columns() {
    let edges = |shape, ends: &[i32]| npy("<i4", shape, bytemuck::cast_slice(ends));
    let expected = "source,target\n0,1\n1,5\n5,7\n";
    assert_eq!(exported("g.npy", edges("(3, 2)", &[0, 1, 1, 5, 7, 5]), ""), expected);
    assert_eq!(exported("g.npy", edges("(2, 3)", &[0, 1, 7, 1, 5, 5]), ""), expected);
    let sandbox = Sandbox::with(&[]);
    sandbox.write("g.npy", edges("(2, 2)", &[0, 1, 2, 3]));
    sandbox.fails("info g.npy", 1, &["--format edge-index"]);
    assert_eq!(sandbox.ok("export g.npy --format edge-index").stdout, "source,target\n0,2\n1,3\n");
}

#[test]
fn compressed_text_may_have_several_members() {
    let (head, tail) = WEIGHTED.as_bytes().split_at(30);
    let bzip2 = |text: &[u8]| {
        let mut packed = Vec::new();
        bzip2::read::BzEncoder::new(text, Default::default()).read_to_end(&mut packed).unwrap();
        packed
    };
    let zstd = |text: &[u8]| zstd::encode_all(text, 1).unwrap();
    let padded = |text: &[u8]| {
        let mut packed = Vec::new();
        flate2::read::GzEncoder::new(text, Default::default()).read_to_end(&mut packed).unwrap();
        [packed, vec![0; 100]].concat()
    };
    assert_eq!(exported("g", [padded(head), padded(tail)].concat(), ""), WEIGHTED);
    for packed in [[bzip2(head), bzip2(tail)].concat(), [zstd(head), zstd(tail)].concat()] {
        let sandbox = Sandbox::with(&[]);
        assert_eq!(sandbox.run_with_input("export -", &packed).stdout, WEIGHTED);
        sandbox.write("cut", &packed[..packed.len() - 3]);
        sandbox.fails("info cut", 1, &["cut short"]);
    }
}

#[test]
fn every_export_reads_back() {
    let sandbox = Sandbox::with(&[("g.csv", WEIGHTED)]);
    let parquet = cfg!(feature = "parquet").then_some("parquet");
    for extension in ["tsv", "mtx", "npz", "rsg"].into_iter().chain(parquet) {
        sandbox.ok(&format!("export g.csv -o out.{extension} --nodes nodes.csv"));
        let back = sandbox.ok(&format!("export out.{extension}")).stdout;
        assert_near(column(&back, 2), &[2.0, 0.5, 1.0, 4.0], 0.0);
        assert!(extension == "mtx" || back == WEIGHTED);
        assert_eq!(sandbox.read("nodes.csv"), "node\n0\n1\n2\n3\n");
    }
}

#[cfg(feature = "parquet")]
#[test]
fn parquet_results_serve_as_signals_and_labels() {
    let sandbox = Sandbox::with(&[
        ("g", "a b\nc d\n"),
        ("y", "id,v\na,0.1\nb,0.1\nc,7\nd,7\n"),
        ("l", "a,x\n"),
    ]);
    let expected = sandbox.ok("smooth g y -q 1").stdout;
    sandbox.ok("smooth g y -q 1 -o x.parquet");
    assert_eq!(sandbox.ok("smooth g x.parquet -q 1").stdout, expected);
    sandbox.ok("classify g l -o c.parquet");
    assert_eq!(
        sandbox.ok("classify g c.parquet").stdout,
        "node,label,confidence\na,x,1.0\nb,x,1.0\nc,,0.0\nd,,0.0\n"
    );
}

#[test]
fn formulas_stay_text_and_control_characters_stay_off_the_terminal() {
    let edges = "\"=1+1\",-5\n@x,\"a,\"\"b\"\"\"\n";
    assert_eq!(exported("g", edges, ""), "source,target\n\"'=1+1\",-5\n\"'@x\",\"a,\"\"b\"\"\"\n");
    assert_eq!(exported("g", edges, "--raw"), "source,target\n=1+1,-5\n@x,\"a,\"\"b\"\"\"\n");
    let sandbox = Sandbox::with(&[("g", "a b\n"), ("l", "a,x\n\x1b[2Jz,y\n")]);
    let notices = sandbox.ok("classify g l").stderr;
    assert!(notices.contains("[2Jz") && !notices.contains('\x1b'), "{notices}");
}

#[test]
fn ids_that_are_all_off_by_one_are_refused() {
    let sandbox =
        Sandbox::with(&[("g", "1 2\n2 3\n"), ("from0", "0,5\n1,6\n2,7\n"), ("some", "0,a\n2,b\n")]);
    sandbox.fails("smooth g from0 -q 1", 1, &["from0", "from 0", "from 1"]);
    sandbox.fails("classify g from0", 1, &["from0", "from 0", "from 1"]);
    sandbox.fails("classify g some", 1, &["from 0", "give node 3 an empty row"]);
    sandbox.write("some", "0,a\n2,b\n3,\n");
    sandbox.ok("classify g some --id 1");
}

#[test]
fn sizes_that_a_file_cannot_back_are_refused() {
    let mut bomb = zstd::Encoder::new(Vec::new(), 1).unwrap();
    let comment = format!("# {}\n", "x".repeat(1 << 20));
    (0..400).for_each(|_| bomb.write_all(comment.as_bytes()).unwrap());
    let banner = "%%MatrixMarket matrix coordinate pattern general\n";
    for (name, content, word) in [
        ("g", format!("{banner}2000000000 2000000000 1\n1 2\n").into_bytes(), "only 1 entries"),
        ("g", format!("{banner}5000000000 5000000000 1\n1 2\n").into_bytes(), "2147483647"),
        ("g", format!("{banner}9 9 99999999999\n1 2\n").into_bytes(), "ends after 1"),
        ("g.graph", b"2000000000 5\n2\n1\n".to_vec(), "has 2 nodes"),
        (
            "g",
            zstd::encode_all(&npy("<i8", "(99999999999999, 2)", &[])[..], 1).unwrap(),
            "declares",
        ),
        ("g", zstd::encode_all(&vec![b'1'; 70 << 20][..], 1).unwrap(), "longer than 64 MiB"),
        (
            "g",
            format!("<graphml>\n<a>{}", "x".repeat(65 << 20)).into_bytes(),
            "line 2: there are more",
        ),
        ("g", ("1,".repeat(1 << 21) + "\n").into_bytes(), "columns"),
        ("g", bomb.finish().unwrap(), "expands"),
    ] {
        let sandbox = Sandbox::with(&[]);
        sandbox.write(name, content);
        sandbox.fails(&format!("info {name}"), 1, &[word]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_kill_or_a_full_disk_leaves_the_old_output_and_nothing_else() {
    let sandbox = Sandbox::with(&[("y", "1 1\n2 2\n"), ("out.csv", "old")]);
    let assert_untouched = || {
        assert_eq!(sandbox.read("out.csv"), "old");
        assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 2);
    };
    // The output is opened before the graph is read, and a pipe holds less than this.
    let mut child = sandbox.command("smooth - y -q 1 -o out.csv").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all("1 2\n".repeat(100_000).as_bytes()).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_untouched();

    let mut limited = std::process::Command::new("sh");
    let script = "trap '' XFSZ; ulimit -f 8; exec \"$0\" generate grid --rows 200 -o out.csv";
    let run = limited
        .args(["-c", script, env!("CARGO_BIN_EXE_rsforest")])
        .current_dir(sandbox.path(""))
        .output()
        .unwrap();
    assert!(
        run.status.code() == Some(1) && String::from_utf8_lossy(&run.stderr).contains("out.csv")
    );
    assert_untouched();
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::with(&[]);
    let mut child = sandbox.command("generate grid --rows 300").spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let run = child.wait_with_output().unwrap();
    assert!(run.status.success() && run.stderr.is_empty());
}

//! A file is read as what it is, or refused with advice that leads to the right result.

use crate::sandbox::Sandbox;

const PATH: &str = "source,target\n1,2\n2,3\n3,4\n";
const NAMED: &str = "source,target\na,b\nb,c\nc,d\n";

fn lines(count: u64, line: impl Fn(u64) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

#[test]
fn the_advice_of_a_refusal_gives_the_right_graph() {
    for (text, advice, more, expected) in [
        ("907 1 2\n311 2 3\n548 3 4\n", "--source 2 --target 3", "--weight none", PATH),
        ("Edge\tStop A\tStop B\n9\t1\t2\n3\t2\t3\n5\t3\t4\n", "--source 2 --target 3", "", PATH),
        ("e 1 2\ne 2 3\ne 3 4\n", "--source 2 --target 3", "--weight none", PATH),
        ("1 pp 2\n2 pp 3\n3 pp 4\n", "--format sif", "", PATH),
        ("4 3\n1 2\n2 3\n3 4\n", "--edge-header yes", "", PATH),
        ("4 4 3\n1 2\n2 3\n3 4\n", "--edge-header yes", "", PATH),
        ("1 2 3 4\n2 3 4 3\n", "--format edge-index", "", PATH),
        ("a b\nb a c\nc d\n", "--format adjacency-list", "", NAMED),
        ("1\t2\n2\t1,3\n3\t2,4\n", "--format adjacency-list", "", PATH),
        ("caller,callee\na,b\nb,c\nc,d\n", "--edge-header yes", "", NAMED),
        ("# node1 node2 fusion score\na b 0 1\nb c 1 1\nc d 1 1\n", "--weight", "score", NAMED),
        ("1 2 0\n2 3 0\n3 4 0\n", "--weight none", "", PATH),
    ] {
        let sandbox = Sandbox::with(&[("g", text)]);
        sandbox.fails("info g", 1, &[advice]);
        assert_eq!(sandbox.ok(&format!("export g {advice} {more}")).stdout, expected, "{text}");
    }
}

#[test]
fn a_column_before_the_ends_is_found_in_a_large_graph() {
    let ends = |edge: u64| format!("{} {}", edge * 7919 % 9_973 * 3, edge * edge % 29_989);
    let firsts: [&dyn Fn(u64) -> u64; 3] = [&|edge| edge, &|edge| 1_600_000_000 + edge / 3, &|_| 1];
    for first in firsts {
        let text = lines(60_000, |edge| format!("{} {}", first(edge), ends(edge)));
        Sandbox::with(&[("g", &text)]).fails("info g", 1, &["--source 2 --target 3"]);
    }
}

#[test]
fn plain_edge_lists_are_never_refused() {
    type Line = fn(u64) -> String;
    let shapes: [Line; 8] = [
        |i| format!("{i} {}", i + 1),
        |i| format!("{i} {} {}", i + 1, 1 + i * 7 % 9),
        |i| format!("0 {} {}", i + 1, 1 + i * 11 % 29),
        |i| format!("{} {} 0.{}5", i + 1, i / 2, i % 7),
        |i| format!("{} {} {}", 2 * i, 2 * i + 1, 1 + i % 5),
        |i| format!("node{} node{}", 2 * i + 1, 2 * i + 2),
        |i| format!("user{} {} {} 13000000{:02}", i / 3, i, 1 + i % 5, i % 100),
        |i| format!("0704.{:04} 0705.{:04}", i + 1, i + 1),
    ];
    for (shape, count) in
        shapes.iter().flat_map(|shape| [2, 3, 4, 30, 2000].map(|count| (shape, count)))
    {
        assert_eq!(
            Sandbox::with(&[("g", &lines(count, shape))]).info("g")["edges"],
            count,
            "{}",
            shape(1)
        );
    }
}

#[test]
fn headers_and_matrices_need_no_flag() {
    let numbered = "source,target,weight\n0,1,0.5\n1,2,2.0\n";
    for (text, expected) in [
        ("Gene A,Gene B\na,b\nb,c\nc,d\n", NAMED),
        ("#protein1\tprotein2\na\tb\nb\tc\nc\td\n", NAMED),
        ("name,a,b,c,d\nd,0,0,1,0\na,,1,,\nb,1,0,1,0\nc,0,1,0,1\n", NAMED),
        ("a b c d\n0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", NAMED),
        ("1,0.5,0\n0.5,1,2\n0,2,1\n", numbered),
        (",0,1,2\n0,0,0.5,0\n1,0.5,0,2\n2,0,2,0\n", numbered),
    ] {
        let listed = Sandbox::with(&[("g", text)]).ok("export g --order ids").stdout;
        assert_eq!(listed, expected, "{text}");
    }
    let band = lines(400, |row| {
        Vec::from_iter((0..400).map(|column| if row.abs_diff(column) == 1 { "1" } else { "0" }))
            .join(",")
    });
    assert_eq!(Sandbox::with(&[("g", &band)]).info("g")["edges"], 399);
}

#[test]
fn what_is_no_graph_is_refused_by_name() {
    let files: [(&[u8], &str); 8] = [
        (
            b"{\"source\": \"a\", \"target\": \"b\"}\n{\"source\": \"b\", \"target\": \"c\"}\n",
            "JSON lines",
        ),
        (b"[[1, 2],\n [2, 3]]", "read_json"),
        (b"digraph G {\na -> b\n}\n", "DOT"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"\x80\x04\x95\x10\0\0", "pickle"),
        (b"X\n\0\0\0\x03", "readRDS"),
        (b"0.5,1.25\n0.75,2.5\n", "measurement"),
        (b"(1, 2)\n(2, 3)\n", "tuples"),
    ];
    for (bytes, word) in files {
        let sandbox = Sandbox::with(&[]);
        sandbox.write("g", bytes);
        sandbox.fails("info g", 1, &[word]);
    }
}

#[test]
fn accents_match_however_they_are_composed_and_are_not_left_out() {
    let sandbox = Sandbox::with(&[
        ("g", "from,to\nBel\u{e9}m,Natal\n"),
        ("composed", "id,y\nBel\u{e9}m,1\nNatal,4\n"),
        ("apart", "id,y\nBele\u{301}m,1\nNatal,4\n"),
        ("bare", "id,y\nBelem,1\nNatal,4\n"),
    ]);
    assert_eq!(
        sandbox.ok("smooth g apart -q 1").stdout,
        sandbox.ok("smooth g composed -q 1").stdout
    );
    sandbox.fails("smooth g bare -q 1", 1, &["'Belem'", "accents"]);
}

#[test]
fn ids_that_nearly_match_stop_the_job_only_if_their_node_has_no_row() {
    let sandbox = Sandbox::with(&[("g", "06001 Kent\nKent 7\n")]);
    for (table, cause) in [("6001,1\nKent,2\n", "leading zeros"), ("7,2\nKENT,1\n", "letter case")]
    {
        sandbox.write("y", table);
        sandbox.fails("smooth g y -q 1", 1, &[cause]);
    }
    sandbox.write("y", "Kent,\nKENT,1\n7,2\n");
    assert!(sandbox.ok("smooth g y -q 1").stderr.contains("letter case"));
}

#[test]
fn one_column_a_node_comes_out_in_the_same_shape() {
    let sandbox = Sandbox::with(&[("g", "1 2\n2 3\n")]);
    for (table, filled) in [
        (
            "day,3,1,2\n1,5,1,\n2,0,4,NA\n3,1,1,1\n",
            "day,1,2,3\n1,1.0,3.0,5.0\n2,4.0,2.0,0.0\n3,1.0,1.0,1.0\n",
        ),
        ("0,1,3\n7,1.5,3.5\n", "0,1,2,3\n7,1.5,2.5,3.5\n"),
    ] {
        sandbox.write("y", table);
        assert_eq!(sandbox.ok("smooth g y --clamp --transpose --precision f32").stdout, filled);
    }
    sandbox.write("y", "day,1,2,3\n1,5,1,1\n2,0,4,1\n");
    sandbox.fails("smooth g y -q 1", 1, &["--transpose"]);
    sandbox.write(
        "y",
        crate::npy("<f8", "(2, 3)", bytemuck::cast_slice(&[1.0, f64::NAN, 5.0, 4.0, 0.5, 0.0])),
    );
    sandbox.ok("smooth g y --clamp --transpose -o x.npy");
    let (array, values) = crate::read_npy(&sandbox, "x.npy");
    assert_eq!(array.shape, [2, 3]);
    crate::assert_near(values, &[1.0, 3.0, 5.0, 4.0, 0.5, 0.0], 1e-9);
}

#[test]
fn a_table_without_ids_needs_one_row_a_node() {
    let sandbox = Sandbox::with(&[
        ("g", "1 2\n2 3\n"),
        ("y", "0.5,1\n1.5,2\n2.5,3\n"),
        ("short", "0.5,1\n1.5,2\n"),
        ("l", "x\ny\ny\n"),
        ("by_id", "9\n5\n6\n7\n"),
    ]);
    assert_eq!(
        sandbox.ok("smooth g y --clamp").stdout,
        "node,value1,value2\n1,0.5,1.0\n2,1.5,2.0\n3,2.5,3.0\n"
    );
    assert_eq!(
        sandbox.ok("smooth g by_id --clamp").stdout,
        "node,value\n0,9.0\n1,5.0\n2,6.0\n3,7.0\n"
    );
    assert!(sandbox.ok("classify g l --header no").stdout.ends_with("1,x,1.0\n2,y,1.0\n3,y,1.0\n"));
    sandbox.fails("smooth g short -q 1", 1, &["2 rows", "3 nodes"]);
}

#[test]
fn titles_and_rare_remarks_are_no_data() {
    let sandbox =
        Sandbox::with(&[("g", NAMED), ("path", &lines(499, |i| format!("{i} {}", i + 1)))]);
    for title in [
        "Labels of May,\n,\nperson,party",
        "Labels, of May\nnode,label",
        "Labels, of May\nperson,party",
    ] {
        sandbox.write("l", format!("{title}\na,x\nd,y\n"));
        assert!(sandbox.ok("classify g l").stderr.contains("2 rows"), "{title}");
    }
    let table = |other: &str| {
        "node,v,remark\n".to_owned()
            + &lines(500, |i| {
                format!(
                    "{i},{i},{}",
                    match i {
                        450 => "replaced",
                        460 => other,
                        _ => "",
                    }
                )
            })
    };
    sandbox.write("y", table(""));
    assert!(sandbox.ok("smooth path y --clamp").stdout.starts_with("node,v\n0,0.0\n1,1.0\n"));
    sandbox.write("y", table("5"));
    sandbox.fails("smooth path y --clamp", 1, &["line 452", "--values"]);
}

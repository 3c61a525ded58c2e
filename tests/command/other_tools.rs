//! Files as other tools write them. Those in `tests/files/from_tools` are named for their writers.

use crate::sandbox::Sandbox;

const ARCS: &str = "source,target,weight\na & b,é,2.0\na & b,c,0.5\né,c,1.0\nc,d,4.0\n";

/// A file, its text by the format's specification, and its edges.
pub const BY_HAND: [(&str, &str, &str); 15] = [
    ("g.sif", "a pp b c\nd\n", "a,b a,c d,d"),
    ("g.sif", "node a\tbinds to\tb\n", "node a,b"),
    ("g.adjlist", "# note\n3 1 2\n1\n4\n", "1,3 2,3 4,4"),
    ("g", "0 3 zones code\na 1\nb\nc 0\n\nb 1\na\n", "a,b c,c"),
    ("g.gal", "2\n7 1\n5\n5 1\n7\n", "5,7"),
    ("g", "0 2 zones code\na b 0.5\nb a 0.5\n", "a,b,0.5"),
    ("g", "c a path\np edge 3 1\ne 1 3\n", "1,3 2,2"),
    ("g", "p tw 3 2\n1 2\n2 3\n", "1,2 2,3"),
    ("g", "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\nf 1/1 2//2 \\\n-2\nl 3 4\n", "1,2 1,3 2,3 3,4"),
    ("g", "OFF\n# quad\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3 255 0 0\n", "0,1 0,3 1,2 2,3"),
    (
        "g",
        "*Network n\n*Vertices 3\n*Edgeslist\n1 2 3\n*Partition p\n*Vertices 3\n1\n1\n2\n",
        "1,2 1,3",
    ),
    ("g", "*vertices 3 1\n1 \"x y\"\n2 b\n3 c\n*Matrix\n0 2\n", "x y,c,2.0 b,b,1.0"),
    (
        "g",
        "Creator \"x\"\ngraph\n[edge [source 2 target 1 value 3 graphics [w 9]]\nnode [id 1] node [id 2 label \"only\"]]",
        "1,2,3.0",
    ),
    (
        "g",
        "<graphml><key id='k' for='edge' attr.name='weight'><default>7</default></key><graph><edge source='a' target='b'/></graph></graphml>",
        "a,b,7.0",
    ),
    (
        "g",
        "%%MatrixMarket matrix coordinate real symmetric\n% 3 3 2\n2 1 5\n3 2 1\n",
        "1,2,5.0 2,3,1.0",
    ),
];

fn with_stored(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with(&[]);
    let read = |name| {
        std::fs::read(format!("{}/tests/files/from_tools/{name}", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    };
    names.iter().for_each(|name| sandbox.write(name, read(name)));
    sandbox
}

#[test]
fn every_format_by_its_specification() {
    for (name, text, edges) in BY_HAND {
        let listed = Sandbox::with(&[(name, text)])
            .ok(&format!("export {name} --order ids --no-distances"))
            .stdout;
        assert_eq!(Vec::from_iter(listed.lines().skip(1)).join(" "), edges, "{text}");
    }
}

#[test]
fn every_tool_gives_the_same_arcs() {
    let text = "networkx.graphml networkx.gexf networkx.gml networkx.net igraph.graphml igraph.gml igraph.net pandas-matrix.csv pandas.csv.xz pandas.csv.zip";
    let heavy = [
        (cfg!(feature = "arrow"), "pandas.feather polars.arrows"),
        (cfg!(feature = "excel"), "xlwt.xls"),
        (cfg!(feature = "parquet"), "pandas-brotli.parquet"),
    ];
    for name in heavy
        .iter()
        .filter(|own| own.0)
        .map(|own| own.1)
        .chain([text])
        .flat_map(str::split_whitespace)
    {
        let sandbox = with_stored(&[name]);
        let bytes = sandbox.bytes(name);
        assert_eq!(sandbox.run_with_input("export - --directed", &bytes).stdout, ARCS, "{name}");
        assert_eq!(
            sandbox.ok(&format!("export {name} --weight none")).stdout.lines().nth(1),
            Some("a & b,é")
        );
        if !name.ends_with(".net") {
            sandbox.write("cut", &bytes[..bytes.len() * 4 / 5]);
            let run = sandbox.run("info cut");
            assert!(run.code == Some(1) || run.stderr.contains("cut short"), "{name}");
        }
    }
}

#[test]
fn edges_without_a_direction_go_both_ways_among_arcs() {
    let sandbox = Sandbox::with(&[("g", "*Vertices 3\n*Arcs\n2 1\n*Edges\n2 3\n")]);
    assert_eq!(sandbox.ok("export g --directed").stdout, "source,target\n2,1\n2,3\n3,2\n");
    assert!(sandbox.ok("info g").stderr.contains("--directed"));
}

#[test]
fn an_archive_gives_each_reader_its_own_array() {
    let sandbox = with_stored(&["prefixed.npz"]);
    let filled = sandbox.ok("smooth prefixed.npz prefixed.npz --clamp --tol 1e-9").stdout;
    crate::assert_near(crate::column(&filled, 1), &[1.0, 2.0 / 3.0, 0.0, 3.0], 1e-8);
    assert!(sandbox.ok("classify prefixed.npz prefixed.npz").stdout.ends_with("3,1,1.0\n"));
    assert_eq!(
        sandbox.ok("smooth prefixed.npz prefixed.npz#labels --clamp").stdout,
        "node,value\n0,0.0\n1,0.0\n2,1.0\n3,1.0\n"
    );
    sandbox.fails("info prefixed.npz#other", 1, &["'adj'", "'labels'"]);
    sandbox.fails("export prefixed.npz#adj -o prefixed.npz", 1, &["overwrite an input"]);
}

#[cfg(feature = "excel")]
#[test]
fn a_sheet_is_named_after_the_path() {
    let sandbox = with_stored(&["pandas.xlsx"]);
    sandbox.fails("info pandas.xlsx", 1, &["'values'", "#edges"]);
    assert_eq!(sandbox.ok("export pandas.xlsx#edges --directed").stdout, ARCS);
    assert!(
        sandbox
            .ok("smooth pandas.xlsx#edges pandas.xlsx#values --clamp")
            .stdout
            .starts_with("node,v\na & b,0.1\n")
    );
}

#[cfg(all(feature = "arrow", feature = "parquet"))]
#[test]
fn typed_columns_are_ids_values_or_left_out() {
    let [first, second] = [1, 2].map(|last| format!("00000000-0000-0000-0000-00000000000{last}"));
    let sandbox = with_stored(&["types.parquet", "types.feather"]);
    sandbox.write("g", format!("{first} {second}\n"));
    let expected = format!(
        "node,half,money,flag,big,e_0,e_1\n{first},1.5,-0.05,1.0,9.223372036854776e18,1.0,4.0\n{second},-2.0,-0.05,0.0,1.0,3.0,4.0\n"
    );
    for name in ["types.parquet", "types.feather"] {
        assert_eq!(sandbox.ok(&format!("smooth g {name} --clamp")).stdout, expected);
        assert!(
            sandbox
                .ok(&format!("smooth g {name} --clamp --values e"))
                .stdout
                .starts_with("node,e_0,e_1\n")
        );
        let dates = sandbox.ok(&format!("export {name} --source when --target big")).stdout;
        assert_eq!(dates, "source,target\n1970-01-01,9223372036854775808\n1970-01-02,1\n");
        sandbox.fails(
            &format!("info {name} --source tags --target node"),
            1,
            &["line 1", "'tags'"],
        );
    }
}

#[cfg(feature = "parquet")]
#[test]
fn a_folder_of_parts_is_one_table() {
    let path = String::from_iter((0..5000).map(|node| format!("{node} {} 0.5\n", node + 1)));
    let sandbox = Sandbox::with(&[("path", &path), ("more", "7 9 2\n")]);
    ["parts", "parts/city=A%2FB"]
        .iter()
        .for_each(|folder| std::fs::create_dir(sandbox.path(folder)).unwrap());
    sandbox.write("parts/_SUCCESS", "");
    sandbox.ok("export path -o parts/city=A%2FB/part.9.parquet");
    sandbox.ok("export more -o parts/city=A%2FB/part.10.parquet");
    sandbox.write("all", path + "7 9 2\n");
    assert_eq!(sandbox.ok("export parts").stdout, sandbox.ok("export all").stdout);
    assert!(
        sandbox.ok("export parts --source city --target target").stdout.contains("\nA/B,1,0.5\n")
    );
    sandbox.write("parts/notes.txt", "x");
    sandbox.fails("info parts", 1, &["notes.txt"]);
}

#[test]
fn xml_expands_no_entity() {
    let start = "<?xml version='1.0'?>\n<!DOCTYPE g [<!ENTITY e SYSTEM 'secret'><!ENTITY w '5'>]>\n<graphml><graph>\n";
    for inside in
        ["<node id='&e;'/>", "<edge source='a' target='b'><data key='weight'>&w;</data></edge>"]
    {
        let sandbox =
            Sandbox::with(&[("secret", "a"), ("g", &format!("{start}{inside}</graph></graphml>"))]);
        sandbox.fails("info g", 1, &["g, line 4", "entity"]);
    }
}

#[test]
fn faults_in_graph_formats_are_named() {
    for (text, words) in [
        ("p edge 3 5\ne 1 2\n", "declares 5 edges"),
        ("p edge 3 1\ne 1 4\n", "g, line 2"),
        ("p edge 2000000000 1\ne 1 2\n", "only 1 entries"),
        ("*Vertices 2\n*Edges\n1 2 -1\n", "--weight none"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "no node has that id"),
        ("0 2 zones code\na 2\nb\n", "declares 2 nodes"),
        ("OFF\n3 1 0\n0 0 0\n", "declares 3 vertices"),
    ] {
        Sandbox::with(&[("g", text)]).fails("info g", 1, &[words]);
    }
}

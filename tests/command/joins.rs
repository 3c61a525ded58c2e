//! Every value reaches its own node: orders, missing marks, numbers as ids, totals and places.

use crate::sandbox::{Sandbox, rows};

/// Each node's first value, under a q that leaves it as it was read.
fn as_read(sandbox: &Sandbox, inputs: &str) -> (Vec<String>, String) {
    let run = sandbox.ok(&format!("smooth {inputs} -q 1e12 --tol 1e-6"));
    let pair = |row: &Vec<&str>| format!("{}={:.1}", row[0], row[1].parse::<f64>().unwrap());
    let mut pairs = Vec::from_iter(rows(&run.stdout).iter().map(pair));
    pairs.sort();
    (pairs, run.stderr)
}

/// The edges of a command's output, each with its lesser id first.
fn edges(sandbox: &Sandbox, command: &str) -> Vec<String> {
    let listed = sandbox.ok(command).stdout;
    let edge = |row: &Vec<&str>| {
        let ends = [row[0].min(row[1]), row[0].max(row[1])];
        [&ends, &row[2..]].concat().join(" ")
    };
    let mut edges = Vec::from_iter(rows(&listed).iter().map(edge));
    edges.sort();
    edges
}

#[test]
fn values_without_ids_follow_the_files_own_order_unless_the_ids_are_to_be_sorted() {
    for (name, text) in [
        ("g.gal", "3\n70 1\n20\n20 2\n70 50\n50 1\n20\n"),
        ("g.csv", ",70,20,50\n70,0,1,0\n20,1,0,1\n50,0,1,0\n"),
    ] {
        let sandbox = Sandbox::with(&[(name, text), ("y.csv", "rate\n7.5\n2.5\n5.5\n")]);
        let by_id = as_read(&sandbox, &format!("{name} y.csv --order ids")).0;
        assert_eq!(by_id, ["20=7.5", "50=2.5", "70=5.5"]);

        let by_file = as_read(&sandbox, &format!("{name} y.csv")).0;
        assert_eq!(by_file, ["20=2.5", "50=5.5", "70=7.5"]);

        sandbox.ok(&format!("import {name} -o g.rsg"));
        assert_eq!(as_read(&sandbox, "g.rsg y.csv").0, by_file);
    }
}

#[test]
fn pajeks_vectors_and_partitions_follow_the_vertex_numbers() {
    let sandbox = Sandbox::with(&[
        ("g.net", "*Vertices 3\n1 \"9\"\n2 \"4\"\n3 \"6\"\n*Edges\n1 2\n2 3\n"),
        ("y.vec", "*Vertices 3\n9.5\n4.5\n6.5\n"),
        ("l.clu", "*Vertices 3\n3\n1\n2\n"),
    ]);
    assert_eq!(as_read(&sandbox, "g.net y.vec").0, ["4=4.5", "6=6.5", "9=9.5"]);
    let classes = sandbox.ok("classify g.net l.clu --order ids").stdout;
    assert_eq!(Vec::from_iter(rows(&classes).iter().map(|row| row[1])), ["1", "2", "3"]);
}

#[test]
fn results_can_follow_the_rows_of_the_input() {
    let sandbox =
        Sandbox::with(&[("g", "1 2\n2 3\n3 4\n"), ("y.csv", "id,v\n3,0.5\n1,1.5\n4,2.5\n")]);
    let [by_node, by_row] =
        ["", "--input-order"].map(|flag| sandbox.ok(&format!("smooth g y.csv -q 1 {flag}")).stdout);
    let by_node = rows(&by_node);
    assert_eq!(rows(&by_row), [2, 0, 3, 1].map(|node| by_node[node].clone()));
}

#[test]
fn a_missing_mark_is_no_node() {
    for mark in ["NA", "\\N", "#N/A", "nan", "NULL"] {
        let sandbox =
            Sandbox::with(&[("g.csv", &format!("from,to\n1,2\n2,{mark}\n3,{mark}\n3,4\n"))]);
        sandbox.fails("info g.csv", 1, &["g.csv, line 3", "--missing-ids"]);
        assert_eq!(edges(&sandbox, "export g.csv --missing-ids drop"), ["1 2", "3 4"]);
        assert_eq!(sandbox.info("g.csv --missing-ids name")["nodes"], 5);
    }
    // Among country codes it is Namibia.
    let sandbox = Sandbox::with(&[("g.csv", "from,to\nAO,NA\nNA,BW\nBW,ZA\n")]);
    assert_eq!(sandbox.info("g.csv")["nodes"], 4);
}

#[test]
fn a_missing_mark_is_no_class_and_a_number_is_one_class_however_it_is_spelled() {
    for labels in ["a,cold\nb,nan\nc,#N/A\nd,warm\n", "a,1\nb,1.0\nc,\\N\nd,2\n"] {
        let labels = format!("node,label\n{labels}");
        let sandbox = Sandbox::with(&[("g", "a b\nb c\nc d\n"), ("l.csv", &labels)]);
        sandbox.ok("classify g l.csv --report r.json");
        assert_eq!(sandbox.json("r.json")["classes"].as_array().unwrap().len(), 2, "{labels}");
    }
}

#[test]
fn whole_numbers_are_one_id_however_they_are_spelled() {
    let sandbox = Sandbox::with(&[
        ("g.csv", "from,to\n7,2e+05\n200000,8.0\n8,9\n"),
        ("y.csv", "id,v\n7.0,0.5\n8,1.5\n9,2.5\n2e+05,3.5\n"),
    ]);
    assert_eq!(edges(&sandbox, "export g.csv"), ["200000 7", "200000 8", "8 9"]);
    assert_eq!(as_read(&sandbox, "g.csv y.csv").0, ["200000=3.5", "7=0.5", "8=1.5", "9=2.5"]);
}

#[test]
fn a_row_of_totals_is_named_and_is_no_node() {
    let sandbox = Sandbox::with(&[
        ("g", "a b\nb c\n"),
        ("y.csv", "id,v\na,1.5\nb,2.5\nc,3.5\nTotal,7.5\n"),
        ("p.csv", "name,x,y\na,0.5,0\nb,1.5,0\nc,3.5,1\nTotal,5.5,1\n"),
    ]);
    let (values, said) = as_read(&sandbox, "g y.csv");
    assert!(values == ["a=1.5", "b=2.5", "c=3.5"] && said.contains("Total"), "{values:?} {said}");
    assert_eq!(edges(&sandbox, "knn p.csv -k 1"), ["a b", "b c"]);
}

#[test]
fn a_file_has_one_weight_attribute() {
    let gml = "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] \
               edge [ source 1 target 2 value 40 ] edge [ source 2 target 3 weight 3 value 50 ] ]\n";
    let sandbox = Sandbox::with(&[
        ("g.gml", gml),
        ("g.edgelist", "1 2 {'strength': 2}\n2 3 {'strength': np.int64(5)}\n"),
    ]);
    assert_eq!(edges(&sandbox, "export g.gml"), ["1 2 1.0", "2 3 3.0"]);
    assert_eq!(edges(&sandbox, "export g.gml --weight value"), ["1 2 40.0", "2 3 50.0"]);
    assert_eq!(edges(&sandbox, "export g.edgelist"), ["1 2 2.0", "2 3 5.0"]);
}

#[test]
fn the_columns_of_a_matrix_go_by_their_names() {
    for (table, expected) in [
        (",c,a,b\na,0,0,2\nb,3,2,0\nc,0,0,3\n", ["a b 2.0", "b c 3.0"]),
        (",x,y,z\na,2,0,0\nb,0,0,3\n", ["a x 2.0", "b z 3.0"]),
    ] {
        let mut found = edges(&Sandbox::with(&[("g.csv", table)]), "export g.csv --format matrix");
        found.retain(|edge| !edge.starts_with("y y"));
        assert_eq!(found, expected);
    }
}

#[test]
fn latitude_and_longitude_are_measured_on_the_sphere() {
    // Across the date line a and b are 2° apart, and in plain degrees 358.
    let places = "name,lat,lon\na,10.5,179\nb,10.5,-179\nc,10.5,170\nd,10.5,168\n";
    let sandbox = Sandbox::with(&[("p.csv", places)]);
    assert_eq!(edges(&sandbox, "knn p.csv -k 1"), ["a b", "c d"]);
    assert!(sandbox.ok("knn p.csv -k 1").stderr.contains("--metric"));
    assert_eq!(edges(&sandbox, "knn p.csv -k 1 --metric euclidean"), ["a c", "b d", "c d"]);
}

#[test]
fn road_networks_in_tntp_are_read_with_tabs_or_spaces() {
    for table in [
        "~\tinit_node\tterm_node\tcapacity\t;\n\t4\t5\t900\t;\n\t5\t6\t700\t;\n",
        "~ init_node term_node capacity ;\n4 5 900 ;\n5 6 700 ;\n",
    ] {
        let text = format!("<NUMBER OF NODES> 3\n<END OF METADATA>\n\n{table}");
        assert_eq!(edges(&Sandbox::with(&[("g.tntp", &text)]), "export g.tntp"), ["4 5", "5 6"]);
    }
}

#[test]
fn top_ranks_only_the_nodes_of_the_graph() {
    let sandbox = Sandbox::with(&[("g", "a b\nb c\n"), ("s.csv", "id,v\na,1.5\nstranger,9.5\n")]);
    let ranked = sandbox.ok("propagate g s.csv --top 3").stdout;
    assert!(rows(&ranked).len() == 3 && !ranked.contains("stranger"), "{ranked}");
}

#[test]
fn a_report_that_cannot_be_written_leaves_the_old_result() {
    let sandbox = Sandbox::with(&[("g", "1 2\n"), ("y.csv", "1,0.5\n2,1.5\n"), ("x.csv", "old")]);
    if std::path::Path::new("/dev/full").exists() {
        sandbox.fails("smooth g y.csv -q 1 -o x.csv --report /dev/full", 1, &["/dev/full"]);
        assert_eq!(sandbox.read("x.csv"), "old");
    }
}

#[test]
fn the_dialects_of_other_tools_give_the_edges_that_they_mean() {
    let gexf = r#"<gexf><graph><attributes class="edge"><attribute id="s" title="strength" type="double"><default>0.5</default></attribute></attributes>
        <nodes><node id="p"/><node id="q"/><node id="r"/></nodes><edges><edge source="p" target="q"/>
        <edge source="q" target="r"><attvalues><attvalue for="s" value="4"/></attvalues></edge></edges></graph></gexf>"#;
    let gml = "graph [ node [ id 1 label \"Gen&egrave;ve\" ] node [ id 2 label \"Sion\" ] \
               edge [ source 1 target 2 weight NP.FLOAT64(2.5) ] ]\n";
    for (name, text, expected) in [
        ("g.gexf", gexf, &["p q 0.5", "q r 4.0"][..]),
        ("g.gml", gml, &["Genève Sion 2.5"]),
        ("g.net", "*Vertices 2\n1 \"Z&#252;rich\"\n2 \"Chur\"\n*Arcs\n3: 1 2\n", &["Chur Zürich"]),
        ("g.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0\n1 2\n", &["0 1", "0 2", "1 2"]),
        ("g.adjlist", "x|1 y|2 z|3\ny|2\nz|3\n", &[r#""x|1" "y|2""#, r#""x|1" "z|3""#]),
    ] {
        assert_eq!(edges(&Sandbox::with(&[(name, text)]), &format!("export {name}")), expected);
    }
}

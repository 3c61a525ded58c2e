//! Tables as people and programs write them give the same result as clean ones.

use std::io::Write;

use crate::sandbox::Sandbox;

const EDGES: &str = "source,target,weight\nJosé,C#,0.5\nC#,New York,2.25\n";
const SIGNALS: &str = "id,rain\nJosé,1.5\nC#,-2.25\nNew York,4\n";

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// The same table in many forms.
fn variants(clean: &str) -> Vec<Vec<u8>> {
    let each_line = |change: &dyn Fn(usize, &str) -> String| -> String {
        clean.lines().enumerate().map(|(index, line)| change(index, line) + "\n").collect()
    };
    let quote_all = |line: &str| format!("\"{}\"", line.replace(',', "\",\""));
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}").encode_utf16().flat_map(order).collect()
    };
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.trim_end().to_owned(),
        clean.replace(',', "\t"),
        clean.replace(',', "|"),
        clean.replace(',', " , "),
        clean.replace(',', ";").replace('.', ","),
        format!("sep=;\n{}", clean.replace(',', ";")),
        clean.replace('\n', "\n\n,,\n"),
        clean.replace('\n', ",\n"),
        clean.replace('\n', "\n# a comment\n"),
        format!("ColumnRanges of May\n\n{clean}"),
        format!("ColumnRanges of May,,\n,,\n{clean}"),
        clean.replace("source,target,weight", "SOURCE,Target,Weight"),
        each_line(&|_, line| quote_all(line)),
        each_line(&|_, line| quote_all(line).replace(',', "   ")),
        each_line(&|index, line| {
            if index == 0 { format!(",{line}") } else { format!("{},{line}", index - 1) }
        }),
        each_line(&|index, line| {
            format!("{},{line}", if index == 0 { "note" } else { "\"two\nlines\"" })
        }),
        each_line(&|_, line| line.rsplit(',').collect::<Vec<_>>().join(",")),
    ];
    let (head, tail) = clean.split_at(clean.find("C#").unwrap());
    let binary = [
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        clean.chars().map(|c| c as u8).collect(),
        [gzip(head), gzip(tail)].concat(),
    ];
    texts.into_iter().map(String::into_bytes).chain(binary).collect()
}

#[test]
fn every_form_of_a_table_gives_the_same_result() {
    let sandbox = Sandbox::with(&[("g.csv", EDGES), ("y.csv", SIGNALS)]);
    let expected = sandbox.ok("smooth g.csv y.csv -q 1").stdout;
    for (clean, arguments) in
        [(EDGES, "smooth variant y.csv -q 1"), (SIGNALS, "smooth g.csv variant -q 1")]
    {
        for variant in variants(clean) {
            sandbox.write("variant", &variant);
            let run = sandbox.run(arguments);
            assert_eq!(
                run.stdout,
                expected,
                "{:?}: {}",
                String::from_utf8_lossy(&variant),
                run.stderr
            );
        }
    }
    assert_eq!(sandbox.run_with_input("smooth - y.csv -q 1", &gzip(EDGES)).stdout, expected);
}

#[test]
fn first_rows_comments_and_extra_columns_are_told_apart() {
    for (text, nodes, edges, weighted) in [
        ("alice bob\nbob carol\n", 3, 2, false),
        ("smith97 1\n1 2\n2 3\n", 4, 3, false),
        ("paper other\n1 2\n2 3\n", 3, 2, false),
        ("u v\nv w\n", 3, 2, false),
        ("from to\na b\n", 2, 1, false),
        ("#rust #go\n#go c#\n# a comment\n", 3, 2, false),
        ("#source target\n1 2\n#2 3\n", 2, 1, false),
        ("% sym\n1 2 1 1300000000\n2 3 2 1300000001\n", 3, 2, true),
        ("src,dst,time\n1,2,1300000000\n", 2, 1, false),
        ("1 2 {}\n2 3 {'weight': 0.5}\n", 3, 2, true),
        ("1 1\n2 3 \n3 2\n", 3, 1, false),
        ("1 2 0\n2 3 1\n", 3, 1, false),
    ] {
        let info = Sandbox::with(&[("g", text)]).info("g");
        assert!(
            info["nodes"] == nodes && info["edges"] == edges && info["weighted"] == weighted,
            "{text}: {info}"
        );
    }
}

#[test]
fn a_real_ambiguity_names_the_flag_that_settles_it() {
    for (text, flag, remedy, edges) in [
        ("1 2 1300000000\n2 3 1300000005\n", "--weight none", "--weight none", 2),
        ("a b\n#c d\n", "--edge-comments", "--comments no", 2),
        ("a b\n#c d\n", "--edge-comments", "--comments yes", 1),
        ("a;b;1,500\n", "--decimal-comma", "--decimal-comma", 1),
    ] {
        let sandbox = Sandbox::with(&[("g", text)]);
        sandbox.fails("info g", 1, &["g, line", flag]);
        assert_eq!(sandbox.info(&format!("g {remedy}"))["edges"], edges);
    }
}

#[test]
fn the_fast_path_and_the_table_reader_build_the_same_graph() {
    let edge = |index: u64| (index * 7919 % 30_011, index * index % 50_021, 1 + index % 3);
    let text = |line: &dyn Fn(u64) -> String| (0..200_000).map(line).collect::<String>();
    let sandbox = Sandbox::with(&[]);
    sandbox.write(
        "fast",
        text(&|i| {
            format!(
                "{} {} {}\n{}",
                edge(i).0,
                edge(i).1,
                edge(i).2,
                if i % 50_000 == 7 { "# x\n" } else { "" }
            )
        }),
    );
    sandbox.write("slow", text(&|i| format!("\"{}\" {} {}\n", edge(i).0, edge(i).1, edge(i).2)));
    sandbox.ok("import fast -o fast.rsg");
    sandbox.ok("import slow -o slow.rsg");
    assert!(sandbox.bytes("fast.rsg") == sandbox.bytes("slow.rsg"));
}

#[test]
fn edge_lists_from_r_pandas_and_numpy_keep_their_columns() {
    let (plain, weighted) =
        ("source,target\n5,6\n6,7\n", "source,target,weight\n5,6,0.5\n6,7,2.0\n");
    for (text, expected) in [
        ("\"V1\" \"V2\"\n\"1\" 5 6\n\"2\" 6 7\n", plain),
        ("from\tto\n1\t5\t6\n2\t6\t7\n", plain),
        (",Unnamed: 0,a,b\n0,0,5,6\n1,1,6,7\n", plain),
        ("Edge list\n5 6 0.5\n6 7 2\n", weighted),
        (",0,1,2\n0,5,6,0.5\n1,6,7,2\n", weighted),
        ("row,col,data\n5,6,0.5\n6,7,2\n", weighted),
        ("# weight source target\n0.5 5 6\n2 6 7\n", weighted),
        ("0,1\na,b\nb,c\n", "source,target\na,b\nb,c\n"),
    ] {
        assert_eq!(Sandbox::with(&[("g", text)]).ok("export g").stdout, expected, "{text}");
    }
}

#[test]
fn tables_that_only_look_like_edge_lists_are_refused() {
    for (text, word) in [
        ("id,user,friend\n1,5,6\n2,6,7\n", "--source"),
        ("% bip unweighted\n1 1\n1 2\n", "bipartite"),
        ("a,b,\nb,c,4\nc,d,5\n", "line 1"),
        ("source;target;weight\n1;2;1,5\n2;3;1.200\n", "thousands"),
    ] {
        Sandbox::with(&[("g", text)]).fails("info g", 1, &[word]);
    }
}

#[test]
fn node_tables_find_their_header_their_ids_and_their_gaps() {
    let sandbox = Sandbox::with(&[("text", "a b\nc d\n"), ("numbers", "0 1\n2 3\n")]);
    let run = |job: &str, table: &str| {
        sandbox.write("t", table);
        sandbox.run(job)
    };
    let smoothed = "place,2020\na,1.0\nb,1.0\nc,1.0\nd,1.0\n";
    assert_eq!(run("smooth text t -q 1", smoothed).stdout, smoothed);
    let reversed = run("smooth text t -q 1", "v,place\n1,a\n1,b\n1,c\n1,d\n");
    assert_eq!(reversed.stdout, smoothed.replace("2020", "v"));
    assert!(
        run("smooth numbers t -q 1", ",rank,v\n0,2,1\n1,1,1\n2,0,1\n3,3,1\n")
            .stderr
            .contains("column 'rank'; say which with --id")
    );

    for (job, table, classes) in [
        ("classify text t", "person,party\na,red\nd,blue\n", "2 classes"),
        ("classify numbers t", "node,label\n0,1\n1,NA\n3,2\n", "2 classes"),
        ("classify text t", "node,label\na,EU\nb,NA\n", "WARNING: 'NA'"),
        ("classify numbers t --unlabelled -1", "node,label\n0,1\n1,-1\n3,2\n", "2 classes"),
    ] {
        assert!(run(job, table).stderr.contains(classes), "{table}");
    }
    let named = "station,x,y,label\n101,0,0,9\n202,0,1,0\n103,9,9,0\n204,9,8,9\n";
    assert_eq!(run("knn t -k 1", named).stdout, "source,target\n101,202\n103,204\n");
}

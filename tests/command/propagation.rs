//! `propagate`, `heat`, `--directed` and `--features`.

use crate::sandbox::{Sandbox, rows};
use crate::{assert_near, column};

const RING: (&str, &str) = ("ring.csv", "from,to\na,b\nb,c\nc,a\n");

#[test]
fn every_way_to_give_seeds_gives_pagerank() {
    let sandbox = Sandbox::with(&[
        RING,
        ("values.csv", "node,first,second\na,1,\nb,0,1\n"),
        ("sets.csv", "first,a\nsecond,b\nfirst,a\nsecond,stranger\n"),
        ("turned.tsv", "gene\tdisease\na\tfirst\nb\tsecond\n"),
        ("numbered.txt", "1 a\n1 a\n2 b\n"),
        ("sets.gmt", "first\tno description\ta\nsecond\t\tb\tstranger\t\n"),
        ("seeds.mtx", "%%MatrixMarket matrix coordinate pattern general\n3 2 2\n1 1\n2 2\n"),
    ]);
    sandbox.ok("import ring.csv --directed -o ring.rsg");
    for seeds in ["values.csv", "sets.csv", "turned.tsv", "numbered.txt", "sets.gmt", "seeds.mtx"] {
        let run = sandbox.ok(&format!("propagate ring.rsg {seeds} --alpha 0.5 --tol 1e-9"));
        assert_near(
            column(&run.stdout, 1).chain(column(&run.stdout, 2)).map(|rank| 7.0 * rank),
            &[4.0, 2.0, 1.0, 1.0, 4.0, 2.0],
            1e-7,
        );
        assert_eq!(
            run.stderr.contains("1 member not in the graph, such as 'stranger'"),
            seeds.starts_with("sets"),
            "{}",
            run.stderr
        );
    }
}

#[test]
fn the_largest_values_are_a_table_or_a_matrix_that_reads_back() {
    let sandbox = Sandbox::with(&[RING, ("sets.csv", "set,node\nx,c\ny,a\n")]);
    let job = "propagate ring.csv sets.csv --directed --alpha 0.5 --tol 1e-9 --top 2";
    let table = sandbox.ok(job).stdout;
    assert_eq!(
        Vec::from_iter(rows(&table).iter().map(|row| row[..2].concat())),
        ["xc", "xa", "ya", "yb"]
    );
    for name in ["top.npz", "top.mtx", "top.csv"] {
        sandbox.ok(&format!("{job} -o {name}"));
        let again = sandbox.ok(&format!("heat ring.csv {name} -t 0 --tol 1e-9")).stdout;
        assert_near(
            column(&again, 1).chain(column(&again, 2)).map(|rank| 7.0 * rank),
            &[2.0, 0.0, 4.0, 4.0, 2.0, 0.0],
            1e-7,
        );
    }
    sandbox.fails(&format!("{job} -o top.npy"), 1, &[".npz"]);
}

#[test]
fn sets_without_a_known_node_are_counted_or_refused() {
    let sandbox = Sandbox::with(&[
        RING,
        ("some.csv", "x,a\nx,b\ny,A\n"),
        ("none.gmt", "x\t\tA\n"),
        ("twice.gmt", "x\t\ta\nx\t\tb\n"),
        ("one.csv", "node,v\na,1\n"),
    ]);
    sandbox.fails("propagate ring.csv some.csv", 1, &["letter case", "--keep-case"]);
    assert!(
        sandbox
            .ok("propagate ring.csv some.csv --keep-case")
            .stderr
            .contains("1 set with no known node, such as 'y'")
    );
    sandbox.fails("propagate ring.csv none.gmt", 1, &["none.gmt", "'A'", "'a'"]);
    sandbox.fails("propagate ring.csv twice.gmt", 1, &["twice.gmt, line 2"]);
    sandbox.fails("propagate ring.csv some.csv --alpha 1", 1, &["alpha"]);
    sandbox.fails("heat ring.csv one.csv -t 1", 1, &["node b has no value"]);
}

#[test]
fn arcs_and_loops_survive_the_formats_that_have_them() {
    let symmetric = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n";
    let sandbox = Sandbox::with(&[
        ("g.txt", "0 1\n1 0\n1 2\n2 2\n3 3\n1 2\n1 2\n"),
        ("s.mtx", symmetric),
        ("m.graph", "2 1\n2\n1\n"),
    ]);
    assert!(sandbox.ok("import g.txt -o plain.rsg").stderr.contains("--directed"));
    sandbox.fails("info plain.rsg --directed", 1, &["import it again"]);
    for name in ["g.rsg", "g.csv", "g.mtx", "g.npz"] {
        sandbox.ok(&format!("export g.txt --directed -o {name}"));
        let info = sandbox.info(&format!("{name} --directed"));
        assert_eq!([&info["nodes"], &info["edges"], &info["isolated_nodes"]], [4, 3, 1], "{name}");
    }
    assert!(["plain.rsg", "g.rsg"].iter().all(|name| sandbox.info(name)["self_loops"] == 2));
    assert!(
        ["s.mtx", "m.graph"]
            .iter()
            .all(|name| sandbox.info(&format!("{name} --directed"))["edges"] == 2)
    );
}

#[test]
fn shards_of_a_directed_graph_merge_only_with_it() {
    let sandbox = Sandbox::with(&[RING, ("y.csv", "node,v\na,7\nb,0\nc,0\n")]);
    let job = "smooth ring.csv y.csv --directed -q 1 --forests 40";
    (1..=2).for_each(|shard| drop(sandbox.ok(&format!("{job} --shard {shard}/2 -o {shard}.rss"))));
    let merged = sandbox.ok("merge ring.csv y.csv 1.rss 2.rss --directed").stdout;
    assert_near(column(&merged, 1), &Vec::from_iter(column(&sandbox.ok(job).stdout, 1)), 1e-12);
    sandbox.fails("merge ring.csv y.csv 1.rss 2.rss", 1, &["another graph"]);
}

#[test]
fn a_column_of_labels_is_never_a_feature() {
    // Only the labels differ between the nodes.
    let body = "a,1,1,0\nb,1,1,1\nc,1,1,1\n";
    let (named, unusual) = (format!("id,u,v,label\n{body}"), format!("id,u,v,kind\n{body}"));
    let sandbox = Sandbox::with(&[
        RING,
        ("g.content", body),
        ("named.csv", &named),
        ("unusual.csv", &unusual),
        ("l.csv", "a,0\nb,1\n"),
        ("other.csv", "id,u\nx,1\ny,2\n"),
    ]);
    for files in [
        "g.content --features g.content",
        "l.csv --features g.content",
        "l.csv --features named.csv",
        "unusual.csv --label kind --features unusual.csv",
    ] {
        sandbox.fails(&format!("classify ring.csv {files}"), 1, &["no feature differs"]);
    }
    sandbox.fails("classify ring.csv l.csv --features other.csv", 1, &["other.csv", "no id"]);
}

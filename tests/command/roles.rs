//! Each column and each mark gets its role from one set of rules, and no guess gives a wrong result.

use crate::sandbox::{Sandbox, rows};
use crate::{assert_near, column, npy, read_npy};

const NAMED: &str = "source,target\na,b\nb,c\n";
const EXACT: &str = "--tol 1e-10 --quiet";

fn sorted_nodes(sandbox: &Sandbox, graph: &str) -> Vec<String> {
    sandbox.ok(&format!("export {graph} --nodes nodes.csv"));
    let mut nodes = Vec::from_iter(sandbox.read("nodes.csv").lines().skip(1).map(String::from));
    nodes.sort();
    nodes
}

#[test]
fn ids_keep_their_letters_in_any_code_page() {
    for (encoding, ids) in [
        (encoding_rs::WINDOWS_1251, ["Казань", "Москва", "Пермь"]),
        (encoding_rs::WINDOWS_1252, ["Cádiz", "Logroño", "Málaga"]),
        (encoding_rs::WINDOWS_1252, ["Bern", "Genève", "Zürich"]),
        (encoding_rs::SHIFT_JIS, ["さいたま市", "名古屋市", "東京都"]),
    ] {
        let text = format!("source,target\n{0},{1}\n{1},{2}\n", ids[0], ids[1], ids[2]);
        let sandbox = Sandbox::with(&[]);
        sandbox.write("g.csv", encoding.encode(&text).0);
        assert_eq!(sorted_nodes(&sandbox, "g.csv"), ids, "{}", encoding.name());
    }
}

#[test]
fn a_graph_of_inla_counts_its_neighbours() {
    for (text, expected) in [
        ("3\n1 1 2\n2 2 1 3\n3 1 2\n", "source,target\n1,2\n2,3\n"),
        ("3\n0 1 1\n1 2 0 2\n2 1 1\n", "source,target\n0,1\n1,2\n"),
    ] {
        assert_eq!(Sandbox::with(&[("g.graph", text)]).ok("export g.graph").stdout, expected);
    }
}

#[test]
fn ids_come_back_as_they_were_written() {
    let list = Sandbox::with(&[("g.adjlist", "Lee,K. Roy,A. Wu,B.\nRoy,A. Wu,B.\n")]);
    assert_eq!(sorted_nodes(&list, "g.adjlist"), ["\"Lee,K.\"", "\"Roy,A.\"", "\"Wu,B.\""]);

    let sandbox = Sandbox::with(&[("g.csv", "source,target\n@ann,=bob\n=bob,\"c\rd\"\n")]);
    sandbox.ok("export g.csv -o once.csv");
    sandbox.ok("export once.csv --raw -o twice.csv");
    assert!(sandbox.read("once.csv").contains(r#""'@ann","'=bob""#));
    assert_eq!(sandbox.read("twice.csv"), sandbox.read("g.csv"));
}

#[test]
fn lengths_are_not_weights() {
    let roads = "p sp 3 2\na 1 2 10\na 2 3 40\n";
    let sandbox = Sandbox::with(&[("g.gr", roads), ("g.gwt", "0 3 x id\n1 2 10\n2 3 40\n")]);
    let weights = |flags: &str| Vec::from_iter(column(&sandbox.ok(flags).stdout, 2));
    let inverted = weights("export g.gr");
    assert_near([inverted[0] / inverted[1]], &[4.0], 1e-12);
    assert_eq!(weights("export g.gr --no-distances"), [10.0, 40.0]);
    assert_eq!(sandbox.ok("export g.gwt").stdout, "source,target\n1,2\n2,3\n");
    assert_eq!(weights("export g.gwt --no-distances"), [10.0, 40.0]);
}

#[test]
fn a_walk_follows_the_arcs_that_a_file_declares() {
    let arcs = "*Vertices 3\n*Arcs\n1 2\n2 3\n";
    let sandbox = Sandbox::with(&[("g.net", arcs), ("seed.csv", "node,value\n2,1\n")]);
    let step = |flags: &str| {
        let run = sandbox.ok(&format!("propagate {flags} seed.csv --hops 1 --quiet"));
        Vec::from_iter(column(&run.stdout, 1))
    };
    assert_eq!(step("g.net"), [0.0, 0.0, 1.0]);
    assert_eq!(step("g.net --undirected"), [0.5, 0.0, 0.5]);
    sandbox.ok("import g.net -o g.rsg");
    sandbox.fails("propagate g.rsg seed.csv --hops 1", 1, &["--directed", "--undirected"]);
}

#[test]
fn two_kinds_of_nodes_stay_apart() {
    let sandbox = Sandbox::with(&[("g.csv", "user,item\n1,1\n1,2\n2,2\n3,1\n")]);
    assert_eq!(
        sorted_nodes(&sandbox, "g.csv --bipartite"),
        ["item:1", "item:2", "user:1", "user:2", "user:3"]
    );
    assert_eq!(sorted_nodes(&sandbox, "g.csv --no-bipartite"), ["1", "2", "3"]);
}

#[test]
fn a_series_is_the_same_in_every_layout() {
    let series = |text: &str, flags: &str| {
        let sandbox = Sandbox::with(&[("g.csv", NAMED), ("y", text)]);
        let run = sandbox.ok(&format!("smooth g.csv y -q 1 --time-weight 1 {EXACT} {flags}"));
        let fields = rows(&run.stdout).into_iter().flatten().filter(|field| field.contains('.'));
        let mut values = Vec::from_iter(fields.map(|field| field.parse::<f64>().unwrap()));
        values.sort_by(f64::total_cmp);
        values
    };
    let expected = series("node,0,1,3\na,1.5,2.5,9.5\nb,4.5,,3.5\nc,7.5,0.5,2.5\n", "");
    for text in [
        "place,45423,45424,45426\na,1.5,2.5,9.5\nb,4.5,,3.5\nc,7.5,0.5,2.5\n",
        "c,b,a,date\n7.5,4.5,1.5,2024-02-28\n0.5,-999,2.5,2024-02-29\n2.5,3.5,9.5,2024-03-02\n",
        "year,week,a,b,c\n2023,52,1.5,4.5,7.5\n2024,1,2.5,,0.5\n2024,3,9.5,3.5,2.5\n",
        "\"TOA5\",\"logger\"\n\"TIMESTAMP\",\"a\",\"b\",\"c\"\n\"TS\",\"C\",\"C\",\"C\"\n\"\",\"Avg\",\"Avg\",\"Avg\"\n\
         \"2024-01-01 00:00:00\",1.5,4.5,7.5\n\"2024-01-01 01:00:00\",2.5,\"NAN\",0.5\n\"2024-01-01 03:00:00\",9.5,3.5,2.5\n",
    ] {
        assert_near(series(text, ""), &expected, 1e-7);
    }
}

#[test]
fn a_misspelled_sensor_is_refused() {
    let log = "time,node,value\n0,a,1.5\n0,b,2\n0,c,3\n1,a,4\n1,B,5\n1,c,6\n";
    let sandbox = Sandbox::with(&[("g.csv", NAMED), ("y.csv", log)]);
    sandbox.fails("smooth g.csv y.csv -q 1 --time-weight 1", 1, &["'B'", "letter case"]);
}

#[test]
fn a_mark_for_a_gap_is_in_the_report_when_the_command_is_quiet() {
    let sandbox = Sandbox::with(&[("g.csv", NAMED), ("y.csv", "node,y\na,1\nb,-999\nc,3\n")]);
    let run = sandbox.ok(&format!("smooth g.csv y.csv --clamp --report r.json {EXACT}"));
    assert_near(column(&run.stdout, 1), &[1.0, 2.0, 3.0], 1e-9);
    assert!(sandbox.json("r.json")["warnings"][0].as_str().unwrap().contains("-999"));
    let kept = sandbox.ok(&format!("smooth g.csv y.csv --clamp --na none {EXACT}"));
    assert_near(column(&kept.stdout, 1), &[1.0, -999.0, 3.0], 0.0);
}

#[test]
fn an_offset_that_swamps_single_precision_gets_double() {
    let sandbox = Sandbox::with(&[("g.csv", "0,1\n1,2\n")]);
    let values = [1e7f32, 1e7 + 1.0, 1e7 + 3.0];
    sandbox.write("y.npy", npy("<f4", "(3,)", bytemuck::cast_slice(&values)));
    sandbox.ok("smooth g.csv y.npy -q 1 --tol 1e-4 -o x.npy");
    let found = read_npy(&sandbox, "x.npy").1.into_iter().map(|value| value - 1e7);
    assert_near(found, &[0.625, 1.25, 2.125], 1e-3);
}

#[test]
fn balanced_shards_merge_to_the_single_run() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate planted --nodes 300 --seed 3 -o g.rsg --labels all.csv");
    let few = Vec::from_iter(sandbox.read("all.csv").lines().step_by(23).map(String::from));
    sandbox.write("few.csv", few.join("\n"));
    let job = "classify g.rsg few.csv --clamp --forests 64 --quiet";
    for shard in [1, 2] {
        sandbox.ok(&format!("{job} --shard {shard}/2 -o {shard}.rss"));
    }
    let merged = sandbox.ok("merge g.rsg few.csv 1.rss 2.rss --quiet").stdout;
    assert_eq!(merged, sandbox.ok(job).stdout);
    assert_ne!(merged, sandbox.ok(&format!("{job} --no-balance")).stdout);
}

#[test]
fn times_in_any_form_give_their_steps_or_are_refused() {
    let job = "smooth g.csv y.csv -q 1e6 --time-weight 1 --tol 1e-6";
    let sandbox = Sandbox::with(&[("g.csv", NAMED)]);
    for (header, [first, gap, last], flags, filled) in [
        (
            "date",
            [
                "\"Friday, March 1, 2024\"",
                "\"Saturday, March 2, 2024\"",
                "\"Monday, March 11, 2024\"",
            ],
            "",
            1.0,
        ),
        ("date", ["2024年3月1日", "2024年3月2日", "2024年3月11日"], "", 1.0),
        ("date", ["231230", "231231", "240101"], "", 5.0),
        ("quarter", ["20223", "20224", "20231"], "", 5.0),
        ("time", ["0850", "0900", "0910"], "", 5.0),
        ("year,quarter", ["2022,Q1", "2022,Q2", "2023,Q1"], "", 2.47),
        ("year,week", ["2025,52", "2025,53", "2026,1"], "", 5.0),
        (
            "date,hour",
            ["2024-03-01 00:00:00,1", "2024-03-01 00:00:00,2", "2024-03-01 00:00:00,11"],
            "",
            1.0,
        ),
        ("an,mois,jour", ["2024,3,1", "2024,3,2", "2024,3,11"], "--time an,mois,jour", 1.0),
    ] {
        sandbox
            .write("y.csv", format!("{header},a,b,c\n{first},0,0,0\n{gap},,,\n{last},10,10,10\n"));
        let output = sandbox.ok(&format!("{job} {flags}")).stdout;
        let found: f64 =
            output.lines().nth(2).unwrap().rsplit(',').next().unwrap().parse().unwrap();
        assert!((found - filled).abs() < 0.01, "{first}: {found}");
    }
    sandbox.write("y.csv", "node,area_km2,2000,2001\na,5000,,1\nb,5000,,1\nc,5000,,1\n");
    assert_near(column(&sandbox.ok(job).stdout, 1), &[1.0; 3], 1e-4);
    sandbox.write("y.csv", "date,a,b,c\n1. März 2024,0,0,0\n9. März 2024,1,1,1\n");
    sandbox.fails(job, 1, &["März", "--time-format"]);
}

#[test]
fn counters_flags_and_lists_get_their_roles() {
    let sandbox = Sandbox::with(&[
        ("zones.csv", "source,target\n0,1\n1,2\n2,3\n"),
        ("counted.csv", "FID,TAZ,v\n0,3,1.5\n1,0,2.5\n2,1,3.5\n3,2,4.5\n"),
        ("line.txt", "3,1,2\n"),
        ("g.csv", NAMED),
        ("list.csv", "a\nc\n"),
        ("from_r.csv", "\"\",\"x\"\n\"1\",\"a\"\n\"2\",\"c\"\n"),
        ("flags.csv", "node,value\na,TRUE\nb,FALSE\nc,TRUE\n"),
        ("sites.csv", "id,POINT_X,POINT_Y,people\na,0,0,10\nb,1,0,9000\nc,50,0,20\nd,51,0,9100\n"),
    ]);
    sandbox.fails("smooth zones.csv counted.csv -q 1", 1, &["'FID'", "'TAZ'", "--id"]);
    sandbox.fails(
        "smooth zones.csv counted.csv --id TAZ -q 1 --rows line.txt",
        1,
        &["one id on each line"],
    );
    let ranks = |seeds: &str| {
        Vec::from_iter(column(&sandbox.ok(&format!("propagate g.csv {seeds} {EXACT}")).stdout, 1))
    };
    assert_near(ranks("from_r.csv"), &ranks("list.csv"), 1e-9);
    assert_near(ranks("flags.csv"), &ranks("list.csv"), 1e-9);
    assert_eq!(sandbox.ok("knn sites.csv -k 1").stdout, "source,target\na,b\nc,d\n");
}

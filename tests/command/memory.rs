//! A memory limit changes no bit of a run by budget, and only the plan of one by accuracy.

use crate::sandbox::Sandbox;

/// The size that a refusal names.
fn needed(sandbox: &Sandbox, arguments: &str) -> String {
    let run = sandbox.run(&format!("{arguments} --memory 1M"));
    assert_eq!(run.code, Some(1));
    run.stderr.split("pass --memory ").nth(1).unwrap().split(' ').next().unwrap().to_owned()
}

#[test]
fn sorting_on_disk_gives_the_same_file() {
    let sandbox = Sandbox::with(&[]);
    let lines: [&dyn Fn(u64) -> String; 3] = [
        &|i| format!("{} {}\n", i * 7919 % 50_021, i * i % 40_009 + 5),
        &|i| format!("{} {} {}\n", i * 7919 % 50_021 * 40_000, i * i % 1009, 1 + i % 5),
        &|i| format!("n{} {}\n", i * 7919 % 5021, i * i % 40_009),
    ];
    for line in lines {
        // In memory these edges would take more than the limit.
        sandbox.write("g.txt", (0..700_000).map(line).collect::<String>());
        let in_memory = sandbox.ok("import g.txt -o a.rsg").stderr;
        let on_disk = sandbox.ok("import g.txt -o b.rsg --memory 60M").stderr;
        assert!(sandbox.bytes("a.rsg") == sandbox.bytes("b.rsg"));
        assert_eq!(in_memory.lines().next(), on_disk.lines().next());
    }
    assert_eq!(sandbox.info("g.txt --memory 60M"), sandbox.info("a.rsg"));
    sandbox.fails("import g.txt -o c.rsg --memory 10M", 1, &["needs", "--memory"]);
}

#[test]
fn sorting_on_disk_refuses_the_same_weights() {
    let sandbox = Sandbox::with(&[]);
    let chain = |largest: u64| {
        let line = |i: u64| format!("{i} {} {}\n", i + 1, 1 + i % largest);
        (0..700_000).map(line).collect::<String>() + "5 9 9999\n"
    };
    let pairs = (0..1100).flat_map(|to| (0..to).map(move |from| (from, to)));
    let distances = pairs.map(|(from, to)| format!("{from} {to} {}\n", to - from)).collect();
    for (text, cause) in [(chain(5), "9999 in the weights"), (distances, "like distances")] {
        sandbox.write("g.txt", text);
        sandbox.fails("import g.txt -o g.rsg", 1, &["g.txt", cause]);
        sandbox.fails("import g.txt -o g.rsg --memory 80M", 1, &["g.txt", cause]);
        sandbox.ok("import g.txt -o kept.rsg --memory 80M --no-distances");
    }
    sandbox.write("g.txt", chain(9000));
    sandbox.ok("import g.txt -o g.rsg --memory 80M");
}

#[test]
fn a_matrix_that_cannot_fit_is_refused_before_its_entries_are_read() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 30000 -o g.rsg");
    for (name, cause) in [("g.mtx", "the header declares"), ("g.npz", "unpacking")] {
        sandbox.ok(&format!("export g.rsg -o {name}"));
        let job = format!("import {name} -o copy.rsg --memory");
        let refusal = sandbox.run(&format!("{job} 49M")).stderr;
        assert!(refusal.contains(name) && refusal.contains(cause), "{refusal}");
        let enough = refusal.split("pass --memory ").nth(1).unwrap().split(' ').next().unwrap();
        sandbox.ok(&format!("{job} {enough}"));
    }
}

#[test]
fn wide_signals_go_through_in_panels_with_the_same_result() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 20000 --links 3 -o g.rsg --signals y.npy -k 150 -q 20");
    for (flags, output) in [
        ("--forests 5", "npy"),
        ("--forests 3 --step adaptive", "csv"),
        ("--tol 0.05 --method cg", "npy"),
    ] {
        let job = format!("smooth g.rsg y.npy -q 5 {flags}");
        sandbox.ok(&format!("{job} -o whole.{output} --report whole.json"));
        for limit in ["65M".to_owned(), needed(&sandbox, &job)] {
            let run = sandbox
                .ok(&format!("{job} -o panels.{output} --report panels.json --memory {limit}"));
            assert!(run.stderr.contains("at a time"), "{}", run.stderr);
            assert!(
                sandbox.bytes(&format!("whole.{output}"))
                    == sandbox.bytes(&format!("panels.{output}"))
            );
            let (whole, panels) = (sandbox.json("whole.json"), sandbox.json("panels.json"));
            assert!(
                ["columns", "alpha", "column_errors", "laplacian_passes"]
                    .iter()
                    .all(|key| whole[key] == panels[key])
            );
        }
    }
}

#[test]
fn a_plan_that_does_not_fit_gives_way_to_a_leaner_one() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate grid --rows 200 -o g.rsg --signals y.npy -k 48");
    let job = "smooth g.rsg y.npy -q 0.02 --tol 1e-3";
    sandbox.ok(&format!("{job} -o best.npy --report best.json"));
    let limit = needed(&sandbox, job);
    sandbox.ok(&format!("{job} -o lean.npy --report lean.json --memory {limit}"));
    assert!(
        sandbox.json("best.json")["plan"] != "gauss-seidel"
            && sandbox.json("lean.json")["plan"] == "gauss-seidel"
    );
    let [best, lean] = ["best.npy", "lean.npy"].map(|name| crate::read_npy(&sandbox, name).1);
    let squares = |values: &mut dyn Iterator<Item = f64>| values.map(|x| x * x).sum::<f64>();
    let distance = squares(&mut best.iter().zip(lean).map(|(a, b)| a - b));
    assert!(distance <= 4e-6 * squares(&mut best.into_iter()));
    sandbox.fails(&format!("{job} --method direct --memory {limit}"), 1, &["direct", "auto"]);
}

#[test]
fn more_classes_than_fit_go_through_with_a_running_best() {
    // Node 2c has the label c, and node 2c + 1 hangs on it more strongly than on the next label.
    let edges = (0..5999).map(|node| format!("{node} {} {}\n", node + 1, 9 - 8 * (node % 2)));
    let labels = (0..3000).map(|class| format!("{},{class}\n", 2 * class));
    let (edges, labels) = (edges.collect::<String>(), labels.collect::<String>());
    let sandbox = Sandbox::with(&[("g.txt", &edges), ("l.csv", &labels)]);
    for flags in ["", "--forests 16"] {
        let run = sandbox.ok(&format!("classify g.txt l.csv --weight 3 --memory 90M {flags}"));
        let classes = Vec::from_iter((0..6000).map(|node| f64::from(node / 2)));
        crate::assert_near(crate::column(&run.stdout, 1), &classes, 0.0);
    }
}

#[test]
fn a_job_that_cannot_fit_names_a_size_that_is_enough() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate planted --nodes 20000 --classes 20 -o g.rsg --labels l.csv");
    let job = "classify g.rsg l.csv --labels-per-class 5 --forests 4 -o c.csv";
    sandbox.ok(&format!("{job} --memory {}", needed(&sandbox, job)));
}

#[test]
fn bench_reports_every_combination() {
    let sandbox = Sandbox::with(&[("g.txt", "1 2\n2 3\n")]);
    let json = sandbox.ok("bench g.txt --columns 1,5 --threads 1,3 --forests 4 --json").stdout;
    let results = serde_json::from_str::<serde_json::Value>(&json).unwrap()["results"].clone();
    assert!(results[3]["columns"] == 5 && results[3]["threads"] == 3 && results[4].is_null());
    let rate = |key: &str| results[3][key].as_f64().unwrap();
    assert!((rate("node_columns_per_second") / rate("forests_per_second") - 15.0).abs() < 1e-9);
    assert_eq!(sandbox.ok("bench g.txt --columns 2 --threads 1").stdout.lines().count(), 2);

    let json = sandbox.ok("bench g.txt --columns 2 --threads 1 --tol 1e-4 --json").stdout;
    let row = serde_json::from_str::<serde_json::Value>(&json).unwrap()["results"][0].clone();
    assert!(row["plan"] != "forests" && row["error_of_variation"].as_f64().unwrap() <= 1e-4);
    assert!(sandbox.ok("bench g.txt --tol 1e-4").stdout.contains(row["plan"].as_str().unwrap()));
}

#[test]
fn every_command_stays_within_its_limit_or_refuses() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate ba --nodes 150000 --links 5 -o g.rsg");
    for job in ["info g.rsg", "export g.rsg -o g.npz", "info g.rsg --largest-component"] {
        sandbox.fails(&format!("{job} --memory 15M"), 1, &["needs", "--memory"]);
        sandbox.ok(&format!("{job} --memory 200M"));
    }
    let sets = (0..40).map(|set| format!("s{set}\tabout\t{set}\n"));
    sandbox.write("s.gmt", sets.collect::<String>());
    let job = "propagate g.rsg s.gmt --top 100000 --tol 0.1 -o x.npz --report r.json";
    let limit = needed(&sandbox, job);
    sandbox.ok(&format!("{job} --memory {limit}"));
    let limit: u64 = limit.trim_end_matches('M').parse().unwrap();
    let peak = sandbox.json("r.json")["peak_memory_bytes"].as_u64();
    assert!(peak.is_none_or(|peak| peak <= limit * 1_000_000), "{peak:?} under {limit} MB");
}

#[test]
fn a_limit_narrows_the_tiles_before_it_weakens_the_plan() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate grid --rows 250 -o g.rsg --signals y.npy -k 32");
    sandbox.ok("smooth g.rsg y.npy -q 1e-4 -o x.npy --memory 100M --report r.json");
    assert_ne!(sandbox.json("r.json")["plan"], "cg");
}

//! Tables as loggers write them, series in windows, and graphs from places and lengths.

use crate::sandbox::{Sandbox, rows};

const ROADS: &str = "from,to\na,b\nb,c\n";
const WIDE: &str = "\
timestamp,a,b,c
2024-03-01 00:00,1,5,9
2024-03-01 00:05,2,,8
2024-03-01 00:20,4,7,
2024-03-01 00:25,3,6,7
";

/// The rows of `WIDE` from one time to another as a long table, last first and without its gaps.
fn long(times: std::ops::Range<usize>) -> String {
    let cells = rows(WIDE).into_iter().take(times.end).skip(times.start).flat_map(|row| {
        (1..4).map(move |node| format!("{},{},{}\n", row[0], ["a", "b", "c"][node - 1], row[node]))
    });
    let cells = Vec::from_iter(cells.filter(|line| !line.ends_with(",\n")));
    std::iter::once("timestamp,sensor_id,speed\n".to_owned())
        .chain(cells.into_iter().rev())
        .collect()
}

#[test]
fn long_wide_and_daily_tables_are_one_series_and_come_back_in_their_form() {
    let sandbox =
        Sandbox::with(&[("roads.csv", ROADS), ("wide.csv", WIDE), ("long.csv", &long(0..4))]);
    sandbox.write("early.csv", long(0..2));
    sandbox.write("late.csv", long(2..4));
    let smooth = |files: &str| {
        sandbox.ok(&format!("smooth roads.csv {files} -q 2 --time-weight 3 --tol 1e-9")).stdout
    };
    let (wide, long) = (smooth("wide.csv"), smooth("long.csv"));
    assert!(
        wide.starts_with("timestamp,a,b,c\n") && long.starts_with("timestamp,sensor_id,speed\n")
    );
    let wide = rows(&wide);
    let cells = wide
        .iter()
        .flat_map(|row| (1..4).map(move |node| vec![row[0], ["a", "b", "c"][node - 1], row[node]]));
    assert_eq!(rows(&long), Vec::from_iter(cells));
    assert_eq!(smooth("late.csv early.csv"), long);
    sandbox.write("even.csv", WIDE.replace(":20", ":10").replace(":25", ":15"));
    assert_ne!(rows(&smooth("even.csv"))[1][2], wide[1][2]);
    sandbox.fails("smooth roads.csv long.csv late.csv -q 2", 1, &["late.csv", "overlap"]);

    let fitted = sandbox.ok("fit roads.csv long.csv -q 2 --time-weight 3").stdout;
    assert!(fitted.starts_with("timestamp,sensor_id,mean,low,high"));
    let value = |csv: &str| rows(csv)[4][2].parse::<f64>().unwrap();
    assert!((value(&fitted) - value(&long)).abs() < 0.2);
}

#[test]
fn steps_of_a_microsecond_are_even() {
    let table = |time: fn(usize) -> String| {
        let lines =
            (0..9).map(|step| format!("{},{},{},1\n", time(step), step * step % 7, step % 3));
        format!("timestamp,a,b,c\n{}", lines.collect::<String>())
    };
    let fine = table(|step| format!("2024-01-01 00:00:00.{step:06}"));
    let coarse = table(|step| format!("2024-01-01 00:00:{step:02}"));
    let sandbox =
        Sandbox::with(&[("roads.csv", ROADS), ("fine.csv", &fine), ("coarse.csv", &coarse)]);
    let [fine, coarse] = ["fine", "coarse"].map(|name| {
        let out =
            sandbox.ok(&format!("smooth roads.csv {name}.csv -q 1 --time-weight 1 --tol 1e-9"));
        rows(&out.stdout)[3][1].parse::<f64>().unwrap()
    });
    assert!((fine - coarse).abs() < 1e-8);
}

#[test]
fn a_repeated_pair_of_time_and_sensor_names_both_lines() {
    let sandbox = Sandbox::with(&[
        ("roads.csv", ROADS),
        ("y.csv", &(long(0..4) + "2024-03-01T00:25:00,b,0\n")),
    ]);
    sandbox.fails(
        "smooth roads.csv y.csv -q 1 --time-weight 1",
        1,
        &["y.csv", "lines 3 and 12", "'b'"],
    );
}

#[test]
fn a_usual_mark_is_a_gap_and_so_is_one_that_is_named() {
    let sandbox = Sandbox::with(&[("roads.csv", ROADS), ("wide.csv", WIDE)]);
    sandbox.write("marked.csv", WIDE.replace(",,", ",-999.0,").replace(",\n", ",M\n"));
    let smooth = |rest: &str| sandbox.ok(&format!("smooth roads.csv {rest} --transpose -q 1"));
    assert_eq!(smooth("marked.csv --na -999 --na M").stdout, smooth("wide.csv").stdout);
    assert_eq!(smooth("marked.csv --na M").stdout, smooth("wide.csv").stdout);
    assert_ne!(smooth("marked.csv --na M --na none").stdout, smooth("wide.csv").stdout);
    assert!(!smooth("wide.csv").stderr.contains("mark"));
}

#[test]
fn windows_agree_with_the_whole_series_even_across_a_long_outage() {
    let value = |node: usize, time: usize| match time {
        900..1100 => String::new(),
        _ if (time / 30 + node).is_multiple_of(9) => String::new(),
        _ => format!(
            "{:.3}",
            (0.02 * time as f64 + node as f64).sin() + (time * node % 7) as f64 / 9.0
        ),
    };
    let line = |time: usize| {
        format!("{time},{}\n", Vec::from_iter((0..100).map(|node| value(node, time))).join(","))
    };
    let header =
        format!("time,{}\n", Vec::from_iter((0..100).map(|node| node.to_string())).join(","));
    let sandbox = Sandbox::with(&[("y.csv", &(header + &(0..4000).map(line).collect::<String>()))]);
    sandbox.ok("generate grid --rows 10 -o g.rsg");
    let smooth = |flags: &str| {
        sandbox.ok(&format!("smooth g.rsg y.csv -q 5 --time-weight 20 --report r.json {flags}"))
    };
    let (whole, parts) = (smooth("--tol 1e-8"), smooth("--tol 1e-4 --memory 150M"));
    assert!(parts.stderr.contains("at a time") && !whole.stderr.contains("at a time"));
    let values = |csv: &str| {
        Vec::from_iter(rows(csv).concat().into_iter().map(|own| own.parse::<f64>().unwrap()))
    };
    let errors = Vec::from_iter(
        values(&whole.stdout).into_iter().zip(values(&parts.stdout)).map(|(a, b)| (a - b).abs()),
    );
    let report = sandbox.json("r.json");
    let bound = report["error_of_variation"].as_f64().unwrap();
    // The result varies by less than 1, and its worst cell is within a few times the typical error.
    let typical = (errors.iter().map(|own| own * own).sum::<f64>() / 4e5).sqrt();
    assert!(
        typical <= bound && bound <= 1e-4 && errors.iter().all(|&own| own < 1e-3),
        "{typical} {bound}"
    );
    assert!(report["peak_memory_bytes"].as_u64().is_none_or(|peak| peak < 150_000_000));

    // A fit takes more memory for each cell, and so shorter windows.
    sandbox.write("y.csv", Vec::from_iter(sandbox.read("y.csv").lines().take(801)).join("\n"));
    let job = "fit g.rsg y.csv -q 5 --time-weight 20 --noise-sd 1 --forests 2";
    let fit = sandbox.ok(&format!("{job} --memory 130M --report r.json"));
    let whole = sandbox.ok(job);
    let mut pairs = rows(&fit.stdout).into_iter().zip(rows(&whole.stdout));
    let number = |row: &[&str], column: usize| row[column].parse::<f64>().unwrap();
    assert!(pairs.all(|(a, b)| (number(&a, 5) - number(&b, 5)).abs() < 0.03 * number(&b, 6)));
    assert_eq!(rows(&fit.stdout).len(), 80_000);
    assert!(
        sandbox.json("r.json")["peak_memory_bytes"].as_u64().is_none_or(|peak| peak < 130_000_000)
    );
}

#[test]
fn lengths_become_weights_whatever_their_unit() {
    let sandbox = Sandbox::with(&[
        ("m.csv", "from,to,distance\na,b,100\nb,c,200\nc,d,800\nd,c,900\nd,e,0\n"),
        ("km.csv", "from,to,distance\na,b,0.1\nb,c,0.2\nc,d,0.8\nd,e,0\n"),
    ]);
    assert!(sandbox.ok("info m.csv").stderr.contains("--distances"));
    sandbox.ok("import m.csv --distances -o m.rsg");
    for graph in ["m.rsg", "km.csv --distances"] {
        let edges = sandbox.ok(&format!("export {graph}")).stdout;
        assert_eq!(
            Vec::from_iter(rows(&edges).iter().map(|row| row[2].parse::<f64>().unwrap())),
            [2.0, 1.0, 0.25, 1000.0]
        );
    }
}

#[test]
fn a_radius_reaches_across_the_date_line_and_too_large_a_one_is_refused() {
    let sandbox = Sandbox::with(&[(
        "p.csv",
        "id,latitude,longitude\na,0,179.9\nb,0,-179.9\nc,0,-179.5\nd,89.9,0\ne,89.9,180\n",
    )]);
    assert_eq!(
        rows(&sandbox.ok("knn p.csv --radius 30").stdout),
        [["a", "b"], ["c", "c"], ["d", "e"]]
    );
    sandbox.write(
        "many.csv",
        (0..20_000).map(|row| format!("{}.5,{}.5\n", row % 100, row / 100)).collect::<String>(),
    );
    sandbox.fails(
        "knn many.csv --id none --radius 500 --memory 1G",
        1,
        &["radius", "20000 neighbours"],
    );
    // The sampled rows are far apart, and all others are at one place.
    let sampled = Vec::from_iter((0..256).map(|place| place * 20_000 / 256));
    let x = |row| if sampled.contains(&row) { 10 * row + 10 } else { 0 };
    sandbox.write(
        "crowd.csv",
        String::from_iter((0..20_000).map(|row| format!("{}.5,0.5\n", x(row)))),
    );
    sandbox.fails("knn crowd.csv --id none --radius 1 --memory 1G", 1, &["radius", "neighbours"]);
    sandbox.write("swapped.csv", "id,latitude,longitude\na,120,10\nb,121,11\n");
    sandbox.fails(
        "knn swapped.csv -k 1",
        1,
        &["swapped.csv", "latitude 120", "--metric euclidean"],
    );
}

//! No output is lost, and nothing beside it is harmed.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use crate::sandbox::Sandbox;

const JOB: &str = "\"$0\" smooth g.txt y.npy -q 1 --quiet";

/// A job whose CSV is larger than a pipe holds.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate grid --rows 150 -o g.txt --signals y.npy -q 1");
    sandbox
}

#[track_caller]
fn shell(sandbox: &Sandbox, script: &str) {
    let mut shell = Command::new("bash");
    shell.args(["-euo", "pipefail", "-c", script, env!("CARGO_BIN_EXE_rsforest")]);
    assert!(shell.current_dir(sandbox.path("")).status().unwrap().success(), "{script}");
}

#[test]
fn a_descriptor_is_written_where_its_owner_stopped() {
    let sandbox = sandbox();
    let csv = sandbox.ok("smooth g.txt y.npy -q 1").stdout;
    symlink("/dev/stdout", sandbox.path("link.csv")).unwrap();
    for path in ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1", "link.csv", "/dev/fd/7 7>&1"] {
        shell(&sandbox, &format!("{{ echo before; {JOB} -o {path}; echo after; }} > log"));
        assert!(sandbox.read("log") == format!("before\n{csv}after\n"), "{path}");
    }
    shell(&sandbox, &format!("{JOB} -o /dev/stdout --report /dev/stderr >> log 2>&1"));
    assert!(sandbox.read("log").starts_with(&format!("before\n{csv}after\n{csv}{{")));
    symlink("/dev/stdout", sandbox.path("link.rsg")).unwrap();
    sandbox.fails("import g.txt -o link.rsg", 1, &["link.rsg", "name a file"]);
}

#[test]
fn a_closed_pipe_costs_no_other_output() {
    let sandbox = sandbox();
    for output in ["", "-o /dev/stdout"] {
        shell(
            &sandbox,
            &format!("{JOB} {output} --stderr e.csv --report r.json | head -c 9 > /dev/null"),
        );
        assert_eq!(sandbox.json("r.json")["nodes"], 22_500);
        assert_eq!(sandbox.read("e.csv").lines().count(), 22_501);
        shell(&sandbox, "rm e.csv r.json");
    }
    // With no reader left, this would otherwise run for days.
    shell(
        &sandbox,
        "\"$0\" sample g.txt -q 1 --forests 1000000000 --quiet | head -c 9 > /dev/null",
    );
}

#[test]
fn links_mode_and_owner_survive_a_replacement() {
    let sandbox = sandbox();
    fs::create_dir(sandbox.path("store")).unwrap();
    symlink("store/next.csv", sandbox.path("x.csv")).unwrap();
    symlink("real.csv", sandbox.path("store/next.csv")).unwrap();
    sandbox.fails(
        "smooth g.txt y.npy -q 1 -o x.csv --stderr store/real.csv",
        1,
        &["another output"],
    );
    sandbox.ok("smooth g.txt y.npy -q 1 -o x.csv");

    let real = sandbox.path("store/real.csv");
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
    // Only root can do this; for others, the owner to keep is their own.
    let _ = chown(&real, Some(1234), Some(4321));
    let facts = || fs::metadata(&real).map(|file| (file.mode(), file.uid(), file.gid())).unwrap();
    let (before, old) = (facts(), sandbox.bytes("x.csv"));
    sandbox.ok("smooth g.txt y.npy -q 2 -o x.csv");
    assert!(sandbox.path("x.csv").is_symlink() && sandbox.bytes("store/real.csv") != old);
    assert_eq!(facts(), before);
}

#[test]
fn an_interrupt_or_a_full_disk_leaves_the_old_output_and_nothing_else() {
    let sandbox = sandbox();
    sandbox.write("x.csv", "old");
    let mut job =
        sandbox.command("smooth g.txt y.npy -q 1 --forests 1000000000 -o x.csv").spawn().unwrap();
    // The first message comes after the outputs have been opened.
    std::io::Read::read_exact(job.stderr.as_mut().unwrap(), &mut [0]).unwrap();
    shell(&sandbox, &format!("kill -TERM {}", job.id()));
    assert_eq!(job.wait().unwrap().signal(), Some(15));

    shell(&sandbox, &format!("ulimit -f 20; {JOB} -o x.csv 2> /dev/null || [ $? = 1 ]"));
    assert_eq!(sandbox.read("x.csv"), "old");
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 3);
}

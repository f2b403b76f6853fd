//! Each way of installing gives a program that works away from the repository.

use std::{fs, path::Path, process::Command};

use crate::common::{Results, Sandbox, released, repository};

fn sh(sandbox: &Sandbox, script: &str) {
    let mut command = Command::new("sh");
    command
        .args(["-ec", script])
        .env("REPOSITORY", repository(""))
        .env("SIMPLANE_BINARY", released());
    sandbox.spawn(&mut command).wait().expect(0, &[]);
}

fn completes_a_split_stack_run(program: &Path) {
    let sandbox = Sandbox::new();
    for args in [
        &["new", "split-stack"][..],
        &["run", "split-stack.toml", "--out", "out", "--set", "duration=1s"],
    ] {
        sandbox.spawn(Command::new(program).args(args)).wait().expect(0, &[]);
    }
    let results = Results::open(&sandbox.path("out"));
    assert!(results.federates().len() > 2 && results.count("delivered_bytes") > 0);
}

#[test]
fn from_the_archive_and_the_wheel() {
    let sandbox = Sandbox::new();
    sh(
        &sandbox,
        r#""$REPOSITORY/packaging/release.sh" dist; mkdir unpacked; tar -C unpacked -xzf dist/*.tar.gz"#,
    );
    let unpacked = fs::read_dir(sandbox.path("unpacked")).unwrap().next().unwrap().unwrap().path();
    completes_a_split_stack_run(&unpacked.join("bin/simplane"));
    sh(
        &sandbox,
        "python3 -m pip install --quiet --no-deps --ignore-installed --prefix wheel dist/*.whl",
    );
    completes_a_split_stack_run(&sandbox.path("wheel/bin/simplane"));
}

/// `.ci/run` makes the release build with `cargo install --git`.
#[test]
fn with_cargo() {
    completes_a_split_stack_run(&released());
}

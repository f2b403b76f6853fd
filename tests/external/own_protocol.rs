//! The guide's protocol, built as a crate outside the workspace and run through its `command`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use crate::common::{SIMPLANE, Sandbox, repository};

fn read(path: &str) -> String {
    fs::read_to_string(repository(path)).unwrap()
}

/// Builds a copy of the example. With the workspace's lock file, profiles and target folder it needs
/// no network, and little is compiled again.
fn build(sandbox: &Sandbox) -> PathBuf {
    let workspace = read("Cargo.toml");
    let profiles = &workspace[workspace.find("[profile.").unwrap()..];
    let manifest = read("examples/averaging/Cargo.toml");
    let manifest =
        manifest.replace("../../sim-overlay", repository("sim-overlay").to_str().unwrap());
    let manifest = sandbox.file("averaging/Cargo.toml", manifest + profiles);
    sandbox.file("averaging/Cargo.lock", read("Cargo.lock"));
    sandbox.file("averaging/src/main.rs", read("examples/averaging/src/main.rs"));

    let programs = Path::new(SIMPLANE).parent().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    // Build scripts watch these, so passing on the test's own would have `ring` and all above it rebuilt.
    let is_own = |name: &str| {
        ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"].iter().any(|it| name.starts_with(it))
    };
    for (name, _) in std::env::vars_os().filter(|(name, _)| is_own(&name.to_string_lossy())) {
        cargo.env_remove(name);
    }
    cargo.args(["build", "--offline", "--quiet", "--manifest-path"]).arg(manifest);
    cargo.arg("--target-dir").arg(programs.parent().unwrap());
    cargo.args(programs.ends_with("release").then_some("--release"));
    assert!(cargo.status().unwrap().success());
    programs.join("averaging")
}

#[test]
fn the_guide_s_protocol_runs_federated_and_over_packets() {
    let source = read("examples/averaging/src/main.rs");
    assert!(
        read("docs/overlay.md").contains(&source),
        "the guide does not show the example as it is"
    );
    let sandbox = Sandbox::new();
    let program = build(&sandbox);
    let text = read("examples/averaging/scenario.toml");
    let text = text.replace("target/release/averaging", program.to_str().unwrap());
    let scenario = sandbox.file("scenario.toml", &text);

    let ways: &[&[&str]] =
        &[&[], &["--federates", "2", "--sync", "window"], &["--federates", "3", "--sync", "null"]];
    let runs = sandbox.run_every_way(&scenario, ways);
    assert!(runs.iter().map(|run| run.federates().len()).eq(1..=3));
    assert_eq!(runs[0].counter("averaging.within_1_percent"), 500);
    assert_eq!(runs[0].counter("overlay.delivered"), 500 * 40);

    let second = format!("[[federate]]\nname = 'second'\npeers = true\ncommand = [{program:?}]");
    let two = sandbox.run(sandbox.file("two.toml", text + &second), &[]);
    assert_eq!(two.federates()[1]["name"], "second");
    two.assert_same(&runs[0], "two declared federates");

    let packets = ["--set", "overlay.network=packets"];
    let runs = sandbox.run_every_way(&scenario, &[&packets, &[&packets, ways[1]].concat()]);
    assert_eq!(runs[1].federates().len(), 4);
    assert_eq!(runs[0].counter("averaging.within_1_percent"), 500);

    let misspelt = sandbox.start_on("run", &scenario, &["--set", "overlay.settings.round=1"]);
    misspelt.wait().expect(1, &["`averaging`", "overlay.settings", "unknown field `round`"]);
    sandbox.spawn(&mut Command::new(program)).wait().expect(2, &["SIMPLANE_BACKPLANE is not set"]);
}

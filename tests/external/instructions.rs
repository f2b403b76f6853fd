//! The hot paths, guarded by counting a release build's instructions under Valgrind.

use std::{fs, process::Command};

use crate::common::{Sandbox, released};

/// The instructions of the one federate, and the run's events.
fn count(scenario: &str, duration: &str) -> [f64; 2] {
    let sandbox = Sandbox::new();
    let scenario = sandbox.file("s.toml", format!("duration = '{duration}'\n{scenario}"));
    let mut serve = Command::new(released());
    let mut daemon =
        sandbox.spawn_with_results(serve.arg("serve").arg(scenario).args(["--federates", "1"]));
    let address = daemon.address();
    let status = sandbox.status(&address).unwrap();
    let mut valgrind = Command::new("valgrind");
    valgrind.args(["--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=counts"]);
    valgrind.arg(released()).args(["attach", "--backplane", &address]);
    sandbox
        .spawn(valgrind.arg(status["federates"][0]["name"].as_str().unwrap()))
        .wait()
        .expect(0, &[]);
    let counts = fs::read_to_string(sandbox.path("counts")).unwrap();
    let total = counts.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap();
    [total.trim().parse().unwrap(), daemon.wait().complete().count("events") as f64]
}

/// Starting and ending drop out of the difference between two durations. Each budget is a tenth
/// above what Rust 1.95 gives on x86-64.
#[test]
fn an_event_stays_within_its_budget() {
    let campus = "topology = { generator = 'campus', campuses = 2 }";
    let cell = "wireless = [{ stations = 50 }]\n\
                traffic = [{ pattern = 'permutation', size = 'unlimited' }]";
    let relay = "topology = { generator = 'transit-stub', nodes = 1000 }\n\
                 overlay = { protocol = 'relay', peers = 10000 }";
    let mut over = Vec::new();
    for (name, scenario, budget) in
        [("wired", campus, 415.0), ("wireless", cell, 5775.0), ("overlay", relay, 745.0)]
    {
        let [short, long] = ["2s", "6s"].map(|duration| count(scenario, duration));
        let each = (long[0] - short[0]) / (long[1] - short[1]);
        println!("{name}: {each:.0} instructions an event, of {budget}");
        over.extend(Some(name).filter(|_| !(1.0..=budget).contains(&each)));
    }
    assert_eq!(over, [""; 0]);
}

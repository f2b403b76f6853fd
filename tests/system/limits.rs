//! Inputs past a limit are refused by name, under a memory cap of 1 GiB.

use std::{io::Write, process::Command};

use flate2::{Compression, write::GzEncoder};

use crate::common::{SIMPLANE, Sandbox};

fn is_refused(sandbox: &Sandbox, args: &[&str], words: &[&str]) {
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -v 1048576 && exec \"$0\" check \"$@\"", SIMPLANE]).args(args);
    sandbox.spawn(&mut command).wait().expect(2, words);
}

#[test]
fn scenarios_too_large_to_hold_come_with_an_estimate() {
    let sandbox = Sandbox::new();
    for (body, words) in [
        ("[topology]\ngenerator = \"rossnet\"\nn = 1000", &["GiB", "limit"][..]),
        ("[topology]\ngenerator = \"rossnet\"\nn = 56", &["GiB", "only 1.0 GiB"]),
        ("[topology]\ngenerator = \"campus\"\ncampuses = 4000000", &["GiB", "limit"]),
        (
            "[topology]\ngenerator = \"campus\"\ncampuses = 1\n[[traffic]]\npattern = \"random-pairs\"\ncount = 4000000000",
            &["GiB", "limit"],
        ),
        ("[[wireless]]\nname = \"cell\"\nstations = 4000000", &["stations", "4096"]),
    ] {
        sandbox.file("s.toml", format!("version = 1\nduration = \"1s\"\n{body}\n"));
        is_refused(&sandbox, &["s.toml"], words);
    }
}

#[test]
fn too_many_federates() {
    let sandbox = Sandbox::new();
    sandbox.file(
        "s.toml",
        "version = 1\nduration = \"1s\"\n[topology]\ngenerator = \"campus\"\ncampuses = 4\n",
    );
    is_refused(&sandbox, &["s.toml", "--federates", "2000"], &["1024"]);
}

#[test]
fn endless_nesting() {
    let sandbox = Sandbox::new();
    for (name, head, level) in [
        ("deep.toml", "version = 1\nduration = ", "["),
        ("deep.gml", "graph [ node [ id 0 ] ", "a [ "),
        ("deep.graphml", "<graphml><graph>", "<a>"),
        ("deep.json", "{\"nodes\": [], \"links\": [], \"graph\": ", "["),
    ] {
        sandbox.file(name, head.to_owned() + &level.repeat(200_000));
        is_refused(&sandbox, &[name], &[name]);
    }
}

#[test]
fn a_file_that_unpacks_without_end() {
    let sandbox = Sandbox::new();
    let mut member = GzEncoder::new(Vec::new(), Compression::fast());
    member.write_all(&b"a,b\n".repeat(1 << 18)).unwrap();
    sandbox.file("bomb.csv.gz", member.finish().unwrap().repeat(2048));
    is_refused(&sandbox, &["bomb.csv.gz"], &["bomb.csv.gz", "256 MiB"]);
}

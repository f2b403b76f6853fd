//! The C kit, as Cargo has built it for these tests.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use super::repository;

/// The folder with `libsimplane_c.so` and `libsimplane_c.a`.
pub fn built() -> PathBuf {
    env::current_exe().unwrap().parent().unwrap().to_owned()
}

/// Runs a build tool, which must succeed.
#[track_caller]
pub fn make(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?}\n{stdout}{stderr}");
}

/// Installs the kit as a user would, in a folder `name` that lasts between test runs.
pub fn install(name: &str) -> PathBuf {
    let prefix = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    make(Command::new(repository("sdk/c/install.sh")).arg(&prefix).env("SIMPLANE_BUILT", built()));
    prefix
}

/// Asserts that each block of `language` in a page of the manual is part of one of `sources`.
#[track_caller]
pub fn assert_quoted(page: &str, language: &str, sources: &[&str]) {
    let read = |path: &&str| fs::read_to_string(repository(path)).unwrap();
    let (text, sources): (_, Vec<_>) = (read(&page), sources.iter().map(read).collect());
    let fence = format!("```{language}\n");
    assert!(text.contains(&fence), "{page} has no {language}");
    for block in text.split(&fence).skip(1).map(|rest| rest.split_once("```").unwrap().0) {
        assert!(sources.iter().any(|it| it.contains(block)), "{page} has untested code:\n{block}");
    }
}

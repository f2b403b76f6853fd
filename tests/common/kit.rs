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

/// The blocks of `language` in a page of the manual, which must have some.
#[track_caller]
pub fn blocks(page: &str, language: &str) -> Vec<String> {
    let (text, fence) = (fs::read_to_string(repository(page)).unwrap(), format!("```{language}\n"));
    assert!(text.contains(&fence), "{page} has no {language}");
    text.split(&fence).skip(1).map(|rest| rest.split_once("```").unwrap().0.to_owned()).collect()
}

/// Asserts that each block of `language` in a page of the manual is part of one of `sources`.
#[track_caller]
pub fn assert_quoted(page: &str, language: &str, sources: &[&str]) {
    let sources: Vec<_> =
        sources.iter().map(|path| fs::read_to_string(repository(path)).unwrap()).collect();
    for block in blocks(page, language) {
        assert!(sources.iter().any(|it| it.contains(&block)), "{page} has untested code:\n{block}");
    }
}

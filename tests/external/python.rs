//! The Python kit. `python3` must have it installed, with `sdk/python/tests/requirements.txt`.

use std::process::Command;

use crate::common::{SIMPLANE, Sandbox, repository};

#[test]
fn the_kit_passes_its_tests() {
    let mut pytest = Command::new("python3");
    pytest
        .args(["-m", "pytest", "-q", "-p", "no:cacheprovider"])
        .arg(repository("sdk/python/tests"));
    Sandbox::new().spawn(pytest.env("SIMPLANE", SIMPLANE)).wait().expect(0, &[]);
}

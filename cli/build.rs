//! Embeds the files directly in `examples/`, which `simplane new` offers as templates.

use std::{env, error::Error, fs, path::Path};

fn main() -> Result<(), Box<dyn Error>> {
    let examples = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../examples");
    println!("cargo::rerun-if-changed=../examples");
    let mut entries = Vec::new();
    for entry in fs::read_dir(examples)? {
        let path = entry?.path();
        let name = path.file_name().and_then(|name| name.to_str()).unwrap_or(".");
        // This leaves out folders, and whatever an editor or a run has left that is not text.
        if let Some(text) = fs::read_to_string(&path).ok().filter(|_| !name.starts_with('.')) {
            entries.push((name.to_owned(), text));
        }
    }
    entries.sort();
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("examples.rs"), format!("&{entries:?}"))?)
}

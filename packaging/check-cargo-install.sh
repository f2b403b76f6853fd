#!/usr/bin/env bash
# Installs the committed state of this repository with `cargo install --git`, and runs a split-stack
# federation with the result. Arguments go to cargo: `--debug` is quicker.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
cargo install --locked --git "file://$root" --rev "$(git -C "$root" rev-parse HEAD)" --root . "$@" simplane
bin/simplane new split-stack
bin/simplane run split-stack.toml

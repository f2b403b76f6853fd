"""What the benchmarks share: building, timing whole processes in turn, and printing tables."""

import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / "bench" / "peers"
ATT = ROOT.parent / "shared" / "data" / "rocketfuel" / "7018.cch"
MIB = 1 << 20


@dataclass
class Timing:
    """One run of a program, from its start to its exit."""

    wall_s: float
    #: For Simplane, the daemon's and all federates' peaks added up.
    peak_mib: float
    stdout: str = ""
    summary: dict[str, Any] = field(default_factory=dict)


@functools.cache
def simplane() -> Path:
    """The program to measure: $SIMPLANE, or else a release build of this checkout."""
    if given := os.environ.get("SIMPLANE"):
        return Path(given).resolve()
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    return Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release" / "simplane"


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="simplane-bench-")


def scratch() -> Path:
    """A folder that is removed when the benchmark ends."""
    return Path(_scratch().name)


def timed(command: Sequence[str | Path]) -> Timing:
    """Runs a command, which must succeed."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{stderr.read()}")
        return Timing(wall_s, usage.ru_maxrss / 1024, stdout.read())


def run(scenario: Path, *options: str) -> Timing:
    """`simplane run`, result files included."""
    program = simplane()
    with tempfile.TemporaryDirectory(dir=scratch()) as out:
        timing = timed([program, "run", scenario, "--out", out, *options])
        timing.summary = json.loads((Path(out) / "summary.json").read_text())
    peaks = [federate["peak_rss_bytes"] for federate in timing.summary["federates"]]
    timing.peak_mib = (timing.summary["daemon_peak_rss_bytes"] + sum(peaks)) / MIB
    return timing


def alternate(contenders: Mapping[str, Callable[[], Timing]], rounds: int) -> dict[str, Timing]:
    """Runs the contenders in turn, so that drift hits all alike, and gives each one's median run."""
    runs: dict[str, list[Timing]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            runs[name].append(contender())
    medians = {name: statistics.median_high(it.wall_s for it in timings) for name, timings in runs.items()}
    return {name: next(it for it in runs[name] if it.wall_s == median) for name, median in medians.items()}


def assert_one_digest(timings: Sequence[Timing]) -> None:
    """A quick wrong answer is no result."""
    if len(digests := {timing.summary["digest"] for timing in timings}) != 1:
        sys.exit(f"the runs disagree: {sorted(digests)}")


def written(scenario: str) -> Path:
    """A new scenario file with this text."""
    path = Path(tempfile.mkdtemp(dir=scratch())) / "scenario.toml"
    path.write_text(scenario)
    return path


def campuses(count: int) -> Path:
    """The campus benchmark, as files that Simplane and its peers all read."""
    folder = scratch() / f"campus-{count}"
    subprocess.run([sys.executable, PEERS / "campus.py", str(count), folder], check=True)
    return folder / "scenario.toml"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Prints Markdown."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)

#!/usr/bin/env python3
"""Four campuses on Simplane, cut three ways, beside ns-2 and the speed ceiling.

    campus.py [--no-ns2]

Needs Debian's `ns2` and `time`.
"""

import functools
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from common import PEERS, Timing, alternate, assert_one_digest, campuses, run, scratch, table, timed


def on_peer(peer: str, scenario: Path) -> Timing:
    """The peer's own process alone: its routes are computed beforehand, at no cost to it."""
    result = json.loads(timed([sys.executable, PEERS / "peer.py", peer, scenario]).stdout)
    return Timing(result["wall_s"], result["peak_mib"])


def ceiling(scenario: Path) -> Callable[[], Timing]:
    """The bucketed ceiling's event loop alone, as it times itself."""
    program, flat = scratch() / "ceiling", scratch() / "flat.txt"
    subprocess.run(["rustc", "--edition", "2021", "-O", PEERS / "ceiling.rs", "-o", program], check=True)
    flat.write_text(timed([sys.executable, PEERS / "peer.py", "flat", scenario]).stdout)

    def measure() -> Timing:
        timing = timed([program, flat, "window"])
        hops, _, _, _, rate, *_ = timing.stdout.split()
        return Timing(int(hops) / float(rate) / 1e6, timing.peak_mib)

    return measure


def main() -> None:
    scenario = campuses(4)
    cuts = {f"Simplane, {n} federates": functools.partial(run, scenario, "--federates", str(n)) for n in (1, 2, 8)}
    timings = alternate({**cuts, "ceiling.rs, time buckets": ceiling(scenario)}, rounds=7)
    assert_one_digest([timings[name] for name in cuts])
    if "--no-ns2" not in sys.argv:
        timings["ns-2"] = on_peer("ns2", scenario)
    one = next(iter(timings.values()))
    hops = one.summary["packet_hops"]
    rows = [
        [
            name,
            f"{it.wall_s:.2f} s",
            f"{hops / it.wall_s / 1e6:.1f}",
            f"{one.wall_s / it.wall_s:.3f}",
            f"{it.peak_mib:.0f} MiB",
        ]
        for name, it in timings.items()
    ]
    table([f"Four campuses, {hops:,} hops", "Wall time", "Million hops/s", "Speed over one federate", "Memory"], rows)


if __name__ == "__main__":
    main()

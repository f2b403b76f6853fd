#!/usr/bin/env python3
"""A million peers: relay against its locality and Chord, on one federate and on two.

overlay.py [PEERS]

The network is transit-stub, with a router for every ten peers. Times are whole runs, loading and
result files included, and memory is that of the daemon and all federates together.
"""

import functools
import sys

from common import alternate, assert_one_digest, run, scratch, table


def measure(name: str, peers: int, duration: str, settings: str) -> list[object]:
    scenario = scratch() / "overlay.toml"
    scenario.write_text(
        f'duration = "{duration}"\n[topology]\ngenerator = "transit-stub"\nnodes = {peers // 10}\n'
        f"[overlay]\npeers = {peers}\n{settings}\n"
    )
    cuts = {count: functools.partial(run, scenario, "--federates", count) for count in "12"}
    one, two = alternate(cuts, rounds=3).values()
    assert_one_digest([one, two])
    counters = one.summary["counters"]
    if counters.get("lookups.wrong") or counters.get("lookups.failed"):
        sys.exit(f"look-ups went astray: {counters}")
    if lookups := counters.get("lookups.correct"):
        name += f", {counters['lookups.hops'] / lookups:.1f} hops a look-up"
    messages = counters["overlay.delivered"]
    crossed = sum(federate["messages"] for federate in two.summary["federates"])
    return [
        name,
        f"{messages / 1e6:.1f} million",
        f"{messages / one.wall_s / 1e6:.1f}",
        f"{crossed / messages:.0%}",
        f"{one.wall_s / two.wall_s:.2f}",
        f"{one.peak_mib:.0f} MiB",
        f"{two.peak_mib:.0f} MiB",
    ]


def main() -> None:
    peers = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    rows = [
        measure(f"Relay, locality {locality:.0%}", peers, "5s", f'protocol = "relay"\nlocality = {locality}')
        for locality in (0.0, 0.5, 0.9, 1.0)
    ]
    rows.append(measure("Chord", peers, "20s", 'protocol = "chord"'))
    header = ["Messages", "Million a second, one federate", "Crossing", "Speed-up of two", "Memory, one", "Memory, two"]
    table([f"{peers:,} peers", *header], rows)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""How time and memory grow with the network, in one federate.

    scale.py [large] [campuses] [tables] [high] [--att 7018.cch]

With no part named, all but `high` run; that one takes several minutes. AT&T's Rocketfuel map is
looked for beside the repository.
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

from common import ATT, Timing, alternate, assert_one_digest, campuses, run, table, written


def alone(scenario: Path, *options: str) -> Timing:
    return run(scenario, "--federates", "1", *options)


def hop_rate(timing: Timing) -> float:
    """Hops per second of the whole process, set-up and result files included."""
    return float(timing.summary["packet_hops"]) / timing.wall_s


def rossnet(bandwidth: str) -> dict[str, str]:
    text = f'duration = "2s"\n[topology]\ngenerator = "rossnet"\nn = 32\nbandwidth = "{bandwidth}"'
    return {f"ROSSNet N = 32, {bandwidth}, 2 s": text}


def with_hosts(att: Path) -> dict[str, str]:
    text = f"""duration = "5s"
        topology = {{ file = '{att.resolve()}', by_level = true, hosts = 250_000 }}
        tcp = {{ mss = 960 }}
        traffic = [{{ pattern = "random-pairs", count = 125_000, size = "unlimited", spread = "1s" }}]"""
    return {"AT&T with 250,000 hosts, 5 s": text}


def large(cases: dict[str, str]) -> None:
    """Scenarios by name, beside four campuses."""
    base = alternate({"": functools.partial(alone, campuses(4))}, rounds=3)[""]
    timings = {"Four campuses, 25 s": base} | {name: alone(written(text)) for name, text in cases.items()}
    rows = [
        [
            name,
            f"{it.summary['nodes']:,}",
            f"{it.summary['packet_hops']:,}",
            f"{it.summary['setup_s']:.2f} s",
            f"{it.wall_s:.1f} s",
            f"{hop_rate(it) / 1e6:.1f}",
            f"{hop_rate(it) / hop_rate(base):.2f}",
            f"{it.peak_mib:.0f} MiB",
        ]
        for name, it in timings.items()
    ]
    table(["Network", "Nodes", "Hops", "Set-up", "Wall time", "Million hops/s", "Of four campuses", "Memory"], rows)


def growing_campuses() -> None:
    """Time per hop and memory per node."""
    timings = alternate({str(count): functools.partial(alone, campuses(count)) for count in (4, 10, 40)}, rounds=3)
    costs = {name: (1e9 / hop_rate(it), it.peak_mib * 1024 / it.summary["nodes"]) for name, it in timings.items()}
    rows = [
        [name, f"{hop:.1f} ns", f"{hop / costs['4'][0]:.2f}", f"{node:.1f} KiB", f"{node / costs['4'][1]:.2f}"]
        for name, (hop, node) in costs.items()
    ]
    table(["Campuses", "Time per hop", "Over four", "Memory per node", "Over four"], rows)


def vectors_against_tables() -> None:
    """As in the NIx-vector paper: transit-stub networks with a short transfer for every 16 nodes."""
    rows = []
    for nodes in (1000, 4000, 8000, 16_000):
        scenario = written(
            f"""duration = "5s"
            topology = {{ generator = "transit-stub", nodes = {nodes} }}
            traffic = [{{ pattern = "random-pairs", count = {nodes // 16}, size = "10kB" }}]"""
        )
        both = [alone(scenario, "--set", f"routing.protocol={protocol}") for protocol in ("nix", "tables")]
        assert_one_digest(both)
        row = [f"{nodes:,}"]
        for it in both:
            row += [f"{it.summary['setup_s']:.2f} s", f"{it.wall_s:.2f} s", f"{it.peak_mib:.0f} MiB"]
        rows.append(row)
    columns = [f"{way}: {what}" for way in ("NIx-vectors", "Tables") for what in ("set-up", "wall time", "memory")]
    table(["Routers", *columns], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--att", type=Path, default=ATT)
    arguments = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        "large": lambda: large(rossnet("medium") | with_hosts(arguments.att)),
        "campuses": growing_campuses,
        "tables": vectors_against_tables,
        "high": lambda: large(rossnet("high")),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or list(parts)[:-1]:
        parts[name]()


if __name__ == "__main__":
    main()

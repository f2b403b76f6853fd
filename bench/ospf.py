#!/usr/bin/env python3
"""AT&T's 11,800 routers as one OSPF area for 100 simulated seconds, as in ROSSNet's section 6.4.

    ospf.py [7018.cch]

A link of the best connected backbone router, to its best connected neighbour, fails after 10 s and
recovers after 60 s. 84,700 hosts make the paper's 96,500 nodes, with 10,000 endless transfers.
"""

import sys
from pathlib import Path

from common import ATT, assert_one_digest, run, table, written

SCENARIO = """duration = "100s"
topology = {{ file = '{att}', by_level = true, hosts = 84_700 }}
routing = {{ protocol = "ospf" }}
ospf = {{ routers = "[!h]*" }}
tcp = {{ mss = 960 }}
traffic = [{{ pattern = "random-pairs", count = {flows}, size = "unlimited", start = "{start}", spread = "1s" }}]
event = [{{ at = "10s", link = {link}, state = "down" }}, {{ at = "60s", link = {link}, state = "up" }}]
"""


def backbone_link(att: Path) -> list[str]:
    """A line of the map is a router's number, `bb` if it is in the backbone, and `<neighbour>` for each link."""
    lines = [line for line in att.read_text().splitlines() if line[:1].isdigit() and "bb" in line.split()]
    lines.sort(key=lambda line: -line.count("<"))
    numbers = [line.split()[0] for line in lines]
    return [numbers[0], next(number for number in numbers[1:] if f"<{number}>" in lines[0])]


def main() -> None:
    att = Path(sys.argv[1]).resolve() if sys.argv[1:] else ATT
    common = {"att": att, "link": backbone_link(att)}
    quiet = written(SCENARIO.format(flows=1, start="100s", **common))
    busy = written(SCENARIO.format(flows=10_000, start="0s", **common))
    timings = {
        "OSPF alone": run(quiet, "--federates", "1"),
        "OSPF alone, two federates": run(quiet, "--federates", "2"),
        "OSPF with TCP": run(busy, "--federates", "1"),
    }
    assert_one_digest(list(timings.values())[:2])
    rows = [
        [
            name,
            f"{it.summary['counters']['ospf.routers']:,}",
            f"{it.summary['counters']['ospf.packets']:,}",
            f"{it.summary['events']:,}",
            f"{it.wall_s:.1f} s",
            f"{it.summary['events'] / it.wall_s / 1e6:.2f}",
            f"{it.peak_mib:.0f} MiB",
        ]
        for name, it in timings.items()
    ]
    table(["AT&T, 100 s", "Routers", "OSPF packets", "Events", "Wall time", "Million events/s", "Memory"], rows)


if __name__ == "__main__":
    main()

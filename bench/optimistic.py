#!/usr/bin/env python3
"""Time Warp on two federates, beside the sequential run and each conservative algorithm.

    optimistic.py [ROUNDS]

The cases are ROSSNet's networks, whose cut has 10 ms of lookahead or more, and two sites whose cut has 1 µs.
"""

import functools
import random
import sys
from pathlib import Path

from common import alternate, assert_one_digest, run, scratch, table

CONSERVATIVE = ["auto", "reduction", "window"]


def rossnet(n: int, seconds: int) -> Path:
    path = scratch() / f"rossnet-{n}.toml"
    path.write_text(f'duration = "{seconds}s"\n[topology]\ngenerator = "rossnet"\nn = {n}\nbandwidth = "medium"\n')
    return path


def two_sites(crossing: int) -> Path:
    """Each site has 256 hosts with endless transfers among them. So many packets a second cross each way."""
    draw = random.Random(1)
    links = ["from,to,rate,delay,buffer", "a,b,10Gbps,1us,1000p"]
    flows = ["from,to,start,size"]
    for site in "ab":
        hosts = [f"{site}{router}h{host}" for router in range(16) for host in range(16)]
        links += [f"{site},{site}{router}r,100Mbps,{draw.randint(1000, 5000)}us,100p" for router in range(16)]
        links += [f"{host.split('h')[0]}r,{host},10Mbps,{draw.randint(100, 1000)}us,100p" for host in hosts]
        draw.shuffle(hosts)
        flows += [
            f"{one},{other},{draw.randint(0, 100_000)}us," for one, other in zip(hosts[::2], hosts[1::2], strict=True)
        ]
    (scratch() / "links.csv").write_text("\n".join(links))
    (scratch() / "flows.csv").write_text("\n".join(flows))
    text = 'duration = "2s"\n[topology]\nfile = "links.csv"\n[[traffic]]\nfile = "flows.csv"\n'
    for site, other in [("a", "b"), ("b", "a")]:
        text += f'[[federate]]\nname = "{site}"\nnodes = "{site}*"\n'
        text += f'[[traffic]]\nfrom = "{site}0r"\nto = "{other}1r"\nprotocol = "udp"\npayload = 100\n'
        text += f'rate = "{crossing * 800}bps"\nspread = "10ms"\n'
    path = scratch() / f"sites-{crossing}.toml"
    path.write_text(text)
    return path


def measure(name: str, scenario: Path, cut: list[str], rounds: int) -> list[str]:
    contenders = {
        sync: functools.partial(run, scenario, *cut, "--sync", sync) for sync in [*CONSERVATIVE, "optimistic"]
    }
    timings = alternate({"one": functools.partial(run, scenario, "--federates", "1"), **contenders}, rounds)
    assert_one_digest(list(timings.values()))
    one, warp = timings["one"], timings["optimistic"]
    best = min(CONSERVATIVE, key=lambda sync: timings[sync].wall_s)
    return [
        name,
        f"{one.summary['events']:,}",
        f"{one.wall_s:.2f} s",
        f"{one.wall_s / timings[best].wall_s:.2f} ({best})",
        f"{one.wall_s / warp.wall_s:.2f}",
        f"{warp.summary['efficiency']:.2%}",
        f"{warp.peak_mib - timings['auto'].peak_mib:+.0f} MiB",
    ]


def main() -> None:
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    rows = [
        measure(f"ROSSNet, N = {n}", rossnet(n, seconds), ["--federates", "2"], rounds)
        for n, seconds in [(8, 10), (16, 4)]
    ]
    rows += [
        measure(f"Two sites, {crossing:,} packets/s across", two_sites(crossing), [], rounds)
        for crossing in (100, 10_000)
    ]
    header = ["Case", "Events", "Sequential", "Best conservative speed-up", "Optimistic speed-up", "Efficiency"]
    table([*header, "Memory over `auto`"], rows)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""A loaded fat tree with 1 µs links: each of 128 hosts sends 15 MB to a host of another pod, at 100 Gb/s."""

import functools
import itertools
import random
from collections import defaultdict
from collections.abc import Iterator

from common import alternate, assert_one_digest, on_htsim, run, scratch, speeds, written

K, MSS, WINDOW, BUFFER, SIZE = 8, 1460, 128, 2000, 15_000_000
HOSTS, SWITCHES = K**3 // 4, K * K // 2
Pairs = list[tuple[int, int]]


def links() -> Iterator[tuple[int, int]]:
    """The hosts are numbered first, and then the edge, aggregation and core switches."""
    half = K // 2
    for switch, port in itertools.product(range(SWITCHES), range(half)):
        yield switch * half + port, HOSTS + switch
        yield HOSTS + switch, HOSTS + SWITCHES + switch // half * half + port
        yield HOSTS + SWITCHES + switch, HOSTS + 2 * SWITCHES + switch % half * half + port


def permutation() -> Pairs:
    """Every host sends to one in the next pod, and receives from one."""
    pod, draw = HOSTS // K, random.Random(1)
    receivers = [(first + pod) % HOSTS + it for first in range(0, HOSTS, pod) for it in draw.sample(range(pod), pod)]
    return list(enumerate(receivers))


def next_hops(pairs: Pairs) -> Iterator[tuple[int, int, int]]:
    """(node, host, next node) for every step of every shortest path."""
    neighbours = defaultdict(list)
    for a, b in pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    for host in range(HOSTS):
        distance, frontier = {host: 0}, [host]
        for node in frontier:
            for other in neighbours[node]:
                if other not in distance:
                    distance[other] = distance[node] + 1
                    frontier.append(other)
                if distance[other] > distance[node]:
                    yield other, host, node


def main() -> None:
    pairs, flows = list(links()), permutation()
    scenario = written(
        f"""duration = "100ms"
        topology = {{ file = "links.csv", rate = "100Gbps", delay = "1us", buffer = "{BUFFER}p" }}
        routing = {{ ecmp = true }}
        tcp = {{ mss = {MSS}, window = {WINDOW} }}
        traffic = [{{ file = "flows.csv" }}]"""
    )
    (scenario.parent / "links.csv").write_text("from,to\n" + "".join(f"n{a},n{b}\n" for a, b in pairs))
    (scenario.parent / "flows.csv").write_text("from,to,size\n" + "".join(f"n{a},n{b},{SIZE}\n" for a, b in flows))
    lines: list[tuple[object, ...]] = [(max(map(max, pairs)) + 1, len(pairs), len(flows), 0.1, "newreno", MSS, WINDOW)]
    lines += [(*pair, 100e9, 1e-6, BUFFER) for pair in pairs]
    lines += [(*flow, 0, SIZE) for flow in flows]
    lines += next_hops(pairs)
    flat = scratch() / "flat.txt"
    flat.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))

    cuts = {f"Simplane, --federates {n}": functools.partial(run, scenario, "--federates", n) for n in "12"}
    timings = alternate({**cuts, **on_htsim(flat)}, rounds=9, fewer={"htsim": 5})
    assert_one_digest([timings[name] for name in cuts])
    speeds("A fat tree", timings)


if __name__ == "__main__":
    main()

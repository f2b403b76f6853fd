#!/usr/bin/env python3
"""Memory stays flat over long runs: ten million grants between a split pair, and 64 federates."""

from common import assert_one_digest, campuses, run, table, written

# Every datagram takes a grant to send and another to receive. The link loses none.
PAIR = """version = 1
[[wireless]]
name = "cell"
standard = "802.11a"
positions = [[0, 0], [1, 0]]
[[traffic]]
protocol = "udp"
from = "cell.1"
to = "cell.0"
rate = "320kbps"
payload = 10
"""


def main() -> None:
    rows = []
    for seconds in (150, 1500):
        scenario = written(f'duration = "{seconds}s"\n{PAIR}')
        split, whole = run(scenario), run(scenario, "--federates", "1")
        assert_one_digest([split, whole])
        grants = min(federate["sync_messages"] for federate in split.summary["federates"])
        rows.append([f"A split pair, {grants:,} grants", f"{split.wall_s:.1f} s", f"{split.peak_mib:.0f} MiB"])
    scenario = campuses(4)
    for seconds in (5, 25):
        cut, whole = (run(scenario, "--federates", n, "--set", f"duration={seconds}s") for n in ("64", "1"))
        assert_one_digest([cut, whole])
        label = f"{len(cut.summary['federates'])} federates, {cut.summary['events']:,} events"
        rows.append([label, f"{cut.wall_s:.1f} s", f"{cut.peak_mib:.0f} MiB"])
    table(["Run, with the digest of one process", "Wall time", "Memory of all processes"], rows)


if __name__ == "__main__":
    main()

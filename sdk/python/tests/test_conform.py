"""`simplane conform` passes good federates, and names the rule that each bad one breaks."""

import re

import pytest

PRELUDE = "import os, random, time, simplane\n"
REPLY = "simplane.ip(p['ipv4.destination'], p['ipv4.source'], 253)"


@pytest.mark.parametrize("role", ["node", "upper"])
def test_the_echo_example_conforms(cli, examples, role):
    finished = cli("conform", "--role", role, "--", "python3", examples / "echo.py")
    assert (finished.returncode, finished.stdout.count("ok  ")) == (0, 6), finished


def test_a_lower_half_conforms(cli):
    script = """with simplane.join() as f:
    gateway, link = f.assignment.nodes[0].id, f.assignment.links[0].id
    stations = {node.address: node.id for node in f.assignment.nodes}
    def carry(p):
        to = stations.get(p['ipv4.destination'])
        f.send(p, node=gateway if to is None else to, link=link if to is None else None, at=p.time + simplane.MS)
    f.run(carry)"""
    finished = cli("conform", "--role", "lower", "--", "python3", "-c", PRELUDE + script)
    assert finished.returncode == 0, finished


@pytest.mark.parametrize(
    ("body", "rule"),
    [
        ("f.request(0); os._exit(0)", "It joins"),
        (f"f.run(lambda p: f.send({REPLY}, at=0))", "It sends only well-formed packets.*into the past"),
        ("f.run(lambda p: f.report_flow(0, delivered_bytes=10**9))", "It reports only"),
        (f"f.run(lambda p: f.send({REPLY}, at=p.time + random.randrange(10**9)))", "The same seed"),
        (
            f"while g := f.request(): [f.send({REPLY}, at=g.packets[-1].time) for p in g.packets]",
            "(Where grants end|The same seed)",
        ),
    ],
)
def test_a_broken_rule_is_named(cli, body, rule):
    finished = cli("conform", "--", "python3", "-c", f"{PRELUDE}with simplane.join() as f:\n    {body}")
    assert finished.returncode == 1
    assert re.search(f"BROKEN  {rule}", finished.stdout), finished


def test_a_federate_that_outlives_a_failed_run_is_named(cli):
    script = "try:\n    with simplane.join() as f: f.run()\nexcept simplane.SimplaneError: time.sleep(60)"
    assert "BROKEN  It exits when the run fails" in cli("conform", "--", "python3", "-c", PRELUDE + script).stdout

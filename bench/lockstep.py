#!/usr/bin/env python3
"""Two federates in lockstep, each sending 1,000 bytes a step, beside HELICS on each of its transports.

    lockstep.py [--helics FOLDER] [--rounds N]

FOLDER is a HELICS installation, with bin, include and lib64. Without it, PyPI's `helics` is installed into a
scratch environment. This Python must have grpcio and protobuf. With $SIMPLANE, the C kit's libraries and
examples/lockstep-thin must lie beside that program. Every federate times its own loop, and the slower counts.
"""

import argparse
import contextlib
import functools
import json
import os
import re
import socket
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from common import PEERS, ROOT, run, scratch, simplane, table, timed

SOURCES = ROOT / "bench" / "lockstep"
TRANSPORTS = ["zmq", "zmq_ss", "tcp", "tcp_ss", "udp", "ipc"]
HELICS_STEPS = 3000
PATIENCE_S = 12


def slower(output: str, least_received: int) -> float:
    """The lower of the two federates' rates, provided that their messages arrived."""
    found = re.findall(r"(\d+) grants/s, (\d+) received", output)
    if len(found) != 2 or any(int(received) < least_received for _, received in found):
        sys.exit(f"messages went missing:\n{output}")
    return min(float(rate) for rate, _ in found)


def on_simplane(command: list[str], steps: int) -> float:
    scenario = scratch() / "lockstep.toml"
    federates = (f'[[federate]]\nname = "{it}"\nnodes = ["{it}"]\ncommand = {json.dumps(command)}\n' for it in "ab")
    link = '[[link]]\nfrom = "a"\nto = "b"\nrate = "1Gbps"\ndelay = "1ms"\nbuffer = "9p"\n'
    scenario.write_text(f'version = 1\nduration = "{steps}ms"\n{link}{"".join(federates)}')
    return slower(run(scenario).stdout, steps - 1)


def install_helics() -> Path:
    timed([sys.executable, "-m", "venv", scratch() / "venv"])
    timed([scratch() / "venv" / "bin" / "pip", "install", "helics==3.6.1"])
    return next(scratch().glob("venv/lib/*/site-packages/helics/install"))


def on_helics(home: Path, program: Path, transport: str) -> float:
    """The broker listens on loopback alone, at a port that was free. Gives 0 if the pair does not finish."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    network = transport != "ipc"
    broker = [str(home / "bin" / "helics_broker"), "-f2", "-t", transport]
    broker += ["--local_interface=127.0.0.1", f"--port={port}"] if network else []
    environment = os.environ | ({"HELICS_BROKER_PORT": port} if network else {})
    with contextlib.ExitStack() as stack:

        def start(command: list[str], env: dict[str, str] | None) -> "subprocess.Popen[str]":
            process = stack.enter_context(subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True))
            stack.callback(process.kill)
            return process

        hub = start(broker, None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            sys.exit(f"HELICS's {transport} broker exited with status {hub.wait(0.3)}")
        pair = [start([str(program), *names, transport, str(HELICS_STEPS)], environment) for names in ("ab", "ba")]
        try:
            output = "".join(process.communicate(timeout=PATIENCE_S)[0] for process in pair)
        except subprocess.TimeoutExpired:
            return 0
        with contextlib.suppress(subprocess.TimeoutExpired):
            hub.wait(1)
    return slower(output, HELICS_STEPS - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--helics", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    built = simplane().parent
    if "SIMPLANE" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet", "--example", "lockstep-thin"], cwd=ROOT, check=True)
    home = options.helics.resolve() if options.helics else install_helics()
    native, pingpong, lib = scratch() / "native", scratch() / "pingpong", home / "lib64"
    kit = [f"-I{ROOT}/sdk/c/include", str(built / "libsimplane_c.a"), "-lpthread", "-ldl", "-lm"]
    timed(["cc", "-O2", SOURCES / "native.c", "-o", native, *kit])
    helics = [f"-I{home}/include", f"-L{lib}", f"-Wl,-rpath,{lib}", "-lhelics"]
    timed(["cc", "-O2", PEERS / "helics_pingpong.c", "-o", pingpong, *helics])
    os.environ["PYTHONPATH"] = str(ROOT / "sdk" / "python" / "src")

    contenders: dict[str, Callable[[], float]] = {
        "Simplane, C kit": lambda: on_simplane([str(native)], 500_000),
        "Simplane, thin, Rust": lambda: on_simplane([str(built / "examples" / "lockstep-thin")], 5000),
        "Simplane, thin, Python kit": lambda: on_simplane([sys.executable, str(SOURCES / "thin.py")], 3000),
    }
    contenders |= {f"HELICS, {it}": functools.partial(on_helics, home, pingpong, it) for it in TRANSPORTS}
    rounds = [{name: measure() for name, measure in contenders.items()} for _ in range(options.rounds)]
    rates = {name: statistics.median(it[name] for it in rounds) for name in contenders}
    fastest, tcp = max(rates[f"HELICS, {it}"] for it in TRANSPORTS), rates["HELICS, tcp"]
    if not tcp:
        sys.exit("HELICS did not finish over TCP, so there is nothing to compare with")
    table(
        ["Two federates, 1,000 bytes a step", "Steps/s", "Over HELICS's fastest", "Over its TCP"],
        [
            [name, f"{rate:,.0f}", f"{rate / fastest:.2f}", f"{rate / tcp:.2f}"]
            if rate
            else [name, f"did not finish in {PATIENCE_S} s", "", ""]
            for name, rate in rates.items()
        ],
    )


if __name__ == "__main__":
    main()

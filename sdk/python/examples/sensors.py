"""A SimPy model as a federate: sensors share a gateway, which works on one reading at a time and then sends it.

Each UDP flow that starts at one of the federate's nodes is a sensor. SimPy's clock counts picoseconds.
"""

import random
from collections.abc import Generator

import simpy

import simplane


def sensor(flow: simplane.Flow) -> Generator[simpy.Event, None, None]:
    """Readings come as a Poisson process at the flow's rate."""
    rng = random.Random(f"{federate.assignment.seed} {flow.id}")
    mean_gap = 8 * flow.payload_bytes * simplane.SECOND / flow.rate_bps
    source, destination = ((end.address, end.port) for end in (flow.source, flow.destination))
    yield env.timeout(flow.start)
    unsent = flow.size_bytes
    while unsent != 0:
        yield env.timeout(round(rng.expovariate(1 / mean_gap)))
        with gateway.request() as turn:
            yield turn
            yield env.timeout(200 * simplane.US)
        size = flow.payload_bytes if unsent is None else min(unsent, flow.payload_bytes)
        unsent = None if unsent is None else unsent - size
        federate.send(simplane.udp(source, destination, bytes(size)), node=flow.source.node, at=int(env.now))


with simplane.join() as federate:
    env = simpy.Environment()
    gateway = simpy.Resource(env)
    for flow in federate.assignment.flows:
        if flow.source.own and flow.protocol == 17:
            env.process(sensor(flow))

    # This model takes no packets; one that does schedules each of `grant.packets` for its time.
    while grant := federate.request(None if env.peek() == float("inf") else int(env.peek())):
        while env.peek() < grant.until:
            env.step()

"""`native.c` on the Python kit."""

import time

import simplane

PACKET = simplane.Packet(
    ipv4=bytes.fromhex("45000404 00000000 40110000 00000000 00000000 00000000 03f00000") + b"x" * 1000
)

with simplane.join(ipv4=True) as federate:
    steps = received = 0
    began = time.perf_counter()
    while grant := federate.request(steps * simplane.MS):
        received += sum(packet.ipv4.endswith(b"x") for packet in grant.packets)
        if grant.now == steps * simplane.MS:
            steps += 1
            federate.send(PACKET, arrival=steps * simplane.MS)
    print(f"{steps / (time.perf_counter() - began):.0f} grants/s, {received} received\n", end="", flush=True)

"""A UDP echo host that uses no kit: only what `protoc` generates from the contract."""

import os
import queue
from typing import Any

import grpc

from simplane.v1 import federate_pb2 as pb  # type: ignore[import-not-found]
from simplane.v1 import federate_pb2_grpc as rpc

outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
outbox.put(pb.FromFederate(hello=pb.Hello(name=os.environ["SIMPLANE_FEDERATE"], ipv4=True)))
backplane = rpc.BackplaneStub(grpc.insecure_channel(os.environ["SIMPLANE_BACKPLANE"]))
token = ("authorization", "Bearer " + os.environ["SIMPLANE_TOKEN"])

for message in backplane.Join(iter(outbox.get, None), metadata=[token]):
    if message.grant.finished:
        outbox.put(pb.FromFederate(leave=pb.Leave()))
    elif message.WhichOneof("kind") in ("start", "grant"):
        replies = []
        for packet in message.grant.packets:
            if (ip := packet.ipv4)[9] == 17:
                swapped = ip[:12] + ip[16:20] + ip[12:16] + ip[22:24] + ip[20:22] + ip[24:]
                replies.append(pb.Packet(time_ps=packet.time_ps, node=packet.node, ipv4=swapped))
        # With no `next_ps`, it sleeps until a packet comes.
        outbox.put(pb.FromFederate(request=pb.Request(packets=replies)))
outbox.put(None)

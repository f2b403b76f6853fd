"""Packets, as named items or as IPv4 bytes."""

from dataclasses import dataclass, field
from typing import Any

_IP_HEADER = 20
_UDP_HEADER = 8
_UDP = 17
_TTL = 64


@dataclass(frozen=True)
class Item:
    """A field of a protocol, such as `Item("demo.colour", 2)`.

    It is an unsigned integer of `width` bytes, or bytes if `width` is None. If it is `needed`, the run
    starts only if another simulator registers it too.
    """

    name: str
    width: int | None = None
    needed: bool = False


@dataclass
class Packet:
    """A packet at one of the federate's nodes.

    `items` maps names such as "ipv4.source" to values. `ipv4` is the whole IPv4 packet, for a federate
    that joined with `ipv4=True`; `items` then has only what is not in it. `time`, `node` and `link` say
    when and where it arrived; `link` is None if it came from the other half of the node's stack.
    """

    items: dict[str, Any] = field(default_factory=dict)
    ipv4: bytes = b""
    time: int = 0
    node: int | None = None
    link: int | None = None

    def __getitem__(self, name: str) -> Any:
        """An item's value. One that the packet leaves out is zero, or empty for those of IP and TCP that are bytes."""
        return self.items.get(name, b"" if name in ("ipv4.payload", "ipv4.options", "tcp.options") else 0)

    @property
    def is_udp(self) -> bool:
        """Whether its items are those of a UDP datagram."""
        return bool(self["ipv4.protocol"] == _UDP)

    @property
    def datagram(self) -> bytes:
        """A UDP datagram's payload, with the trailing zeros that are not carried."""
        size = self["ipv4.length"] - _IP_HEADER - len(self["ipv4.options"]) - _UDP_HEADER
        return bytes(self["ipv4.payload"]).ljust(size, b"\0")


def ip(source: int, destination: int, protocol: int, size: int = 0) -> Packet:
    """An IPv4 packet with `size` bytes after its header, to which the items of any protocol can be added."""
    items = {"source": source, "destination": destination, "protocol": protocol, "length": _IP_HEADER + size}
    return Packet({"ipv4.ttl": _TTL} | {f"ipv4.{name}": value for name, value in items.items()})


def udp(source: tuple[int, int], destination: tuple[int, int], payload: bytes) -> Packet:
    """A datagram from one (address, port) to another."""
    packet = ip(source[0], destination[0], _UDP, _UDP_HEADER + len(payload))
    packet.items |= {"udp.source_port": source[1], "udp.destination_port": destination[1]}
    packet.items["ipv4.payload"] = payload.rstrip(b"\0")
    return packet

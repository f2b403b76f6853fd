"""Simplane from Python: `join` a run as a federate, or `run` a scenario and `load` its results.

Simulated times are whole picoseconds; `5 * simplane.MS` is five milliseconds.
"""

from ._assignment import Assignment, Flow, FlowEnd, Link, Node, WirelessNetwork
from ._error import SimplaneError
from ._federate import Federate, Grant, join
from ._packet import Item, Packet, ip, udp
from ._results import Results, load, run

NS = 1_000
US = 1_000_000
MS = 1_000_000_000
SECOND = 1_000_000_000_000

__all__ = [
    "MS",
    "NS",
    "SECOND",
    "US",
    "Assignment",
    "Federate",
    "Flow",
    "FlowEnd",
    "Grant",
    "Item",
    "Link",
    "Node",
    "Packet",
    "Results",
    "SimplaneError",
    "WirelessNetwork",
    "ip",
    "join",
    "load",
    "run",
    "udp",
]

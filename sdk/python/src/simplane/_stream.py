"""One federate's stream to its daemon."""

import os
import queue
import socket
from pathlib import Path
from typing import Any

import grpc

from ._contract import message
from ._error import SimplaneError

_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 200),
]


class Stream:
    """Sends encoded messages, and receives decoded ones."""

    def __init__(self, address: str, patience_s: float) -> None:
        self._address = address
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._channel = _open_channel(address)
        try:
            token = self._find_token(patience_s)
        except BaseException:
            self._channel.close()
            raise
        call: Any = self._channel.stream_stream(
            "/simplane.v1.Backplane/Join", response_deserializer=message("ToFederate").FromString
        )
        self._inbox = call(iter(self._outbox.get, None), metadata=[("authorization", f"Bearer {token}")])

    def _find_token(self, patience_s: float) -> str:
        """Also waits for a daemon that is not there yet."""
        locate: Any = self._channel.unary_unary("/simplane.v1.Observer/LocateToken")
        try:
            location = message("TokenLocation").FromString(locate(b"", wait_for_ready=True, timeout=patience_s))
        except grpc.RpcError as error:
            raise SimplaneError(f"no backplane answers at {self._address}: {error.details()}") from None
        if token := os.environ.get("SIMPLANE_TOKEN", "").strip():
            return token
        # The location is the daemon's word: it must not name some other file, or another run's token.
        path = Path(f"/proc/{location.pid}/fd/{location.fd}")
        try:
            if os.readlink(path) == "/memfd:simplane-token (deleted)":
                bound, token = path.read_text().splitlines()
                if _is_same_daemon(self._address, bound):
                    return token
        except (OSError, ValueError):
            pass
        raise SimplaneError(
            f"the backplane at {self._address} is another user's or on another host: "
            "start it and this federate with the same SIMPLANE_TOKEN"
        )

    def send(self, encoded: bytes) -> None:
        self._outbox.put(encoded)

    def receive(self) -> Any:
        """The next message, or None if the stream has ended well."""
        try:
            return next(self._inbox, None)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                raise SimplaneError(f"the backplane at {self._address} went away") from None
            raise SimplaneError(error.details()) from None

    def close(self) -> None:
        self._outbox.put(None)
        self._channel.close()


def _open_channel(address: str) -> grpc.Channel:
    options: list[tuple[str, object]] = [*_OPTIONS]
    if not address.startswith(("unix:", "127.", "localhost:", "[::1]:")):
        # A daemon that answers no ping for 10 s is taken to be cut off.
        options += [("grpc.keepalive_time_ms", 2_000), ("grpc.http2.max_pings_without_data", 0)]
        options += [("grpc.keepalive_timeout_ms", 8_000), ("grpc.http2.ping_timeout_ms", 8_000)]
    if address.startswith("unix:") or not (path := os.environ.get("SIMPLANE_CERTIFICATE")):
        return grpc.insecure_channel(address, options=options)
    try:
        trusted = grpc.ssl_channel_credentials(Path(path).read_bytes())
    except OSError as error:
        raise SimplaneError(f"SIMPLANE_CERTIFICATE={path}: {error.strerror}") from None
    return grpc.secure_channel(address, trusted, options=[*options, ("grpc.ssl_target_name_override", "simplane")])


def _is_same_daemon(dialled: str, bound: str) -> bool:
    if dialled.startswith("unix:") or bound.startswith("unix:"):
        return os.path.abspath(dialled.removeprefix("unix:")) == bound.removeprefix("unix:")
    (host, port), (bound_host, bound_port) = (text.rsplit(":", 1) for text in (dialled, bound))
    hosts = {str(info[4][0]) for info in socket.getaddrinfo(host.strip("[]"), None)}
    anywhere = bound_host in ("0.0.0.0", "[::]") and bool(hosts & {"127.0.0.1", "::1"})
    return port == bound_port and (anywhere or bound_host.strip("[]") in hosts)

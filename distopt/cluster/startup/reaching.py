"""Whether one of Ray's servers answers. Ray's own clients would keep trying for minutes."""

import os
import socket
import time
from urllib.parse import urlsplit

from distopt.errors import ClusterError

# Ray's servers speak gRPC, which is HTTP/2: this opening is answered with a SETTINGS frame.
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_SETTINGS_FRAME = b"\x04"
_REPLY_SECONDS = 8.0


def why_silent(host: str, port: int) -> str | None:
    """None if a Ray server answers there."""
    try:
        with socket.create_connection((host, port), timeout=_REPLY_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                return None
            connection.sendall(_HTTP2_PREFACE)
            frame_type = connection.recv(9)[3:4]
    except OSError as error:
        return error.strerror or str(error)
    return None if frame_type == _SETTINGS_FRAME else "another kind of server is on that port"


def await_head(address: str, seconds: float) -> None:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError(address)
    except ValueError:
        example = "ray://head:10001" if address.startswith("ray://") else "head:6379"
        raise ClusterError(f"address={address!r} is not HOST:PORT, such as {example}.") from None
    deadline = time.monotonic() + seconds
    while reason := why_silent(parts.hostname, parts.port):
        if time.monotonic() > deadline:
            raise ClusterError(
                f"No Ray cluster answers at {address} ({reason}). Check the address, that its "
                "head is running, and any firewall between."
            )
        time.sleep(0.25)

"""Sets a client's quotas. Neither librdkafka nor aiokafka has the request."""

import socket
import struct

_ALTER_CLIENT_QUOTAS = 49


def _text(value: str) -> bytes:
    return struct.pack(">h", len(value)) + value.encode()


def set_quota(bootstrap_servers: str, client_id: str, **rates: float | None) -> None:
    """For instance `producer_byte_rate=5000`. None removes one. Brokers learn of it in a moment."""
    entity = struct.pack(">i", 1) + _text("client-id") + _text(client_id)
    changes = [
        _text(name) + struct.pack(">d?", rate or 0, not rate) for name, rate in rates.items()
    ]
    request = struct.pack(">hhi", _ALTER_CLIENT_QUOTAS, 0, 1) + _text("quotas")
    request += struct.pack(">i", 1) + entity + struct.pack(">i", len(changes)) + b"".join(changes)
    request += struct.pack(">?", False)
    host, port = bootstrap_servers.split(",")[0].split(":")
    with socket.create_connection((host, int(port)), 60) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        with connection.makefile("rb") as replies:
            reply = replies.read(int.from_bytes(replies.read(4)))
    *_, code = struct.unpack_from(">iiih", reply)
    if code:
        raise OSError(f"the quota was refused: {reply!r}")

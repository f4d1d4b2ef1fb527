"""Messages over TCP: each has a version and a limited length, and must arrive in time."""

import socket
import struct
import time

from commonwatt.workers.protocol import VERSION, Kind, ProtocolError

MAX_PAYLOAD_BYTES = 2**22
MAX_SHORT_BYTES = 256
"""The limit for everything but jobs and outcomes."""

MAGIC = b"CWAW"
HEADER = struct.Struct("<4sBBI")


class Channel:
    def __init__(self, connection: socket.socket, timeout_seconds: float) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connection = connection
        self._timeout_seconds = timeout_seconds

    def send(self, kind: Kind, payload: bytes = b"") -> None:
        self._connection.settimeout(self._timeout_seconds)
        self._connection.sendall(HEADER.pack(MAGIC, VERSION, kind, len(payload)) + payload)

    def send_error(self, error: Exception) -> None:
        self.send(Kind.ERROR, str(error).encode()[:MAX_SHORT_BYTES])

    def receive(self, expected: Kind) -> bytes:
        """One deadline covers the whole message, so a trickle of bytes cannot hold us up."""
        deadline = time.monotonic() + self._timeout_seconds
        magic, version, kind, length = HEADER.unpack(self._read(HEADER.size, deadline))
        if magic != MAGIC:
            raise ProtocolError("this is not the protocol of Commonwatt's workers")
        if version != VERSION:
            raise ProtocolError(f"protocol version {version} was sent to version {VERSION}")
        if kind not in (expected, Kind.ERROR):
            raise ProtocolError(f"a message of kind {kind} came in place of {expected.name}")
        most = MAX_PAYLOAD_BYTES if kind in (Kind.JOBS, Kind.OUTCOMES) else MAX_SHORT_BYTES
        if length > most:
            raise ProtocolError(f"a message of {length} bytes is over the limit of {most}")
        payload = self._read(length, deadline)
        if kind == Kind.ERROR:
            # It ends up on a terminal, so control characters go.
            text = payload.decode(errors="replace")
            raise ProtocolError("".join(filter(str.isprintable, text)))
        return payload

    def drain(self) -> None:
        """Wait for the other side to close: closing on unread bytes would lose our last message."""
        self._connection.shutdown(socket.SHUT_WR)
        deadline = time.monotonic() + self._timeout_seconds
        while self._read_some(2**16, deadline):
            pass

    def close(self) -> None:
        self._connection.close()

    def _read(self, size: int, deadline: float) -> bytes:
        chunks = []
        while size:
            chunks.append(self._read_some(size, deadline))
            if not chunks[-1]:
                raise ConnectionError("the connection was closed")
            size -= len(chunks[-1])
        return b"".join(chunks)

    def _read_some(self, most: int, deadline: float) -> bytes:
        seconds_left = deadline - time.monotonic()
        if seconds_left <= 0:
            raise TimeoutError
        self._connection.settimeout(seconds_left)
        return self._connection.recv(most)

"""One connection to a worker."""

import socket

from commonwatt.markets.auction.jobs import Jobs, Outcomes
from commonwatt.tcp import Address
from commonwatt.workers import protocol
from commonwatt.workers.channel import Channel
from commonwatt.workers.protocol import Kind


class Client:
    """Raises `OSError` or `ProtocolError` when the worker fails."""

    def __init__(self, address: Address, secret: bytes, timeout_seconds: float) -> None:
        self.address = address
        self._channel = Channel(socket.create_connection(address, timeout_seconds), timeout_seconds)
        try:
            self.capacity, challenge = protocol.decode_hello(self._channel.receive(Kind.HELLO))
            self._channel.send(Kind.PROOF, protocol.proof(secret, challenge))
            self._channel.receive(Kind.READY)
        except BaseException:
            self.close()
            raise

    def solve(self, jobs: Jobs) -> Outcomes:
        self._channel.send(Kind.JOBS, protocol.encode_jobs(jobs))
        return protocol.decode_outcomes(self._channel.receive(Kind.OUTCOMES), jobs)

    def close(self) -> None:
        self._channel.close()

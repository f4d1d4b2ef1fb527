"""A worker: it answers batches of jobs, and outlives whatever a client sends."""

import hmac
import logging
import secrets
import socketserver
import threading
from contextlib import suppress
from typing import Any

from commonwatt.markets.auction.jobs import Jobs, Outcomes
from commonwatt.model.errors import ServiceError
from commonwatt.tcp import Address, Listener
from commonwatt.workers import protocol
from commonwatt.workers.backends import Backend
from commonwatt.workers.channel import Channel
from commonwatt.workers.protocol import MAX_WORK, SECRET_VARIABLE, Kind, ProtocolError

MAX_CLIENTS = 64
_IDLE_SECONDS = 60.0
_GREETING_SECONDS = 5.0

log = logging.getLogger(__name__)


class Worker(Listener):
    """With an empty secret it serves anyone who can reach it."""

    request_queue_size = MAX_CLIENTS

    def __init__(self, address: Address, backend: Backend, secret: bytes) -> None:
        self._backend, self._secret = backend, secret
        self._solving = threading.Lock()
        self._seats = threading.Semaphore(MAX_CLIENTS)
        super().__init__(address, socketserver.BaseRequestHandler, "--listen")
        if not secret and not self.on_loopback:
            log.warning(f"anyone who can reach {self.address} may use it: set {SECRET_VARIABLE}")

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Serve one client, on a thread of its own."""
        with suppress(OSError):
            greeting = Channel(request, _GREETING_SECONDS)
            if not self._seats.acquire(blocking=False):
                greeting.send_error(ProtocolError(f"{MAX_CLIENTS} clients are connected already"))
                return
            try:
                self._admit(greeting)
                self._answer(Channel(request, _IDLE_SECONDS))
            except ProtocolError as error:
                # After a bad header there is no telling where the next message starts.
                log.warning(f"refused {client_address[0]}: {error}")
                greeting.send_error(error)
                greeting.drain()
            finally:
                self._seats.release()

    def _admit(self, channel: Channel) -> None:
        challenge = secrets.token_bytes(protocol.CHALLENGE_BYTES)
        channel.send(Kind.HELLO, protocol.encode_hello(self._backend.capacity, challenge))
        shown, due = channel.receive(Kind.PROOF), protocol.proof(self._secret, challenge)
        if self._secret and not hmac.compare_digest(shown, due):
            raise ProtocolError(f"wrong secret: set {SECRET_VARIABLE} alike on both sides")
        channel.send(Kind.READY)

    def _answer(self, channel: Channel) -> None:
        while True:
            payload = channel.receive(Kind.JOBS)
            try:
                outcomes = self._solve(protocol.decode_jobs(payload))
            except (ProtocolError, ServiceError) as error:
                log.warning(f"refused a batch: {error}")
                channel.send_error(error)
            else:
                channel.send(Kind.OUTCOMES, protocol.encode_outcomes(outcomes))

    def _solve(self, jobs: Jobs) -> Outcomes:
        if not self._backend.capacity.holds(jobs).all():
            raise ProtocolError("a job is beyond the capacity that this worker announced")
        if protocol.work(jobs).sum() > MAX_WORK:
            raise ProtocolError("the batch is too much work: split it")
        with self._solving:
            return self._backend.solve(jobs)

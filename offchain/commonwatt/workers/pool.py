"""Spreads auctions over workers. One that fails or answers wrongly is dropped."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.jobs import Jobs, Outcomes
from commonwatt.tcp import Address, parse_address
from commonwatt.workers.channel import MAX_PAYLOAD_BYTES
from commonwatt.workers.checks import Checker, WrongAnswerError
from commonwatt.workers.client import Client
from commonwatt.workers.protocol import MAX_JOBS, ProtocolError, most_bytes, shared_secret, work

_BATCH_WORK = 2**23
"""About 60 markets of 100 households. They fill a board, and take the simulated one a second."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Usage:
    """How many auctions went where."""

    by_worker: dict[str, int]
    local: int
    beyond_core: int
    """Of all these, the ones that a CPU ran because the FPGA cores could not hold them."""
    dropped: list[str]


@dataclass(frozen=True)
class _Batch:
    first: int
    jobs: Jobs
    takers: frozenset[Client]


class WorkerPool:
    """`solve` is a solver for `clear_period`. With no addresses it is the local kernel.

    `replay_share` is the share of the workers' answers that are replayed locally.
    """

    def __init__(
        self, addresses: Iterable[str], timeout_seconds: float = 10.0, replay_share: float = 1.0
    ) -> None:
        self._addresses = list(dict.fromkeys(parse_address(at, "--worker") for at in addresses))
        self._timeout_seconds = timeout_seconds
        self._secret = shared_secret()
        self._checker = Checker(replay_share, np.random.default_rng())
        self._barred: set[Address] = set()
        self._dropped: list[Address] = []
        self._solved: Counter[Address] = Counter()
        self._asked = self._beyond_core = 0

    def afresh(self) -> "WorkerPool":
        """A pool that counts from zero, and gives dropped workers another chance.

        Where only a sample is replayed, one that has answered wrongly in any such pool gets none.
        """
        trusted = (str(address) for address in self._addresses if address not in self._barred)
        pool = WorkerPool(trusted, self._timeout_seconds, self._checker.replay_share)
        pool._barred = self._barred
        return pool

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def usage(self) -> Usage:
        by_worker = {str(address): self._solved[address] for address in self._addresses}
        local = self._asked - self._solved.total()
        return Usage(by_worker, local, self._beyond_core, list(map(str, self._dropped)))

    def close(self) -> None:
        if self._beyond_core:
            log.warning(
                f"{self._beyond_core:,} of {self._asked:,} auctions ran on a CPU, because they "
                "were too large for the FPGA core or had sequential bidding"
            )

    def solve(self, jobs: Jobs) -> Outcomes:
        self._asked += len(jobs)
        alive = [address for address in self._addresses if address not in self._dropped]
        if not alive or not len(jobs):
            return kernel.solve(jobs)
        # Connections last for one period: a day may pass before the next.
        with ThreadPoolExecutor(len(alive)) as threads, ExitStack() as connections:
            clients = self._connect(alive, threads)
            for client in clients:
                connections.callback(client.close)
            if held := [each.capacity.holds(jobs) for each in clients if each.capacity.is_core]:
                self._beyond_core += int(np.sum(~np.any(held, axis=0)))
            batches = list(_batches(jobs, clients))
            answers = self._spread(batches, clients, threads)
        return Outcomes.join([answers.get(b.first) or kernel.solve(b.jobs) for b in batches])

    def _connect(self, addresses: list[Address], threads: ThreadPoolExecutor) -> list[Client]:
        calls = [
            threads.submit(Client, at, self._secret, self._timeout_seconds) for at in addresses
        ]
        clients = []
        for address, call in zip(addresses, calls, strict=True):
            try:
                clients.append(call.result())
            except (OSError, ProtocolError) as error:
                self._drop(address, error)
        return clients

    def _spread(
        self, batches: list[_Batch], clients: list[Client], threads: ThreadPoolExecutor
    ) -> dict[int, Outcomes]:
        """The checked answers, by each batch's first job. What no worker could do is left out."""
        waiting, idle = list(batches), list(clients)
        answers: dict[int, Outcomes] = {}
        answered: dict[Client, list[_Batch]] = {client: [] for client in clients}
        running: dict[Future[Outcomes], tuple[Client, _Batch]] = {}
        while True:
            # Whoever has done least goes first, so that short periods still reach every worker.
            for client in sorted(idle, key=lambda client: self._solved[client.address]):
                if batch := next((each for each in waiting if client in each.takers), None):
                    waiting = [each for each in waiting if each is not batch]
                    idle.remove(client)
                    running[threads.submit(self._ask, client, batch.jobs)] = client, batch
            if not running:
                return answers
            for call in wait(running, return_when=FIRST_COMPLETED).done:
                client, batch = running.pop(call)
                try:
                    answers[batch.first] = call.result()
                except (OSError, ProtocolError) as error:
                    self._drop(client.address, error)
                    waiting.append(batch)
                    if client.address in self._barred:
                        # What it got past the sample is suspect too, and can still be done again.
                        for earlier in answered[client]:
                            del answers[earlier.first]
                            self._solved[client.address] -= len(earlier.jobs)
                            waiting.append(earlier)
                else:
                    answered[client].append(batch)
                    self._solved[client.address] += len(batch.jobs)
                    idle.append(client)

    def _ask(self, client: Client, jobs: Jobs) -> Outcomes:
        answer = client.solve(jobs)
        self._checker.check(jobs, answer)
        return answer

    def _drop(self, address: Address, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or str(error)
        if isinstance(error, TimeoutError):
            cause = f"no answer within {self._timeout_seconds:g} s"
        self._dropped.append(address)
        log.warning(f"dropped worker {address} ({cause}); its auctions are done elsewhere")
        if isinstance(error, WrongAnswerError) and self._checker.replay_share < 1:
            self._barred.add(address)
            log.warning(
                f"only a sample of the answers that {address} gave for earlier periods was "
                "replayed: the audit shows whether their trades are right"
            )


def _batches(jobs: Jobs, clients: list[Client]) -> Iterator[_Batch]:
    """Runs of jobs that the same workers can take, small enough to give each worker some."""
    held = {client: client.capacity.holds(jobs).tolist() for client in clients}
    takers = [frozenset(each for each in clients if held[each][job]) for job in range(len(jobs))]
    most_jobs = min(max(len(jobs) // max(len(clients), 1), 1), MAX_JOBS)
    shares = np.maximum(work(jobs) / _BATCH_WORK, most_bytes(jobs) / MAX_PAYLOAD_BYTES)
    first, total = 0, 0.0
    for job, share in enumerate(shares.tolist()):
        full = job - first == most_jobs or total + share > 1
        if job > first and (full or takers[job] != takers[first]):
            yield _Batch(first, jobs.part(first, job), takers[first])
            first, total = job, 0.0
        total += share
    yield _Batch(first, jobs.part(first, len(jobs)), takers[first])

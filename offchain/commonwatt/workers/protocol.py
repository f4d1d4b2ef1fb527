"""The messages between a pool and a worker, as bytes. docs/explanation/fpga.md has the layout."""

import hmac
import os
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import CURVES, Rules
from commonwatt.model.units import Bools, Ints

VERSION = 1
SECRET_VARIABLE = "COMMONWATT_WORKER_SECRET"
CHALLENGE_BYTES = 32
MAX_JOBS = 4096
MAX_WORK = 2**26
"""The most `work` in one batch: about a second on a CPU."""

_HELLO = struct.Struct(f"<II??{CHALLENGE_BYTES}s")
_JOBS = struct.Struct("<IBB?")


class Kind(IntEnum):
    ERROR = 0
    HELLO = 1
    PROOF = 2
    READY = 3
    JOBS = 4
    OUTCOMES = 5


class ProtocolError(Exception):
    """The other side sent something that the protocol does not allow, or reported an error."""


@dataclass(frozen=True)
class Capacity:
    """The jobs that a worker takes."""

    max_buyers: int
    max_lots: int
    sequential: bool
    is_core: bool
    """Whether it is an FPGA core, real or simulated."""

    def holds(self, jobs: Jobs) -> Bools:
        sized = (jobs.buyers <= self.max_buyers) & (jobs.lots <= self.max_lots)
        return sized & (work(jobs) <= MAX_WORK) & (self.sequential or not jobs.rules.sequential)


def work(jobs: Jobs) -> Ints:
    """Roughly each job's worst number of steps. It is limited so that no batch takes long."""
    allocations = jobs.buyers + 1 if jobs.rules.sequential else 1
    ranking = jobs.buyers * np.maximum(8, jobs.buyers // 16)
    return jobs.rules.rounds * allocations * (ranking + jobs.lots + 80)


def most_bytes(jobs: Jobs) -> Ints:
    """Neither the jobs nor their outcomes make a payload longer than the sum of these."""
    return _JOBS.size + 8 + 6 * jobs.buyers + 4 * jobs.lots


def shared_secret() -> bytes:
    """From the environment, where other users of the machine cannot list it. Empty if none."""
    return os.fsencode(os.environ.get(SECRET_VARIABLE, ""))


def proof(secret: bytes, challenge: bytes) -> bytes:
    return hmac.digest(secret, b"commonwatt worker" + challenge, "sha256")


def encode_hello(capacity: Capacity, challenge: bytes) -> bytes:
    return _HELLO.pack(
        capacity.max_buyers, capacity.max_lots, capacity.sequential, capacity.is_core, challenge
    )


def decode_hello(payload: bytes) -> tuple[Capacity, bytes]:
    if len(payload) != _HELLO.size:
        raise ProtocolError(f"a greeting has {_HELLO.size} bytes, not {len(payload)}")
    *capacity, challenge = _HELLO.unpack(payload)
    return Capacity(*capacity), challenge


def encode_jobs(jobs: Jobs) -> bytes:
    rules = jobs.rules
    head = _JOBS.pack(len(jobs), rules.rounds, list(CURVES).index(rules.curve), rules.sequential)
    return head + _pack(
        (jobs.buyers, "<u4"),
        (jobs.lots, "<u4"),
        (jobs.buyer_limit, "<u2"),
        (jobs.need_lots, "<u4"),
        (jobs.lot_limit, "<u2"),
    )


def decode_jobs(payload: bytes) -> Jobs:
    """The kernels check no bounds, so everything that they rely on is checked here."""
    reader = _Reader(payload)
    count, rounds, curve, sequential = _JOBS.unpack(reader.take(_JOBS.size))
    if count > MAX_JOBS:
        raise ProtocolError(f"a batch has at most {MAX_JOBS} jobs, not {count}")
    if rounds == 0:
        raise ProtocolError("an auction needs at least one round")
    if curve >= len(CURVES):
        raise ProtocolError(f"there is no curve {curve}")
    buyers, lots = reader.column(count, "<u4"), reader.column(count, "<u4")
    buyer_limit = reader.column(int(buyers.sum()), "<u2")
    need_lots = reader.column(len(buyer_limit), "<u4")
    lot_limit = reader.column(int(lots.sum()), "<u2")
    reader.finish()
    if not need_lots.all():
        raise ProtocolError("a buyer must need at least one lot")
    rules = Rules(rounds, list(CURVES)[curve], sequential)
    return Jobs(rules, buyers, lots, buyer_limit, need_lots, lot_limit)


def encode_outcomes(outcomes: Outcomes) -> bytes:
    return _pack(
        (outcomes.rounds_used, "u1"),
        (outcomes.at_rest, "u1"),
        (outcomes.bid, "<u2"),
        (outcomes.ask, "<u2"),
        (outcomes.holder - UNSOLD, "<u2"),
    )


def decode_outcomes(payload: bytes, jobs: Jobs) -> Outcomes:
    reader = _Reader(payload)
    outcomes = Outcomes(
        rounds_used=reader.column(len(jobs), "u1"),
        at_rest=reader.column(len(jobs), "u1"),
        bid=reader.column(len(jobs.buyer_limit), "<u2"),
        ask=reader.column(len(jobs.lot_limit), "<u2"),
        holder=reader.column(len(jobs.lot_limit), "<u2"),
    )
    outcomes.holder[:] += UNSOLD
    reader.finish()
    return outcomes


def _pack(*columns: tuple[Ints, str]) -> bytes:
    return b"".join(column.astype(kind).tobytes() for column, kind in columns)


class _Reader:
    def __init__(self, payload: bytes) -> None:
        self._rest = memoryview(payload)

    def take(self, size: int) -> memoryview:
        if size > len(self._rest):
            raise ProtocolError("the message is shorter than its counts say")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def column(self, count: int, kind: str) -> Ints:
        return np.frombuffer(self.take(count * np.dtype(kind).itemsize), kind).astype(np.int64)

    def finish(self) -> None:
        if self._rest:
            raise ProtocolError("the message is longer than its counts say")

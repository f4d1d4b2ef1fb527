"""Signed messages between the members of a community, and waiting for them."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key, signer_of
from commonwatt.ledger.state.messages import Domain
from commonwatt.live.runtime.broker import Broker, Delivery
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.messages import Said, Stream
from commonwatt.live.runtime.view import View

OPERATOR = -1
"""The operator's number as a sender."""

_MESSAGE = "Message(bytes text)"
_SIGNATURE_DIGITS = 128
# Nobody runs more than a round ahead of those who wait for it.
_KEPT = 3
_ECHO_SECONDS = 60

_Result = TypeVar("_Result")
Task = Generator[None, None, _Result]
"""Work that yields to the daemon's loop whenever it must wait."""

_log = logging.getLogger(__name__)


class Turn(NamedTuple):
    """What a message is tied to."""

    moment: int
    """When the period, slot or stage starts that it is about."""
    round: int = 0


class Envelope(BaseModel, Generic[Said]):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    stream: str
    sender: Annotated[int, Field(ge=OPERATOR)]
    receiver: int | None = None
    turn: Turn
    body: Said


@dataclass(frozen=True)
class Limit:
    """How long to wait for others: until the market's clock shows a time, or patience ends."""

    market_time: int
    patience_seconds: float

    def times(self, factor: float) -> "Limit":
        return replace(self, patience_seconds=self.patience_seconds * factor)


def wait_until(view: View, is_done: Callable[[], object], limit: Limit) -> Task[None]:
    gives_up_at = time.monotonic() + limit.patience_seconds
    while not is_done() and view.now < limit.market_time and time.monotonic() < gives_up_at:
        yield


def seal(domain: Domain, key: Key, envelope: Envelope[Any]) -> bytes:
    """The signature in hexadecimal digits, a space, and the JSON that it covers."""
    text = envelope.model_dump_json().encode()
    return key.sign(domain.digest(_MESSAGE, keccak(text))).hex().encode() + b" " + text


class Peers:
    def __init__(
        self,
        view: View,
        broker: Broker,
        health: Health,
        identity: tuple[int, Key],
        on_news: Callable[[], None],
    ) -> None:
        self._view, self._broker, self._health, self._on_news = view, broker, health, on_news
        self.number, self._key = identity
        self._domain = Domain(view.deployment.node.chain_id, view.deployment.address)
        self._root = f"commonwatt/{view.deployment.address}"
        self._lock = threading.Lock()
        self._heard: dict[tuple[str, int], deque[Envelope[Any]]] = {}
        self._silent: set[int] = set()
        self._complained: set[tuple[str, str]] = set()
        self._listening: set[str] = set()
        self._watched_topic: str | None = None
        self._unechoed_since: float | None = None

    def listen(self, stream: Stream[Any]) -> None:
        self._listening.add(stream.name)
        receiver = f"/{self.number}" if stream.is_direct else ""
        self._broker.subscribe(
            f"{self._root}/+/{stream.name}{receiver}", partial(self._take, stream)
        )

    def watch(self, stream: Stream[Any]) -> None:
        """After any `listen`. A broker drops what its access list forbids, and does not say so."""
        self._watched_topic = own = f"{self._root}/{self.number}/{stream.name}"

        def expect_none() -> None:
            self._unechoed_since = None

        # Two filters that overlap would bring each message twice.
        topics = f"{self._root}/+/{stream.name}" if stream.name in self._listening else own
        self._broker.subscribe(topics, lambda got: expect_none() if got.topic == own else None)
        self._broker.on_connect(expect_none)

    @property
    def is_muted(self) -> bool:
        """Whether the broker is there, and has not passed the watched stream's last message on."""
        since = self._unechoed_since
        is_late = since is not None and time.monotonic() >= since + _ECHO_SECONDS
        return is_late and self._broker.is_connected

    def say(
        self,
        stream: Stream[Said],
        turn: Turn,
        body: Said,
        receiver: int | None = None,
        retain: bool = False,
    ) -> None:
        envelope = _envelope_of(stream)(
            stream=stream.name, sender=self.number, receiver=receiver, turn=turn, body=body
        )
        sender = "operator" if self.number == OPERATOR else self.number
        topic = f"{self._root}/{sender}/{stream.name}" + (f"/{receiver}" * stream.is_direct)
        if topic == self._watched_topic and self._unechoed_since is None:
            self._unechoed_since = time.monotonic()
        self._broker.publish(topic, seal(self._domain, self._key, envelope), retain)

    def heard(self, stream: Stream[Said], turn: Turn, sender: int) -> Said | None:
        with self._lock:
            kept = self._heard.get((stream.name, sender), ())
            return next((one.body for one in kept if one.turn == turn), None)

    def latest(self, stream: Stream[Said], sender: int) -> Said | None:
        with self._lock:
            kept = self._heard.get((stream.name, sender))
            return kept[-1].body if kept else None

    def gather(
        self, stream: Stream[Said], turn: Turn, senders: Collection[int], limit: Limit
    ) -> Task[dict[int, Said]]:
        """What the others among `senders` say in time. One that does not is waited for no more,
        until it is heard again."""
        others = [sender for sender in senders if sender != self.number]

        def awaited() -> list[int]:
            expected = (sender for sender in others if sender not in self._silent)
            return [sender for sender in expected if self.heard(stream, turn, sender) is None]

        yield from wait_until(
            self._view, lambda: not (awaited() and self._broker.is_connected), limit
        )
        if late := awaited():
            names = ("the operator" if one == OPERATOR else f"member {one}" for one in late)
            _log.warning("going on without %s: no %s came", ", ".join(names), stream.name)
            # The operator speaks first, so there would be nothing to hear it again by.
            self._silent |= set(late) - {OPERATOR}
        bodies = {sender: self.heard(stream, turn, sender) for sender in others}
        return {sender: body for sender, body in bodies.items() if body is not None}

    def expect_everyone(self) -> None:
        """Wait for the silent again, where a place that is missed cannot be taken later."""
        self._silent.clear()

    def _take(self, stream: Stream[Any], delivery: Delivery) -> None:
        verdict = self._judge(stream, delivery.payload)
        self._health.count("messages", verdict)
        if verdict == "accepted":
            self._on_news()
        elif not delivery.is_retained and (stream.name, verdict) not in self._complained:
            self._complained.add((stream.name, verdict))
            _log.warning(
                "dropped a %s message on %r: /metrics counts them", verdict, delivery.topic
            )

    def _judge(self, stream: Stream[Any], payload: bytes) -> str:
        text = payload[_SIGNATURE_DIGITS + 1 :]
        try:
            signature = bytes.fromhex(payload[:_SIGNATURE_DIGITS].decode())
            envelope = _envelope_of(stream).model_validate_json(text)
        except (ValueError, ValidationError):
            return "malformed"
        receiver = self.number if stream.is_direct else None
        if (envelope.stream, envelope.receiver) != (stream.name, receiver):
            return "replayed"
        signer = signer_of(self._domain.digest(_MESSAGE, keccak(text)), signature)
        if signer is None or signer != self._address_of(envelope.sender):
            return "forged"
        with self._lock:
            kept = self._heard.setdefault((stream.name, envelope.sender), deque(maxlen=_KEPT))
            if kept and envelope.turn <= kept[-1].turn:
                return "replayed"
            kept.append(envelope)
        self._silent.discard(envelope.sender)
        return "accepted"

    def _address_of(self, sender: int) -> str | None:
        mirror = self._view.mirror
        if sender == OPERATOR:
            return mirror.roles.operator
        return mirror.members[sender].key if sender < len(mirror.members) else None


def _envelope_of(stream: Stream[Said]) -> type[Envelope[Said]]:
    return Envelope[stream.body]  # type: ignore[name-defined]

"""Signed messages between the members of a community, and waiting for them."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from functools import partial
from typing import Annotated, Any, Generic, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from commonwatt.household.messages import OPERATOR, Messenger, Said, Stream, Turn
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key, signer_of
from commonwatt.ledger.state.messages import Domain
from commonwatt.live.runtime.broker import Broker, Incoming
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.loop import wait_until
from commonwatt.live.runtime.view import View

_MESSAGE = "Message(bytes text)"
_SIGNATURE_DIGITS = 128
# Nobody runs more than a round ahead of those who wait for it.
_KEPT = 3
_ECHO_SECONDS = 60

_log = logging.getLogger(__name__)


class Envelope(BaseModel, Generic[Said]):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    stream: str
    sender: Annotated[int, Field(ge=OPERATOR)]
    receiver: int | None = None
    turn: Turn
    body: Said


def seal(domain: Domain, key: Key, envelope: Envelope[Any]) -> bytes:
    """The signature in hexadecimal digits, a space, and the JSON that it covers."""
    text = envelope.model_dump_json().encode()
    return key.sign(domain.digest(_MESSAGE, keccak(text))).hex().encode() + b" " + text


class Peers(Messenger):
    def __init__(
        self,
        view: View,
        broker: Broker,
        health: Health,
        identity: tuple[int, Key],
        on_news: Callable[[], None],
        patience_seconds: float,
    ) -> None:
        self._view, self._broker, self._health, self._on_news = view, broker, health, on_news
        self.number, self._key = identity
        self._patience_seconds = patience_seconds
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

    async def gather(
        self,
        stream: Stream[Said],
        turn: Turn,
        senders: Collection[int],
        deadline: int,
        patience: float = 1,
    ) -> dict[int, Said]:
        others = [sender for sender in senders if sender != self.number]

        def awaited() -> list[int]:
            expected = (sender for sender in others if sender not in self._silent)
            return [sender for sender in expected if self.heard(stream, turn, sender) is None]

        def is_done() -> bool:
            return not (awaited() and self._broker.is_connected)

        await wait_until(self._view, is_done, deadline, patience * self._patience_seconds)
        if late := awaited():
            names = ("the operator" if one == OPERATOR else f"member {one}" for one in late)
            _log.warning("going on without %s: no %s came", ", ".join(names), stream.name)
            # The operator speaks first, so there would be nothing to hear it again by.
            self._silent |= set(late) - {OPERATOR}
        bodies = {sender: self.heard(stream, turn, sender) for sender in others}
        return {sender: body for sender, body in bodies.items() if body is not None}

    def expect_everyone(self) -> None:
        self._silent.clear()

    def _take(self, stream: Stream[Any], delivery: Incoming) -> None:
        verdict = self._judge(stream, delivery.payload)
        self._health.count("messages", verdict)
        if verdict == "accepted":
            self._on_news()
        elif not delivery.is_old and (stream.name, verdict) not in self._complained:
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

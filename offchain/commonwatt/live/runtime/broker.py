"""One connection to an MQTT broker, which comes back by itself."""

import logging
import os
import socket
import ssl
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.inputs.household import BrokerSettings
from commonwatt.live.runtime.health import Health
from commonwatt.model.errors import InputError, ServiceError

PASSWORD_VARIABLE = "COMMONWATT_MQTT_PASSWORD"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_CONNECT_SECONDS = 30
_LONGEST_PAUSE_SECONDS = 4
_ASLEEP_SECONDS = 30
_MAX_BYTES = 2**20

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Incoming:
    topic: str
    payload: bytes
    is_old: bool
    """It may be of any age: the broker had retained it, or this process was held up."""


class _Client(mqtt.Client):
    """After a pause of this process, what has piled up in its socket is not taken for news."""

    awake_at = 0.0

    @property
    def has_slept(self) -> bool:
        return time.time() > self.awake_at + _ASLEEP_SECONDS

    def loop_misc(self) -> MQTTErrorCode:
        """Called every second. Only a new connection ends a sleep."""
        if not self.has_slept:
            self.awake_at = time.time()
        elif self.is_connected() and isinstance(link := self.socket(), socket.socket):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
        return super().loop_misc()


class Broker:
    """Handlers run in a thread of its own. A message is acknowledged once its handler returns."""

    def __init__(
        self,
        settings: BrokerSettings,
        folder: Path,
        name: str,
        health: Health,
        keeps_session: bool = False,
    ) -> None:
        """With `keeps_session`, the broker keeps under `name` what `durable` topics miss.

        It may keep any other topic's messages too, and nothing marks them as old.
        """
        url = _parsed(settings.url)
        self._place = (url.hostname or "", url.port or _PORTS[url.scheme])
        self._name = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
        self._health = health
        self._handlers: dict[str, list[Callable[[Incoming], None]]] = defaultdict(list)
        self._durable: set[str] = set()
        self._greetings: list[Callable[[], None]] = []
        self._answered = threading.Event()
        self._refusal: str | None = None
        self._is_closing = self._is_resumed = False

        self._client = client = _Client(CallbackAPIVersion.VERSION2, name, not keeps_session)
        client.reconnect_delay_set(1, _LONGEST_PAUSE_SECONDS)
        client.on_connect = lambda _, __, flags, reason, ___: self._on_connect(flags, reason)
        client.on_disconnect = lambda *_: self._on_disconnect()
        client.on_subscribe = lambda _, __, ___, reasons, ____: self._on_subscribe(reasons)
        if url.username:
            client.username_pw_set(unquote(url.username), _password(settings, folder))
        elif settings.password_file:
            raise InputError(f"{self._name}: a password needs a user: write mqtt://USER@HOST")
        if url.scheme == "mqtts":
            client.tls_set_context(_tls(settings, folder))
        elif settings.ca_file or settings.certificate_file:
            raise InputError(f"{self._name}: certificates need TLS: write mqtts://")

    def subscribe(
        self, topics: str, handler: Callable[[Incoming], None], durable: bool = False
    ) -> None:
        """Before `connect`."""
        self._handlers[topics].append(handler)
        self._client.message_callback_add(topics, lambda _, __, got: self._deliver(topics, got))
        if durable:
            self._durable.add(topics)

    def on_connect(self, greeting: Callable[[], None]) -> None:
        """For what a broker that was restarted must be told again."""
        self._greetings.append(greeting)

    def leave_will(self, topic: str, payload: str) -> None:
        self._client.will_set(topic, payload, retain=True)

    def connect(self) -> None:
        try:
            self._client.connect(*self._place, keepalive=30)
        except (OSError, ValueError) as error:
            cause = getattr(error, "verify_message", None) or getattr(error, "strerror", None)
            raise ServiceError(
                f"{self._name}: no MQTT broker answers ({cause or error}): check the URL and the "
                "certificates, and that the broker is running"
            ) from None
        self._client.loop_start()
        if not self._answered.wait(_CONNECT_SECONDS) or self._refusal:
            self.close()
            raise ServiceError(
                f"{self._name}: the broker did not let us in ({self._refusal or 'no answer'}): "
                "check the user, the password, and whether it wants mqtts://"
            )

    def close(self) -> None:
        self._is_closing = True
        self._client.disconnect()
        self._client.loop_stop()

    def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, durable: bool = False
    ) -> None:
        """While the broker is away, a `durable` message waits for it and any other is lost."""
        self._client.publish(topic, payload, qos=int(durable), retain=retain)

    @property
    def is_connected(self) -> bool:
        return self._client.is_connected()

    def _on_connect(self, flags: mqtt.ConnectFlags, reason: ReasonCode) -> None:
        self._client.awake_at, self._is_resumed = time.time(), flags.session_present
        self._refusal = str(reason) if reason.is_failure else None
        if not reason.is_failure:
            # A round of a search is a chain of small messages, and each would wait 40 ms.
            with suppress(OSError):
                if isinstance(link := self._client.socket(), socket.socket):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._handlers:
                self._client.subscribe([(one, int(one in self._durable)) for one in self._handlers])
            for greeting in self._greetings:
                greeting()
            self._health.report(self._name, None)
        self._answered.set()

    def _on_disconnect(self) -> None:
        if not self._answered.is_set():
            self._refusal = "it hung up"
            self._answered.set()
        elif not self._is_closing and not self._refusal:
            self._health.report(self._name, f"{self._name}: the broker is away: trying again")

    def _on_subscribe(self, reasons: list[ReasonCode]) -> None:
        refused = [one for one, why in zip(self._handlers, reasons, strict=False) if why.is_failure]
        problem = f"{self._name}: it refuses to deliver {', '.join(refused)}: check its ACL"
        self._health.report(f"subscriptions at {self._name}", problem if refused else None)

    def _deliver(self, topics: str, message: mqtt.MQTTMessage) -> None:
        if len(message.payload) > _MAX_BYTES:
            return
        if message.retain and self._is_resumed and topics in self._durable:
            # It is the last of what was kept for us, and may overtake the rest.
            return
        is_old = bool(message.retain) or self._client.has_slept
        for handler in self._handlers[topics]:
            try:
                handler(Incoming(message.topic, bytes(message.payload), is_old))
            except Exception:
                # Raised, it would end the connection's thread, and the daemon would go deaf.
                _log.exception("could not handle a message on %r", message.topic)


def _parsed(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in _PORTS and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError("a broker's URL must look like mqtt://HOST:PORT or mqtts://USER@HOST:PORT")
    if parts.password is not None:
        raise InputError(
            f"a broker's URL must hold no password: put it in a file, or in {PASSWORD_VARIABLE}"
        )
    return parts


def _password(settings: BrokerSettings, folder: Path) -> str | None:
    if settings.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE)
    path = folder / settings.password_file
    return decode(path, read_bytes(path, _MAX_BYTES)).partition("\n")[0]


def _tls(settings: BrokerSettings, folder: Path) -> ssl.SSLContext:
    path = folder / settings.ca_file if settings.ca_file else None
    try:
        context = ssl.create_default_context(cafile=path)
        if settings.certificate_file:
            path = folder / settings.certificate_file
            context.load_cert_chain(path, password="")
    except OSError as error:
        raise InputError(
            f"{path}: cannot use it ({error.strerror}): name a PEM file, without a passphrase"
        ) from None
    return context

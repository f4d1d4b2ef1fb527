"""DSMR telegrams from a meter's P1 port, over a serial line or TCP."""

import logging
import os
import termios
import threading
import time
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import serial
from dsmr_parser import telegram_specifications as specifications
from dsmr_parser.clients.telegram_buffer import TelegramBuffer
from dsmr_parser.exceptions import ParseError
from dsmr_parser.parsers import TelegramParser

from commonwatt.live.meters.registers import Sample
from commonwatt.live.runtime.health import Health
from commonwatt.model.errors import CommonwattError, InputError

_SLOW_LINE = {"baudrate": 9600, "bytesize": 7, "parity": "E"}
_FAST_LINE = {"baudrate": 115_200, "bytesize": 8, "parity": "N"}
_VERSIONS = {
    "2.2": (specifications.V2_2, _SLOW_LINE),
    "3": (specifications.V3, _SLOW_LINE),
    "4": (specifications.V4, _FAST_LINE),
    "5": (specifications.V5, _FAST_LINE),
    "5B": (specifications.BELGIUM_FLUVIUS, _FAST_LINE),
}
_TIME = "P1_MESSAGE_TIMESTAMP"
_IMPORTS = ("ELECTRICITY_USED_TARIFF_1", "ELECTRICITY_USED_TARIFF_2")
_EXPORTS = ("ELECTRICITY_DELIVERED_TARIFF_1", "ELECTRICITY_DELIVERED_TARIFF_2")

_LONGEST_TELEGRAM = 2**14
_LARGEST_KWH = 10**9
_SILENCE_SECONDS = 60
_PAUSE_SECONDS = 0.5
_RETRY_SECONDS = 2

_log = logging.getLogger(__name__)


class Telegrams:
    """Turns a stream of bytes into samples. A telegram that fails its checksum is passed over."""

    def __init__(self, version: str, clock: Callable[[], int]) -> None:
        """`clock` times the telegrams of meters that have no clock."""
        whole = _VERSIONS[version][0]
        # Gas and water would only cost time, and can hold dates that do not exist.
        wanted = [
            one for one in whole["objects"] if one["value_name"] in (_TIME, *_IMPORTS, *_EXPORTS)
        ]
        self._parser = TelegramParser(whole | {"objects": wanted})
        self._clock = clock
        self._buffer, self._buffered = TelegramBuffer(), 0

    def feed(self, data: bytes) -> Iterator[Sample]:
        if self._buffered > _LONGEST_TELEGRAM:
            self._buffer, self._buffered = TelegramBuffer(), 0
        self._buffer.append(data.decode("latin-1"))
        self._buffered += len(data)
        for text in self._buffer.get_all():
            self._buffered = 0
            try:
                yield self._sample(self._parser.parse(text, throw_ex=True))
            except (ParseError, AttributeError, ValueError, ArithmeticError, TypeError) as error:
                _log.warning("passed over a damaged P1 telegram (%s)", type(error).__name__)

    def _sample(self, telegram: Any) -> Sample:
        registers_kwh = [
            [Decimal(getattr(telegram, name).value) for name in names]
            for names in (_IMPORTS, _EXPORTS)
        ]
        # Without a checksum, a damaged digit can turn into an exponent of a million.
        if not all(0 <= kwh < _LARGEST_KWH for side in registers_kwh for kwh in side):
            raise ValueError("a register is out of range")
        import_wh, export_wh = (int(1000 * sum(side)) for side in registers_kwh)
        stamp = getattr(telegram, _TIME, None)
        moment = int(stamp.value.timestamp()) if stamp and stamp.value else self._clock()
        return Sample(moment, import_wh, export_wh)


class P1Port:
    """Reads in a thread of its own, and opens the port again whenever it fails."""

    def __init__(self, place: str, version: str, clock: Callable[[], int], health: Health) -> None:
        if "://" in place and not place.startswith("tcp://"):
            raise InputError(f"meter.p1: {place!r} is no port: name a device, or tcp://HOST:PORT")
        self._place, self._version, self._clock, self._health = place, version, clock, health
        self._closing = threading.Event()

    def start(self, take: Callable[[Sample], None]) -> None:
        threading.Thread(target=self._keep_reading, args=[take], daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _keep_reading(self, take: Callable[[Sample], None]) -> None:
        while not self._closing.is_set():
            try:
                self._read(take)
            # pyserial lets a driver's refusal through as a termios.error, which is no OSError.
            except (OSError, termios.error, ValueError, CommonwattError) as error:
                number = getattr(error, "errno", None)
                cause = os.strerror(number) if number else error
                problem = f"{self._place}: cannot read the meter ({cause}): check meter.p1"
                self._health.report("the P1 port", problem)
                self._closing.wait(_RETRY_SECONDS)

    def _read(self, take: Callable[[Sample], None]) -> None:
        telegrams, silent_seconds = Telegrams(self._version, self._clock), 0.0
        url, line = self._place.replace("tcp://", "socket://", 1), _VERSIONS[self._version][1]
        with serial.serial_for_url(url, timeout=0, **line) as port:
            read_at = time.time()
            # Taking the bytes in batches costs far less than waking for each.
            while not self._closing.wait(_PAUSE_SECONDS):
                if time.time() > read_at + _SILENCE_SECONDS:
                    # This process was held up, so what waits in the port is not of the present.
                    return
                read_at = time.time()
                silent_seconds += _PAUSE_SECONDS
                for sample in telegrams.feed(port.read(_LONGEST_TELEGRAM)):
                    silent_seconds = 0
                    self._health.report("the P1 port", None)
                    take(sample)
                if silent_seconds > _SILENCE_SECONDS:
                    raise TimeoutError(f"no telegram of DSMR {self._version} for a minute")

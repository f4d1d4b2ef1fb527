"""What a daemon says of itself: its problems, /health and /metrics."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus

import prometheus_client as prometheus

from commonwatt.tcp import Page, parse_address, serving_pages

_COUNTERS = {
    "transactions": "Attempts to put something on the chain",
    "messages": "Messages from other households and the operator",
    "bills": "Bills that were recomputed",
    "slots": "Slots that the meter has passed",
}
_GAUGES = {
    "block": "The last block read",
    "market_time_seconds": "The market's clock at that block",
    "problems": "How many problems /health lists",
    "balance": "The household's credit, in the currency",
    "savings": "What the household has saved against the grid alone, in the currency",
    "min_voltage_pu": "The feeder's lowest voltage in the last slot",
    "max_voltage_pu": "The feeder's highest voltage in the last slot",
    "max_loading_percent": "The highest loading of a line or transformer in the last slot",
}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Position:
    block: int
    time: int
    is_idle: bool
    """It has done all that this block asks of it, and waits for nobody."""


class Health:
    def __init__(self, role: str) -> None:
        self.role = role
        self.position = Position(0, 0, is_idle=False)
        self._problems: dict[str, str] = {}
        self._lock = threading.Lock()
        self._registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self._registry)
        self._counters = {
            name: prometheus.Counter(
                f"commonwatt_{name}", text, ["result"], registry=self._registry
            )
            for name, text in _COUNTERS.items()
        }
        self._gauges: dict[str, prometheus.Gauge] = {}

    @property
    def problems(self) -> list[str]:
        with self._lock:
            return list(self._problems.values())

    def report(self, subject: str, problem: str | None) -> None:
        """Say what is wrong with something now, if anything. Only changes are logged."""
        with self._lock:
            before = self._problems.get(subject)
            if problem is None:
                self._problems.pop(subject, None)
            else:
                self._problems[subject] = problem
        if problem is not None and problem != before:
            _log.warning("%s", problem)
        elif problem is None and before is not None:
            _log.info("no longer a problem: %s", subject)

    def count(self, counter: str, result: str, amount: int = 1) -> None:
        self._counters[counter].labels(result).inc(amount)

    def measure(self, gauge: str, value: float) -> None:
        """A gauge appears with its first value, since a zero would be a statement too."""
        with self._lock:
            if gauge not in self._gauges:
                name, text = f"commonwatt_{gauge}", _GAUGES[gauge]
                self._gauges[gauge] = prometheus.Gauge(name, text, registry=self._registry)
        self._gauges[gauge].set(value)

    def page(self, path: str) -> Page:
        position, problems, path = self.position, self.problems, path.partition("?")[0]
        if path == "/metrics":
            self.measure("block", position.block)
            self.measure("market_time_seconds", position.time)
            self.measure("problems", len(problems))
            content = prometheus.generate_latest(self._registry)
            return HTTPStatus.OK, prometheus.CONTENT_TYPE_LATEST, content
        if path != "/health":
            return HTTPStatus.NOT_FOUND, "text/plain", b"Try /health or /metrics.\n"
        state = {
            "format": 1,
            "role": self.role,
            "healthy": not problems,
            "problems": problems,
            "block": position.block,
            "time": position.time,
            "idle": position.is_idle,
        }
        status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
        return status, "application/json", json.dumps(state).encode() + b"\n"


@contextmanager
def serving(health: Health, listen: str, setting: str) -> Iterator[None]:
    """`setting` is where the user gave the address."""
    address = parse_address(listen, setting)
    with serving_pages(address, setting, lambda path, _: health.page(path)) as server:
        _log.info("/health and /metrics are on %s, port %d", *server.address)
        yield

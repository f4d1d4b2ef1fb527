"""The loop of every daemon: look at the chain, do what is due, and sleep."""

import logging
import threading
import time
from collections.abc import Callable, Coroutine, Generator, Iterable
from types import coroutine
from typing import Any, Protocol

from commonwatt.live.runtime.health import Health, Position
from commonwatt.live.runtime.outbox import Job, Outbox
from commonwatt.live.runtime.view import View
from commonwatt.model.errors import ServiceError

_STALLED_SECONDS = 300

_log = logging.getLogger(__name__)


Routine = Coroutine[Any, Any, None]
"""Work that the loop steps on, from one `pause` to the next."""


@coroutine
def pause() -> Generator[None, None, None]:
    """Let the loop go on with its other work."""
    yield


async def wait_until(
    view: View, is_done: Callable[[], object], deadline: int, seconds: float
) -> None:
    """At most until the market's clock shows `deadline`, and for so many real seconds."""
    gives_up_at = time.monotonic() + seconds
    while not is_done() and view.now < deadline and time.monotonic() < gives_up_at:
        await pause()


class Role(Protocol):
    def observe(self) -> None:
        """Take in what the view has gained. It may still be far from the head."""

    def act(self) -> None:
        """Start the tasks that are due at the head."""

    def jobs(self) -> Iterable[Job]:
        """What the chain still lacks, most urgent first."""


class Loop:
    def __init__(self, view: View, health: Health, poll_seconds: float) -> None:
        self._view, self._health, self._poll_seconds = view, health, poll_seconds
        self._outbox = Outbox(health, self._look_soon)
        self._tasks: dict[str, Routine] = {}
        self._news = threading.Event()
        self._look_at = 0.0
        self._moved_at = time.monotonic()

    def wake(self) -> None:
        """From any thread: something has come that a task may be waiting for."""
        self._news.set()

    def start(self, name: str, task: Routine) -> None:
        """It ends any earlier task of that name."""
        if earlier := self._tasks.pop(name, None):
            earlier.close()
        self._tasks[name] = task

    def catch_up(self, role: Role) -> None:
        while not self._view.is_current:
            self._view.refresh()
            role.observe()
            self._view.tidy()

    def run(self, role: Role) -> None:
        while True:
            self._news.clear()
            if time.monotonic() >= self._look_at:
                self._look_at = time.monotonic() + self._poll_seconds
                self._look(role)
            elif self._step_tasks():
                self._look_soon()
            self._news.wait(self._look_at - time.monotonic())

    def _look(self, role: Role) -> None:
        view, is_idle = self._view, False
        # What a transaction did shows only in blocks that are read after it is through.
        may_send = self._outbox.is_free
        try:
            self._refresh()
            role.observe()
            if not view.is_current:
                self._look_soon()
            elif view.has_stepped_back:
                # What was due at this time has been done once, and what comes next is refused.
                self._tasks.clear()
                is_idle = may_send
            else:
                role.act()
                self._step_tasks()
                is_idle = may_send and not self._outbox.offer(role.jobs()) and not self._tasks
            view.tidy()
        except ServiceError as error:
            self._health.report("the node", str(error))
            self._step_tasks()
        else:
            self._health.report("the node", self._clock_problem())
        self._health.position = Position(view.block.number, view.now, is_idle)

    def _refresh(self) -> None:
        before = self._view.block
        self._view.refresh()
        if self._view.block != before:
            self._moved_at = time.monotonic()

    def _clock_problem(self) -> str | None:
        if self._view.has_stepped_back:
            return "the chain's clock has stepped back: waiting for it to catch up"
        if time.monotonic() - self._moved_at < _STALLED_SECONDS:
            return None
        return (
            f"the chain has made no block for {_STALLED_SECONDS // 60} minutes, so the market's "
            "clock stands still: give the node a block time"
        )

    def _step_tasks(self) -> bool:
        """Whether one has ended."""
        ended = []
        for name, task in self._tasks.items():
            try:
                task.send(None)
            except StopIteration:
                ended.append(name)
                self._health.report(name, None)
            except Exception as error:
                # The meter must still be read and the bills settled, whatever went wrong here.
                ended.append(name)
                if not isinstance(error, ServiceError):
                    _log.exception("a bug stopped %s", name)
                self._health.report(name, f"{name} failed: {error}")
        for name in ended:
            del self._tasks[name]
        return bool(ended)

    def _look_soon(self) -> None:
        self._look_at = 0
        self._news.set()

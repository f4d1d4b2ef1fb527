"""What goes wrong in the soak, each for some steps of the clock. Faults may overlap."""

import logging
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from commonwatt.live.rig.fast_clock import FastClock, wait_for
from commonwatt.live.rig.processes import Daemon, stop_all
from commonwatt.live.rig.rig import Rig
from tests.proxy import Proxy

Fault = Iterator[None]
"""It is stepped on once for each step of the clock."""

_LONGEST_STEPS = 9

_log = logging.getLogger(__name__)


class Faults:
    def __init__(
        self, rig: Rig, clock: FastClock, proxy: Proxy, victims: Sequence[Daemon], seed: int
    ) -> None:
        self._rig, self._clock, self._proxy, self._victims = rig, clock, proxy, victims
        self._rng, self._node = random.Random(seed), rig.deployment.node
        self._running: list[tuple[str, Fault]] = []
        self._is_flaky = False
        self.counts: Counter[str] = Counter()

    @property
    def is_calm(self) -> bool:
        return not self._running

    def begin_one(self) -> None:
        kinds: dict[str, Callable[[], Fault]] = {
            "kill": self._kill,
            "node outage": self._node_outage,
            "broker outage": self._broker_outage,
            "reorganisation": self._reorganisation,
            "lost answers": self._lost_answers,
        }
        running = [name for name, _ in self._running if name != "kill"]
        name = self._rng.choice([name for name in kinds if name not in running])
        self.counts[name] += 1
        _log.info("%s begins at %d", name, self._rig.deployment.time())
        self._running.append((name, kinds[name]()))

    def step(self) -> None:
        """Just after the clock has moved, while the daemons are at work."""
        for name, fault in list(self._running):
            if next(fault, True):
                _log.info("%s ends at %d", name, self._rig.deployment.time())
                self._running.remove((name, fault))

    def _a_while(self) -> Fault:
        for _ in range(self._rng.randrange(_LONGEST_STEPS)):
            yield

    def _kill(self) -> Fault:
        victim = self._rng.choice([one for one in self._victims if one.process])
        time.sleep(self._rng.uniform(0, 0.3))
        victim.kill()
        _log.info("killed %s", victim.name)
        yield from self._a_while()
        # A daemon does not start without its node and its broker: a service manager tries again.
        while self._proxy.is_down or self._is_flaky or not self._rig.broker.process:
            yield
        victim.start()
        self._clock.wait()

    def _node_outage(self) -> Fault:
        self._proxy.is_down, self._clock.unheeded = True, {self._rig.operator, *self._rig.agents}
        yield
        yield from self._a_while()
        # About half of them outlast a daemon's quick retries.
        time.sleep(self._rng.uniform(0, 3))
        self._proxy.is_down, self._clock.unheeded = False, set()

    def _broker_outage(self) -> Fault:
        if self._rng.random() < 0.5:
            stop_all([self._rig.broker])
        else:
            self._kill_broker()
        yield
        yield from self._a_while()
        self._rig.broker.start()

    def _kill_broker(self) -> None:
        """Once it has saved what it acknowledged: no meter sends that again."""
        self._clock.wait()
        saved = self._rig.folder / "mosquitto.db"
        saves: set[int] = set()

        def has_saved_twice() -> bool:
            saves.add(saved.stat().st_mtime_ns)
            return len(saves) > 2

        wait_for(has_saved_twice, "the broker does not save its sessions")
        self._rig.broker.kill()
        self.counts["of the broker outages by a kill"] += 1
        _log.info("killed the broker")

    def _reorganisation(self) -> Fault:
        snapshot = self._node.request("evm_snapshot")
        yield
        yield from self._a_while()
        now = self._node.block().time
        self._node.request("evm_revert", snapshot)
        self._node.set_time(now + 1)

    def _lost_answers(self) -> Fault:
        self._proxy.fail_now_and_then(self._rng.getrandbits(32), chance=0.05)
        self._is_flaky = True
        yield
        yield from self._a_while()
        self._proxy.fault, self._is_flaky = lambda method: None, False

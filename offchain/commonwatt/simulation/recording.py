"""Settles a run on a chain while it is simulated, and hands the chain's logs to a bookkeeper."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from commonwatt.audit.verdict import Verdict
from commonwatt.ledger.abi import Log
from commonwatt.ledger.dev_nodes import chain_kind, open_chain
from commonwatt.ledger.labels import Labels
from commonwatt.ledger.ledger_file import Header
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.units import total
from commonwatt.simulation.bookkeeper import Bookkeeper
from commonwatt.simulation.bookkeeping import Batch, Brief
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.stagehand import Stagehand
from commonwatt.simulation.steps import Outcome, Stage

_PERIODS_AHEAD = 2


class Recording:
    """The transactions go out from a thread, so that a node and this process work side by side."""

    def __init__(
        self, kind: str, stagehand: Stagehand, bookkeeper: Bookkeeper, thread: ThreadPoolExecutor
    ) -> None:
        self._kind, self._stagehand = kind, stagehand
        self._bookkeeper, self._thread = bookkeeper, thread
        self._setup_gas = stagehand.gas_used
        self._playing: deque[Future[None]] = deque()
        self._periods = 0

    def add(self, outcome: Outcome) -> None:
        self._periods += 1
        script = self._stagehand.script(outcome)
        self._playing.append(self._thread.submit(self._stagehand.play, script))
        self._wait(_PERIODS_AHEAD)
        bills_nano = total(outcome.bills.charge_nano, axis=1).tolist()
        self._bookkeeper.take(Batch(self._new_logs(), {outcome.period.index: bills_nano}))

    def finish(self) -> tuple[ChainUse, Verdict]:
        stagehand, deployment = self._stagehand, self._stagehand.deployment
        self._wait(0)
        stagehand.finish()
        last = deployment.closing(deployment.node.block(), range(self._periods))
        self._bookkeeper.take(Batch(self._new_logs(), {}, last))
        gas_used = stagehand.gas_used - self._setup_gas
        use = ChainUse(
            self._kind, self._setup_gas, gas_used, stagehand.max_transaction_gas, deployment.address
        )
        return use, self._bookkeeper.verdict()

    def _wait(self, periods_ahead: int) -> None:
        while len(self._playing) > periods_ahead:
            self._playing.popleft().result()

    def _new_logs(self) -> list[Log]:
        logs = self._stagehand.logs
        return [logs.popleft() for _ in range(len(logs))]


@contextmanager
def recording(
    scenario: Scenario, stages: Sequence[Stage], chain: str, path: Path
) -> Iterator[Recording]:
    with open_chain(chain) as node:
        stagehand = Stagehand(scenario, node)
        for stage in stages:
            stage.set_up(stagehand)
        deployment = stagehand.deployment
        labels = Labels.of(scenario.settings, scenario.roster.members)
        header = Header(chain_id=node.chain_id, address=deployment.address, labels=labels)
        with closing(Bookkeeper(Brief(path, header, deployment.contracts))) as bookkeeper:
            thread = ThreadPoolExecutor(max_workers=1)
            try:
                yield Recording(chain_kind(chain), stagehand, bookkeeper, thread)
            finally:
                thread.shutdown(cancel_futures=True)

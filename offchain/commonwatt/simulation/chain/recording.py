"""Settles a run on a chain while it is simulated, and writes and audits the chain's records."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from commonwatt.audit.auditor import Auditor
from commonwatt.audit.sources import FILE_LIMITS
from commonwatt.audit.verdict import Fault, Verdict
from commonwatt.ledger.chain.dev_nodes import chain_kind, open_chain
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.files.ledger_file import Header, LedgerWriter
from commonwatt.ledger.state.records import Record, Settled
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.units import total
from commonwatt.simulation.chain.replay import Replay
from commonwatt.simulation.outcome import Outcome
from commonwatt.simulation.scenario import Scenario

if TYPE_CHECKING:
    from commonwatt.grid.network import Network

_PERIODS_AHEAD = 2


class Recording:
    """The transactions go out from a thread, so that a node and this process work side by side."""

    def __init__(
        self,
        kind: str,
        replay: Replay,
        labels: Labels,
        file: BinaryIO,
        thread: ThreadPoolExecutor,
    ) -> None:
        self._kind, self._replay, self._thread = kind, replay, thread
        deployment = replay.deployment
        header = Header(
            chain_id=deployment.node.chain_id, address=deployment.address, labels=labels
        )
        self._writer = LedgerWriter(file, header)
        self._auditor = Auditor(header.chain_id, header.address, labels)
        self._setup_gas = replay.gas_used
        self._playing: deque[Future[None]] = deque()
        self._simulated_nano: dict[int, list[int]] = {}
        self._periods = 0

    def add(self, outcome: Outcome) -> None:
        self._periods += 1
        self._simulated_nano[outcome.period.index] = total(
            outcome.bills.charge_nano, axis=1
        ).tolist()
        self._playing.append(self._thread.submit(self._replay.play, self._replay.sign(outcome)))
        self._wait(_PERIODS_AHEAD)

    def finish(self) -> tuple[ChainUse, Verdict]:
        replay, deployment = self._replay, self._replay.deployment
        self._wait(0)
        replay.finish()
        self._wait(0)
        self._take(deployment.closing(deployment.node.block(), range(self._periods)))
        self._writer.finish()
        gas_used = replay.gas_used - self._setup_gas
        use = ChainUse(
            self._kind, self._setup_gas, gas_used, replay.max_transaction_gas, deployment.address
        )
        return use, self._auditor.verdict(limits=FILE_LIMITS)

    def _wait(self, periods_ahead: int) -> None:
        while len(self._playing) > periods_ahead:
            self._playing.popleft().result()
        logs = self._replay.logs
        for record in self._replay.deployment.records_in(
            [logs.popleft() for _ in range(len(logs))]
        ):
            self._take(record)

    def _take(self, record: Record) -> None:
        self._writer.write(record)
        self._auditor.take(record)
        # The run's tables are written from the simulation, so they must be what was settled.
        if isinstance(record, Settled) and record.tally.charge_nano != self._simulated_nano.pop(
            record.period
        ):
            self._auditor.report(
                [Fault("the chain's bills are not the simulation's")], record.period
            )


@contextmanager
def recording(
    scenario: Scenario, network: "Network | None", chain: str, path: Path
) -> Iterator[Recording]:
    with open_chain(chain) as node, path.open("wb") as file:
        replay = Replay(scenario, node)
        if network:
            for call in GenomePool(replay.deployment).publish_network(network.to_bytes()):
                replay.send(call)
        labels = Labels.of(scenario.settings, scenario.roster.members)
        thread = ThreadPoolExecutor(max_workers=1)
        try:
            yield Recording(chain_kind(chain), replay, labels, file, thread)
        finally:
            thread.shutdown(cancel_futures=True)

"""A run's logs become its ledger file and its audit. Nothing here talks to the chain."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from commonwatt.audit.auditor import Auditor
from commonwatt.audit.sources import FILE_LIMITS
from commonwatt.audit.verdict import Fault, Verdict
from commonwatt.ledger.abi import Log
from commonwatt.ledger.events import records_in
from commonwatt.ledger.ledger_file import Header, LedgerWriter
from commonwatt.ledger.records import Closing, Settled


@dataclass(frozen=True)
class Brief:
    path: Path
    header: Header
    contracts: Mapping[str, str]
    """Their names, by address."""


@dataclass(frozen=True)
class Batch:
    logs: Sequence[Log]
    simulated_nano: Mapping[int, list[int]]
    """By period, each member's bill in the simulation. It comes no later than the chain's."""
    closing: Closing | None = None
    """In the last batch only."""


def keep_books(brief: Brief, batches: Iterable[Batch]) -> Verdict:
    header = brief.header
    auditor = Auditor(header.chain_id, header.address, header.labels)
    simulated_nano: dict[int, list[int]] = {}
    with brief.path.open("wb") as file:
        writer = LedgerWriter(file, header)
        for batch in batches:
            simulated_nano |= batch.simulated_nano
            records = [*records_in(batch.logs, brief.contracts), *filter(None, [batch.closing])]
            for record in records:
                writer.write(record)
                auditor.take(record)
                # The run's tables are written from the simulation, so it must be what was settled.
                if isinstance(record, Settled):
                    simulated = simulated_nano.pop(record.period)
                    if record.tally.bill_nano != simulated:
                        fault = Fault("the chain's bills are not the simulation's")
                        auditor.report([fault], record.period)
        writer.finish()
    return auditor.verdict(limits=FILE_LIMITS)

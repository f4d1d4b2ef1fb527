"""An audited ledger, and the results that its records come to."""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.audit.verdict import Verdict
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.period import Settling
from commonwatt.ledger.state.records import Closing
from commonwatt.model.results import Joiner, Results
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades


@dataclass(frozen=True)
class AuditedLedger:
    chain_id: int
    address: str
    labels: Labels
    mirror: Mirror
    """Terms, members, every version of every period, and payments."""
    closing: Closing
    """The balances and the market's clock at the last block read."""
    verdict: Verdict
    head: bytes = b""
    """The hash of that block, where the records come from a chain."""

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.labels.member(number).id for number in range(len(self.mirror.members)))

    @property
    def settled_periods(self) -> list[int]:
        return sorted(period for period, state in self.mirror.periods.items() if state.versions)

    def results(self, periods: range, as_of: int | None = None) -> Results:
        """Whole periods, as last settled, or as they stood just before the market time `as_of`.

        In a period that is not settled nobody counts as enrolled, so nothing is missing or billed.
        """
        terms, description = self.mirror.terms, self.mirror.description
        nobody = np.zeros((len(self.mirror.members), terms.period_slots), np.bool_)
        versions = [self._version(period, as_of) for period in periods]
        inputs = [
            self._with_joiners(version or self._blank(period))
            for period, version in zip(periods, versions, strict=True)
        ]
        timeline = Timeline(
            terms.schedule.start(periods.start),
            terms.slot_seconds,
            len(periods) * terms.period_slots,
        )
        joiner = Joiner(timeline.slots)
        for settling in inputs:
            joiner.add(settling.readings(), settling.trades, settling.bills(terms.rule))
        readings, trades, bills = joiner.joined()
        return Results(
            name=self.labels.name,
            zone=description.timezone,
            currency=description.currency,
            market=description.market,
            rule=terms.rule,
            members=self.members,
            timeline=timeline,
            enrolled=np.concatenate(
                [self.mirror.enrolled(one.period) if one else nobody for one in versions], axis=1
            ),
            tariff=Tariff.join([settling.tariff for settling in inputs]),
            readings=readings,
            trades=trades,
            bills=bills,
            share_bp=np.concatenate([settling.share_bp() for settling in inputs], axis=1)
            if terms.key == "static"
            else None,
        )

    def _version(self, period: int, as_of: int | None) -> Settling | None:
        versions = reversed(self.mirror.period(period).versions)
        return next((one.inputs for one in versions if as_of is None or one.time < as_of), None)

    def _blank(self, period: int) -> Settling:
        tariff = self.mirror.period(period).tariff or Tariff.flat(
            self.mirror.terms.period_slots, 0, 0
        )
        return Settling(period, tariff, (), Trades.of(), allocated=self.mirror.terms.allocated)

    def _with_joiners(self, settling: Settling) -> Settling:
        """With a row for each member that has joined since, too."""
        joined_since = len(self.mirror.members) - len(settling.reading_rows)
        return replace(settling, reading_rows=settling.reading_rows + (None,) * joined_since)

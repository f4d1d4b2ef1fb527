"""A ledger's settlements, cut into calendar months."""

from dataclasses import replace
from typing import Any

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.model.month import Month
from commonwatt.model.results import Results
from commonwatt.model.rule import Bills


class History:
    """Periods need not begin at local midnight, so one may have slots in two months."""

    def __init__(self, ledger: AuditedLedger) -> None:
        self._books = ledger
        self._schedule = ledger.mirror.terms.schedule
        self._zone = ledger.mirror.description.timezone
        self._versions = {p: ledger.mirror.period(p).versions for p in ledger.settled_periods}

    def months(self) -> list[Month]:
        """Those in which a settled slot starts."""
        timelines = map(self._schedule.timeline, self._versions)
        ends = {one.time_of(slot) for one in timelines for slot in (0, one.slots - 1)}
        return sorted({Month.at(time, self._zone) for time in ends})

    def results(self, month: Month, at: int | None = None) -> Results:
        """The month as it stands, or as it stood at a market time."""
        periods = self._settled_in(month)
        as_of = None if at is None else at + 1
        whole = self._books.results(range(periods[0], periods[-1] + 1), as_of)
        return _window(whole, month.span(whole.timeline, self._zone))

    def changed_since(self, month: Month, time: int) -> bool:
        return any(self._versions[period][-1].time > time for period in self._settled_in(month))

    def awaits_correction(self, month: Month) -> bool:
        """Whether a revised reading is on the ledger and not yet in the bills."""
        states = map(self._books.mirror.period, self._settled_in(month))
        return any(state.revised or state.settling for state in states)

    def opened_at(self, month: Month) -> int | None:
        """When the last of the time before the month was first settled, if any of it has been."""
        start = month.start(self._zone)
        earlier = (period for period in self._versions if self._schedule.start(period) < start)
        return max((self._versions[period][0].time for period in earlier), default=None)

    def superseded_at(self, month: Month) -> int | None:
        """When the next month was settled to its end, so that its statement took over."""
        after_next = month.plus(2)
        if self._schedule.end(max(self._versions)) < after_next.start(self._zone):
            return None
        return self.opened_at(after_next)

    def _settled_in(self, month: Month) -> list[int]:
        first = self._schedule.period_at(month.start(self._zone))
        last = self._schedule.period_at(month.plus(1).start(self._zone) - 1)
        return [period for period in range(first, last + 1) if period in self._versions]


def _window(results: Results, span: slice) -> Results:
    kept = (span.start <= results.trades.slot) & (results.trades.slot < span.stop)
    columns: dict[str, Any] = {
        name: column[kept] if name == "delivered_wh" else column[..., span]
        for name, column in vars(results.bills).items()
    }
    return replace(
        results,
        timeline=results.timeline.window(span.start, span.stop),
        enrolled=results.enrolled[:, span],
        tariff=results.tariff.at(span),
        readings=results.readings.window(span.start, span.stop),
        trades=results.trades.where(kept).shifted(-span.start),
        bills=Bills(**columns),
        share_bp=None if results.share_bp is None else results.share_bp[:, span],
    )

"""What is within the rules, but what an auditor would want to know."""

from collections import defaultdict
from collections.abc import Iterator

from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import PROVIDER_RANK

_LISTED = 10


def notes_on(mirror: Mirror, now: int) -> Iterator[str]:
    periods_by_note: dict[str, list[int]] = defaultdict(list)
    for period in sorted(mirror.periods):
        for note in _notes_on_period(mirror, period, now):
            periods_by_note[note].append(period)
    for note, periods in periods_by_note.items():
        listed = ", ".join(map(str, periods[:_LISTED]))
        more = f" and {len(periods) - _LISTED:,} more" if len(periods) > _LISTED else ""
        yield f"{note}: period{'s' if len(periods) > 1 else ''} {listed}{more}."


def _notes_on_period(mirror: Mirror, period: int, now: int) -> Iterator[str]:
    state, schedule = mirror.periods[period], mirror.terms.schedule
    if state.orders and now >= schedule.clear_by(period) and not mirror.is_cleared(period):
        yield "The operator did not clear the orders, so all energy is pooled"
    if len(state.seals) > len(state.orders) and now >= schedule.reveal_by(period):
        yield "An order was committed and not revealed"
    if mirror.is_due(period, now):
        yield "Due, but not yet settled"
    if state.versions and state.versions[-1].tally.gaps:
        yield "Settled with missing readings"
    if len(state.versions) > 1:
        yield "Settled again after a correction"
    if any(rank >= PROVIDER_RANK for rank, _ in state.readings.values()):
        yield "Readings were stated by the data provider"

"""What is within the rules, but what an auditor would want to know."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby

from commonwatt.audit.months import notes_on_months
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import PROVIDER_RANK, Record

_LISTED = 10


class MemberNotes:
    """What the operator did to members by itself. The mirror keeps only the outcome of that."""

    def __init__(self) -> None:
        self._events: dict[str, list[tuple[int, int]]] = defaultdict(list)
        """By note: the member, and when."""

    def take(self, mirror: Mirror, record: Record) -> None:
        def is_past(slot: int, time: int) -> bool:
            return mirror.terms.slot_start(slot) < time

        if isinstance(record, records.KeysReplaced):
            meter = mirror.members[record.member].meter
            if record.keys.capacity_wh > meter.capacity_wh:
                self._events["A meter's capacity was raised"].append((record.member, record.time))
        match record:
            case records.Admitted() if is_past(record.meter.first_slot, record.time):
                note = "Admitted with a first day in the past"
            case records.Removed() if is_past(record.stop_slot, record.time):
                note = "Removed with a last day in the past"
            case records.KeysReplaced(consent=None):
                note = "Keys were replaced without the member's consent"
            case records.KeysRestored():
                note = "A member took back keys that were replaced without its consent"
            case _:
                return
        self._events[note].append((record.member, record.time))

    def notes(self, mirror: Mirror, labels: Labels, now: int) -> Iterator[str]:
        """A note for each day, so that one late admission is not lost among the founders."""
        proposals = (mirror.proposal(member, now) for member in range(len(mirror.members)))
        proposed = [(one.member, one.time) for one in proposals if one]
        for note, events in (self._events | {"New keys are proposed": proposed}).items():
            names_by_day: dict[str, list[str]] = defaultdict(list)
            for member, time in events:
                names_by_day[_day(mirror, time)].append(labels.member(member).id)
            for day, names in names_by_day.items():
                yield f"{note} (done on {day}): {_listed('member', names)}."


def notes_on(mirror: Mirror, now: int) -> Iterator[str]:
    if mirror.successor is not None:
        yield f"The community is retired. Its successor is {mirror.successor}."
    for other in sorted({paid.counterpart for paid in mirror.payments if paid.counterpart}):
        yield f"Balances were carried to or from {other}, on the treasurer's word: audit that too."
    yield from notes_on_months(mirror)
    periods_by_note: dict[str, list[int]] = defaultdict(list)
    for period in sorted(mirror.periods):
        for note in _notes_on_period(mirror, period, now):
            periods_by_note[note].append(period)
    for note, periods in periods_by_note.items():
        yield f"{note}: {_when(mirror, periods)}."


def _when(mirror: Mirror, periods: Sequence[int]) -> str:
    """Where nobody orders, nobody knows a period by its number."""
    if mirror.has_orders:
        return _listed("period", periods)
    schedule, spans = mirror.terms.schedule, []
    for _, numbered in groupby(enumerate(periods), lambda pair: pair[1] - pair[0]):
        run = [period for _, period in numbered]
        # Once the clocks have changed, a period's middle is still in the day that it stands for.
        middles = (schedule.start(run[end]) + schedule.period_seconds // 2 for end in (0, -1))
        spans.append(" to ".join(dict.fromkeys(_day(mirror, time) for time in middles)))
    return _some(list(dict.fromkeys(spans)))


def _listed(noun: str, items: Sequence[object]) -> str:
    return f"{noun}{'s' if len(items) > 1 else ''} {_some(items)}"


def _some(items: Sequence[object]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return f"{', '.join(map(str, items[:_LISTED]))}{more}"


def _day(mirror: Mirror, time: int) -> str:
    try:
        return datetime.fromtimestamp(time, mirror.description.timezone).date().isoformat()
    except (OverflowError, OSError, ValueError):
        return f"at time {time}"


def _notes_on_period(mirror: Mirror, period: int, now: int) -> Iterator[str]:
    state, schedule = mirror.periods[period], mirror.terms.schedule
    if state.tariff_corrected:
        yield "The operator corrected the tariff after it was published"
    if mirror.is_private:
        return
    if state.orders and now >= schedule.clear_by(period) and not mirror.is_cleared(period):
        yield "The operator did not clear the orders, so all energy is pooled"
    if len(state.seals) > len(state.orders) and now >= schedule.reveal_by(period):
        yield "An order was committed and not revealed"
    if mirror.is_due(period, now):
        yield "Due, but not yet settled"
    if state.versions and state.versions[-1].tally.gaps:
        yield "Settled with missing readings"
    if mirror.untrimmed(period):
        yield "A member's slots after its removal still count"
    if len(state.versions) > 1:
        yield "Settled again after a correction"
    if any(rank >= PROVIDER_RANK for rank, _ in state.readings.values()):
        yield "Readings were stated by the data provider"

"""Settling what is due, and finalising what can no longer change. Any key may do both."""

from commonwatt.admin.books import Books
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.model.progress import Progress, silent

# A daemon got there first, or a reading came in meanwhile. The next round sees how things stand.
_OVERTAKEN = ("AlreadySettled", "WrongPart", "NotTheReadings", "NotTheTally", "AlreadyFinalised")
_ROUNDS = 5


def due_periods(books: Books) -> list[int]:
    return [
        period for period in sorted(books.mirror.periods) if books.mirror.is_due(period, books.now)
    ]


def untrimmed_periods(books: Books) -> list[int]:
    """The open periods that still count a member's slots after its removal."""
    mirror = books.mirror
    return [
        period
        for period in sorted(mirror.periods)
        if mirror.untrimmed(period) and not mirror.is_closed(period, books.now)
    ]


def settle_due(books: Books, relay: Relay, progress: Progress = silent) -> set[int]:
    """A settlement that was interrupted ends on its old readings, so one may take two rounds."""
    settled = set()
    for rounds_left in reversed(range(_ROUNDS)):
        books.refresh()
        if not (due := due_periods(books)):
            break
        for done, period in enumerate(due, 1):
            try:
                relay.settle(books.mirror.settling(period))
                settled.add(period)
            except RevertedError as error:
                if error.name not in _OVERTAKEN or not rounds_left:
                    raise
            progress("Settling", done, len(due))
    return settled


def finalise_closed(books: Books, relay: Relay, progress: Progress = silent) -> None:
    """With a token: collect every bill whose corrections have closed."""
    settle_due(books, relay, progress)
    closed = [
        (period, state.versions[-1].tally)
        for period, state in sorted(books.mirror.periods.items())
        if state.versions and not state.finalised and books.mirror.is_closed(period, books.now)
    ]
    for done, (period, tally) in enumerate(closed, 1):
        try:
            relay.finalise(period, tally)
        except RevertedError as error:
            if error.name not in _OVERTAKEN:
                raise
        progress("Collecting final bills", done, len(closed))
    books.refresh()

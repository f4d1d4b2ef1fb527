"""Settling what is due, and finalising what can no longer change. Any key may do both."""

from commonwatt.admin.desk import Desk
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.model.progress import Progress, silent

# A daemon got there first, or a reading came in meanwhile. The next round sees how things stand.
_OVERTAKEN = ("AlreadySettled", "WrongPart", "NotTheReadings", "NotTheTally", "AlreadyFinalised")
_ROUNDS = 5


def due_periods(desk: Desk) -> list[int]:
    return [
        period for period in sorted(desk.mirror.periods) if desk.mirror.is_due(period, desk.now)
    ]


def settle_due(desk: Desk, relay: Relay, progress: Progress = silent) -> set[int]:
    """A settlement that was interrupted ends on its old readings, so one may take two rounds."""
    settled = set()
    for rounds_left in reversed(range(_ROUNDS)):
        desk.refresh()
        if not (due := due_periods(desk)):
            break
        for done, period in enumerate(due, 1):
            try:
                relay.settle(desk.mirror.settling(period))
                settled.add(period)
            except RevertedError as error:
                if error.name not in _OVERTAKEN or not rounds_left:
                    raise
            progress("Settling", done, len(due))
    return settled


def finalise_closed(desk: Desk, relay: Relay, progress: Progress = silent) -> None:
    """With a token: collect every bill whose corrections have closed."""
    settle_due(desk, relay, progress)
    closed = [
        (period, state.versions[-1].tally)
        for period, state in sorted(desk.mirror.periods.items())
        if state.versions and not state.finalised and desk.mirror.is_closed(period, desk.now)
    ]
    for done, (period, tally) in enumerate(closed, 1):
        try:
            relay.finalise(period, tally)
        except RevertedError as error:
            if error.name not in _OVERTAKEN:
                raise
        progress("Collecting final bills", done, len(closed))
    desk.refresh()

"""What a slot's contest has decided for one household."""

import logging
from dataclasses import dataclass

from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.live.agent.home import Home
from commonwatt.model.errors import ServiceError
from commonwatt.model.units import MAX_WH

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    generated_wh: int = 0
    """Under its bid."""
    reactive_varh: int = 0
    curtailed_wh: int = 0
    export_cap_wh: int | None = None


def outcome_of(home: Home, period: int, slot: int) -> Outcome:
    book, number = GenomeMirror(home.view.mirror), home.number
    contest = book.contests(period).get(slot)
    if contest is None or not contest.closed:
        return Outcome()
    from commonwatt.live.runtime.contests import decided

    try:
        result = decided(book, contest, contest.winner)
    except ServiceError as error:
        # It stays on the chain, so raising would stop the check of the bills for good.
        _log.warning("%s", error)
        return Outcome()
    if number not in result.task.owners:
        return Outcome()
    # It runs only for a bid as it was signed, and only if trades pay for it.
    own_bids = [bid for bid in result.task.bids if bid.member == number]
    runs = home.view.mirror.is_cleared(period) and set(own_bids) <= set(book.bids(period))
    points = result.set_points
    cap_wh = int(points.export_cap_wh[number])
    return Outcome(
        int(points.generated_wh[number]) * runs,
        int(points.reactive_varh[number]) * runs,
        int(points.curtailed_wh[number]),
        None if cap_wh == MAX_WH else cap_wh,
    )

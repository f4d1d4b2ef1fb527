"""What a slot's contest has decided for one household."""

from dataclasses import dataclass

from commonwatt.ledger.genome_book import GenomeBook
from commonwatt.live.agent.home import Home
from commonwatt.model.units import MAX_WH


@dataclass(frozen=True)
class Outcome:
    generated_wh: int = 0
    """Under its bid."""
    reactive_varh: int = 0
    curtailed_wh: int = 0
    export_cap_wh: int | None = None


def outcome_of(home: Home, period: int, slot: int) -> Outcome:
    book, number = GenomeBook(home.view.mirror), home.number
    contest = book.contests(period).get(slot)
    if contest is None or not contest.closed:
        return Outcome()
    from commonwatt.live.runtime.contests import decided

    result = decided(book, contest, contest.winner)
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

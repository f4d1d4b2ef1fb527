"""What a period's contests have decided for one household."""

import logging

from commonwatt.household.plan import Plan
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.live.agent.home import Home
from commonwatt.model.dispatch import SetPoints
from commonwatt.model.errors import ServiceError

_log = logging.getLogger(__name__)


def after_contests(home: Home, period: int, plan: Plan) -> Plan:
    if not home.is_island:
        return plan
    from commonwatt.markets.dispatch.on_ledger import decided

    book, number, by_slot = GenomeMirror(home.view.mirror), home.number, {}
    for slot, contest in book.contests(period).items():
        try:
            result = decided(book, contest, contest.winner) if contest.closed else None
        except ServiceError as error:
            # It stays on the chain, so raising would stop the check of the bills for good.
            _log.warning("%s", error)
            continue
        if result and number in result.task.owners:
            own = SetPoints(*(column[number : number + 1] for column in result.set_points))
            # It runs only for a bid as it was signed, and only if trades pay for it.
            own_bids = {bid for bid in result.task.bids if bid.member == number}
            runs = home.view.mirror.is_cleared(period) and own_bids <= set(book.bids(period))
            by_slot[slot] = own._replace(
                generated_wh=own.generated_wh * runs, reactive_varh=own.reactive_varh * runs
            )
    return plan.with_contests(by_slot)

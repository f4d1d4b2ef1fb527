"""The operator's check of members' plans against the feeder, and the contests that relieve it."""

import numpy as np

from commonwatt.grid.power_flow import PowerFlow
from commonwatt.markets.dispatch.task import Task
from commonwatt.model.units import Bools, Ints


def broken_slots(flow: PowerFlow, net_wh: Ints, slot_seconds: int) -> Bools:
    """Where plans, [member, slot], would break a limit of the feeder."""
    flows = flow.solve(flow.metered_va(net_wh.T, np.zeros_like(net_wh.T), slot_seconds))
    return ~flow.within_limits(flows)


def relief_task(
    flow: PowerFlow, slot_seconds: int, net_wh: Ints, curtailable_wh: Ints
) -> Task | None:
    """The curtailment to find for a slot that breaks a limit.

    None where a first small cut eases no broken limit, as when demand is the cause.
    """
    trial_wh = net_wh + np.outer((0, 0.01), curtailable_wh)
    before, after = flow.excess(flow.solve(flow.metered_va(trial_wh, 0, slot_seconds)))
    eased = np.isnan(before) | ((before > 0) & (after < before))
    helps = curtailable_wh.any() and eased.any()
    return Task.curtailment(slot_seconds, net_wh, curtailable_wh) if helps else None

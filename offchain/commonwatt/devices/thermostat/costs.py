"""What a stage costs: the settlement rule, applied as if the stage's power lasted a whole slot.

Watts times a price make nano per hour. These are floats that steer a search, never money.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from commonwatt.model.units import Floats

COMMUNITY, OWN_BILL, GRID_TARIFF = range(3)


class StageCosts(NamedTuple):
    """What every household knows. The prices are arrays of [stage]."""

    objective: int
    import_micro: Floats
    export_micro: Floats
    fee_micro: Floats
    tie_line_per_w2: float
    seller_share: float
    """From 0 to 1."""
    exponent: int


class StageState(NamedTuple):
    """All that the cost of one stage depends on, but for the power of the room that is choosing."""

    objective: int
    import_micro: float
    export_micro: float
    fee_micro: float
    tie_line_per_w2: float
    seller_share: float
    exponent: int
    rest_w: float
    """The household's net import without this room."""
    traded_w: float
    """What it has agreed to buy, or, if negative, to sell."""
    traded_micro: float
    others_net_w: float
    others_pooled_w: float
    """The other households' import that trades do not cover."""
    others_weight: float
    """The sum of their weights in the split of the buyers' pot."""


STATE_FIELDS = 6
"""The length of a row that `state_at` reads: the fields of `StageState` from `rest_w` on."""


@njit(cache=True)
def state_at(costs: StageCosts, rows: Floats, stage: int) -> StageState:
    return StageState(
        costs.objective,
        costs.import_micro[stage],
        costs.export_micro[stage],
        costs.fee_micro[stage],
        costs.tie_line_per_w2,
        costs.seller_share,
        costs.exponent,
        rows[stage, 0],
        rows[stage, 1],
        rows[stage, 2],
        rows[stage, 3],
        rows[stage, 4],
        rows[stage, 5],
    )


@njit(cache=True)
def left_to_pool_w(net_w: float, traded_w: float) -> float:
    """The net import that remains if the other side of every trade delivers."""
    return net_w - min(max(net_w, min(traded_w, 0.0)), max(traded_w, 0.0))


@njit(cache=True)
def stage_cost(state: StageState, power_w: float) -> float:
    net_w = state.rest_w + abs(power_w)
    if state.objective == GRID_TARIFF:
        return net_w * (state.import_micro if net_w > 0 else state.export_micro)
    if state.objective == OWN_BILL:
        return _own_bill(state, net_w)
    # Trades only move money between members, so the community's cost is that of the pool alone.
    demand_w = state.others_pooled_w + max(net_w, 0.0)
    tie_w = state.others_net_w + net_w
    matched_w = _matched_w(state, demand_w, demand_w - tie_w)
    return (
        (demand_w - matched_w) * state.import_micro
        - (demand_w - tie_w - matched_w) * state.export_micro
        + matched_w * state.fee_micro
        + state.tie_line_per_w2 * tie_w * tie_w
    )


@njit(cache=True)
def _own_bill(state: StageState, net_w: float) -> float:
    left_w = left_to_pool_w(net_w, state.traded_w)
    bill = (net_w - left_w) * (state.traded_micro + (state.fee_micro if net_w > 0 else 0.0))
    if left_w == 0:
        return bill
    # The tie line is known exactly. A trade that fails leaves more on both sides of the pool.
    tie_w = state.others_net_w + net_w
    demand_w = max(state.others_pooled_w + max(left_w, 0.0), tie_w + max(-left_w, 0.0))
    supply_w = demand_w - tie_w
    matched_w = _matched_w(state, demand_w, supply_w)
    spread = state.import_micro - state.fee_micro - state.export_micro
    pool_micro = state.export_micro + spread * state.seller_share
    charge = state.tie_line_per_w2 * tie_w * tie_w
    if left_w > 0:
        pot = matched_w * (pool_micro + state.fee_micro) + (charge if tie_w > 0 else 0.0)
        pot += (demand_w - matched_w) * state.import_micro
        weight = left_w**state.exponent
        return float(bill + pot * weight / (weight + state.others_weight))
    pot = matched_w * pool_micro - (charge if tie_w < 0 else 0.0)
    pot += (supply_w - matched_w) * state.export_micro
    return bill + pot * left_w / max(supply_w, -left_w)


@njit(cache=True)
def _matched_w(state: StageState, demand_w: float, supply_w: float) -> float:
    is_open = state.import_micro - state.fee_micro >= state.export_micro
    return min(demand_w, supply_w) if is_open else 0.0


@njit(cache=True)
def schedule_cost(costs: StageCosts, rows: Floats, power_w: Floats) -> float:
    cost = 0.0
    for stage in range(len(power_w)):
        cost += stage_cost(state_at(costs, rows, stage), power_w[stage])
    return cost


def community_cost(costs: StageCosts, net_w: Floats) -> float:
    """The sum of all bills over the stages, from every household's [member, stage] net import."""
    rows = np.zeros((net_w.shape[1], STATE_FIELDS))
    rows[:, 3], rows[:, 4] = net_w.sum(axis=0), np.maximum(net_w, 0).sum(axis=0)
    return schedule_cost(costs._replace(objective=COMMUNITY), rows, np.zeros(len(rows)))

"""The same equilibrium from one quadratic programme: the minimum of the game's potential."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.markets.equilibrium.game import (
    BOUND_MARGIN_KWH,
    GameRules,
    Link,
    Prosumer,
    Strategy,
)
from commonwatt.markets.programme import Programme, Solution, add_storage
from commonwatt.model.units import Floats, Ints


@dataclass(frozen=True)
class _Choices:
    """One household's variables."""

    generated: Ints
    draw: Ints
    feed: Ints
    grid: Ints
    bought: Ints


def solve_centrally(
    rules: GameRules, prosumers: Sequence[Prosumer], links: Sequence[Link] | None
) -> list[Strategy] | None:
    """None if the bounds on the grid power cannot be kept.

    Without `links` the trades are pooled, and each strategy has one row of trades, with the pool.
    """
    programme, zeros = Programme(), np.zeros(rules.slots)
    choices = [_add_household(programme, rules, prosumer) for prosumer in prosumers]
    margin_kwh = BOUND_MARGIN_KWH * len(prosumers)
    bounds = (rules.grid_min_kwh + margin_kwh, rules.grid_max_kwh - margin_kwh)
    aggregate = programme.variables(rules.slots, bounds, quadratic=rules.tie_line / 2)
    programme.equal([(-1, aggregate), *((1, own.grid) for own in choices)], zeros)

    if links is None:
        pool = programme.equal([(-1, own.bought) for own in choices], zeros)
        if (found := _solve_without_waste(programme, prosumers, choices)) is None:
            return None
        price = found.shadow_prices[pool][None]
        return [_strategy(found, own, found.values[own.bought][None], price) for own in choices]

    nodes = {
        prosumer.member: programme.equal([(-1, own.bought)], zeros)
        for prosumer, own in zip(prosumers, choices, strict=True)
    }
    limit_kwh = np.where(rules.is_open, np.reshape([link.limit_kwh for link in links], (-1, 1)), 0)
    flows = programme.variables(limit_kwh.shape, (-limit_kwh, limit_kwh))
    for link, flow in zip(links, flows, strict=True):
        programme.add_to(nodes[link.ends[0]], 1, flow)
        programme.add_to(nodes[link.ends[1]], -1, flow)
    if (found := _solve_without_waste(programme, prosumers, choices)) is None:
        return None
    ends = np.array([link.ends for link in links], np.int64).reshape(-1, 2)
    at_ends = np.array([[nodes[end] for end in link.ends] for link in links], np.int64)
    prices = found.shadow_prices[at_ends.reshape(-1, 2, rules.slots)].mean(axis=1)
    strategies = []
    for prosumer, own in zip(prosumers, choices, strict=True):
        rows, side = np.nonzero(ends == prosumer.member)
        bought_kwh = found.values[flows[rows]] * (1 - 2 * side)[:, None]
        strategies.append(_strategy(found, own, bought_kwh, prices[rows]))
    return strategies


def _solve_without_waste(
    programme: Programme, prosumers: Sequence[Prosumer], choices: Sequence[_Choices]
) -> Solution | None:
    """Hold each slot in which a battery wastes energy to one side, and solve again."""
    while found := programme.solve():
        barred = [np.zeros(0, np.int64)]
        for prosumer, own in zip(prosumers, choices, strict=True):
            if unit := prosumer.storage:
                draw, feed = found.values[own.draw], found.values[own.feed]
                sides = unit.sides(draw - feed, draw * unit.efficiency - feed / unit.efficiency)
                barred += [own.feed[sides > 0], own.draw[sides < 0]]
        if not np.concatenate(barred).size:
            break
        programme.forbid(np.concatenate(barred))
    return found


def _add_household(programme: Programme, rules: GameRules, prosumer: Prosumer) -> _Choices:
    slots, zeros = rules.slots, np.zeros(rules.slots)
    own_square = 0 if rules.wardrop else rules.tie_line / 2
    grid = programme.variables(slots, linear=rules.export_price, quadratic=own_square)
    reach = np.where(rules.is_open, np.inf, 0)
    bought = programme.variables(slots, (-reach, reach))
    for flow, surcharge in ((grid, rules.import_price - rules.export_price), (bought, rules.fee)):
        due = surcharge > 0
        inflow = programme.variables(int(due.sum()), (0, np.inf), surcharge[due])
        programme.at_most([(1, flow[due]), (-1, inflow)], zeros[due])
    balance = programme.equal([(1, grid), (1, bought)], prosumer.load_kwh)

    generated = draw = feed = np.zeros((0, slots), np.int64)
    if (unit := prosumer.generation).max_kwh > 0:
        generated = programme.variables((1, slots), (0, unit.max_kwh), unit.linear, unit.quadratic)
    if storage := prosumer.storage:
        power_kwh = zeros + storage.power_kwh
        *flows, charge = add_storage(programme, power_kwh, storage.efficiency, storage.capacity_kwh)
        draw, feed = np.array(flows)[:, None]
        programme.equal([(1, charge[:1])], np.array([storage.initial_kwh]))
        programme.at_most([(-1, charge[-1:])], np.array([-storage.final_kwh]))
    for sign, variables in ((1, generated), (-1, draw), (1, feed)):
        programme.add_to(balance, sign, variables)
    return _Choices(generated, draw, feed, grid, bought)


def _strategy(found: Solution, own: _Choices, bought_kwh: Floats, price: Floats) -> Strategy:
    generated, draw, feed = (
        found.values[variables].sum(axis=0) for variables in (own.generated, own.draw, own.feed)
    )
    return Strategy(generated, draw - feed, found.values[own.grid], bought_kwh, price)

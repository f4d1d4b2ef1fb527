"""The equilibrium search: its accuracy, its speed, and what a household could gain on its bill."""

import time
from unittest.mock import patch

import numpy as np
import piqp

from commonwatt.markets.equilibrium import player
from commonwatt.markets.equilibrium.central import solve_centrally
from commonwatt.markets.equilibrium.game import GameRules, Prosumer, Strategy
from commonwatt.markets.equilibrium.graph import open_links
from commonwatt.markets.equilibrium.local_step import best_response
from commonwatt.markets.equilibrium.search import search
from commonwatt.markets.equilibrium.trades import match_orders, order_of
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import NANO, Floats, Ints
from scripts.cases.equilibrium import sample_prosumers, step_by_general_solver
from scripts.cases.equilibrium_costs import meter_kwh, potential

SLOTS = 96
TARIFF = Tariff.flat(SLOTS, 162_000, 50_000)
MAX_ROUNDS = 5000
SEEDS = range(3)


def rule_for(count: int) -> Rule:
    """As in the paper, the price of the aggregate load falls with the number of households."""
    return Rule(tie_line_micro=80_000 // count)


def terms_for(rule: Rule) -> GameRules:
    return GameRules.of(TARIFF, rule, (-np.inf, np.inf), wardrop=False)


def distance(found: list[Floats], reference: list[Floats]) -> float:
    return float(np.linalg.norm(np.subtract(found, reference)) / np.linalg.norm(reference))


def against_central(count: int, seed: int) -> tuple[float, ...]:
    """Rounds, seconds, and the errors in potential, generation and grid power."""
    terms, prosumers = terms_for(rule_for(count)), sample_prosumers(count, SLOTS, seed)
    started = time.process_time()
    result = search(terms, prosumers, open_links(range(count)), MAX_ROUNDS)
    seconds = time.process_time() - started
    found, best = result.strategies, solve_centrally(terms, prosumers, None)
    assert found
    assert best
    return (
        result.rounds,
        seconds,
        abs(potential(terms, prosumers, found) / potential(terms, prosumers, best) - 1),
        distance([own.generated_kwh for own in found], [own.generated_kwh for own in best]),
        distance([own.grid_kwh for own in found], [own.grid_kwh for own in best]),
    )


def step_against_piqp() -> tuple[float, float]:
    """The mean seconds of a household's step by polylines, and those that PIQP spends solving it.

    The steps are those of a real search. Building and setting up PIQP's problem is not counted.
    """
    terms, prosumers = terms_for(rule_for(10)), sample_prosumers(10, SLOTS, 0)
    with patch.object(player, "best_response", wraps=best_response) as spy:
        search(terms, prosumers, open_links(range(10)), max_rounds=20)
    steps = [call.args for call in spy.call_args_list]
    started = time.process_time()
    for step in steps:
        best_response(*step)
    own_seconds, piqp_seconds = time.process_time() - started, []

    class Timed(piqp.SparseSolver):  # type: ignore[misc]
        def solve(self) -> object:
            started = time.process_time()
            status = super().solve()
            piqp_seconds.append(time.process_time() - started)
            return status

    with patch.object(piqp, "SparseSolver", Timed):
        for step in steps:
            step_by_general_solver(*step)
    return own_seconds / len(steps), sum(piqp_seconds) / len(steps)


def bill(rule: Rule, meter_wh: Ints, trades: Trades, member: int) -> Floats:
    """[slot], in the currency."""
    readings = Readings(meter_wh.clip(0), (-meter_wh).clip(0), np.ones(meter_wh.shape, np.bool_))
    return np.asarray(settle(rule, TARIFF, readings, trades).bill_nano[member] / NANO, np.float64)


def gain_on_the_bill(
    rule: Rule, prosumer: Prosumer, own: Strategy, meter_wh: Ints, trades: Trades
) -> float:
    """The most that it saves by running its devices otherwise, all else as it is.

    Its bill under the rule itself is tabulated against its meter, and a dynamic programme over
    its charge finds the best schedule. The grids are finite, so the true gain is a little more.
    """
    member, unit, store = prosumer.member, prosumer.generation, prosumer.storage
    reach_kwh = unit.max_kwh + (2 * store.power_kwh if store else 0)
    shifts_kwh = np.linspace(-reach_kwh, reach_kwh, 161)
    table = np.empty((len(shifts_kwh), SLOTS))
    for row, shift_kwh in enumerate(shifts_kwh):
        moved_wh = meter_wh.copy()
        moved_wh[member] += round(1000 * shift_kwh)
        table[row] = bill(rule, moved_wh, trades, member)

    made_kwh = np.linspace(0, unit.max_kwh, 41)[:, None]
    loads_kwh: Floats = np.zeros(1)
    levels, start, least = 1, 0, 0
    if store:
        step_kwh = store.initial_kwh / 200
        levels, start = int(store.capacity_kwh / step_kwh) + 1, 200
        least = round(store.final_kwh / step_kwh)
        gains_kwh = step_kwh * np.arange(-levels, levels + 1)
        loads_kwh = np.maximum(gains_kwh / store.efficiency, gains_kwh * store.efficiency)
    possible = np.abs(loads_kwh) <= (store.power_kwh if store else 0)
    after = np.arange(levels)[:, None] + np.flatnonzero(possible) - len(loads_kwh) // 2
    ahead = np.where(np.arange(levels) >= least, 0, np.inf)
    for slot in reversed(range(SLOTS)):
        shift = loads_kwh[possible] - made_kwh - own.stored_kwh[slot] + own.generated_kwh[slot]
        fuel = (unit.linear + unit.quadratic * made_kwh) * made_kwh
        cost = (np.interp(shift, shifts_kwh, table[:, slot]) + fuel).min(axis=0)
        within = (after >= 0) & (after < levels)
        ahead = np.where(within, cost + ahead[after.clip(0, levels - 1)], np.inf).min(axis=1)
    fuel_now = (unit.linear + unit.quadratic * own.generated_kwh) @ own.generated_kwh
    return max(float(bill(rule, meter_wh, trades, member).sum() + fuel_now - ahead[start]), 0)


def show_gains(rule: Rule, count: int) -> None:
    prosumers = sample_prosumers(count, SLOTS, 0)
    found = search(terms_for(rule), prosumers, open_links(range(count)), MAX_ROUNDS).strategies
    assert found
    meter_wh = np.rint([1000 * meter_kwh(own) for own in found]).astype(np.int64)
    wishes = [order_of(own, (), wh, TARIFF) for own, wh in zip(found, meter_wh, strict=True)]
    trades = match_orders(Orders(*np.array(wishes).swapaxes(0, 1)), TARIFF, ())
    flexible = [one for one in prosumers if one.storage or one.generation.max_kwh]
    gains = [gain_on_the_bill(rule, one, found[one.member], meter_wh, trades) for one in flexible]
    sizes = [np.abs(bill(rule, meter_wh, trades, one.member)).sum() for one in flexible]
    print(
        f"tie_line {rule.tie_line_micro / 1e6:g}: {len(flexible)} of {count} households have "
        f"devices, and could gain {np.mean(gains):.2f} EUR a day on average, {max(gains):.2f} at "
        f"most: {sum(gains) / sum(sizes):.1%} of what they pay and earn"
    )


def main() -> None:
    own, general = step_against_piqp()
    print(f"a household's step: {1000 * own:.2f} ms by polylines, {1000 * general:.1f} ms in PIQP")
    against_central(3, 0)  # compiles
    print(f"A day of {SLOTS} slots; the worst of {len(SEEDS)} seeds")
    print("households  rounds  CPU s  potential  generation  grid power")
    for count in (10, 20, 100):
        rounds, seconds, *errors = np.max([against_central(count, seed) for seed in SEEDS], axis=0)
        shares = "  ".join(f"{error:10.4%}" for error in errors)
        print(f"{count:10} {rounds:7.0f} {seconds:6.1f} {shares}")
    started = time.process_time()
    solve_centrally(terms_for(rule_for(1000)), sample_prosumers(1000, SLOTS, 0), None)
    print(f"The central programme for 1,000 households: {time.process_time() - started:.1f} s")
    for rule in (Rule(), rule_for(20)):
        show_gains(rule, 20)


if __name__ == "__main__":
    main()

"""The experiments of Ding et al., on a made-up town, because the paper's loads are not published.

As in the paper, nothing is planned beyond the horizon, forecasts are right, and swing is counted
from 06:00 to 18:00.
"""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from commonwatt.devices.thermostat.costs import community_cost
from commonwatt.devices.thermostat.game import Outlook
from commonwatt.devices.thermostat.simulator import swing_w
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Floats
from commonwatt.reports.charts import Series, line_chart
from commonwatt.reports.section import Section, Table
from commonwatt.simulation.scenario import Scenario
from scripts.cases.thermostat_reference import Game, continuous_w
from scripts.cases.thermostat_town import Town, run_pool, town_game, town_scenario

_TOWN = Town(solar_farm=True, day_ahead=False, horizon_minutes=15)
_HELD = replace(_TOWN, objective="setpoint")
_FIRST_HOUR, _LAST_HOUR, _SLOTS_PER_HOUR = 6, 18, 12
_DAYLIGHT = slice(_FIRST_HOUR * _SLOTS_PER_HOUR, _LAST_HOUR * _SLOTS_PER_HOUR)
_HOURS = range(7, 18, 2)


def sections() -> list[Section]:
    return [_three_cases(), _temperature_step(), _warm_start(), _exponent(), _horizon()]


def _three_cases() -> Section:
    cases = {
        "1: holding the set point": (_tie_line_w(_HELD), "0%", "0.0%"),
        "2: each answers a price alone": (_price_takers_w(), "less than case 3", "6.7%"),
        "3: the game, exponent 2": (_tie_line_w(_own_bill(2)), "almost 60%", "6.9%"),
        "The game on the community's cost": (_tie_line_w(_TOWN), "–", "–"),
    }
    rows = [
        (name, paper_swing, _swing_cut(tie_w), paper_cost, _cost_cut(tie_w))
        for name, (tie_w, paper_swing, paper_cost) in cases.items()
    ]
    hours = np.arange(_DAYLIGHT.start, _DAYLIGHT.stop) / _SLOTS_PER_HOUR
    powers = [Series(name, tie_w / 1000) for name, (tie_w, _, _) in cases.items()]
    swings = [
        Series(name, np.abs(np.diff(tie_w, prepend=tie_w[0])).cumsum() / 1000)
        for name, (tie_w, _, _) in cases.items()
    ]
    charts = [
        line_chart("Tie-line power by hour of the day (Fig. 6)", "kW", hours, powers),
        line_chart("Swing so far, by hour of the day (Fig. 7)", "kW", hours, swings),
    ]
    for chart in charts:
        chart["data"][1]["visible"] = "legendonly"
    return Section(
        "Ding: tie-line swing in the three cases",
        [
            f"{_TOWN.homes} air-conditioned homes and a solar farm under passing clouds, with a "
            f"tie-line charge and the paper's horizon of {_TOWN.horizon_minutes} minutes. In case "
            "2 the price is the community's marginal cost while everyone holds the set point.",
            "The paper does not say how its case 2 answers the price. Ours all answer the same "
            "signal at full power and overshoot together. In case 3 a household's share of the "
            "bill moves with its load, so it answers the pool's mean price and not the community's "
            "marginal cost: the equilibrium is not the optimum that the paper claims. Minimising "
            "the community's cost has neither fault, and reaches the paper's figure.",
            "Case 2 would dwarf the others in the charts: click its name to show it.",
        ],
        charts,
        [Table(("Case", "Swing cut, paper", "Ours", "Cost cut, paper", "Ours"), rows)],
    )


def _temperature_step() -> Section:
    games = [town_game(Town(), hour) for hour in _HOURS]
    best = [continuous_w(game) for game in games]
    paper = {0.05: "about 0.22%", 0.1: "about 0.22%", 0.2: "more", 0.4: "most"}
    rows = []
    for step_c, paper_error in paper.items():
        started = time.process_time()
        played = [replace(game, homes=game.homes._replace(step_c=step_c)).play() for game in games]
        milliseconds = (time.process_time() - started) * 1000 / len(games)
        excess, running = np.sum(
            [
                game.excess(result.power_w, best_w)
                for game, result, best_w in zip(games, played, best, strict=True)
            ],
            axis=0,
        )
        rows.append((f"{step_c}", paper_error, f"{excess / running:.3%}", f"{milliseconds:.0f}"))
    return Section(
        "Ding: the temperature step",
        [
            f"The equilibrium of {len(games)} one-hour games on the community's cost, above a "
            "quadratic programme's optimum, as a share of the cost of running the thermostats "
            "(Fig. 8). The step matters less here than in the paper, because our paths may pass "
            "between nodes and are searched again with closer ones."
        ],
        tables=[Table(("Step, °C", "Error, paper", "Ours", "CPU ms for a game"), rows)],
    )


def _warm_start() -> Section:
    rng = np.random.default_rng(0)
    pairs = []
    for hour in _HOURS:
        long = town_game(Town(horizon_minutes=65), hour)
        first = _window(long, 0, long.homes.start_c)
        earlier_w = first.play().power_w
        room_c = long.homes.rooms.advance(
            first.homes.start_c, first.homes.outdoor_c[0], earlier_w[:, 0]
        )
        second = _window(long, 1, room_c)
        random_w = rng.uniform(size=earlier_w.shape) * second.homes.rooms.least_w[:, None]
        warm_w = np.column_stack((earlier_w[:, 1:], second.hold_w[:, -1]))
        pairs.append((second.play(random_w), second.play(warm_w)))
    rows, curves = [], []
    shown = max(result.rounds for pair in pairs for result in pair) + 1
    for start, (name, paper) in enumerate((("Random", "6"), ("Warm", "3"))):
        above = [
            np.pad(pair[start].costs, (0, shown), "edge")[:shown]
            / min(each.costs[-1] for each in pair)
            - 1
            for pair in pairs
        ]
        curves.append(Series(name, np.mean(above, axis=0) * 100))
        rounds = np.mean([pair[start].rounds for pair in pairs])
        rows.append((name, paper, f"{rounds:.1f}", f"{np.mean(above, axis=0)[0]:.2%}"))
    return Section(
        "Ding: the warm start",
        [
            f"The mean of {len(pairs)} one-hour games. The warm start is the game of five minutes "
            "earlier, less its first stage. It starts far closer to the final cost, as in the "
            "paper. The number of rounds depends on how small a gain is still worth a move, which "
            "the paper does not give; ours includes the last round, in which nobody moves."
        ],
        [line_chart("Cost above the equilibrium, by round (Fig. 9)", "%", range(shown), curves)],
        [Table(("Start", "Rounds, paper", "Ours", "Cost above the final, at first"), rows)],
    )


def _exponent() -> Section:
    paper = {1: "least", 2: "almost 60%", 3: "slightly more"}
    rows = [
        (str(exponent), cut, _swing_cut(tie_w), _cost_cut(tie_w))
        for exponent, cut in paper.items()
        for tie_w in [_tie_line_w(_own_bill(exponent))]
    ]
    return Section(
        "Ding: the exponent",
        [
            "Each household minimises its own bill (Fig. 10). The paper's trend does not come "
            "out. Among many similar households, one more kWh costs about the exponent times the "
            "pool's mean price, so the exponent scales all stages' prices alike. What it adds is "
            "a reason to keep one's own load level, which is not what the tie line needs."
        ],
        tables=[Table(("Exponent", "Swing cut, paper", "Ours", "Cost cut, ours"), rows)],
    )


def _horizon() -> Section:
    tie_lines = {
        minutes: _tie_line_w(replace(_TOWN, horizon_minutes=minutes)) for minutes in (5, 15, 30, 60)
    }
    paper = ("316 MW at its shortest", "little gain from here on", "–", "179 MW at its longest")
    rows = [
        (str(minutes), swing, f"{swing_w(tie_w) / 1000:.0f}", _swing_cut(tie_w), _cost_cut(tie_w))
        for (minutes, tie_w), swing in zip(tie_lines.items(), paper, strict=True)
    ]
    swings = [Series("Swing", [swing_w(tie_w) / 1000 for tie_w in tie_lines.values()])]
    return Section(
        "Ding: the horizon",
        [
            "The game on the community's cost. Swing and cost fall as the horizon grows, as in the "
            "paper. Ours go on falling beyond 15 minutes: our clouds last about 20, and every "
            "plan must return to the set point, where the paper leaves the end free."
        ],
        [line_chart("Swing by horizon in minutes (Fig. 11)", "kW", list(tie_lines), swings)],
        [Table(("Minutes", "Swing, paper", "Ours, kW", "Swing cut", "Cost cut"), rows)],
    )


def _own_bill(exponent: int) -> Town:
    return replace(_TOWN, objective="own-bill", exponent=exponent)


@cache
def _tie_line_w(town: Town) -> Floats:
    with town_scenario(town) as scenario:
        return run_pool(_in_daylight(scenario)).tie_line_w


def _in_daylight(scenario: Scenario) -> Scenario:
    span = slice(scenario.span.start + _DAYLIGHT.start, scenario.span.start + _DAYLIGHT.stop)
    slots = scenario.timeline.window(span.start, span.stop)
    return replace(scenario, span=span, site=replace(scenario.site, slots=slots))


def _price_takers_w() -> Floats:
    held_w, terms = _tie_line_w(_HELD), _daylight_game().terms
    marginal = np.where(held_w > 0, terms.import_micro, terms.export_micro)
    marginal += 2 * terms.tie_line_per_w2 * held_w
    with town_scenario(replace(_TOWN, objective="grid-tariff")) as whole_day:
        scenario = _in_daylight(whole_day)
        price_micro = scenario.tariff.import_micro.copy()
        price_micro[scenario.span] = marginal
        tariff = Tariff(price_micro, price_micro, scenario.tariff.fee_micro)
        community = replace(scenario.community, tariff=tariff)
        return run_pool(replace(scenario, community=community)).tie_line_w


@cache
def _daylight_game() -> Game:
    return town_game(replace(_TOWN, horizon_minutes=60 * (_LAST_HOUR - _FIRST_HOUR)), _FIRST_HOUR)


def _window(game: Game, first: int, room_c: Floats) -> Game:
    """An hour of a longer game."""
    hour = Outlook(game.terms, game.loads, game.homes.outdoor_c).window(first, first + 12)
    return Game(
        hour.costs, game.homes._replace(start_c=room_c, outdoor_c=hour.outdoor_c), hour.loads
    )


def _swing_cut(tie_w: Floats) -> str:
    return f"{1 - swing_w(tie_w) / swing_w(_tie_line_w(_HELD)):.0%}"


def _cost_cut(tie_w: Floats) -> str:
    cost, held = (
        community_cost(_daylight_game().terms, each[None]) for each in (tie_w, _tie_line_w(_HELD))
    )
    return f"{1 - cost / held:.1%}"

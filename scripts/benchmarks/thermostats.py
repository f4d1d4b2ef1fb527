"""The thermostats' figures: tie-line swing, comfort, the best response's accuracy, and speed."""

import time
from dataclasses import replace

import numpy as np

from commonwatt.devices.thermostat.simulator import swing_w
from commonwatt.household.forecast import forecast_wh
from commonwatt.inputs.settings.thermostat import Objective
from scripts.cases.thermostat_reference import Game, continuous_w
from scripts.cases.thermostat_town import Town, run_pool, run_town, town_game, town_scenario

_SEEDS = range(3)
_TOWN = Town()
_CASES = {
    "holding the set point": replace(_TOWN, objective="setpoint"),
    "community, perfect": _TOWN,
    "community, history": replace(_TOWN, forecast="history"),
    "  perfect, 15-minute slots": replace(_TOWN, interval_minutes=15),
    "  perfect, 25 roofs": replace(_TOWN, roofs=25),
    "  perfect, tie_line = 0.002": replace(_TOWN, tie_line="0.002"),
    "own-bill, exponent 2, perfect": replace(_TOWN, objective="own-bill", exponent=2),
    "grid-tariff, perfect": replace(_TOWN, objective="grid-tariff"),
}


def main() -> None:

    town_game(_TOWN, hour=12).play()  # so that compiling is not timed
    print(f"{_TOWN.homes} thermostats, one day, the mean of {len(_SEEDS)} seeds")
    for name, town in _CASES.items():
        _print_runs(name, town)
    print(f"One slot's forecast errors alone are {_surprise(_TOWN):.0%} of the set point's swing")
    print("\nThe best response at 0.1 °C steps, above a continuous solver's cost of running")
    objectives: tuple[Objective, ...] = ("community", "own-bill", "grid-tariff")
    for objective in objectives:
        _print_accuracy(Town(objective=objective, exponent=2))
    _print_optimum(town_game(Town(horizon_minutes=1440), hour=0))


def _print_runs(name: str, town: Town) -> None:
    started = time.process_time()
    runs = [run_town(replace(town, seed=seed)) for seed in _SEEDS]
    seconds = (time.process_time() - started) / len(runs) / town.days
    cuts = [run.swing_cut for run in runs]
    unsettled = sum(
        run.record.device.endings.total() - run.record.device.endings["equilibrium"] for run in runs
    )
    print(
        f"{name:<30} swing falls {np.mean(cuts):4.0%} ({min(cuts):.0%} to {max(cuts):.0%}), "
        f"bills {np.mean([run.bill_nano for run in runs]) / 1e9:.2f}, "
        f"{np.mean([run.record.load_wh.sum() for run in runs]) / 1000:.0f} kWh, "
        f"rooms {np.mean([run.record.room_c.mean() for run in runs]):.2f} °C, "
        f"ending at {np.mean([run.record.room_c[:, -1].mean() for run in runs]):.2f} °C, "
        f"{sum(run.minutes_outside for run in runs)} minutes outside the band, "
        f"{unsettled} games unsettled, {seconds:.1f} s of CPU a day"
    )


def _surprise(town: Town) -> float:
    """What no thermostat can cancel, because it acts before the meters show it."""
    with town_scenario(replace(town, objective="setpoint")) as scenario:
        held_w = run_pool(scenario).tie_line_w
    timeline, tie_wh = scenario.timeline, scenario.recorded.net_wh.sum(axis=0, keepdims=True)
    seen = np.ones(tie_wh.shape, np.bool_)
    errors_wh = [
        forecast_wh(tie_wh[:, :slot], seen[:, :slot], np.array([slot]), timeline.slots_per_day)
        - tie_wh[:, slot]
        for slot in range(scenario.span.start, scenario.span.stop)
    ]
    return float(np.abs(errors_wh).sum() / timeline.slot_hours / swing_w(held_w))


def _print_accuracy(town: Town) -> None:
    """Every fifth room, every second hour: while the others hold, and once they have settled."""
    pairs = []
    for hour in range(0, 24, 2):
        game = town_game(town, hour)
        for others_w in (game.hold_w, game.play().power_w):
            for room in range(0, town.homes, 5):
                alone = game.alone(room, others_w)
                pairs.append(alone.excess(alone.play().power_w, continuous_w(alone)))
    excess, cost = np.array(pairs).T
    print(
        f"{town.objective:<12} {excess.sum() / cost.sum():.3%} over {len(pairs)} problems, "
        f"{(excess / cost).max():.3%} at worst"
    )


def _print_optimum(game: Game) -> None:
    played_w, best_w = game.play().power_w, continuous_w(game)
    excess, cost = game.excess(played_w, best_w)
    held, played, best = (
        swing_w(game.loads.base_w.sum(axis=0) + np.abs(power_w).sum(axis=0))
        for power_w in (game.hold_w, played_w, best_w)
    )
    print(
        f"\nA day's plan costs {excess / cost:.3%} more to run than the central optimum. "
        f"It cuts the swing by {1 - played / held:.0%}, and the optimum by {1 - best / held:.0%}."
    )


if __name__ == "__main__":
    main()

"""The thermostats' figures: tie-line swing, comfort, the best response's accuracy, and speed."""

import sys
import time
from dataclasses import replace

import numpy as np

from commonwatt.devices.thermostat.simulator import swing_w
from commonwatt.inputs.settings.thermostat import Objective
from scripts.cases.thermostat_reference import Game, continuous_w
from scripts.cases.thermostat_town import Town, run_town, town_game

_SEEDS = range(3)
_TOWN = Town()
_CASES = {
    "holding the set point": replace(_TOWN, objective="setpoint"),
    "community, perfect": _TOWN,
    "  perfect, 15-minute slots": replace(_TOWN, interval_minutes=15),
    "  perfect, 25 roofs": replace(_TOWN, roofs=25),
    "  perfect, tie_line = 0.002": replace(_TOWN, tie_line="0.002"),
    "own-bill, exponent 2, perfect": replace(_TOWN, objective="own-bill", exponent=2),
    "grid-tariff, perfect": replace(_TOWN, objective="grid-tariff"),
}


# No constant was chosen on these.
_FRESH_SEEDS = range(10, 15)
_MINUTELY = Town(interval_minutes=15, fine_minutes=1)
_UNFORESEEN = {
    "slots of 5 minutes": _TOWN,
    "slots of 15 minutes": replace(_MINUTELY, fine_minutes=15),
    "  in a town of 15 homes": replace(_MINUTELY, fine_minutes=15, homes=15, roofs=4),
    "  read every 5 minutes": replace(_MINUTELY, fine_minutes=5),
    "  read every minute": _MINUTELY,
    "  and hold_minutes = 1": replace(_MINUTELY, hold_minutes=1),
}


def main(*parts: str) -> None:
    """With the part `history`, only the runs without foresight."""
    print(f"Without foresight, over {len(_FRESH_SEEDS)} seeds")
    for name, town in _UNFORESEEN.items():
        _print_unforeseen(name, town)
    if parts == ("history",):
        return
    town_game(_TOWN, hour=12).play()  # so that compiling is not timed
    print(f"{_TOWN.homes} thermostats, one day, the mean of {len(_SEEDS)} seeds")
    for name, town in _CASES.items():
        _print_runs(name, town)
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


def _print_unforeseen(name: str, town: Town) -> None:
    runs = [run_town(replace(town, seed=seed, forecast="history")) for seed in _FRESH_SEEDS]
    figures = [run.record.summary([]) for run in runs]
    changes = [-run.swing_cut for run in runs]
    steps = [
        one["step_swing_w"] / one["setpoint_step_swing_w"] - 1
        for one in figures
        if "step_swing_w" in one
    ]
    most = max(room["power_changes"] for one in figures for room in one["rooms"])
    print(
        f"{name:<34} swing {np.mean(changes):+.0%} ({min(changes):+.1%} to {max(changes):+.1%}), "
        + (f"from step to step {np.mean(steps):+.0%}, " if steps else "")
        + f"bills {np.mean([run.bill_nano for run in runs]) / 1e9:.2f}, "
        f"{sum(run.minutes_outside for run in runs)} minutes outside the band, "
        f"at most {most} changes of power a day",
        flush=True,
    )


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
    main(*sys.argv[1:])

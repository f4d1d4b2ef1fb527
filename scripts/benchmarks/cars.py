"""What smart charging saves in the example village with cars, against what foresight would."""

import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from commonwatt.examples import cars
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.model.units import NANO
from commonwatt.simulation.compare.optimum import optimum_of
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario


def _bill(name: str, community: Community, options: Options) -> float:
    simulation, started = Simulation(make_scenario(community, options)), time.process_time()
    for _ in simulation:
        pass
    figures, bill = simulation.summary()["cars"], simulation.bill_nano.sum() / NANO
    print(
        f"{name}: bills {bill:,.2f}, {figures['charged_wh'] / 1000:,.0f} kWh charged, "
        f"{figures['short_wh']} Wh short, {time.process_time() - started:.0f} s of CPU",
        flush=True,
    )
    return float(bill)


def measure(smart: Community, options: Options) -> None:
    hasty = tuple(car.model_copy(update={"charging": "at-once"}) for car in smart.settings.cars)
    at_once = replace(smart, settings=smart.settings.model_copy(update={"cars": hasty}))
    most = _bill("at once", at_once, options)
    found = _bill("smart", smart, options)
    perfect = _bill("smart, perfect", smart, replace(options, forecast="perfect"))
    best = optimum_of(make_scenario(smart, options))
    assert best is not None
    print(
        f"smart charging gets {(most - found) / (most - perfect):.1%} of the saving with perfect "
        f"forecasts, and {(most - found) / (most - best.cost_nano / NANO):.1%} of the optimum's, "
        f"whose bills are {best.cost_nano / NANO:,.2f}"
    )


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        cars.write(Path(scratch))
        path = Path(scratch, "community.toml")
        print("the example, with cheap nights")
        measure(load_community(path), Options("auction"))
        print("at one price all day")
        lines = path.read_text(encoding="utf-8").splitlines()
        flat = ("import = 0.162" if line.startswith("import =") else line for line in lines)
        path.write_text("\n".join(flat), encoding="utf-8")
        measure(load_community(path), Options("pool"))


if __name__ == "__main__":
    main()

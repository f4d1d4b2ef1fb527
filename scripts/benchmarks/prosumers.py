"""The figures of the example of a hundred prosumers."""

import numpy as np

from commonwatt.examples import prosumers
from commonwatt.examples.buildings import TEMPLATES, make_buildings


def main() -> None:
    rng = np.random.default_rng(prosumers.SEED)
    buildings = make_buildings(rng, prosumers.COUNT, prosumers.YEAR, prosumers.ZONE)
    for number, template in enumerate(TEMPLATES, start=1):
        load_wh = buildings.load_wh[[each == template for each in buildings.templates]]
        print(
            f"template {number}: {len(load_wh)} buildings, "
            f"{load_wh.sum() / len(load_wh) / 1e6:.1f} MWh of load a year each"
        )
    readings = prosumers.readings_of(buildings)
    import_wh, export_wh = readings.import_wh.sum(axis=0), readings.export_wh.sum(axis=0)
    print(
        f"the meters import {import_wh.sum() / 1e6:.0f} MWh and export {export_wh.sum() / 1e6:.0f} "
        f"MWh, of which {np.minimum(import_wh, export_wh).sum() / 1e6:.0f} MWh can be shared"
    )


if __name__ == "__main__":
    main()

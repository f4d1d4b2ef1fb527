"""Getting numba's kernels ready before an agent needs them.

Compiling takes longer than neighbours would wait, and leaves 100 MB behind for good. So a child
process does it, and the agent loads the result from numba's cache.
"""

import multiprocessing
from collections.abc import Callable

import numpy as np

from commonwatt.inputs.household import HouseholdSettings
from commonwatt.model.registry import device_class, market_class


def prepare_kernels(settings: HouseholdSettings, market: str, has_genome_pool: bool) -> None:
    """Before any thread is started, since it forks."""
    parts = (market_class(market), *map(device_class, settings.devices))
    warm_ups: list[Callable[[], object]] = [part.warm_up for part in parts]
    if has_genome_pool and settings.joins_contests:
        from commonwatt.grid.network import Network
        from commonwatt.grid.power_flow import PowerFlow

        no_load = np.zeros((1, 1), np.complex128)
        warm_ups.append(lambda: PowerFlow(Network.copper_plate(1)).solve(no_load))

    def run_all() -> None:
        for warm_up in warm_ups:
            warm_up()

    child = multiprocessing.get_context("fork").Process(target=run_all, daemon=True)
    child.start()
    child.join()
    run_all()

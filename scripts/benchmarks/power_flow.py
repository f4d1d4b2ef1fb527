"""The batched power flow against pandapower's `runpp`: its error, and its time for each case."""

import time
import timeit
from pathlib import Path

import numpy as np
import pandapower as pp

from commonwatt.grid.conversion import convert, live_nodes
from commonwatt.grid.net_file import Net, quietly
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.grid.simbench import low_voltage_codes, simbench_net
from commonwatt.grid.village import village_net

_CASES, _COMPARED = 2000, 20


def measure(name: str, net: Net) -> None:
    """Each load is drawn from its peak down to feeding half as much. Times are the best of 20."""
    peak_va = (net.load.p_mw + 1j * net.load.q_mvar).to_numpy() * 1e6
    load_va = peak_va * np.random.default_rng(0).uniform(-0.5, 1, (_CASES, len(peak_va)))
    net.load[["p_mw", "q_mvar"]] = 0.0
    network, _ = convert(Path(name), net, net.load.bus.tolist())
    nodes, flow = live_nodes(net), PowerFlow(network)
    flows = flow.solve(load_va)
    timer = timeit.Timer(lambda: flow.solve(load_va), timer=time.process_time)
    ours_seconds = min(timer.repeat(_COMPARED, 1)) / _CASES

    error_pu, seconds = 0.0, []
    for case in range(_COMPARED):
        net.load["p_mw"], net.load["q_mvar"] = load_va[case].real / 1e6, load_va[case].imag / 1e6
        started = time.process_time()
        with quietly():
            pp.runpp(net)
        seconds.append(time.process_time() - started)
        apart_pu = net.res_bus.vm_pu[nodes.index] - flows.voltage_pu[case, nodes]
        error_pu = max(error_pu, apart_pu.abs().max())
    theirs_seconds = min(seconds)
    print(
        f"{name:<22}{network.nodes:>6}{error_pu:>11.0e}{theirs_seconds * 1e3:>10.1f}"
        f"{ours_seconds * 1e6:>10.1f}{theirs_seconds / ours_seconds:>9,.0f}",
        flush=True,
    )


def main() -> None:
    print(f"{'grid':<22}{'nodes':>6}{'error, pu':>11}{'runpp, ms':>10}{'ours, µs':>10}{'ratio':>9}")
    measure("village", village_net())
    for code in low_voltage_codes():
        if code.endswith("--2-sw"):
            measure(code, simbench_net(code))


if __name__ == "__main__":
    main()

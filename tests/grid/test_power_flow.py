"""The batched power flow against pandapower's Newton-Raphson."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

from commonwatt.grid.confirmation import Confirmation
from commonwatt.grid.conversion import convert, live_nodes
from commonwatt.grid.net_file import label
from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from tests.grid.nets import rural3, village


def tangled():
    """A mesh, open and closed switches, a moved tap, a dead end and another base power."""
    net = village()
    net.sn_mva = 0.4
    net.trafo.loc[0, ["tap_pos", "parallel", "df"]] = -2, 2, 0.9
    net.line.loc[3, ["parallel", "df"]] = 2, 0.8
    pp.create_line(net, 8, 13, 0.05, "NAYY 4x50 SE")
    pp.create_switch(net, 16, pp.create_line(net, 3, 16, 0.2, "NAYY 4x50 SE"), "l", closed=False)
    pp.create_line(net, 2, 9, 0.1, "NAYY 4x50 SE", in_service=False)
    joined, resisted, dead = (pp.create_bus(net, 0.4, index=index) for index in (90, 40, 70))
    pp.create_switch(net, 5, joined, "b")
    pp.create_switch(net, 6, resisted, "b", z_ohm=0.05)
    pp.create_switch(net, 7, dead, "b", closed=False)
    pp.create_loads(net, [joined, joined, resisted], 0.004, 0.001)
    pp.create_shunt(net, 12, q_mvar=-0.005)
    pp.create_storage(net, 10, p_mw=0.003, max_e_mwh=0.01)
    pp.create_sgen(net, 11, p_mw=0.01, scaling=0.5)
    return net


def twice_supplied():
    """A second supply, through an impedance and a three-winding transformer."""
    net = village()
    source, high, middle, low = pp.create_buses(net, 4, [20, 20, 10, 0.4])
    pp.create_ext_grid(net, source, vm_pu=1.02, va_degree=1)
    pp.create_impedance(net, source, high, 0.001, 0.004, sn_mva=1)
    pp.create_transformer3w_from_parameters(
        net,
        high,
        middle,
        low,
        20,
        10,
        0.4,
        0.4,
        0.3,
        0.1,
        4,
        4,
        4,
        1,
        1,
        1,
        0.5,
        0.3,
        shift_lv_degree=150,
    )
    pp.create_load(net, middle, 0.05)
    pp.create_line(net, low, 16, 0.1, "NAYY 4x50 SE")
    return net


def flow_of(net):
    network, labels = convert(Path("net.json"), net, net.load.bus.tolist())
    return PowerFlow(Network.from_bytes(network.to_bytes())), labels


@pytest.mark.parametrize("build", [village, tangled, twice_supplied, rural3])
def test_it_agrees_with_runpp(build):
    net = build()
    flow, labels = flow_of(net)
    nodes = live_nodes(net)
    rng = np.random.default_rng(0)
    load_va = rng.uniform(-6000, 3000, (3, len(net.load))) + 1j * rng.uniform(
        -900, 900, (3, len(net.load))
    )
    flows, usual = flow.solve(load_va), net.load.copy()
    for case, added_va in enumerate(load_va):
        net.load["p_mw"] = usual.p_mw + added_va.real / 1e6
        net.load["q_mvar"] = usual.q_mvar + added_va.imag / 1e6
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.dropna().index.equals(nodes.index)
        assert np.abs(net.res_bus.vm_pu.dropna() - flows.voltage_pu[case, nodes]).max() < 1e-7
        for table in ("line", "trafo", "trafo3w"):
            for index, percent in net[f"res_{table}"].loading_percent.dropna().items():
                ours = flows.loading[case, np.array(labels.branches) == label(net, table, index)]
                assert 100 * ours.max(initial=0) == pytest.approx(percent, abs=1e-4)
        supplied_va = (net.res_ext_grid.p_mw + 1j * net.res_ext_grid.q_mvar) * 1e6
        assert flows.supply_va[case] == pytest.approx(supplied_va.to_numpy(), abs=0.1)
        assert flows.loss_w[case] == pytest.approx(-net.res_bus.p_mw.sum() * 1e6, abs=0.1)


def test_a_case_without_a_solution_is_no_number_and_spoils_no_other():
    net = village()
    flow, _ = flow_of(net)
    load_va = np.outer([100, 500_000, np.nan, 100], np.ones(16)) + 0j
    flows = flow.solve(load_va)
    assert (
        flows.converged.tolist() == flow.within_limits(flows).tolist() == [True, False, False, True]
    )
    for values in (flows.voltage_pu, flows.loading, flows.supply_va, flows.loss_w):
        assert np.isnan(values[1:3]).all()
        assert np.array_equal(values[0], values[3])
    confirmation = Confirmation(net, net.load.bus.tolist())
    assert [confirmation.holds(load_va[case]) for case in (0, 1, 3)] == [True, False, True]


def test_limits_are_judged_as_runpp_judges_them():
    net = village(1, 1, 4)
    flow, _ = flow_of(net)
    load_va = np.outer(np.linspace(-14_000, 4000, 13), np.ones(16)) + 0j
    within = flow.within_limits(flow.solve(load_va)).tolist()
    assert within == list(map(Confirmation(net, net.load.bus.tolist()).holds, load_va))
    assert not within[0] and any(within) and not within[-1]  # noqa: PT018


def test_the_ledgers_model_names_nobody():
    net = village()
    net.bus["name"] = net.line["name"] = "Via Marengo 12"
    assert b"Marengo" not in flow_of(net)[0].network.to_bytes()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:5], "cut short"),
        (lambda data: data[:-1], "length"),
        (lambda data: b"\x02" + data[1:], "format 2"),
        (lambda data: data[:-8] + (7).to_bytes(8, "little"), "node that it lacks"),
    ],
)
def test_a_damaged_model_is_refused(damage, cause):
    with pytest.raises(ValueError, match=cause):
        Network.from_bytes(damage(Network.copper_plate(2).to_bytes()))

"""The 16-node rural feeder of Galici et al., Energies 15 (2022) 7623, tables 1 to 3 and 5."""

from pathlib import Path
from typing import Any, NamedTuple


class Unit(NamedTuple):
    power_kw: float
    cost_per_mw: float
    cost_per_mw2: float


_SMALL, _MIDDLE, _LARGE = (3.0, 1.45), (4.5, 2.18), (6.0, 2.91)
LOADS_KW_KVAR = {
    **dict.fromkeys((1, 3, 5, 8, 10, 11, 13, 14), _SMALL),
    **dict.fromkeys((2, 4, 6, 9, 12, 15, 16), _MIDDLE),
    7: _LARGE,
}
UNITS = {
    1: Unit(6, 30, 0.2),
    3: Unit(3, 25, 0.4),
    5: Unit(3, 35, 0),
    6: Unit(5, 10, 0.2),
    12: Unit(3, 45, 0),
    15: Unit(3, 15, 0.2),
}
# Ohms of resistance and reactance and nF for each km, and kA.
_CABLES = {1: (0.19, 0.082, 710, 0.15), 2: (0.25, 0.085, 640, 0.161), 3: (0.33, 0.085, 620, 0.137)}
# From, to, metres and cable.
_LINES = (
    (1, 2, 30, 1),
    (2, 3, 10, 1),
    (3, 4, 30, 1),
    (4, 5, 10, 1),
    (5, 6, 10, 1),
    (6, 7, 30, 2),
    (7, 8, 10, 2),
    (6, 9, 10, 2),
    (9, 10, 10, 2),
    (10, 11, 10, 2),
    (11, 12, 10, 3),
    (12, 13, 20, 3),
    (11, 14, 20, 2),
    (14, 15, 30, 2),
    (15, 16, 20, 3),
)


def village_net(
    generation: float = 1, load: float = 1, length: float = 1, reactive_share: float = 0
) -> Any:
    """The published case, with generators, loads and lines scaled. A bus's index is its node."""
    import pandapower as pp

    net = pp.create_empty_network(name="village", sn_mva=1)
    nodes = range(len(LOADS_KW_KVAR) + 1)
    pp.create_buses(
        net,
        len(nodes),
        vn_kv=[0.4 if node else 20.0 for node in nodes],
        name=[f"node {node}" for node in nodes],
        min_vm_pu=0.95,
        max_vm_pu=1.05,
    )
    pp.create_ext_grid(net, 0, vm_pu=1.0)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=100, cp2_eur_per_mw2=0.5)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", max_loading_percent=100)
    for start, end, metres, cable in _LINES:
        pp.create_line_from_parameters(
            net, start, end, metres * length / 1000, *_CABLES[cable], max_loading_percent=100
        )
    for node, (kw, kvar) in sorted(LOADS_KW_KVAR.items()):
        pp.create_load(net, node, kw * load / 1000, kvar * load / 1000, controllable=False)
    for node, unit in UNITS.items():
        max_mw = unit.power_kw * generation / 1000
        sgen = pp.create_sgen(
            net,
            node,
            p_mw=0,
            controllable=True,
            min_p_mw=0,
            max_p_mw=max_mw,
            min_q_mvar=-reactive_share * max_mw,
            max_q_mvar=reactive_share * max_mw,
        )
        pp.create_poly_cost(net, sgen, "sgen", unit.cost_per_mw, cp2_eur_per_mw2=unit.cost_per_mw2)
    return net


def write_village(path: Path) -> None:
    import pandapower as pp

    pp.to_json(village_net(), str(path))

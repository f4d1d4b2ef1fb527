"""Networks and communities that strain them."""

import copy
import json
from functools import cache

import numpy as np
import pandapower as pp

from commonwatt.grid.simbench import simbench_net
from commonwatt.grid.village import village_net
from commonwatt.inputs.load import load_community
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from tests.simulation.communities import write_community

_village = cache(village_net)
_simbench = cache(simbench_net)

GRID = '[grid]\nfile = "net.json"\nbuses = { ana = 16, ben = "node 4", cal = 8, dee = 13 }\n'


def village(*scales):
    return copy.deepcopy(_village(*scales))


def rural3():
    net = _simbench("1-LV-rural3--2-sw")
    net.pop("profiles", None)
    return copy.deepcopy(net)


def save(net, path):
    pp.to_json(net, str(path))
    return path


@cache
def _street_json():
    """The village with nothing on it, and a first line that carries about 20 kW."""
    net = village()
    net.load["in_service"] = False
    net.line.loc[0, "max_i_ka"] = 0.029
    return pp.to_json(net)


def street(folder, net_kw, settings="", grid=GRID, blank=()):
    """Four members on the village's feeder. `net_kw` is [member, hour]."""
    path = write_community(
        folder, np.rint(np.array(net_kw) * 1000).astype(int), settings=grid + settings, blank=blank
    )
    (folder / "net.json").write_text(_street_json())
    return path


def generator(member, power_kw, linear, **keys):
    lines = {"member": member, "power_kw": power_kw, "cost_linear": linear, **keys}
    return "[[generators]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in lines.items())


def run(path, market="pool", forecast="perfect", seed=0):
    """Each period's outcome, and what the market and the devices add to summary.json."""
    scenario = make_scenario(load_community(path), Options(market, forecast, seed=seed))
    simulation = Simulation(scenario)
    return list(simulation), simulation.summary()

"""The bundled village, and communities built from SimBench."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from commonwatt.examples import simbench, village
from commonwatt.grid.feeder import open_feeder
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.inputs.load import load_community
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario


@pytest.fixture(scope="module")
def rural1(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rural1")
    simbench.write(folder, "1-LV-rural1--2-sw")
    return load_community(folder / "community.toml")


def test_the_village_is_a_whole_credited_year_that_every_market_can_use(tmp_path):
    village.write(tmp_path)
    community = load_community(tmp_path / "community.toml")
    assert "Open Database" in (tmp_path / "NOTICE.txt").read_text()
    assert community.readings.present.shape == (16, 366 * 96)
    assert community.readings.present.all()
    assert np.count_nonzero(community.readings.export_wh.sum(axis=1)) == 6
    assert len({row.tobytes() for row in community.readings.net_wh}) == 16

    day = Options("pool", "history", date(2016, 7, 1), date(2016, 7, 1))
    scenario = make_scenario(community, day)
    (pooled,) = Simulation(scenario)
    assert np.array_equal(pooled.readings.net_wh, community.readings.net_wh[:, scenario.span])
    assert pooled.bills.shared_wh[40:56].all()
    assert not pooled.bills.shared_wh[:12].any()

    scenario = make_scenario(community, replace(day, market="dispatch"))
    assert next(iter(Simulation(scenario))).bills.shared_wh[0] > 0


def test_a_simbench_grid_has_a_member_for_each_loaded_bus_and_its_known_overload(rural1):
    assert len(rural1.members) == 13
    batteries = {one.member: (one.capacity_kwh, one.power_kw) for one in rural1.settings.batteries}
    assert len(batteries) == 5
    assert tuple(map(float, batteries["bus-009"])) == (67, 33.5)
    flow = PowerFlow(open_feeder(rural1.settings.grid, rural1.path, rural1.members).network)
    flows = flow.solve(flow.metered_va(rural1.readings.net_wh.T, 0, 900))
    assert flows.loading.max() == pytest.approx(1.41, abs=0.005)


def test_its_worst_summer_day_ends_within_the_limits_if_it_is_foreseen(rural1):
    scenario = make_scenario(
        rural1, Options("auction", "perfect", date(2016, 7, 25), date(2016, 7, 25))
    )
    simulation = Simulation(scenario)
    simulation.run()
    grid = simulation.summary()["grid"]
    assert grid["planned_violation_slots"] > 0
    assert grid["violation_slots"] == 0


@pytest.mark.parametrize("code", ["1-LV-rural1--2", "1-MV-rural--0-sw", ""])
def test_an_unknown_code_gets_a_known_one_and_leaves_nothing(cli, tmp_path, code):
    ran = cli("init", tmp_path / "c", "--example", f"simbench:{code}")
    assert ran.status == 2
    assert "use one like simbench:1-LV-" in ran.err
    assert not list(tmp_path.iterdir())

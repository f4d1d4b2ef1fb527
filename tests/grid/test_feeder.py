"""The feeder in a run: checks, curtailment and the report."""

import json

import numpy as np
import pytest

from commonwatt.grid.feeder import open_feeder
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.inputs.load import load_community
from scripts.cases.dispatch import least_curtailment_w
from tests.grid.nets import GRID, generator, run, save, street, village

# Too much sun in the second and third hours.
SUNNY_KW = np.array([[1, -18, -25, -9], [1, 2, 1, 1], [1, 1, -3, 1], [1, -9, -12, -5]])


@pytest.mark.parametrize("market", ["pool", "auction", "dispatch"])
def test_it_curtails_as_little_as_runopp_and_leaves_no_violation(tmp_path, market):
    path = street(tmp_path, SUNNY_KW)
    outcomes, summary = run(path, market)
    grid = summary["grid"]
    assert (grid["planned_violation_slots"], grid["violation_slots"]) == (2, 0)
    net_wh = np.hstack([outcome.readings.net_wh for outcome in outcomes])
    cut_wh = net_wh - SUNNY_KW * 1000
    assert cut_wh.sum() == grid["curtailed_wh"] == sum(grid["curtailed_wh_by_member"].values())
    assert not cut_wh[:, [0, 3]].any()
    assert (cut_wh <= np.maximum(-SUNNY_KW * 1000, 0)).all()

    community = load_community(path)
    feeder = open_feeder(community.settings.grid, path, community.members)
    flow = PowerFlow(feeder.network)
    for slot in (1, 2):
        assert feeder.confirm(flow.metered_va(net_wh[:, slot], 0, 3600))
        planned_w = SUNNY_KW[:, slot] * 1000
        least_w = least_curtailment_w(
            feeder, flow.metered_va(planned_w, 0, 3600), np.maximum(-planned_w, 0)
        )
        assert cut_wh[:, slot].sum() == pytest.approx(least_w, rel=0.005)


def test_without_envelopes_a_violation_that_no_forecast_saw_is_reported_and_drawn(tmp_path, cli):
    path = street(tmp_path, SUNNY_KW, 'envelopes = "off"\n')
    ran = cli("run", path, "--out", tmp_path / "out", "--chain", "none")
    assert ran.status == 0
    assert "the feeder broke a limit in 2 of 4 slots" in ran.err
    grid = json.loads((tmp_path / "out/summary.json").read_text())["grid"]
    assert (grid["violation_slots"], grid["curtailed_wh"]) == (2, 0)
    assert grid["max_line_loading_percent"] > 180
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for text in (
        "The feeder",
        "had not foreseen 2",
        "Where a limit was broken",
        "line 0",
        "bus 16 (node 16)",
    ):
        assert text in page


def test_an_overload_by_demand_is_said_to_be_infeasible_and_cuts_nobody(tmp_path, caplog):
    _, summary = run(street(tmp_path, [[-2, 0], [30, 30], [1, 1], [1, 1]]))
    grid = summary["grid"]
    assert (grid["infeasible_slots"], grid["violation_slots"], grid["curtailed_wh"]) == (2, 2, 0)
    assert "no setting keeps the feeder within its limits" in caplog.text


def test_where_nothing_is_feasible_the_surplus_goes_if_that_breaks_less(tmp_path):
    """Ana's exports overload her own line a lot, and Ben's demand his a little."""
    path = street(tmp_path, [[-30], [6], [0], [0]], grid=GRID.replace('"node 4"', "7"))
    net = village(1, 0)
    net.line.loc[[5, 14], "max_i_ka"] = 0.008
    save(net, tmp_path / "net.json")
    grid = run(path)[1]["grid"]
    assert (grid["infeasible_slots"], grid["curtailed_wh_by_member"]) == (1, {"ana": 30_000})


def test_a_slot_without_a_solution_counts_as_a_violation(tmp_path, cli):
    path = street(tmp_path, [[30]] * 4)
    save(village(1, 1, 50), tmp_path / "net.json")
    ran = cli("run", path, "--out", tmp_path / "out", "--chain", "none")
    assert ran.status == 0
    grid = json.loads((tmp_path / "out/summary.json").read_text())["grid"]
    assert (grid["diverged_slots"], grid["violation_slots"], grid["min_voltage_pu"]) == (1, 1, None)


def test_a_generator_gives_way_before_the_sun(tmp_path):
    _, summary = run(street(tmp_path, [[-15], [0], [0], [0]], generator("ana", 10, 0.01)))
    made_wh, grid = summary["generators"]["ana"]["generated_wh"], summary["grid"]
    assert 4000 < made_wh == 10_000 - grid["curtailed_wh"] < 6000
    assert grid["violation_slots"] == 0


def test_the_plan_stands_in_for_a_missing_reading(tmp_path):
    net_kw = np.tile([[1], [10], [1], [1]], 48)
    whole = run(street(tmp_path / "a", net_kw), forecast="history")[1]["grid"]
    gappy = run(street(tmp_path / "b", net_kw, blank=[(1, 36)]), forecast="history")[1]["grid"]
    assert gappy["loss_wh"] == whole["loss_wh"]

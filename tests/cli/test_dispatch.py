"""`commonwatt dispatch`"""

import json
from pathlib import Path

import pandapower as pp
import pytest

from commonwatt.grid.opf_case import opf_case, reference_optimum
from commonwatt.markets.dispatch.standalone import OpfProblem, solve
from commonwatt.model.errors import InputError
from tests.grid.nets import save, village


def test_its_json_holds_in_runpp_and_follows_the_table(cli, tmp_path):
    net = village(10, 0.5, 4, 0.33)
    net.sgen.loc[1, ["controllable", "p_mw", "scaling"]] = False, 0.004, 0.5
    net.sgen.loc[2, "in_service"] = False
    ran = cli("dispatch", save(net, tmp_path / "net.json"), "--seed", 3, "--json")
    result = json.loads(ran.out)
    assert (ran.status, ran.err, result["feasible"]) == (0, "", True)
    assert result["cost"] == pytest.approx(result["reference_cost"], rel=0.003)
    assert result["sgen"][1:3] == [{"p_mw": 0.002, "q_mvar": 0}, {"p_mw": 0, "q_mvar": 0}]

    net.sgen[["p_mw", "q_mvar"]] = [(row["p_mw"], row["q_mvar"]) for row in result["sgen"]]
    net.sgen["scaling"] = 1.0
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent.max() <= 100
    assert 1.049 < net.res_bus.vm_pu.max() <= 1.05


def test_no_feasible_dispatch_is_status_1_with_the_safe_setting(cli, tmp_path):
    path = save(village(1, 3), tmp_path / "net.json")
    ran = cli("dispatch", path)
    assert ran.status == 1
    assert "Feasible:       no" in ran.out
    assert "no dispatch was found that meets the limits" in ran.err
    assert all(line.split()[2:] == ["0.000", "0.000"] for line in ran.out.splitlines()[1:7])


def test_the_outer_grids_limits_and_every_cost_term_count():
    net = village(10, 0.5, 1, 0.33)
    net.ext_grid[["min_p_mw", "max_q_mvar"]] = -0.04, 0.005
    net.sgen.loc[4, "min_p_mw"] = 0.01
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2", "cq2_eur_per_mvar2"]] = 0.1, 300.0, 900.0
    case = opf_case(Path("net.json"), net)
    solution = solve(OpfProblem(case), seed=0)
    assert solution.cost == pytest.approx(reference_optimum(case).cost, rel=0.003)
    assert case.confirmation.net.res_ext_grid.p_mw[0] == pytest.approx(-0.04, abs=1e-4)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("controllable", False, "there is nothing to dispatch"),
        ("max_p_mw", float("nan"), "sgen 0 needs a max_p_mw"),
        ("min_q_mvar", 1.0, "sgen 0 has a min_q_mvar above its max_q_mvar"),
    ],
)
def test_generators_that_cannot_be_dispatched_are_named(column, value, message):
    net = village()
    net.sgen[column] = value
    with pytest.raises(InputError, match=message):
        opf_case(Path("net.json"), net)


def test_a_missing_file_is_status_2(cli, tmp_path):
    ran = cli("dispatch", tmp_path / "net.json")
    assert (ran.status, ran.out) == (2, "")
    assert "net.json" in ran.err

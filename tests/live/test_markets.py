"""Each market, with the plant, the operator and an agent for each household as processes."""

import json
import re
import signal
import sys
from contextlib import ExitStack, nullcontext
from datetime import date

import numpy as np
import pandapower
import pytest

from commonwatt.grid.village import village_net
from commonwatt.inputs.load import load_community
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.live.rig.processes import Child
from commonwatt.live.runtime.timing import plan_from
from commonwatt.markets.dispatch.on_ledger import decided
from commonwatt.model.dispatch import ContestClock
from commonwatt.simulation.run import run_to_folder
from commonwatt.simulation.scenario import Options
from tests.contracts.released import deploying_version_1
from tests.live.world import USUAL_KW, Listener, market_of, until, write_community

DAY = date(2024, 6, 10)
ANA, BEN, CAL, DEE = range(4)


def generator(member, power_kw, cost):
    return f"""
[[generators]]
member = "{member}"
power_kw = {power_kw}
cost_linear = {cost}
cost_quadratic = 0.01
self_supply = false
"""


@pytest.fixture
def worker(tmp_path):
    command = [sys.executable, "-m", "commonwatt", "worker", "--listen", "127.0.0.1:0"]
    child = Child("the worker", command, tmp_path / "worker.log")
    child.start()
    try:
        until(lambda: "listening on" in child.said())
        yield re.search(r"listening on (\S+)", child.said())[1]
    finally:
        child.kill()


def test_a_day_of_auction_shares_what_run_shares_and_passes_the_audit(anvil, tmp_path, worker, cli):
    community = write_community(tmp_path, minutes=60, slots=(48, 48))
    simulated = run_to_folder(
        load_community(community), tmp_path / "run", Options("auction", "history", DAY, DAY), "none"
    ).results
    with market_of(community, "auction", anvil) as market:
        market.rig.operator.command += ["--worker", worker, "--replay-share", "0.5"]
        market.rig.start()
        market.run_to(market.schedule.commit_by(0))
        status = json.loads(cli("status", market.rig.deployment_file, "--json").out)
        market.run_to(market.schedule.end(0))

        market.assert_exact(range(1))
        live, books = market.settled(range(1)), market.ledger()
        assert "dropped worker" not in market.rig.operator.said()

    assert live.bills.shared_wh.tolist() == simulated.bills.shared_wh.tolist()
    assert live.bills.shared_wh.min() > 0
    assert live.trades.wh.sum() > 0.5 * live.bills.shared_wh.sum()
    audit = cli("audit", "--rpc", anvil, "--address", market.deployment.address)
    assert (audit.status, audit.out.splitlines()[0]) == (0, "The audit is clean.")

    assert [(one["period"], one["phase"]) for one in status["periods"]] == [(0, "reveal")]
    assert [one["order"] for one in status["members"]] == ["revealed"] * 3
    status = json.loads(cli("status", market.rig.deployment_file, "--json").out)
    assert [one["settled"] for one in status["periods"]] == [True, False, False]
    assert [one["balance_nano"] for one in status["members"]] == books.closing.balances.member_nano
    shown = cli("status", "--rpc", anvil, "--address", market.deployment.address).out
    assert re.search(r"0 +10 Jun 2024, 00:00 +settled +published +posted +3 of 3", shown)


def test_the_search_ends_without_a_household_that_falls_silent_in_it(anvil, tmp_path):
    tables = generator("ben", 3, 0.1)
    community = write_community(tmp_path, 60, USUAL_KW, tables, slots=(48, 48))
    with market_of(community, "equilibrium", anvil, patience=4) as market:
        dee = market.agents[DEE]

        def silence(delivery):
            if json.loads(delivery.payload.partition(b" ")[2])["turn"][1] == 3:
                dee.process.send_signal(signal.SIGSTOP)

        market.rig.start()
        market.clock.wait()
        with Listener(market.rig.broker.url, f"commonwatt/+/{DEE}/report", silence):
            market.clock.unheeded = {dee}
            market.run_to(plan_from(market.schedule, 0))
        dee.process.send_signal(signal.SIGCONT)
        market.clock.unheeded = set()
        market.run_to(market.schedule.start(0))
        assert re.search(r"converged after \d+ rounds, with 3 of 4", market.rig.operator.said())
        assert sorted(market.state(0).orders) == [ANA, BEN, CAL]

        market.run_to(market.schedule.end(0))
        results, recorded = market.settled(range(1)), market.recorded(range(1))
        assert sorted(market.state(1).orders) == [ANA, BEN, CAL, DEE]

    assert results.readings.present.all()
    made_wh = recorded.net_wh - results.readings.net_wh
    assert not made_wh[[ANA, CAL, DEE]].any()
    # Fuel is dearer than what the grid pays and cheaper than what it asks: Ben fills the gaps.
    assert 0 < made_wh[BEN].max() <= 3000
    assert len(results.trades) >= 24


def test_islands_dispatch_and_curtail_and_finish_without_one_that_falls_silent(anvil, tmp_path):
    pandapower.to_json(village_net(generation=0, load=0), str(tmp_path / "grid.json"))
    tables = generator("ben", 4, 0.08) + generator("cal", 4, 0.1)
    tables += """
[dispatch]
rounds = 2
[grid]
file = "grid.json"
buses = { ana = 16, ben = 2, cal = 3, dee = 1 }
max_loading_percent = 20
"""
    # Ana's cable carries 19 kW at that limit.
    community = write_community(tmp_path, 1, (-30, 1, 1, 40), tables)
    with market_of(community, "dispatch", anvil) as market:
        cal, schedule = market.agents[CAL], market.schedule
        market.rig.start()
        market.run_to(ContestClock(schedule, 1, 2).round_start(0))
        cal.process.send_signal(signal.SIGSTOP)
        market.clock.unheeded = {cal}
        market.run_to(schedule.clear_by(1) - 1)
        cal.process.send_signal(signal.SIGCONT)
        market.clock.unheeded = set()
        with Listener(market.rig.broker.url, "commonwatt/plant/feeder") as listener:
            market.run_to(schedule.end(2))
            assert listener.last("commonwatt/plant/feeder")["max_loading_percent"] < 20.5
        results, recorded = market.settled(range(3)), market.recorded(range(3))
        book = GenomeMirror(market.ledger().mirror)
        market.agents[BEN].process.terminate()
        assert market.agents[BEN].process.wait() == 0

    ((learnt,),) = market.journal(BEN, "SELECT json FROM notes WHERE kind = 'learner'")
    contests = [book.contests(period)[0] for period in range(3)]
    assert all(contest.winner and not contest.flags for contest in contests)
    assert {entry.round for entry in contests[1].entries if entry.author == CAL} <= {0}
    assert book.islands() == [ANA, BEN, CAL]
    assert results.readings.present.all()
    assert results.readings.import_wh[DEE].tolist() == recorded.import_wh[DEE].tolist()
    assert (results.readings.export_wh[ANA] <= 19_300 / 60).all()
    assert (results.readings.export_wh[ANA] < recorded.export_wh[ANA]).all()
    # A bid at the ceiling rightly leaves its unit standing.
    winners = [decided(book, contest, contest.winner).set_points for contest in contests]
    dispatched_wh = np.array([points.generated_wh for points in winners]).T[[BEN, CAL]]
    made_wh = (recorded.net_wh - results.readings.net_wh)[[BEN, CAL]]
    assert dispatched_wh.any()
    assert (made_wh >= dispatched_wh).all()
    assert results.bills.delivered_wh[np.isin(results.trades.seller, [BEN, CAL])].any()
    assert json.loads(learnt)["period"] == 2


@pytest.mark.parametrize("version", [1, 2])
def test_the_daemons_keep_a_pool_of_either_version(anvil, tmp_path, version):
    shares = '[settlement]\nkey = "static"\n[[members]]\nid = "ben"\nshare = 10\n'
    community = write_community(tmp_path, minutes=60, tables=shares if version == 2 else "")
    with ExitStack() as stack:
        with deploying_version_1() if version == 1 else nullcontext():
            market = stack.enter_context(market_of(community, "pool", anvil))
        market.rig.start()
        market.run_to(market.schedule.end(0))
        market.assert_exact(range(1))
        results = market.settled(range(1))
        assert market.deployment.terms.version == version
        assert [bool(wh.any()) for wh in results.bills.shared_in_uwh] == [False, True, version == 1]
        assert not any("ALARM" in market.problems(agent) for agent in market.agents)

"""`--market dispatch`"""

import itertools
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.markets.dispatch.task import SlotProblem, Task
from commonwatt.model.dispatch import Bid, CostCurve
from commonwatt.model.errors import InputError
from commonwatt.model.trading import invalid_trades
from tests.grid.nets import generator, run, street
from tests.simulation.communities import sunny_days, write_community

GENERATORS = (
    generator("ana", 1, 0.03, cost_quadratic=0.02)
    + generator("ben", 2, 0.06, cost_fixed=0.05)
    + generator("cal", 1.5, 0.1)
)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A community with no feeder."""
    return run(
        write_community(tmp_path_factory.mktemp("day"), sunny_days(24), settings=GENERATORS),
        "dispatch",
    )


def contests(outcomes):
    for outcome in outcomes:
        if held := outcome.clearing.contests:
            (transcript,) = held.transcripts
            yield outcome, Task.from_bytes(transcript.task), transcript.winner


def test_bids_become_valid_trades_at_their_average_and_no_unit_loses(day):
    outcomes, summary = day
    for outcome, task, winner in contests(outcomes):
        clearing, tariff = outcome.clearing, outcome.period.tariff
        assert not invalid_trades(clearing.trades, clearing.orders, tariff)
        assert outcome.bills.delivered_wh.tolist() == clearing.trades.wh.tolist()
        for bid, made_wh in zip(task.bids, winner.genes, strict=False):
            if made_wh and (asked_micro := bid.curve.average_micro(made_wh)) > 50_000:
                sales = clearing.trades.where(clearing.trades.seller == bid.member)
                home_wh = max(task.net_wh[bid.member], 0)
                assert sales.wh[sales.price_micro == asked_micro].sum() >= made_wh - home_wh
    assert all(nano > 0 for nano in summary["dispatch"]["bid_profit_nano"].values())


def test_what_is_generated_reaches_the_meters(day):
    outcomes, summary = day
    added_wh = sunny_days(24) - np.hstack([outcome.readings.net_wh for outcome in outcomes])
    made_wh = [summary["generators"][member]["generated_wh"] for member in ("ana", "ben", "cal")]
    assert added_wh.sum(axis=1).tolist() == [*made_wh, 0]
    assert (added_wh.max(axis=1) <= [1000, 2000, 1500, 0]).all()


def test_no_setting_on_a_lattice_beats_the_winner(day):
    """Fixed costs make the problem non-convex, so the reference is a plain search."""
    flow = PowerFlow(Network.copper_plate(4))
    for _, task, winner in contests(day[0]):
        problem = SlotProblem(flow, task)
        outputs = [[0, *np.linspace(bid.min_wh, bid.max_wh, 20).round()] for bid in task.bids]
        active = np.array(list(itertools.product(*outputs)))
        found = problem.assess(np.hstack((active, 0 * active)))
        least_nano = found.cost_nano[found.violation(0) == 0].min()
        assert winner.cost_nano <= least_nano + 0.003 * abs(least_nano)


def test_a_dear_unit_may_not_run_without_a_buyer():
    bid = Bid(0, 1, 1000, 0, CostCurve(0, 90_000, 0))
    task = Task(3600, 50_000, 152_000, 400, np.array([0, 900]), np.zeros(2, int), (bid,))
    problem = SlotProblem(PowerFlow(Network.copper_plate(2)), task)
    assert (problem.assess(np.array([[400, 0], [401, 0]])).violation(0) > 0).tolist() == [
        False,
        True,
    ]


def test_the_feeder_bounds_the_dispatch_and_reactive_power_widens_it(tmp_path):
    def made_wh(folder, **keys):
        settings = "max_voltage_pu = 1.003\n" + generator("ana", 40, 0.0, **keys)
        path = street(tmp_path / folder, [[0], [0], [0], [0]], settings)
        path.write_text(path.read_text().replace("export = 0.05", "export = 0.15"))
        summary = run(path, "dispatch")[1]
        assert summary["grid"]["violation_slots"] == 0
        return summary["generators"]["ana"]["generated_wh"]

    assert 5000 < made_wh("plain") < made_wh("reactive", reactive_kvar=10) < 21_000


def test_slots_can_be_one_minute_long(tmp_path):
    path = street(tmp_path, [[0]] * 4, generator("ana", 6, 0.06))
    path.write_text(path.read_text().replace("interval_minutes = 60", "interval_minutes = 1"))
    times = [datetime(2025, 6, 2, tzinfo=UTC) + timedelta(minutes=minute) for minute in range(4)]
    rows = [
        f"{at.isoformat()},{member},0.02,0\n"
        for at in times
        for member in ("ana", "ben", "cal", "dee")
    ]
    (tmp_path / "meters.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(rows))
    outcomes, _ = run(path, "dispatch")
    assert [outcome.period.timeline.start for outcome in outcomes] == [
        at.timestamp() for at in times
    ]
    assert all(30 <= outcome.bills.shared_wh[0] <= 60 for outcome in outcomes)


def test_later_data_changes_no_earlier_order(tmp_path):
    def orders(folder, net_wh):
        outcomes, _ = run(
            write_community(tmp_path / folder, net_wh, settings=GENERATORS), "dispatch", "history"
        )
        return [
            np.hstack((o.clearing.orders.wh, o.clearing.orders.limit_micro)).tolist()
            for o in outcomes
        ]

    changed = sunny_days(8)
    changed[:, 4:] -= 700
    before, after = orders("a", sunny_days(8)), orders("b", changed)
    assert before[:6] == after[:6]
    assert before != after


def test_elsewhere_a_generator_serves_its_owner_unless_told_not_to(tmp_path):
    settings = (
        generator("ana", 2, 0.1)
        + generator("ben", 2, 0.1, self_supply=False)
        + generator("cal", 2, 0.01)
    )
    (outcome,), summary = run(write_community(tmp_path, np.full((4, 1), 500), settings=settings))
    assert outcome.readings.net_wh[:, 0].tolist() == [0, 500, -1500, 500]
    assert summary["generators"]["ana"] == {"generated_wh": 500, "running_cost_nano": 50_000_000}


def test_one_member_has_one_generator(tmp_path):
    with pytest.raises(InputError, match="generators: 'ana' has two"):
        run(write_community(tmp_path, settings=2 * generator("ana", 2, 0.1)))

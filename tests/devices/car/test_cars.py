"""Cars in a run. The community is hourly, in UTC, and Ana's roof has a surplus around noon."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import linprog

from commonwatt.inputs.load import load_community
from commonwatt.inputs.stays import read_stays
from commonwatt.model.errors import InputError
from commonwatt.model.stays import Stays
from commonwatt.model.timeline import Timeline
from commonwatt.simulation.compare.optimum import optimum_of
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from tests.devices.battery.communities import make, private, sunny_wh, with_net, write
from tests.grid.nets import run, street

CHEAP_NIGHT = (
    'import = [{ price = 0.1, from = "01:00", to = "05:00" }, { price = 0.3 }]\nexport = 0.05\n'
)
STAYS = """arrives,leaves,need_kwh
2024-06-02 08:40,2024-06-02 17:20,9
2024-06-03 03:00,2024-06-04 09:00,30
"""


def car(member="ben", arrives="18:00", leaves="07:00", need_kwh=12, power_kw=11, **keys):
    when = {} if "stays" in keys else {"arrives": arrives, "leaves": leaves, "need_kwh": need_kwh}
    lines = {"member": member, "power_kw": power_kw, **when, **keys}
    return "[[cars]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in lines.items())


def by_day(member="ben", **keys):
    return car(member, "06:00", "20:00", **{"power_kw": 7.4} | keys)


def played(community, market="pool", forecast="history"):
    simulation = Simulation(make_scenario(community, Options(market, forecast)))
    results = simulation.run()
    return simulation.context.simulators["cars"].load_wh, simulation.summary()["cars"], results


@pytest.mark.parametrize("market", ["pool", "auction", "equilibrium", "dispatch"])
def test_every_car_leaves_full_in_every_market(tmp_path, market):
    (tmp_path / "car.csv").write_text(STAYS)
    tables = car() + by_day("cal") + car("cal", stays="car.csv") + private()
    load_wh, figures, results = played(make(tmp_path, tables, tariff=CHEAP_NIGHT), market)
    # The first and the last night lie partly outside the run.
    assert load_wh.sum(axis=1).tolist() == [47_999, 48_000, 39_000]
    assert (figures["charged_wh"], figures["short_wh"]) == (134_999, 0)
    assert (results.readings.net_wh[2] - sunny_wh()[2]).tolist() == load_wh[1:].sum(0).tolist()
    assert market == "pool" or (results.trades.buyer == 2).any()


def test_it_takes_the_cheap_hours_and_the_surplus_and_at_once_does_not(tmp_path):
    tables = car() + by_day("cal") + by_day("dee", charging="at-once")
    net_wh = sunny_wh() * [[2], [1], [1], [1]]
    night, day, hasty = played(make(tmp_path, tables, net_wh, CHEAP_NIGHT))[0][:, 48:72]
    assert set(np.flatnonzero(night)) <= {1, 2, 3, 4}
    assert set(np.flatnonzero(day)) <= set(range(8, 17))
    assert hasty[6:9].tolist() == [7400, 4600, 0]


def test_two_cars_do_not_count_on_the_same_surplus(tmp_path):
    net_wh = np.tile(sunny_wh(1), 4)
    load_wh = played(make(tmp_path, by_day(need_kwh=10) + by_day("cal", need_kwh=10), net_wh))[0]
    bought_wh = (net_wh.sum(axis=0) + load_wh.sum(axis=0)).clip(0, load_wh.sum(axis=0))
    assert bought_wh[72:].sum() < 0.1 * 20_000


def test_a_charger_runs_at_whole_amperes_from_its_least_current(tmp_path):
    simulation = Simulation(make_scenario(make(tmp_path, by_day(power_kw=11)), Options("pool")))
    told, command = [], simulation.context.command

    def recorded(device, start, power_w, current_a):
        told.extend(zip(power_w[0], current_a[0], strict=True))
        command(device, start, power_w)

    simulation.context.command = recorded
    simulation.run()
    assert all(amperes == 0 if watts == 0 else 6 <= amperes <= 16 for watts, amperes in told)
    # Once in each stay the car may be full before the slot ends.
    assert sum(watts != min(690 * amperes, 11_000) for watts, amperes in told) <= 4


def test_a_stay_that_is_too_short_is_charged_flat_out_and_reported(tmp_path, cli):
    path = write(tmp_path, car(arrives="10:00", leaves="12:30", need_kwh=30))
    ran = cli("run", path, "--out", tmp_path / "out", "--chain", "none")
    assert "a car of 'ben' left before it was full" in ran.err
    figures = json.loads((tmp_path / "out/summary.json").read_text())["cars"]
    assert (figures["charged_wh"], figures["short_wh"]) == (4 * 27_500, 4 * 2500)
    assert "Left before full" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("charging", ["smart", "at-once"])
def test_import_caps_keep_the_line_and_the_cars_still_fill(tmp_path, monkeypatch, charging):
    monkeypatch.setattr("commonwatt.simulation.feeder.relief_task", lambda *plan: None)

    def summary(mode):
        cars = [car(member, need_kwh=25, charging=charging) for member in ("ana", "ben", "cal")]
        path = street(
            tmp_path / mode, np.full((4, 72), 0.5), f'envelopes = "{mode}"\n' + "".join(cars)
        )
        path.write_text(path.read_text().replace("import = 0.162\nexport = 0.05\n", CHEAP_NIGHT))
        return run(path, "pool", "history")[1]

    capped = summary("caps")
    assert summary("off")["grid"]["violation_slots"] > capped["grid"]["violation_slots"] == 0
    assert capped["cars"]["short_wh"] == 0


@pytest.mark.parametrize("charging", ["smart", "at-once"])
@pytest.mark.parametrize("members", [("ana", "ben", "cal", "dee") * 2, ("ben",) * 8])
def test_chargers_take_turns_where_not_all_get_their_least_current(
    tmp_path, monkeypatch, charging, members
):
    """Eight least currents are 33 kW, and the line carries 20."""
    monkeypatch.setattr("commonwatt.simulation.feeder.relief_task", lambda *plan: None)
    cars = "".join(car(member, need_kwh=8, charging=charging) for member in members)
    summary = run(street(tmp_path, np.full((4, 48), 0.5), cars), "pool", "history")[1]
    assert summary["envelopes"]["overruled_slots"] > 0 == summary["grid"]["violation_slots"]
    assert summary["cars"]["short_wh"] == 0


def test_cars_do_not_all_wait_for_cheap_hours_that_the_line_cannot_carry(tmp_path, monkeypatch):
    """They need 112 kWh, and the line carries 80 in the four cheap hours."""
    monkeypatch.setattr("commonwatt.simulation.feeder.relief_task", lambda *plan: None)
    cars = "".join(car(member, need_kwh=14) for member in ("ana", "ben", "cal", "dee") * 2)
    path = street(tmp_path, np.full((4, 72), 0.5), cars)
    path.write_text(path.read_text().replace("import = 0.162\nexport = 0.05\n", CHEAP_NIGHT))
    summary = run(path, "pool", "history")[1]
    assert summary["cars"]["short_wh"] == summary["grid"]["violation_slots"] == 0


def test_later_readings_and_stays_change_no_earlier_load_or_order(tmp_path):
    def actions(net_wh, stays, forecast="history"):
        (tmp_path / "car.csv").write_text(stays)
        community = make(tmp_path, by_day() + car("cal", stays="car.csv") + private("dee"))
        simulation = Simulation(
            make_scenario(with_net(community, net_wh), Options("auction", forecast))
        )
        orders_wh = np.hstack([outcome.clearing.orders.wh for outcome in simulation])
        loads_wh = np.vstack([one.load_wh for one in simulation.context.simulators.values()])
        return loads_wh[:, :59].tolist(), orders_wh[:, :72].tolist(), loads_wh.tolist()

    changed_wh, later = sunny_wh(), "arrives,leaves,need_kwh\n2024-06-03 11:00,2024-06-03 19:00,"
    changed_wh[:, 58:] = sunny_wh(seed=1)[::-1, 58:] // 3
    before, after = actions(sunny_wh(), later + "9"), actions(changed_wh, later + "20")
    assert before[:2] == after[:2]
    assert before[2] != after[2]
    assert (
        actions(sunny_wh(), later + "9", "perfect")[1]
        != actions(changed_wh, later + "20", "perfect")[1]
    )


def test_the_optimum_agrees_with_a_plain_programme_and_bounds_the_markets(tmp_path, monkeypatch):
    community = make(
        tmp_path, car(arrives="09:00", leaves="04:00", need_kwh=45), tariff=CHEAP_NIGHT
    )
    scenario = make_scenario(community, Options("pool"))
    hour, net_kwh, eye = np.arange(96), sunny_wh().sum(axis=0) / 1000, np.eye(96)
    stay = np.where((hour % 24 >= 4) & (hour % 24 < 9), -1, (hour + 15) // 24)
    price = np.where((hour % 24 >= 1) & (hour % 24 < 5), 0.1, 0.3)
    # The variables are what the car draws, what the community buys, and what it sells.
    plain = linprog(
        np.concatenate((0 * price, price, np.full(96, -0.05))),
        A_eq=[
            *np.hstack((-eye, eye, -eye)),
            *(np.append(stay == at, np.zeros(192)) for at in range(5)),
        ],
        b_eq=[*net_kwh, *scenario.site.stays[0].need_wh / 1000],
        bounds=[*((0, 11 * (at >= 0)) for at in stay), *[(0, None)] * 192],
    )
    best_nano = optimum_of(scenario).cost_nano
    assert best_nano / 1e9 == pytest.approx(plain.fun, abs=1e-4)
    assert best_nano <= played(community, forecast="perfect")[2].bills.bill_nano.sum()
    monkeypatch.setattr("commonwatt.markets.optimum.MOST_VARIABLES", 200)
    assert optimum_of(scenario).cost_nano <= best_nano


def test_a_usual_day_follows_the_local_clock():
    start = int(datetime(2025, 3, 29, 12, tzinfo=UTC).timestamp())
    stays = Stays.daily((1080, 420, 10), Timeline(start, 3600, 48), ZoneInfo("Europe/Rome"))
    assert ((stays.leaves - stays.arrives) // 3600).tolist() == [13, 12, 13, 13]


def test_stays_may_be_written_as_a_spreadsheet_does(tmp_path):
    (tmp_path / "a.csv").write_text(STAYS)
    rows = (
        "Need (kWh);Leaves;Arrives",
        "30,0;04.06.2024 11:00;03.06.2024 05:00",
        "9,0;02.06.2024 19:20;02.06.2024 10:40",
    )
    (tmp_path / "b.csv").write_text("\r\n".join(rows), encoding="utf-8-sig")
    plain, other = (
        read_stays(tmp_path / "a.csv", ZoneInfo("UTC")),
        read_stays(tmp_path / "b.csv", ZoneInfo("Europe/Rome")),
    )
    assert np.array_equal(list(vars(plain).values()), list(vars(other).values()))


@pytest.mark.parametrize(
    ("table", "stays", "told"),
    [
        (car(leaves="18:00"), "", "the same time"),
        (car(arrives="25:00"), "", "time of day"),
        (car().replace("need_kwh = 12\n", ""), "", "give all three"),
        (car() + 'stays = "car.csv"\n', STAYS, "give either"),
        (car("bob"), "", "no member is called 'bob'"),
        (car(stays="none.csv"), "", "none.csv"),
        (car(stays="car.csv"), STAYS.replace("need_kwh", "kwh"), "call them arrives"),
        (car(stays="car.csv"), STAYS.replace(",30", ","), "line 3: need_kwh"),
        (car(stays="car.csv"), STAYS.replace(",30", ",").replace(",9", ","), "line 2: need_kwh"),
        (
            car(stays="car.csv"),
            STAYS.replace("06-03 03", "06-02 12"),
            "line 3: the car has not left",
        ),
        (car(stays="car.csv"), STAYS.replace("06-04", "06-01"), "leaves before it arrives"),
    ],
)
def test_bad_input_is_named(tmp_path, table, stays, told):
    (tmp_path / "car.csv").write_text(stays)
    with pytest.raises(InputError, match=told):
        make_scenario(load_community(write(tmp_path, table)), Options())

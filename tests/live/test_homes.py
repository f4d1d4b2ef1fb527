"""Agents on other people's meters. There is no plant here: the test is the equipment."""

import json
import socket
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.keystore import load_key
from commonwatt.ledger.state import cells
from commonwatt.live.topics import HomeTopics
from commonwatt.model.rule import settle
from commonwatt.model.trading import Trades
from commonwatt.model.units import NANO, total
from tests.live.telegrams import telegram
from tests.live.world import MIDNIGHT, Listener, market_of, until, write_community
from tests.proxy import Proxy

ANA, BEN, CAL = range(3)
SILENT_HOURS, RESET_HOUR = (5, 6, 7), 12

METERS = {
    ANA: 'file = "../meters.csv"\nmember = "ana"',
    BEN: 'unit = "kWh"\nimport = { topic = "tele/SENSOR", path = "SML.1.8.0", time = "Time" }',
    CAL: 'p1 = "tcp://127.0.0.1:{port}"\nhistory = "../meters.csv"\nmember = "cal"',
}


@pytest.fixture(scope="module")
def day(anvil, tmp_path_factory):
    """A settled day. Ben's meter stops for three hours, and later starts again from zero."""
    community = write_community(tmp_path_factory.mktemp("homes"), minutes=60, slots=(48, 48))
    with ExitStack() as stack:
        market = stack.enter_context(market_of(community, "pool", anvil))
        market.proxy = stack.enter_context(Proxy(anvil))
        p1 = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        p1.settimeout(180)
        for number, meter in METERS.items():
            meter = meter.replace("{port}", str(p1.getsockname()[1]))
            market.edit_household(
                number,
                lambda text, meter=meter: text.partition("[meter]")[0] + f"[meter]\n{meter}\n",
            )
        market.edit_household(BEN, lambda text: f'rpc = "{market.proxy.url}"\n{text}')
        for child in (market.rig.broker, market.rig.operator, *market.agents):
            child.start()
        market.listener = stack.enter_context(Listener(market.rig.broker.url))
        market.run_to(MIDNIGHT - 1)
        line = stack.enter_context(p1.accept()[0])

        import_wh, market.complaints = market.recorded(range(1)).import_wh, {}
        for hour in range(25):
            time = MIDNIGHT + 3600 * hour
            if hour not in SILENT_HOURS:
                kwh = 4321.5 + import_wh[BEN, :hour].sum() / 1000
                if hour >= RESET_HOUR:
                    kwh = import_wh[BEN, RESET_HOUR:hour].sum() / 1000
                stamp = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S}"
                message = {"Time": stamp, "SML": {"1.8.0": round(kwh, 3)}}
                market.listener.broker.publish("tele/SENSOR", json.dumps(message))
            line.sendall(telegram(time, 900_000 + int(import_wh[CAL, :hour].sum()), 7))
            # It waits half of its patience for a meter that was on time until now.
            is_waiting = hour in (SILENT_HOURS[0], RESET_HOUR)
            market.clock.unheeded = {market.agents[BEN]} if is_waiting else set()
            market.clock.move_to(time)
            market.clock.wait()
            market.complaints[hour] = market.problems(market.agents[BEN])
        yield market


def test_a_replayed_file_and_a_p1_port_are_billed_exactly(day):
    billed, recorded = day.settled(range(1)).readings, day.recorded(range(1))
    assert billed.present[[ANA, CAL]].all()
    assert billed.net_wh[[ANA, CAL]].tolist() == recorded.net_wh[[ANA, CAL]].tolist()


def test_a_meter_that_stops_or_is_reset_has_those_slots_missing_and_the_rest_exact(day):
    billed, recorded = day.settled(range(1)).readings, day.recorded(range(1))
    present = billed.present[BEN]

    assert [slot for slot in range(24) if not present[slot]] == [4, 5, 6, 7, RESET_HOUR - 1]
    assert billed.import_wh[BEN, present].tolist() == recorded.import_wh[BEN, present].tolist()
    assert "the meter is silent" in day.complaints[SILENT_HOURS[-1]]
    assert day.complaints[24] == ""
    assert "a register was reset" in day.agents[BEN].said()


def test_a_history_file_gives_the_first_day_its_forecast(day):
    def forecast_wh(member):
        topic = f"commonwatt/{day.deployment.address}/{member}/forecast"
        return json.loads(day.listener.heard[topic][0].partition(b" ")[2])["body"]["net_wh"]

    assert max(forecast_wh(ANA)) < 0 < min(forecast_wh(CAL))


def test_home_assistant_discovers_prices_and_books(day):
    bills = day.settled(range(1)).bills
    configs = {
        topic.split("/")[3]: json.loads(payloads[-1])
        for topic, payloads in list(day.listener.heard.items())
        if topic.startswith("homeassistant/") and topic.split("/")[2].endswith(f"_{CAL}")
    }

    def shown(entity):
        field = configs[entity]["value_template"].strip("{} ").removeprefix("value_json.")
        return day.listener.last(configs[entity]["state_topic"])[field]

    assert set(configs) == {"buy_price", "sell_price", "balance", "savings", "alarm"}
    until(lambda: shown("balance") == -total(bills.charge_nano[CAL]) / NANO)
    assert shown("savings") == total(bills.grid_only_nano[CAL] - bills.bill_nano[CAL]) / NANO
    assert 0.05 <= shown("sell_price") <= shown("buy_price") <= 0.3
    assert shown("alarm") == "OFF"
    assert configs["buy_price"]["unit_of_measurement"] == "EUR/kWh"
    assert day.listener.heard[configs["balance"]["availability_topic"]] == [b"online"]


def test_metrics_count_what_the_agent_did(day):
    lines = day.agents[CAL].page("/metrics").splitlines()
    assert 'commonwatt_slots_total{result="metered"} 24.0' in lines
    assert 'commonwatt_transactions_total{result="sent"} 1.0' in lines
    assert "commonwatt_problems 0.0" in lines


def test_no_secret_is_in_a_log_or_a_journal(day):
    folder = day.rig.folder
    keys = [load_key(path, day.rig.passphrase_file) for path in folder.glob("**/key.json")]
    secrets = [key.secret for key in keys] + [day.rig.passphrase_file.read_bytes()]
    files = [*folder.glob("*.log"), *folder.glob("**/*.sqlite*")]
    assert len(keys) == 4
    for content in (path.read_bytes() for path in files):
        assert not any(one in content or one.hex().encode() in content for one in secrets)


def test_a_bill_that_the_rule_does_not_give_raises_the_alarm(day):
    """The data provider fills Ben's gaps, and his node overstates the new bill by one nano."""
    recorded, tariff = day.recorded(range(1)), day.state(0).tariff
    bills = settle(day.deployment.terms.rule, tariff, recorded, Trades.of())
    true, false = (f"{total(bills.charge_nano[BEN]) + more:064x}" for more in (0, 1))
    day.proxy.tamper = lambda method, result: json.loads(json.dumps(result).replace(true, false))
    provider = load_key(day.rig.folder / "key.json", day.rig.passphrase_file)
    row = cells.pack_readings(recorded)[BEN]
    signed = day.deployment.signing.sign_reading(provider, 0, BEN, row, by_provider=True)
    Relay(day.deployment, Wallet(day.node, provider)).post_readings(0, [signed])
    day.clock.wait()

    day.assert_exact(range(1))
    assert "ALARM: period 0: the bill is" in day.problems(day.agents[BEN])
    until(lambda: day.listener.last(HomeTopics.usual(BEN).state)["alarm"] == "ON")
    assert day.problems(day.agents[CAL]) == ""
    assert 'commonwatt_bills_total{result="right"} 2.0' in day.agents[CAL].page("/metrics")

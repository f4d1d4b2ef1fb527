"""A daemon's view holds few periods, and yet agrees with the whole chain."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.keystore import load_key
from commonwatt.ledger.state import cells
from commonwatt.live.runtime.journal import Journal
from commonwatt.live.runtime.view import View
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from tests.live.world import market_of, write_community
from tests.proxy import Proxy

PERIODS = 6


@pytest.fixture
def market(anvil, tmp_path):
    """With settled periods of one minute, and a view that has followed them. No daemon runs."""
    tables = '[deployment]\nreading_window = "1 minute"\ncorrection_window = "1 hour"\n'
    community = write_community(tmp_path, 1, (1.0,), tables)
    with (
        market_of(community, "dispatch", anvil) as market,
        closing(Journal(tmp_path / "view.sqlite", "test")) as market.file,
    ):
        market.key = load_key(tmp_path / "key.json", market.rig.passphrase_file)
        market.relay = Relay(market.deployment, Wallet(market.node, market.key))
        market.view = View(market.deployment, market.file)
        for period in range(PERIODS):
            market.relay.publish_tariff(period, Tariff.flat(1, 300_000, 50_000))
            market.clock.move_to(market.schedule.end(period))
            correct(market, period, 10, revision=1)
        yield market


def correct(market, period, wh, revision):
    """Post a reading, and settle it from what the view knows."""
    row = cells.pack_readings(Readings(np.array([[wh]]), np.array([[0]]), np.array([[True]])))[0]
    signed = market.deployment.signing.sign_reading(market.key, period, 0, row, revision, True)
    market.relay.post_readings(period, [signed])
    market.relay.settle(follow(market.view).settling(period))
    follow(market.view)


def follow(view):
    view.refresh()
    while not view.is_current:
        view.refresh()
    view.tidy()
    return view.mirror


def bills(view, period):
    view.recall(period)
    return [version.tally.charge_nano for version in view.mirror.period(period).versions]


def test_settled_periods_leave_memory_and_come_back_for_a_correction(market):
    assert list(market.view.mirror.periods) == [PERIODS - 1]

    correct(market, 1, 20, revision=2)

    assert list(market.view.mirror.periods) == [PERIODS - 1]
    assert bills(market.view, 1) == [[3_000_000], [6_000_000]]
    assert market.ledger().closing.balances.member_nano == [-3_000_000 * (PERIODS + 1)]


def test_a_restart_does_not_read_the_chain_again(market, anvil):
    market.node.request("anvil_mine", 600)
    follow(market.view)
    with Proxy(anvil) as proxy:
        logs = []
        proxy.tamper = lambda method, got: (
            logs.extend(got) if method == "eth_getLogs" else 0,
            got,
        )[1]
        mirror = follow(View(replace(market.deployment, node=Node.at(proxy.url)), market.file))
    assert mirror.members == market.view.mirror.members
    assert mirror.period(PERIODS - 1).versions[0].tally.charge_nano == [3_000_000]
    assert len(logs) < 2 * PERIODS


def test_a_reorganisation_undoes_a_correction_of_a_period_at_rest(market):
    snapshot = market.node.request("evm_snapshot")
    correct(market, 1, 20, revision=2)
    market.node.request("evm_revert", snapshot)
    correct(market, 2, 30, revision=2)

    assert market.view.rewinds == 1
    assert bills(market.view, 1) == [[3_000_000]]
    assert bills(market.view, 2) == [[3_000_000], [9_000_000]]


def test_closed_periods_are_forgotten_unless_the_chain_opens_them_again(market):
    snapshot = market.node.request("evm_snapshot")
    correct(market, 1, 20, revision=2)
    market.clock.move_to(market.schedule.end(100))
    assert follow(market.view).periods == {}
    assert market.file.column("SELECT DISTINCT period FROM blocks") == [-1]

    market.node.request("evm_revert", snapshot)
    follow(market.view)
    assert bills(market.view, 1) == [[3_000_000]]

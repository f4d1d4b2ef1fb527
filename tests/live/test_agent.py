"""One agent inside the test's process, so that a fault can be put at an exact step of its loop."""

import re
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from commonwatt.inputs.household import HouseholdSettings
from commonwatt.inputs.toml_file import read_toml
from commonwatt.ledger.chain.errors import UnreachableError
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.deployment import Contract
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.keystore import load_key
from commonwatt.live.agent import metering, readings
from commonwatt.live.agent.daemon import Agent, role_of
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.plan import stored_plan
from commonwatt.live.meters.registers import Sample
from commonwatt.live.meters.sensors import Wiring
from commonwatt.live.operator.tariffs import Tariffs
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.services import Pace, Services
from commonwatt.live.runtime.timing import plan_from
from commonwatt.markets.dispatch.task import Task
from commonwatt.model.dispatch import ContestClock
from commonwatt.model.tariff import Tariff
from tests.live.world import MIDNIGHT, market_of, until, write_community

GENERATOR = '[[generators]]\nmember = "ana"\npower_kw = 4\ncost_linear = 0.08\n'


class Alone:
    """The only member's agent, with no broker. The test is the operator and the meter."""

    def __init__(self, market, cleanup):
        self.market, self.schedule, rig = market, market.schedule, market.rig
        folder = rig.household(0).parent
        operator, key, meter_key = (
            load_key(path, rig.passphrase_file)
            for path in (rig.folder / "key.json", folder / "key.json", folder / "meter.json")
        )
        self.operator = Relay(market.deployment, Wallet(market.node, operator))
        self.operator.publish_tariff(0, Tariff.flat(self.schedule.period_slots, 300_000, 50_000))
        deployment = replace(market.deployment, node=Node.at(market.node.name))
        self.node, self.health = deployment.node, Health(role_of(0))
        self.services = services = Services.open(
            cleanup, deployment, key, folder / "journal.sqlite", self.health, Pace(0.05, 60)
        )
        settings = read_toml(rig.household(0), HouseholdSettings)
        broker = Broker(settings.broker, folder, "alone", self.health)
        peers = services.peers(broker, 0)
        wiring = Wiring(broker, services.view, self.health, services.loop.wake)
        self.agent = Agent(Home(settings, services, peers), wiring, meter_key)

    def is_idle(self):
        self.services.loop._look(self.agent)
        return self.health.position.is_idle

    def run_to(self, market_time):
        self.market.clock.move_to(market_time)
        until(self.is_idle)

    def meter(self, slots, lead_seconds=0):
        """The registers as so many slots have passed, with 10 Wh in each."""
        stamp = MIDNIGHT + slots * self.schedule.slot_seconds + lead_seconds
        self.agent.metering.take(Sample(stamp, 10 * slots, 0))

    def posted_wh(self):
        return self.market.ledger().mirror.settling(0).readings().import_wh[0].tolist()


@contextmanager
def alone(anvil, folder, market, minutes, tables=""):
    community = write_community(folder, minutes, (1.0,), tables)
    with market_of(community, market, anvil) as running, ExitStack() as cleanup:
        yield Alone(running, cleanup)


def test_a_slot_that_is_metered_while_its_period_is_checked_is_still_posted(
    anvil, tmp_path, monkeypatch
):
    with alone(anvil, tmp_path, "pool", 60) as home, ThreadPoolExecutor(1) as thread:
        home.run_to(MIDNIGHT + 23 * 3600)
        for slots in range(24):
            home.meter(slots)
        metered, late = readings.metered, []

        def with_the_last_sample_in_between(*arguments):
            found = metered(*arguments)
            if not late and home.services.view.mirror.period(0).readings:
                late.append(thread.submit(list, map(home.meter, (24, 25))))
                # It is stored at once, unless the journal is held.
                wait(late, timeout=0.5)
            return found

        monkeypatch.setattr(readings, "metered", with_the_last_sample_in_between)
        home.run_to(home.schedule.end(0) + 3600)
        late[0].result()
        until(home.is_idle)

        assert home.posted_wh() == [10] * 24


def test_it_keeps_metering_while_its_node_reads_the_chain_anew(anvil, tmp_path, monkeypatch):
    with alone(anvil, tmp_path, "pool", 60) as home:
        home.run_to(home.schedule.end(0) - 1)
        block, first = home.node.block, home.market.deployment.first_block
        with monkeypatch.context() as patch:
            patch.setattr(home.node, "block", lambda number=first: block(number))
            until(home.is_idle)
            assert "ends before our admission" in " ".join(home.health.problems)
            for slots in range(25):
                home.meter(slots)
        home.run_to(home.schedule.end(0))

        assert home.posted_wh() == [10] * 24
        assert home.health.problems == []


def test_a_sample_days_ahead_counts_only_if_the_machines_clock_agrees(anvil, tmp_path, monkeypatch):
    with alone(anvil, tmp_path, "pool", 60) as home:
        until(home.is_idle)
        home.meter(72)
        assert not home.agent.metering.is_through(home.schedule.start(3))

        machine = SimpleNamespace(monotonic=time.monotonic)
        monkeypatch.setattr(metering, "time", machine)
        for slots in (72, 73):
            now = home.market.deployment.terms.block_time(MIDNIGHT + 3600 * slots)
            machine.time = lambda now=now: now
            home.meter(slots)
        assert readings.metered(home.agent._home, 3).import_wh[0, :2].tolist() == [10, 0]


@pytest.mark.parametrize("lead_hours", [-1, 2])
def test_nothing_is_posted_under_a_clock_that_is_off(anvil, tmp_path, monkeypatch, lead_hours):
    """From 06:00 until 12:00, as a meter that misses the change to summer time would be."""
    monkeypatch.setattr(metering, "_BLOCK_SECONDS", 0)
    with alone(anvil, tmp_path, "pool", 60) as home:
        for hour in range(25):
            home.market.clock.move_to(MIDNIGHT + 3600 * hour)
            home.services.view.refresh()
            home.meter(hour, lead_seconds=3600 * lead_hours * (6 <= hour < 12))
            is_told = f"clock is {60 * abs(lead_hours)} minutes" in " ".join(home.health.problems)
            assert is_told == (8 <= hour < 12)
        until(home.is_idle)

        assert home.posted_wh() == [10] * 5 + [0] * 7 + [10] * 12


def test_what_a_broker_kept_waits_for_a_sample_of_the_present(anvil, tmp_path):
    with alone(anvil, tmp_path, "pool", 60) as home:
        home.run_to(home.schedule.end(0) + 1800)
        for slots in range(25):
            home.meter(slots)
        until(home.is_idle)
        assert not home.market.state(0).readings

        home.meter(24, lead_seconds=1800)
        until(home.is_idle)
        assert home.posted_wh() == [10] * 24


def test_a_topic_that_was_never_heard_is_named_after_a_minute(anvil, tmp_path):
    with alone(anvil, tmp_path, "pool", 60) as home:
        home.agent.metering.unheard_topics = {"tele/metre/SENSOR"}
        until(home.is_idle)
        assert home.health.problems == []
        home.run_to(MIDNIGHT + 60)
        assert "no message has come on 'tele/metre/SENSOR'" in " ".join(home.health.problems)


def test_no_tariff_is_published_from_settings_of_another_zone(anvil, tmp_path):
    with alone(anvil, tmp_path, "pool", 60) as home:
        home.run_to(home.schedule.commit_by(1) - 60)
        path = tmp_path / "community.toml"
        assert list(Tariffs(home.services, path, path.with_name("deployment.json")).jobs())

        path.write_text(re.sub('timezone = ".*"', 'timezone = "Asia/Tokyo"', path.read_text()))
        assert not list(Tariffs(home.services, path, path.with_name("deployment.json")).jobs())
        assert "timezone: it is Asia/Tokyo, but the deployment" in " ".join(home.health.problems)


def test_one_request_that_fails_does_not_cost_a_period_its_plan(anvil, tmp_path, monkeypatch):
    read, failures = Contract.read, [UnreachableError("the line is down")]

    def failing_once(contract, function, *arguments, **options):
        if function == "mayBuy" and failures:
            raise failures.pop()
        return read(contract, function, *arguments, **options)

    with alone(anvil, tmp_path, "auction", 60) as home:
        monkeypatch.setattr(Contract, "read", failing_once)
        home.run_to(plan_from(home.schedule, 0))

        assert not failures
        assert list(home.market.state(0).seals) == [0]


@pytest.mark.parametrize(
    "task",
    [
        b"nonsense",
        Task.curtailment(60, np.zeros(1), np.zeros(1)).to_bytes(),
        Task.curtailment(60, np.zeros(2), np.ones(2)).to_bytes(),
    ],
    ids=["no task", "no unit", "a stranger"],
)
def test_a_contest_that_cannot_be_played_does_not_stop_the_books(anvil, tmp_path, task):
    with alone(anvil, tmp_path, "dispatch", 1, GENERATOR) as home:
        clock, pool = ContestClock(home.schedule, 0), GenomePool(home.market.deployment)
        home.run_to(plan_from(home.schedule, 0))
        assert stored_plan(home.services.journal, 0).bid
        for moment, (call,) in (
            (clock.bids_by, pool.open(0, 1, {0: task})),
            (clock.results_from, pool.close(0, {0: None})),
        ):
            home.run_to(moment)
            home.operator.sender.send(call)
        home.meter(0)
        home.meter(1)
        home.run_to(home.schedule.end(0))
        home.market.clock.move_to(home.schedule.end(0) + 60)
        home.operator.settle(home.services.view.mirror.settling(0))
        home.is_idle()

        assert home.health.problems == []
        assert b"commonwatt_balance -0.003" in home.health.page("/metrics")[2]

"""A day behind nodes that behave as real ones do. Then one market of one-minute periods takes blow
after blow. After each, its audit must be clean, and every slot so far must be billed on exactly
what its meter recorded."""

import random
import threading
import time
from collections import Counter
from contextlib import ExitStack
from datetime import date

import pytest

from commonwatt.inputs.load import load_community
from commonwatt.ledger.chain.dev_nodes import free_port, start_node
from commonwatt.ledger.chain.node_url import RPC_VARIABLE
from commonwatt.live.rig.brokers import find_mosquitto
from commonwatt.live.runtime.timing import plan_from
from commonwatt.model.dispatch import ContestClock
from commonwatt.simulation.run import run_to_folder
from commonwatt.simulation.scenario import Options
from tests.live.world import market_of, until, write_community
from tests.proxy import FREE_GAS, PASSING_FAULTS, Proxy, as_besu
from tests.tools import require

ANA, BEN, CAL = range(3)


@pytest.fixture
def proxied(tmp_path):
    """Each daemon has a proxy of its own, and no ether."""
    require("anvil")
    community = write_community(tmp_path, minutes=60, slots=(48, 48))
    with ExitStack() as stack:
        rpc = stack.enter_context(start_node("anvil", options=FREE_GAS))
        market = stack.enter_context(market_of(community, "auction", rpc, patience=4))
        market.proxies = {}
        for seed, daemon in enumerate((market.rig.operator, *market.agents)):
            proxy = market.proxies[daemon] = stack.enter_context(Proxy(rpc))
            proxy.tamper, proxy.most_log_blocks, proxy.states_kept = as_besu, 2, 8
            proxy.fail_now_and_then(seed, chance=0.1)
            daemon.environment[RPC_VARIABLE] = proxy.url
        mirror = market.ledger().mirror
        for address in (mirror.roles.operator, *(member.key for member in mirror.members)):
            market.node.request("anvil_setBalance", address, "0x0")
        market.rig.start()
        market.clock.wait()
        yield market


def test_a_day_behind_real_nodes_ends_with_the_right_balances(proxied, tmp_path):
    market, proxies, schedule = proxied, proxied.proxies, proxied.schedule
    ana, ben, cal = market.agents
    proxies[cal].transactions_to_drop = 1
    market.run_to(schedule.start(0))

    flaky, proxies[ben].fault = proxies[ben].fault, lambda method: "403"
    until(lambda: "--host-allowlist" in market.problems(ben))
    proxies[ben].fault = flaky
    snapshot = market.node.request("evm_snapshot")
    market.run_to(schedule.reveal_by(1))
    assert market.node.request("evm_revert", snapshot)
    market.run_to(schedule.end(0) - 1)
    market.rig.operator.kill()
    market.run_to(schedule.end(0))

    # Two are held up as they settle. A third does it, so the contract refuses them.
    is_settled = threading.Event()
    for late, dialect, seconds in ((ana, "hardhat", 65), (ben, "nethermind", 75)):
        is_held = threading.Event()

        def hold(method, is_held=is_held):
            if method == "eth_estimateGas":
                is_held.set()
                is_settled.wait()

        proxies[late].fault, proxies[late].revert_dialect = hold, dialect
        market.clock.unheeded.add(late)
        market.run_to(schedule.end(0) + seconds)
        until(is_held.is_set)
    market.run_to(schedule.end(0) + 85)
    is_settled.set()
    for late in (ana, ben):
        until(lambda late=late: "could not settle period 0" in late.said())
        assert "the contract refused: AlreadySettled(period=0)" in late.said()

    market.assert_exact(range(1))
    day, community = date(2024, 6, 10), load_community(market.rig.layout.community)
    options = Options("auction", "history", day, day)
    simulated = run_to_folder(community, tmp_path / "run", options, "none").results.bills
    live, balances = market.settled(range(1)), market.ledger().closing.balances
    assert live.bills.shared_wh.tolist() == simulated.shared_wh.tolist()
    assert {trade.buyer for trade in live.trades} == {BEN, CAL}
    assert balances.member_nano == (-live.bills.charge_nano.sum(axis=1)).tolist()
    assert sum(balances.member_nano) == -simulated.charge_nano.sum()
    assert not any("ALARM" in agent.said() for agent in market.agents)
    seen = sum((proxy.seen for proxy in proxies.values()), Counter())
    assert all(seen[fault] for fault in (*PASSING_FAULTS, "capped")), seen
    assert not seen["pruned"]
    assert not proxies[cal].transactions_to_drop
    assert all("the chain has dropped block" in daemon.said() for daemon in proxies)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Ben reaches the node through a proxy, and is quick to replace a transaction."""
    require("anvil")
    folder, port = tmp_path_factory.mktemp("faults"), free_port()
    community = write_community(folder, minutes=1, tables="[dispatch]\nrounds = 1\n")
    with ExitStack() as node, ExitStack() as rest:
        rpc = node.enter_context(start_node("anvil", port))
        proxy = rest.enter_context(Proxy(rpc))
        market = rest.enter_context(market_of(community, "dispatch", rpc, patience=16))
        market.edit_household(
            BEN,
            lambda text: (
                f'rpc = "{proxy.url}"\n'
                + text.replace("patience_seconds = 16", "patience_seconds = 2")
            ),
        )

        def restart_node():
            node.close()
            node.enter_context(start_node("anvil", port))

        market.proxy, market.restart_node = proxy, restart_node
        market.rig.start()
        market.run_to(market.schedule.start(0))
        yield market


@pytest.fixture
def market(running):
    """With every member's order for the period `.coming` committed."""
    running.coming = running.schedule.period_at(running.deployment.time()) + 1
    running.run_to(plan_from(running.schedule, running.coming))
    assert len(running.state(running.coming).seals) == 3
    yield running
    last = running.schedule.period_at(running.deployment.time())
    running.assert_exact(range(last))
    assert all(len(running.state(period).versions) == 1 for period in range(last))
    for daemon in running.rig.daemons:
        until(lambda daemon=daemon: running.problems(daemon) == "")


def test_an_agent_killed_between_commit_and_reveal_reveals_after_its_restart(market):
    period = market.coming
    market.agents[ANA].kill()
    market.run_to(market.schedule.commit_by(period))
    assert ANA not in market.state(period).orders

    market.agents[ANA].start()
    market.run_to(market.schedule.end(period))

    assert ANA in market.state(period).orders
    assert {trade.seller for trade in market.settled(range(period, period + 1)).trades} == {ANA}


def test_an_agent_that_misses_its_reveal_sits_out_and_then_posts_what_the_broker_kept(market):
    period = market.coming
    market.agents[CAL].kill()
    market.run_to(market.schedule.end(period))
    assert market.ledger().mirror.awaited(period) == [CAL]

    market.agents[CAL].start()
    market.run_to(market.schedule.end(period + 1))

    assert CAL not in market.state(period).orders
    assert CAL in market.state(period + 2).orders


def test_agents_killed_at_random_moments_lose_nothing(market):
    chance, schedule = random.Random(6), market.schedule
    for period in (market.coming, market.coming + 1):
        # In the thick of it: as orders are revealed, and as readings are posted and orders made.
        for moment in (schedule.commit_by(period), schedule.start(period)):
            market.run_to(moment - 1)
            market.clock.move_to(moment)
            time.sleep(chance.uniform(0, 0.2))
            victim = chance.choice(market.agents)
            victim.kill()
            victim.start()
    market.clock.wait()

    assert all(len(market.state(market.coming + ahead).orders) == 3 for ahead in (0, 1))


def test_with_the_operator_killed_the_agents_settle_and_it_carries_on_after_its_restart(market):
    period = market.coming
    market.run_to(market.schedule.commit_by(period))
    market.rig.operator.kill()
    market.run_to(market.schedule.end(period + 1))

    pooled = market.settled(range(period, period + 1))
    assert len(pooled.trades) == 0
    assert pooled.bills.shared_wh.sum() > 0
    assert any(f"sent: settle period {period}\n" in agent.said() for agent in market.agents)

    market.run_to(ContestClock(market.schedule, period + 3).bids_by)
    market.rig.operator.start()
    market.run_to(market.schedule.end(period + 2))
    assert market.ledger().mirror.is_cleared(period + 3)


def test_with_the_broker_killed_trading_goes_on_and_the_readings_follow(market):
    if find_mosquitto() is None:
        require("mosquitto")
    period, saved = market.coming, market.rig.folder / "mosquitto.db"
    # It saves its sessions every second. What it has not saved is the meters' to bridge.
    for _ in range(2):
        before = saved.stat().st_mtime_ns
        until(lambda before=before: saved.stat().st_mtime_ns != before)
    market.rig.broker.kill()
    until(lambda: "broker is away" in market.problems(market.agents[ANA]))
    market.run_to(market.schedule.end(period))
    assert market.ledger().mirror.is_cleared(period)
    assert len(market.ledger().mirror.awaited(period)) == 3

    market.rig.broker.start()
    until(lambda: market.state(period).versions)


def test_an_agent_whose_node_is_away_keeps_metering_and_reads_capped_logs_afterwards(market):
    period, ben = market.coming, market.agents[BEN]
    market.proxy.is_down = True
    market.clock.unheeded = {ben}
    until(lambda: "no Ethereum node answers" in market.problems(ben))
    market.run_to(market.schedule.end(period))
    assert market.ledger().mirror.awaited(period) == [BEN]

    market.proxy.most_log_blocks = 3
    market.proxy.is_down = False
    market.clock.unheeded = set()
    market.run_to(market.schedule.end(period + 1))

    assert market.proxy.seen["capped"]
    assert BEN in market.state(period + 2).orders


def test_a_dropped_transaction_is_sent_again(market):
    period = market.coming
    market.proxy.transactions_to_drop = 1
    market.run_to(market.schedule.end(period))

    assert market.proxy.transactions_to_drop == 0
    assert BEN in market.state(period).orders


def test_a_stuck_transaction_is_replaced_by_a_dearer_one(market):
    period, node = market.coming, market.node
    address = market.ledger().mirror.members[BEN].key

    def waiting():
        pending = node.request("txpool_content")["pending"]
        own = [one for sender, one in pending.items() if sender.lower() == address]
        return [int(sent["gasPrice"], 16) for by_nonce in own for sent in by_nonce.values()]

    node.request("evm_setAutomine", False)
    try:
        market.clock.move_to(market.schedule.commit_by(period))
        until(waiting)
        (first_price,) = waiting()
        until(lambda: max(waiting(), default=0) > first_price)
        assert len(waiting()) == 1
    finally:
        node.request("evm_setAutomine", True)
        node.request("evm_mine")
    market.run_to(market.schedule.end(period))

    assert BEN in market.state(period).orders


def test_after_a_reorganisation_orders_and_readings_are_posted_again(market):
    period = market.coming
    snapshot = market.node.request("evm_snapshot")
    market.run_to(market.schedule.end(period + 1))
    before = market.state(period)
    assert before.versions

    assert market.node.request("evm_revert", snapshot)
    assert not market.state(period).orders
    market.run_to(market.schedule.end(period + 1))

    after = market.state(period)
    assert after.orders == before.orders
    assert after.versions[0].tally == before.versions[0].tally
    assert all("the chain has dropped block" in agent.said() for agent in market.agents)


def test_a_node_that_restarts_with_its_clock_behind_is_waited_for(market):
    period, node = market.coming, market.node
    market.run_to(market.schedule.commit_by(period))
    state, reached = node.request("anvil_dumpState"), node.block()

    market.restart_node()
    node.request("anvil_loadState", state)
    node.request("evm_setTime", int(time.time()))
    node.request("evm_mine")
    assert node.block().time < reached.time
    for daemon in (market.rig.operator, *market.agents):
        until(lambda daemon=daemon: "clock has stepped back" in market.problems(daemon))
    assert node.block().number == reached.number + 1

    node.set_time(reached.time)
    market.run_to(market.schedule.end(period))
    assert market.ledger().mirror.is_cleared(period)

"""The books on a node that is busy, forgetful or cut off, as real ones are."""

import json
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.dev_nodes import fund, start_node
from commonwatt.ledger.chain.errors import RefusedError
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.pending import Pending
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.log_copy import LogCopy, Stretch
from tests.admin.site import NOW, Site, with_token
from tests.contracts.world import refused
from tests.proxy import FREE_GAS, PASSING_FAULTS, REVERT_DIALECTS, Proxy, as_besu, error

NANO = 10**9
SEND = "eth_sendRawTransaction"


@pytest.fixture
def proxy(site):
    with Proxy(site.url) as proxy:
        site.url = proxy.url
        yield proxy


@contextmanager
def cut_off(proxy, monkeypatch, after_sends, last="lost answer"):
    """The node is not heard from again once so many transactions were sent."""
    sends = []

    def fault(method):
        sends.extend([method] * (method == SEND))
        proxy.is_down = len(sends) >= after_sends
        return last if proxy.is_down else None

    with monkeypatch.context() as patch:
        patch.setattr(Node, "retry_seconds", 0.1)
        patch.setattr(proxy, "fault", fault)
        yield
    proxy.is_down = False


@contextmanager
def no_mining(site):
    site.node.request("evm_setAutomine", False)
    try:
        yield
    finally:
        site.node.request("evm_setAutomine", True)


def test_every_command_rides_out_passing_failures(site, proxy):
    proxy.fail_now_and_then(seed=1, chance=0.15)
    proxy.most_log_blocks = 3
    with_token(site)
    site.run("correct first.csv")
    site.run("payment deposit ana 50")
    site.run("payment withdraw ana 20 --key ana.json")
    site.assert_clean()

    bills = site.bills_of_a_run("first.csv")
    assert site.bills() == bills | {"ana": bills["ana"] - 30 * NANO}
    assert all(proxy.seen[fault] for fault in (*PASSING_FAULTS, "capped"))


def test_an_answer_that_takes_too_long_is_asked_for_again(site, proxy):
    node, faults = Node.at(proxy.url, timeout_seconds=0.3), iter([None, "slow"])
    proxy.fault = lambda method: next(faults, None)
    assert node.block() == node.block() == site.node.block()
    assert proxy.seen["slow"] == 1


@pytest.mark.parametrize("last", ["lost answer", "lost request"])
def test_an_interrupted_deposit_or_withdrawal_counts_once(site, proxy, monkeypatch, last):
    monkeypatch.setattr(Node, "patience_seconds", 0.3)
    with_token(site)
    for command, sends, balance in (
        ("deposit ana 50", 2, 50),
        ("deposit ana 50", 2, 100),
        ("withdraw ana 20 --key ana.json", 1, 80),
        ("withdraw ana --key ana.json", 1, 0),
    ):
        with cut_off(proxy, monkeypatch, sends, last):
            interrupted = site.attempt(f"payment {command}")
        assert interrupted.status == 2
        assert "was sent, and may count" in interrupted.err
        assert "not sent a second time" in site.run(f"payment {command}").err
        assert site.balances()["ana"] == balance * NANO
    assert not (site.folder / "deployment.pending").exists()


def test_a_deposit_that_was_mined_and_not_reported_counts_once(site, proxy, monkeypatch):
    with_token(site)
    with cut_off(proxy, monkeypatch, after_sends=3):
        sent, cutting = site.sent() + 2, proxy.fault
        proxy.fault = lambda method: (
            "502" if method == "eth_call" and site.sent() == sent else cutting(method)
        )
        assert site.attempt("payment deposit ana 50").status == 2
    site.run("member add dee")
    site.run("payment deposit ana 50")
    assert site.balances()["ana"] == 50 * NANO


def test_an_interrupted_deploy_carries_on_with_its_own_contracts(site, proxy, monkeypatch):
    site.download("first.csv", "2024-10-01", "2024-10-02")
    site.settings()
    command = f"deploy community.toml --rpc {site.url}"
    for _ in range(3):
        with cut_off(proxy, monkeypatch, after_sends=2):
            assert site.attempt(command).status == 2
    site.run(command)

    # Four contracts, their links, and the members.
    assert site.sent() == 6
    assert list(site.members()) == ["ana", "ben", "cal"]
    site.assert_clean()


def test_a_dropped_or_stuck_transaction_is_replaced(site, proxy, monkeypatch):
    monkeypatch.setattr(Node, "patience_seconds", 0.2)
    site.deploy()
    proxy.transactions_to_drop = 1
    site.run("payment record ana 5 --reference first")
    prices = []

    def mine_the_third(method, result):
        if method == SEND:
            offered = site.node.request("eth_getTransactionByHash", result)
            prices.append(int(offered["gasPrice"], 16))
            if len(prices) == 3:
                site.node.request("evm_mine")
        return result

    proxy.tamper = mine_the_third
    with no_mining(site):
        assert "replacing it" in site.run("payment record ana 7 --reference second").err
    assert 5 * prices[0] <= 4 * prices[1]
    assert 5 * prices[1] <= 4 * prices[2]
    assert site.balances()["ana"] == 12 * NANO


@pytest.mark.parametrize("mined", ["while it waits", "while it asks for the passphrase"])
def test_an_admission_that_was_left_waiting_is_not_made_twice(site, proxy, monkeypatch, mined):
    site.deploy()
    with no_mining(site):
        with cut_off(proxy, monkeypatch, after_sends=1):
            site.attempt("member add dee")
        if mined == "while it waits":
            threading.Timer(0.5, site.node.request, ["evm_mine"]).start()
        else:
            monkeypatch.setattr(Node, "patience_seconds", 0.1)
            proxy.fault = lambda method: (
                None if method != "eth_getBalance" else site.node.request("evm_mine") and None
            )
        assert site.attempt("member add dee").status == 2
        site.node.request("evm_mine")
    assert list(site.members()) == ["ana", "ben", "cal", "dee"]


def test_the_note_of_a_transaction_opens(tmp_path):
    specimen = Path(__file__).parents[1] / "formats/v2/deployment.pending"
    (sent,) = Pending(shutil.copytree(specimen, tmp_path / specimen.name)).earlier
    assert (sent.nonce, sent.once, len(sent.attempts), len(sent.call.data)) == (7, True, 1, 68)


def test_a_key_without_ether_pays_nothing_where_gas_is_free(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Node, "patience_seconds", 0.3)
    free = ["--timestamp", str(NOW), *FREE_GAS]
    with start_node("anvil", options=free) as url, Proxy(url) as proxy:
        proxy.tamper, site = as_besu, Site(tmp_path, proxy.url, cli)
        site.deploy()
        site.run("payment record ana 5 --reference first")
        assert site.node.ether(site.organiser.address) == 0

        for said, told in (
            ("Gas price below configured minimum gas price", "no ether for gas"),
            ("InsufficientFunds, Balance is zero, cannot pay gas", "no ether for gas"),
            ("Sender account not authorized to send transactions", "not authorized"),
        ):
            proxy.fault = lambda method, said=said: error(said) if method == SEND else None
            site.refused("payment record ana 5 --reference second", told)


def test_an_audit_that_outlasts_the_nodes_old_states_ends_well(site, proxy):
    with_token(site)
    site.run("correct first.csv")
    slow = iter([True] * 3)

    def make_blocks_meanwhile(method, result):
        if method == "eth_getLogs" and next(slow, False):
            site.node.request("anvil_mine", "0x10")
        return result

    proxy.states_kept, proxy.tamper = 8, make_blocks_meanwhile
    site.assert_clean()
    assert proxy.seen["pruned"]


def test_a_repeated_command_asks_only_for_new_blocks(site, proxy):
    site.deploy()
    site.run("correct first.csv")
    bills, head = site.bills(), site.node.block().number
    site.node.request("anvil_mine", "0x3")
    proxy.log_ranges.clear()

    assert site.bills() == site.bills() == bills
    site.run("statement deployment.json --month 2024-10 --out october")
    asked = [block for first, last in proxy.log_ranges for block in range(first, last + 1)]
    # A statement also looks at how the contracts were made.
    assert asked[:-8] == list(range(head + 1, site.node.block().number + 1))


def test_the_copy_follows_a_reorganisation_and_outlives_damage(site, proxy):
    site.deploy()
    snapshot = site.node.request("evm_snapshot")
    site.run("member add dee")
    assert list(site.members())[-1] == "dee"
    site.node.request("evm_revert", snapshot)
    site.run("payment record ana 5 --reference first")
    site.node.request("anvil_mine", "0x3")
    assert (len(site.members()), len(site.books().mirror.payments)) == (3, 1)

    copy = site.folder / "deployment.cache"
    with closing(sqlite3.connect(copy)) as file, file:
        file.execute("UPDATE stretches_1 SET stretch = substr(stretch, 2)")
    assert len(site.books().mirror.payments) == 1
    copy.write_bytes(b"no database" * 99)
    assert "delete it" in site.run("member list").err


def test_the_audit_does_not_trust_the_copy(site):
    site.deploy()
    before = site.books().deployment.node.block()
    site.run("payment record ana 5 --reference first")
    address = json.loads((site.folder / "deployment.json").read_text())["address"]
    without_payment = Stretch(last=site.node.block(), logs=[])
    LogCopy(site.folder / "deployment.cache", address).keep(before, without_payment)

    assert not site.books().mirror.payments
    site.assert_clean()


@pytest.mark.parametrize("dialect", REVERT_DIALECTS)
def test_a_contracts_reason_is_found_wherever_a_node_puts_it(site, proxy, dialect):
    site.deploy()
    proxy.revert_dialect = dialect
    with refused("UnknownMember", member=7):
        site.books().deployment.community.read("keyOf", 7)


def test_a_node_that_does_not_let_us_in_says_so(site, proxy):
    proxy.fault = lambda method: "403"
    assert "--host-allowlist" in site.attempt(f"status --rpc {site.url} --address 0x{'1' * 40}").err
    assert proxy.seen["403"] == 1


def test_each_clients_refusal_of_a_transaction_is_understood(site, proxy):
    fund(site.node, site.organiser.address)
    wallet = Wallet(Node.at(proxy.url), site.organiser)
    wallet.node.patience_seconds = 0.05

    def sends_after(said):
        proxy.asked.clear()
        proxy.fault = lambda method: (
            error(said) if method == SEND and proxy.asked[SEND] == 1 else None
        )
        assert wallet.send(Call(site.organiser.address, b"")).succeeded
        return proxy.asked[SEND]

    for said in (
        # geth, and Nethermind's later versions
        "already known",
        "replacement transaction underpriced",
        "transaction gas price below minimum: gas tip cap 0, minimum needed 1",
        # Nethermind's earlier ones
        "AlreadyKnown",
        "ReplacementNotAllowed",
        "FeeTooLowToCompete",
        # Besu
        "Known transaction",
        "Gas price below configured minimum gas price",
        "Gas price below current base fee",
        # anvil
        "transaction already imported",
        "max fee per gas less than block base fee",
        # Hardhat
        "Transaction gas price is 1, which is below the minimum of 2",
        "Transaction gasPrice (1) is too low for the next block, which has a baseFeePerGas of 2",
    ):
        assert sends_after(said) == 2
    for said in ("Unknown error", "Unknown transaction type", "intrinsic gas too low"):
        with pytest.raises(RefusedError, match=said):
            sends_after(said)

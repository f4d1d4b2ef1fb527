"""However a command ends, a month's totals are sent in one version only."""

import re
from contextlib import contextmanager
from pathlib import Path

import pytest

from commonwatt.ledger.chain.abi import VERSION, interface
from commonwatt.ledger.chain.wallet import Wallet
from tests.admin.private.street import (
    BILL,
    CONSENTS,
    DAYS,
    PRIVATE,
    assert_all_checks_out,
    revised_wh,
)
from tests.admin.site import SETTINGS

STEPS = ("open", "addMembers", "addRangeProof", "close", "charge")


@pytest.fixture
def offered(site, monkeypatch):
    """Each step that was handed to a wallet, whether or not it got to the node."""
    steps, send = [], Wallet.send
    contract = interface("PrivateSettlement", VERSION)
    encode, names = contract.encode, {}

    def encoding(name, arguments):
        names[data := encode(name, arguments)] = (name, arguments)
        return data

    def sending(wallet, call):
        if (step := names.get(call.data)) and step[0] in STEPS:
            steps.append(step)
            if step[0] == site.stop_at:
                site.stop_at = None
                if site.is_sent:
                    send(wallet, call)
                raise KeyboardInterrupt
        return send(wallet, call)

    site.stop_at, site.is_sent = None, False
    monkeypatch.setattr(contract, "encode", encoding)
    monkeypatch.setattr(Wallet, "send", sending)
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.download("revised.csv", *DAYS.values(), wh=revised_wh)
    return steps


def interrupt(site, step, is_sent=False):
    site.stop_at, site.is_sent = step, is_sent
    assert site.attempt(BILL).status == 130


@contextmanager
def unsent(site):
    """The chain then forgets what happens here, as in a reorganisation."""
    snapshot = site.node.request("evm_snapshot")
    yield
    site.node.request("evm_revert", snapshot)


def versions_of_totals(offered):
    return {arguments[0][2] for name, arguments in offered if name == "close"}


def test_stopped_at_every_step_it_goes_on_with_the_same_proof(site, offered):
    for step in STEPS:
        interrupt(site, step)
        interrupt(site, step, is_sent=True)
        assert ("not finished" in site.run("audit deployment.json").out) == (step != "charge")
    site.run(BILL)
    assert offered[::2] == offered[1::2]
    assert [name for name, _ in offered[::2]] == list(STEPS)
    assert_all_checks_out(site)


@pytest.mark.parametrize("step", ["open", "close"])
def test_another_download_then_becomes_a_correction(site, offered, step):
    interrupt(site, step)
    assert "finished first" in site.run(BILL.replace("first", "revised")).err
    assert [one.claim.revision for one in site.books().mirror.revisions] == [1, 2]
    assert len(versions_of_totals(offered)) == 1
    assert_all_checks_out(site)


def test_a_proof_that_the_chain_has_dropped_is_sent_again(site, offered):
    with unsent(site):
        site.run(BILL)
    site.run(BILL.replace("first", "revised"))
    assert len(versions_of_totals(offered)) == 1
    assert_all_checks_out(site)


def test_until_there_is_a_proof_the_download_can_be_changed(site, offered, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("commonwatt.admin.private.billing.prove_month", stopped)
        assert site.attempt(BILL).status == 130
    Path("community.toml").write_text(SETTINGS.replace("0.3", "0.4") + PRIVATE + CONSENTS)
    site.run(BILL.replace("first", "revised"))
    (only,) = site.books().mirror.revisions
    assert set(only.tariff(site.books().terms).import_micro) == {400_000}
    assert_all_checks_out(site)


@pytest.mark.parametrize(
    ("step", "change"),
    [
        ("open", "member add dee --from 2024-09-30"),
        ("addMembers", "member rotate-key ben --capacity-kw 70"),
        ("close", "member add dee --from 2024-09-30"),
        ("close", "member remove ben --to 2024-09-29"),
    ],
)
def test_members_may_change_meanwhile(site, offered, step, change):
    interrupt(site, step)
    site.run(change)
    site.run(BILL)
    assert len(versions_of_totals(offered)) == 1
    assert_all_checks_out(site)


def test_after_a_tariff_was_corrected_meanwhile_the_same_readings_are_proved(site, offered):
    interrupt(site, "close")
    books = site.books()
    tariff = books.mirror.period(0).tariff
    tariff.import_micro[:] = 310_000
    books.relay(site.organiser).correct_tariff(0, tariff)
    site.run(BILL.replace("first", "revised"))
    assert len(versions_of_totals(offered)) == 1
    assert_all_checks_out(site)


def test_a_removal_or_a_successor_does_not_bring_other_totals_after_a_reorganisation(site, offered):
    with unsent(site):
        site.run(BILL)
    with unsent(site):
        site.run("member remove ben --to 2024-09-29")
    assert "From 1 Oct 2024" in site.run("retire").out
    site.refused(BILL.replace("first", "revised") + " --deployment successor.json")
    assert len(versions_of_totals(offered)) == 1
    assert_all_checks_out(site)


def test_dropped_revisions_are_sent_again_in_their_order(site, offered):
    with unsent(site):
        site.run(BILL)
        site.run("correct revised.csv")
        corrected = site.bills()
    site.run("member add dee --from 2024-09-30")
    interrupt(site, "open")
    site.run("correct revised.csv")
    assert site.bills() == corrected | {"dee": 0}
    assert len(versions_of_totals(offered)) == 1
    assert_all_checks_out(site)


@pytest.mark.parametrize("mishap", ["an older backup", "a removal by hand"])
def test_where_other_totals_could_follow_it_takes_a_yes_at_a_terminal(
    site, offered, answer, mishap
):
    if mishap == "an older backup":
        interrupt(site, "close")
        assert list(Path("backups").glob("*/openings.sqlite"))
        Path("openings.sqlite").unlink()
    else:
        interrupt(site, "open")
        books = site.books()
        books.wallet(site.organiser).send(books.deployment.community.call("remove", 1, 24))
    for command in (BILL, "correct revised.csv", "member remove cal --to 2024-09-29"):
        site.refused(command, "may have been seen", "at a terminal")
    answer("n", "y")
    assert site.attempt(BILL).status == 1
    site.run(BILL)
    assert_all_checks_out(site)


def test_the_next_download_is_shown_and_checked_as_the_correction_that_it_is(site, offered):
    interrupt(site, "close")
    assert "does not show" in site.run(f"{BILL} --dry-run").err
    site.settings(PRIVATE)
    site.download("ben.csv", *DAYS.values(), members=["ben"], wh=revised_wh)
    assert re.search(r"ben +0 +1 ", site.run("correct ben.csv").out)

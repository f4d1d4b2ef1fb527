"""Deployments of version 1 under today's commands, and moving any deployment to a successor."""

import json
from contextlib import nullcontext

import pytest

from commonwatt.ledger.contracts.relay import Relay
from tests.admin.site import DAY, MEMBERS, sunny_wh, with_token
from tests.contracts.released import deploying_version_1

NEW = "--deployment successor.json"


def of_version(version):
    return deploying_version_1() if version == 1 else nullcontext()


def balances(site, option=""):
    accounts = json.loads(site.run(f"payment balances --json {option}").out)["accounts"]
    return {entry["account"]: entry["balance_nano"] for entry in accounts}


def test_version_1_takes_every_command_that_it_did(site):
    with deploying_version_1():
        assert "version 1" in site.deploy().out
    site.run("member add dan --from 2024-10-02")
    site.download("all.csv", "2024-10-01", "2024-10-03", (*MEMBERS, "dan"))
    site.run("correct first.csv")
    site.run("correct all.csv")
    assert site.bills() == site.bills_of_a_run(
        "all.csv", more='[[members]]\nid = "dan"\njoined = 2024-10-02'
    )
    site.run("payment record ben 5 --reference a")
    ana = site.key("ana")
    site.run(f"member rotate-key ana --member-address {ana.address}")
    site.run("member rotate-key ana --capacity-kw 60")
    site.refused("member rotate-key ana --withdraw", "version 1")
    site.run("member rotate-key ana --veto --key ana.json")
    site.refused("member remove dan --to 2024-11-04", "never backdated")
    site.run("member remove dan")
    site.refused("payment invoice ben --vat 1 --reference 1", "commonwatt retire")
    site.run("statement deployment.json --month 2024-10 --out october")

    site.settings("shared = 0.1")
    site.download("later.csv", "2024-10-03", "2024-10-04")
    site.refused("correct later.csv", "version 1 cannot bill by tariff.shared")
    assert "never change a tariff" in site.run("correct all.csv --replace-tariffs").err
    heir = site.key("heir")
    assert "3 members" in site.run(f"keys hand-over operator {heir.address}").out
    assert site.members()["ben"]["address"] == heir.address
    audit = site.run("audit deployment.json").out
    assert ("The audit is clean" in audit, "is not what this version" in audit) == (True, False)


@pytest.mark.parametrize("version", [1, 2])
def test_a_successor_takes_over_members_and_balances(site, version):
    ana = site.key("ana")
    addresses = f'[deployment.addresses]\nana = {{ member = "{ana.address}" }}\n'
    # The clocks change, so October ends within a period.
    with of_version(version):
        site.deploy(
            addresses + '[[members]]\nid = "cal"\nleft = 2024-10-28', "2024-10-26", "2024-11-01"
        )
    site.run("correct first.csv")
    site.run("payment record ben 1.23 --reference a")
    before = balances(site)
    site.settings("shared = 0.1\n")
    site.refused("retire --from 2024-10-31", "billed twice", "2024-11-01 or later")
    site.refused("retire --key ana.json", "only the operator")
    assert "From 1 Nov 2024, 00:00" in site.run("retire").out
    assert (balances(site, NEW), any(balances(site).values())) == (before, False)
    members = json.loads(site.run(f"member list --json {NEW}").out)["members"]
    assert [(one["id"], one["address"], one["last_day"]) for one in members] == [
        ("ana", ana.address, None),
        ("ben", site.organiser.address, None),
        ("cal", site.organiser.address, "2024-10-31"),
    ]

    site.download("november.csv", "2024-11-01", "2024-11-03", MEMBERS[:2])
    site.refused("correct november.csv", "the successor bills these days")
    site.refused("member add dan", "retired")
    site.refused("retire --out third.json", "already retired")
    site.run(f"correct november.csv {NEW}")
    november = site.bills_of_a_run("november.csv", more="shared = 0.1")
    assert balances(site, NEW)["ben"] == before["ben"] - november["ben"]

    # A late correction of the old books is carried over too, and nothing twice.
    site.settings()
    site.download("late.csv", "2024-10-27", "2024-10-28", ["ben"], lambda *_: (2000, 0))
    site.run("correct late.csv")
    both = {name: nano + balances(site, NEW)[name] for name, nano in balances(site).items()}
    assert both != balances(site, NEW)
    for _ in range(2):
        site.run("retire")
        assert balances(site, NEW) == both
    for file, month, line in (
        ("deployment", "2024-10", "Balance carried to the new books"),
        ("successor", "2024-11", "Balance taken over from the former books"),
    ):
        assert "The audit is clean" in site.run(f"audit {file}.json").out
        site.run(f"statement {file}.json --month {month} --out {file}")
        assert line in next((site.folder / file).glob("*ben*.html")).read_text()


def test_the_treasurer_carries_the_balances_and_an_interruption_loses_none(site, monkeypatch):
    site.deploy(f'[deployment]\ntreasurer = "{site.key("treasurer").address}"')
    site.run("correct first.csv")
    before = balances(site)
    site.settings()
    assert "Still to carry over: 5 balances" in site.run("retire").out
    record, sent = Relay.record_payment, []

    def fail_every_third(relay, *arguments):
        sent.append(arguments)
        if len(sent) % 3 == 0:
            raise ConnectionError("gone")
        record(relay, *arguments)

    monkeypatch.setattr(Relay, "record_payment", fail_every_third)
    statuses = [site.attempt("retire --key treasurer.json").status for _ in range(5)]
    assert statuses == [2, 2, 2, 2, 0]
    assert (balances(site, NEW), any(balances(site).values())) == (before, False)


def test_another_deployments_file_is_no_successor(site):
    site.deploy()
    site.run(f"deploy community.toml --rpc {site.url} --out successor.json")
    site.refused("retire", "is not that of the successor")
    (site.folder / "community.toml").write_text(
        'currency = "CHF"' + (site.folder / "community.toml").read_text()
    )
    site.refused("retire --out other.json", "the balances are in EUR")


@pytest.mark.parametrize("version", [1, 2])
def test_tokens_move_only_by_their_owners_hands(site, version):
    with of_version(version):
        token, _ = with_token(site, 9, first="2024-11-04", stop="2024-11-05")
    for member in MEMBERS:
        site.run(f"payment deposit {member} 100")
    site.refused("retire --from 2024-11-05", "cannot end in the past")
    site.run("retire")
    assert not any(balances(site, NEW).values())

    site.wait(DAY)
    site.download("last.csv", "2024-11-04", "2024-11-06", wh=sunny_wh)
    site.run("correct last.csv")
    site.run("payment deposit :grid 100")
    before = balances(site)
    site.wait(93 * DAY)
    site.run("retire")
    assert balances(site, NEW) == before | {"ana": 0}
    site.run("retire --key ana.json")
    assert (balances(site, NEW), any(balances(site).values())) == (before, False)
    assert token.erc20.balance_of(site.books().deployment.accounts.address) == 0
    for file in ("deployment", "successor"):
        assert "The audit is clean" in site.run(f"audit {file}.json").out

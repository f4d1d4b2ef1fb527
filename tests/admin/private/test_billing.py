"""Private books are billed with the same commands as open ones."""

import json
import re
import shutil
from pathlib import Path

import pytest

from commonwatt.admin.books import Books
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.model.errors import InputError
from tests.admin.private.street import (
    ALLOCATED,
    BILL,
    CONSENTS,
    DAYS,
    NOON,
    PRIVATE,
    assert_all_checks_out,
    commitments,
    revised_wh,
    with_allocation,
)
from tests.admin.site import DAY, MEMBERS, SETTINGS, Site, local, usual_wh
from tests.admin.treasurer import MEMBERS as ADDRESSES
from tests.admin.treasurer import Treasurer
from tests.reports.invoiced import INVOICE
from tests.tools import require


def assert_near(billed, reference, first, stop, wh=usual_wh):
    """A unit price is rounded up by less than a nano for each Wh."""
    assert billed.keys() == reference.keys()
    for member, nano in reference.items():
        own_wh = sum(sum(wh(member, time) or ()) for time in range(local(first), local(stop), 3600))
        assert 0 <= billed[member] - nano <= own_wh


def test_the_invoices_are_those_of_open_books_also_with_a_correction(cli, tmp_path, monkeypatch):
    def pages(name, more):
        (tmp_path / name).mkdir()
        office = Treasurer(tmp_path / name, cli, monkeypatch)
        office.on("2025-02-04")
        office.make_key()
        office.download("first.csv", *DAYS.values())
        office.download("second.csv", "2024-09-30", "2024-10-02", wh=revised_wh)
        with_allocation("first.csv")
        with_allocation("second.csv")
        prices = SETTINGS.replace("fee = 0.01", "fee = -0.02\nshared = 0.11")
        Path("community.toml").write_text(prices + ALLOCATED + more + INVOICE + ADDRESSES, "utf-8")
        office.run("deploy community.toml")
        office.bill("2024-09")
        office.run("payment record cal 1.00 --reference one")
        for member in MEMBERS:
            office.run(f"member remove {member} --to 2024-10-01")
        office.bill("2024-10", "second.csv")
        written = (*Path().glob("2024-*/*.html"), *Path().glob("2024-*/*.csv"))
        texts = {
            path: re.sub(r"0x[\s\w]+|chain [\d,]+", "", path.read_text("utf-8")) for path in written
        }
        return texts, office.balances()

    public, private = pages("open", ""), pages("private", PRIVATE)
    assert "Correction of September 2024" in public[0][Path("2024-10/2024-10-ben.html")]
    assert private == public
    assert [one.totals for one in Books(Path("deployment.json")).mirror.revisions] == [b""] * 3
    assert sorted(Path("backups").iterdir())[-1].joinpath("openings.sqlite").exists()


@pytest.mark.parametrize("more", ["", "shared = 0.11\n"], ids=["by share", "fixed"])
def test_a_month_costs_what_the_open_rule_gives(site, more):
    site.deploy(more + PRIVATE + CONSENTS, **DAYS)
    opened = site.sent()
    planned = site.run("bill first.csv --month 2024-09 --out out --dry-run").out
    assert (site.sent(), Path("openings.sqlite").exists()) == (opened, False)
    assert "Proved the bills of September 2024" in site.run(BILL).out
    assert_near(site.bills(), site.bills_of_a_run("first.csv", more=more), *DAYS.values())
    assert re.search(rf"ben +48 .*\+{site.bills()['ben'] / 1e9:.2f}\n", planned)
    billed = site.sent()
    assert "Nothing would change" in site.run(BILL).out
    assert site.sent() == billed
    assert sorted(Path("backups").iterdir())[-1].joinpath("openings.sqlite").exists()
    assert_all_checks_out(site)


def test_a_correction_keeps_the_prices_and_the_totals_and_is_blinded_anew(site):
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.run(BILL)
    before = site.balances()
    site.download("revised.csv", *DAYS.values(), wh=revised_wh)
    site.run("correct revised.csv")

    books = site.books()
    first, second = books.mirror.revisions
    assert first.totals == second.totals != b""
    assert not commitments(first) & commitments(second)
    more_nano = 2000 * first.prices(books.terms).nano[0, books.slots.slot_at(NOON)]
    changes = {name: nano - before[name] for name, nano in site.balances().items()}
    assert changes == dict.fromkeys(before, 0) | {"ben": -more_nano, ":community": more_nano}
    assert "1 reading of 'ben'" in site.run(BILL).err
    assert len(site.books().mirror.revisions) == 2
    assert_all_checks_out(site)

    site.wait(93 * DAY)
    site.download("later.csv", *DAYS.values(), wh=lambda *_: (5, 0))
    site.refused("correct later.csv", "the window for corrections has closed")


def test_a_wrong_tariff_is_replaced_only_when_told_to(site):
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.run(BILL)
    billed = site.bills()
    dearer = SETTINGS.replace("import = 0.3", "import = 0.4")
    Path("community.toml").write_text(dearer + PRIVATE + CONSENTS)
    assert "--replace-tariffs" in site.run("correct first.csv").err
    assert site.bills() == billed
    site.run("correct first.csv --replace-tariffs")
    Path("reference.toml").write_text(dearer)
    site.run("run reference.toml --out dearer --market pool --chain none")
    members = json.loads(Path("dearer/summary.json").read_text())["members"]
    assert_near(
        site.bills(), {name: own["bill_nano"] for name, own in members.items()}, *DAYS.values()
    )
    assert_all_checks_out(site)


def test_members_join_and_leave_on_any_day_also_after_the_month_is_billed(site):
    def within(member, time):
        is_outside = {"cal": time >= local("2024-09-30"), "dee": time < local("2024-09-30")}
        return None if is_outside.get(member) else usual_wh(member, time)

    everyone = (*MEMBERS, "dee")
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.run("member add dee --from 2024-09-30")
    site.run("member add eve --from 2024-10-01")
    site.run("member remove cal --to 2024-09-29")
    site.download("all.csv", *DAYS.values(), members=everyone)
    site.download("own.csv", *DAYS.values(), members=everyone, wh=within)
    assert "outside the membership" in site.run(BILL.replace("first", "all")).err
    billed = site.bills()
    assert billed.pop("eve") == 0
    assert_near(billed, site.bills_of_a_run("own.csv"), *DAYS.values(), within)
    assert sorted(path.stem[8:] for path in Path("out/receipts").iterdir()) == list(everyone)

    site.run("member remove dee --to 2024-09-29")
    site.run("member add fay --from 2024-09-30")
    site.download(
        "late.csv",
        "2024-09-30",
        "2024-10-01",
        members=["fay"],
        wh=lambda _, time: usual_wh("dee", time),
    )
    assert site.bills()["dee"] == 0
    site.run("correct late.csv")
    assert site.bills() == billed | {"dee": 0, "eve": 0, "fay": billed["dee"]}
    assert_all_checks_out(site)


def test_a_month_is_billed_on_the_next_morning_though_it_shares_a_day_with_the_next(
    cli, tmp_path, monkeypatch
):
    """The books' days start at 23:00 in winter, and the prices end with each month."""
    office = Treasurer(tmp_path, cli, monkeypatch)

    def priced(first, stop, price):
        times = range(local(first), local(stop), 3600)
        rows = [f"{time},{price}\n" for time in times]
        Path("prices.csv").write_text("".join(["time,EUR/kWh\n", *rows]))
        text = SETTINGS.replace("import = 0.3", 'import = { file = "prices.csv" }')
        Path("community.toml").write_text(text + PRIVATE + CONSENTS)

    office.on("2024-11-01")
    office.make_key()
    office.download("first.csv", "2024-10-27", "2024-11-01")
    office.download("both.csv", "2024-10-27", "2024-11-02")
    priced("2024-10-27", "2024-11-01", 0.3)
    office.run("deploy community.toml")
    assert "a month all at once" in office.bill("2024-10", "both.csv").err
    october = office.bills()
    assert_near(october, office.bills_of_a_run("first.csv"), "2024-10-27", "2024-11-01")
    office.refused("bill both.csv --month 2024-11 --out out --yes", "is not over")

    office.on("2024-12-01")
    priced("2024-11-01", "2024-12-01", 0.4)
    assert "set its prices for good" in office.bill("2024-11", "both.csv").err
    office.download("november.csv", "2024-11-01", "2024-11-02")
    Path("alone.toml").write_text(SETTINGS.replace("first", "november").replace("0.3", "0.4"))
    office.run("run alone.toml --out alone --market pool --chain none")
    members = json.loads(Path("alone/summary.json").read_text())["members"]
    november = {name: nano - october[name] for name, nano in office.bills().items()}
    assert_near(
        november,
        {name: own["bill_nano"] for name, own in members.items()},
        "2024-11-01",
        "2024-11-02",
    )
    assert [one.claim.revision for one in office.books().mirror.revisions] == [1, 1]
    office.run("statement deployment.json --month 2024-10 --out again")
    assert "waiting" not in office.run("statement deployment.json --month 2024-11 --out again").out
    assert "Unexplained" not in Path("again/2024-10-ben.html").read_text("utf-8")


def test_only_the_month_that_is_named_is_begun_and_a_skipped_one_can_follow(site):
    members = "".join(
        f'[[members]]\nid = "{name}"\nconsents_to_exposure = true\nleft = 2024-10-01\n'
        for name in MEMBERS
    )
    site.deploy(PRIVATE + INVOICE + members, "2024-08-31", "2024-10-02")
    site.refused("correct first.csv", "a month all at once")
    said = site.run(BILL)
    assert "Proved the bills of September 2024." in said.out
    assert "a month all at once" in said.err
    assert "Nothing would change" in site.run("correct first.csv").out
    assert "next invoices will have August" in site.run(BILL.replace("2024-09", "2024-08")).out
    site.run(BILL.replace("2024-09", "2024-10"))
    assert "August 2024, not invoiced before" in Path("out/2024-10-ben.html").read_text("utf-8")
    receipt = json.loads(Path("out/receipts/2024-10-ben.json").read_text())
    assert {"2024-08", "2024-10"} <= {one["month"] for one in receipt["months"]}
    assert_all_checks_out(site)


def test_a_month_above_a_lowered_capacity_is_not_proved_again_until_that_is_raised(site):
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.run("member rotate-key cal --capacity-kw 70")
    site.download(
        "first.csv",
        *DAYS.values(),
        wh=lambda *at: (60_000, 0) if at == ("cal", NOON) else usual_wh(*at),
    )
    site.run(BILL)
    site.run("member rotate-key cal --capacity-kw 30")
    assert "'cal' has 60,000 Wh" in site.attempt("member remove ben --to 2024-09-29").err
    site.run("member rotate-key cal --capacity-kw 70")
    site.run("member remove ben --to 2024-09-29")
    assert len(site.books().mirror.revisions) == 2


def test_the_provider_commits_and_then_the_operator_proves(site):
    provider = site.key("provider")
    site.deploy(f'{PRIVATE}provider = "{provider.address}"\n{CONSENTS}', **DAYS)
    site.refused(BILL, "only the data provider can")
    assert "The operator runs this command next" in site.run(f"{BILL} --key provider.json").out
    assert not site.books().mirror.revisions
    site.download("other.csv", *DAYS.values(), wh=revised_wh)
    site.refused(BILL.replace("first", "other"), "only the data provider can")
    site.run(BILL)
    assert "once the data provider" in site.run("member remove ben --to 2024-09-29").err
    assert "has changed since the bills were proved" in site.run("audit deployment.json").out
    billed = site.bills()["ben"]
    site.run("correct first.csv --key provider.json")
    site.run("correct first.csv")
    assert 0 < site.bills()["ben"] < billed
    assert_all_checks_out(site)


def test_without_the_organisers_file_nothing_is_billed_and_all_else_works(site):
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.run(BILL)
    shutil.move("openings.sqlite", "away")
    for command in (BILL, "correct first.csv", "statement deployment.json --month 2024-09 --out s"):
        site.refused(command, "openings.sqlite", "September 2024", "backup")
    site.run("payment record ben 1 --reference one")
    site.run("member list")
    site.assert_clean()
    site.refused("status", "no live market")
    with pytest.raises(InputError, match="no live market"):
        site.books().deployed.connect(is_daemon=True)
    site.refused("audit deployment.json --openings first.csv", "first.csv", "not a database")
    Path("openings.sqlite").write_bytes(Path("away").read_bytes()[:5000])
    site.refused(BILL, "openings.sqlite", "backup")
    Path("openings.sqlite").unlink()
    assert "From 1 Oct 2024" in site.run("retire").out


def test_open_books_are_retired_into_private_ones(site):
    site.deploy(**DAYS)
    site.run(BILL)
    september = site.balances()
    site.settings(PRIVATE + CONSENTS)
    site.download("next.csv", "2024-10-01", "2024-10-02")
    site.refused("correct next.csv", "deployment.private", "retire")
    site.run("retire")
    site.run("bill next.csv --month 2024-10 --out out --yes --deployment successor.json")
    assert_all_checks_out(site, "successor.json")
    Path("successor.json").replace("deployment.json")
    october = {name: nano + september[name] for name, nano in site.bills().items()}
    assert_near(october, site.bills_of_a_run("next.csv"), "2024-10-01", "2024-10-02")


def test_a_month_is_billed_on_ganache(cli, tmp_path, monkeypatch):
    require("ganache")
    monkeypatch.chdir(tmp_path)
    with start_node("ganache") as url:
        site = Site(tmp_path, url, cli)
        site.deploy(PRIVATE + CONSENTS, "2024-09-30", "2024-10-01")
        site.run(BILL)
        assert_near(site.bills(), site.bills_of_a_run("first.csv"), "2024-09-30", "2024-10-01")
        assert_all_checks_out(site)

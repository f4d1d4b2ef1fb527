"""The monthly routine, and the traps on the way to it."""

import csv
import re
from pathlib import Path

import pytest

import commonwatt
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.model.errors import InputError
from tests.admin.site import SETTINGS, local, usual_wh

DAYS = {"first": "2024-09-29", "stop": "2024-10-01"}
RETAILER = '[settlement]\ngrid_billed_by = "retailer"\n'
BILL = "bill first.csv --month 2024-09 --out out"


def revised_wh(member, time):
    import_wh, export_wh = usual_wh(member, time)
    return import_wh + 2000 * ((member, time) == ("ben", local("2024-09-30 12:00"))), export_wh


def with_prices(desk, prices, more=""):
    text = SETTINGS.replace("import = 0.3\nexport = 0.07", prices)
    (desk.folder / "community.toml").write_text(text + RETAILER + more)


def test_it_shows_asks_bills_and_can_be_repeated(desk, answer):
    desk.deploy(**DAYS)
    opened = desk.sent()
    assert re.search(r"ben +48 +0 ", desk.run(f"{BILL} --dry-run").out)
    desk.refused(BILL, "no terminal", "--yes")
    answer("n")
    assert desk.attempt(BILL).status == 1
    assert (desk.sent(), Path("out").exists()) == (opened, False)

    answer("y")
    assert "no [invoice] table" in desk.run(BILL).out
    assert desk.bills() == desk.bills_of_a_run("first.csv")
    with Path("out/invoices.csv").open(encoding="utf-8-sig") as file:
        due = {row["member"]: float(row["amount_due"]) for row in csv.DictReader(file)}
    assert due == {name: round(nano / 1e9, 2) for name, nano in desk.bills().items()}

    billed = desk.sent()
    assert "Nothing would change" in desk.run(f"{BILL} --yes").out
    assert desk.sent() == billed


def test_a_wrong_month_or_folder_posts_nothing(desk):
    desk.deploy(**DAYS)
    desk.refused("bill first.csv --month 2024-10 --out out --yes", "reading of October 2024")
    desk.refused("bill first.csv --month 2999-01 --out out --yes", "is not over")
    desk.refused("bill first.csv --month September --out out --yes", "--month")
    desk.refused("bill first.csv --month 2024-09 --out first.csv --yes", "this is a file")
    desk.refused(f"{BILL} --yes --rpc http://127.0.0.1:1", "leave it out")


def test_it_says_whose_readings_and_memberships_are_missing(desk):
    def withheld(member, time):
        is_late = member == "ben" and time >= local("2024-09-30")
        return None if is_late or member == "cal" else usual_wh(member, time)

    desk.deploy(**DAYS)
    desk.download("part.csv", *DAYS.values(), wh=withheld)
    desk.settings('[[members]]\nid = "dee"\n[[members]]\nid = "ana"\nleft = 2024-09-29')
    said = desk.run("bill part.csv --month 2024-09 --out out --dry-run").err
    assert "'ben' lacks 24 of its 48 readings, 30 September 2024" in said
    assert "'cal' lacks all its 48 readings" in said
    assert "'ana' lacks" not in said
    assert "download those days again" in said

    for command in re.findall("first run `commonwatt (.*)`", said):
        desk.run(command)
    assert desk.members()["ana"]["last_day"] == "2024-09-29"
    assert "dee" in desk.members()
    assert "first run" not in desk.run(f"{BILL} --dry-run").err


def test_after_ctrl_c_it_says_how_to_go_on(desk, monkeypatch):
    desk.deploy(**DAYS)
    send, last = Wallet.send, desk.sent() + 3

    def interrupted(wallet, call):
        if desk.sent() == last:
            raise KeyboardInterrupt
        return send(wallet, call)

    with monkeypatch.context() as patch:
        patch.setattr(Wallet, "send", interrupted)
        stopped = desk.attempt(f"{BILL} --yes")
    assert stopped.status == 130
    assert "run the same command again" in stopped.err
    desk.run(f"{BILL} --yes")
    assert desk.bills() == desk.bills_of_a_run("first.csv")


def test_an_older_download_undoes_a_correction_only_when_told_to(desk, answer):
    desk.deploy(**DAYS)
    desk.download("revised.csv", *DAYS.values(), wh=revised_wh)
    desk.run("correct first.csv")
    first = desk.bills()
    assert "older" not in desk.run("correct revised.csv").err
    corrected = desk.bills()

    assert "1 reading of 'ben'" in desk.run(f"{BILL} --yes").err
    answer("n", "y")
    assert "Put the older readings back?" in desk.run(BILL).out
    assert desk.bills() == corrected != first
    answer("y", "y")
    desk.run(BILL)
    assert desk.bills() == first


def test_correct_warns_a_script_that_it_undoes_a_correction(desk):
    desk.deploy(first="2024-09-30", stop="2024-10-01")
    desk.download("revised.csv", "2024-09-30", "2024-10-01", wh=revised_wh)
    desk.run("correct first.csv")
    desk.run("correct revised.csv")
    assert "would undo the correction" in desk.run("correct first.csv").err
    assert desk.bills() == desk.bills_of_a_run("first.csv")


def test_new_prices_start_with_the_month_also_once_the_clocks_have_changed(desk):
    """The books' days start at 23:00 in winter, so October ends an hour into one."""
    desk.deploy(first="2024-10-27", stop="2024-10-28")
    desk.download("october.csv", "2024-10-31", "2024-11-01")
    desk.download("november.csv", "2024-11-01", "2024-11-02")
    desk.run("bill october.csv --month 2024-10 --out out --yes")
    october = desk.bills()
    Path("community.toml").write_text(SETTINGS.replace("import = 0.3", "import = 0.4"))
    desk.run("bill november.csv --month 2024-11 --out out --yes")

    Path("alone.toml").write_text(Path("community.toml").read_text().replace("first", "november"))
    november = commonwatt.run_market("alone.toml", "alone", market="pool", chain="none")["members"]
    assert desk.bills() == {name: october[name] + november[name]["bill_nano"] for name in october}


@pytest.mark.parametrize(
    ("prices", "doubt"),
    [
        ("import = 0.162\nexport = 0.05\nshared = 0.1", "still the example prices"),
        ("import = 20\nexport = 0.07", "looks like cents: write 0.2"),
    ],
)
def test_doubtful_prices_are_refused_by_bill_and_questioned_by_others(desk, answer, prices, doubt):
    desk.download("first.csv", "2024-09-30", "2024-10-01")
    with_prices(desk, prices)
    assert doubt in desk.run("deploy community.toml").err
    desk.refused(f"{BILL} --yes", doubt)
    opened = desk.sent()

    answer("n", "n")
    assert desk.attempt("correct first.csv").status == 1
    assert desk.attempt("deploy community.toml --out other/deployment.json").status == 1
    assert (desk.sent(), Path("other/books.sqlite").exists()) == (opened, False)


def test_prices_that_only_look_doubtful_can_be_confirmed(desk):
    desk.download("first.csv", "2024-09-30", "2024-10-01")
    with_prices(desk, "import = 0.1620\nexport = 0.05")
    assert "example" not in desk.run("deploy community.toml").err
    with_prices(desk, "import = 1.2\nexport = 0.05", "[deployment]\nmax_price = 1.5")
    desk.run(f"{BILL} --dry-run")


def test_deploy_offers_a_key_and_questions_what_it_fixes(desk, answer):
    Path("key.json").unlink()
    desk.download("first.csv", *DAYS.values())
    desk.settings()
    answer("y", "n")
    declined = desk.attempt("deploy community.toml --market auction")
    assert "grid_billed_by is not stated" in declined.err
    assert "nobody can place orders" in declined.err
    assert (declined.status, Path("key.json").exists()) == (1, False)

    answer("y", "")
    opened = desk.run("deploy community.toml")
    assert "Made the key" in opened.out
    assert "so that `run` does too" in opened.err
    assert desk.books().mirror.description.market == "pool"
    Path("deployment.json").unlink()
    desk.refused("deploy community.toml", "there are books here already")


def test_each_tenant_of_a_meter_is_billed_for_its_own_days(desk):
    desk.download("first.csv", *DAYS.values())
    desk.settings()
    Path("members.csv").write_text(
        "id,meters,joined,left\nold,ben,,2024-09-29\nnew,ben,2024-09-30,"
    )
    Path("community.toml").write_text(f'members_file = "members.csv"\n{SETTINGS}')
    desk.run("deploy community.toml")
    assert "lacks" not in desk.run(f"{BILL} --yes").err
    billed, whole = desk.bills(), desk.bills_of_a_run("first.csv")
    assert billed["old"] + billed["new"] == whole["ben"]
    assert min(billed["old"], billed["new"]) > 0


def test_the_other_commands_work_on_a_file(desk):
    desk.deploy(**DAYS)
    desk.run("correct first.csv")
    desk.run("member add dee --from 2024-10-01")
    desk.run("member remove cal --to 2024-09-29")
    desk.run("payment invoice ben --fee 1.50 --reference 1")
    desk.run(f"keys hand-over grid_payee {desk.key('payee').address}")
    desk.run("statement books.sqlite --month 2024-09 --out out")
    with pytest.raises(InputError, match="a live market cannot"):
        desk.books().deployed.connect(is_daemon=True)
    balances = desk.balances()

    desk.refused("retire --out elsewhere/new.json", "shares the books")
    desk.run("retire")
    audit = desk.run("audit books.sqlite").out
    assert "The community is retired" in audit
    Path("successor.json").replace("deployment.json")
    assert desk.balances() == balances

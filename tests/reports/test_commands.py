"""`statement`, and the dashboard's view, on the folder of a real run."""

import csv
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from commonwatt.cli.app import main
from commonwatt.cli.audit_command import audit_command
from commonwatt.model.units import round_div
from commonwatt.reports.cross_check import audit_folder
from commonwatt.reports.dashboard.view import View
from tests.reports.reading import overflows, text_of
from tests.tools import require


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The last day of June and the first of July."""
    require("anvil")
    folder = tmp_path_factory.mktemp("village")
    days = ["--from", "2016-06-30", "--to", "2016-07-01", "--market", "pool", "--chain", "anvil"]
    for command in (
        ["init", folder / "village", "--example", "village"],
        ["run", folder / "village/community.toml", "--out", folder / "run", *days],
    ):
        with pytest.raises(SystemExit, match="0"):
            main(list(map(str, command)))
    return folder / "run"


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("month", "day"), [("2016-06", "2016-06-30"), ("2016-07", "2016-07-01")])
def test_each_month_of_a_run_asks_for_its_own_bills(run, cli, tmp_path, month, day):
    finished = cli("statement", run, "--month", month, "--out", tmp_path)
    assert finished.status == 0
    assert "16 statements" in finished.out
    rows = read_csv(tmp_path / "statements.csv")
    assert {row["member"]: Decimal(row["amount_due"]) * 100 for row in rows} == {
        row["member"]: round_div(int(row["bill_nano"]), 10**7)
        for row in read_csv(run / "bills.csv")
        if row["date"] == day
    }
    assert sorted(path.name for path in tmp_path.glob("*.html")) == [row["page"] for row in rows]


def test_one_members_page_fits_a_phone_and_one_sheet(run, cli, tmp_path, visit):
    cli(
        "statement",
        run,
        "--month",
        "2016-07",
        "--out",
        tmp_path,
        "--member",
        "house-01",
        "--vat",
        "19",
    )
    (row,) = read_csv(tmp_path / "statements.csv")
    page = visit((tmp_path / row["page"]).as_uri(), width=360)
    assert not overflows(page)
    assert f"commonwatt audit {run}" in page.inner_text("code")
    assert "VAT of 19%" in page.inner_text("main")
    assert page.pdf(format="Letter").count(b"/Type /Page\n") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--month", "July"], "--month: 'July' is not a month: write it as YYYY-MM"),
        (["--month", "2016-08"], "name one from 2016-06 to 2016-07"),
        (
            ["--month", "2016-07", "--member", "zed"],
            "no member is called 'zed': use one of 'house-01'",
        ),
        (["--month", "2016-07", "--vat", "0,2"], "--vat: '0,2' is not a rate"),
    ],
)
def test_bad_options_write_nothing(run, cli, tmp_path, options, words):
    finished = cli("statement", run, "--out", tmp_path / "out", *options)
    assert finished.status == 2
    assert words in finished.err
    assert not list(tmp_path.iterdir())


def test_a_failed_audit_is_on_every_page_and_in_the_status(run, cli, tmp_path):
    changed = Path(shutil.copytree(run, tmp_path / "run"))
    lines = (changed / "ledger.jsonl").read_text().splitlines(keepends=True)
    lines.remove(next(line for line in lines if '"kind":"reading"' in line))
    (changed / "ledger.jsonl").write_text("".join(lines))
    finished = cli("statement", changed, "--month", "2016-06", "--out", tmp_path / "out")
    assert finished.status == 1
    pages = [text_of(path.read_text()) for path in (tmp_path / "out").glob("*.html")]
    assert ["Do not rely on these figures" in page for page in pages] == [True] * 16


def test_the_dashboard_of_a_run_agrees_with_its_report(run):
    sections = View("", is_live=False).sections(audit_folder(run))
    report = text_of((run / "report.html").read_text())
    facts = [fact for key in ("totals", "prices", "feeder") for fact in sections[key].facts]
    assert len(facts) >= 10
    for fact in facts:
        assert f"{fact.label} {fact.value} {fact.note}" in report
    assert {row[-1] for row in sections["members"].tables[0].rows} == {"Member"}


@pytest.mark.parametrize(
    ("rpc", "shown"),
    [
        ("http://node:8545/", "http://node:8545"),
        ("https://me:word@node", "URL"),
        ("https://node/v3/key", "URL"),
    ],
)
def test_a_page_never_shows_a_url_that_may_hold_a_secret(rpc, shown):
    assert audit_command(None, rpc, "0x12") == f"commonwatt audit --rpc {shown} --address 0x12"

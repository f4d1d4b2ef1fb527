"""The guides' commands and settings work as they are written."""

import csv
import re
import tomllib
from datetime import datetime
from pathlib import Path

import pytest

from commonwatt.inputs.household import HouseholdSettings
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.keys import Key
from tests.admin.site import NOW, PASSPHRASE, Site
from tests.docs.pages import PAGES, ROOT, blocks, commands
from tests.inputs.portals import eda_report
from tests.tools import require


def expanded(word):
    return sorted(Path().glob(word)) if "*" in word else [word]


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Type a guide's lines into an empty folder, and return all that they print."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COMMONWATT_PASSPHRASE", PASSPHRASE)
    for name in ("COMMONWATT_PASSPHRASE_FILE", "COMMONWATT_RPC"):
        monkeypatch.delenv(name, raising=False)

    def run(lines, url=""):
        assert lines
        printed = ""
        for program, *words in lines:
            if program == "cd":
                monkeypatch.chdir(*words)
                continue
            typed = (word.replace("http://127.0.0.1:8545", url) for word in words)
            finished = cli(*(name for word in typed for name in expanded(word)))
            assert (program, finished.status) == ("commonwatt", 0), finished.err
            printed += finished.out + finished.err
        return printed

    return run


@pytest.fixture(scope="module")
def url():
    require("anvil")
    with start_node("anvil", options=["--timestamp", str(NOW)]) as url:
        yield url


@pytest.mark.parametrize("page", ["docs/guides/study.md", "docs/guides/researcher.md"])
def test_a_guide_runs_on_the_example(follow, page):
    follow(commands(page))
    for script in blocks(page, "python"):
        exec(script, {})


def put_in_prices(settings):
    settings.write_text(settings.read_text().replace("import = 0.162", "import = 0.25"))


def test_three_commands_bill_a_month_from_an_austrian_report(follow, monkeypatch):
    """Ana feeds in 0.4 kWh more than she draws for four hours a day, and Ben takes 0.1 of it."""
    monkeypatch.setenv("PATH", "")
    holders = [("Ana Huber", "CONSUMPTION"), ("Ben Maier", "CONSUMPTION")]
    holders.append(("Ana Huber", "GENERATION"))
    points = {f"AT00{number:029}": holder for number, holder in enumerate(holders)}
    Path("downloads").mkdir()
    first = datetime.fromisoformat("2025-06-29")
    Path("downloads/report.xlsx").write_bytes(eda_report(first, 2, points))
    guide = commands("docs/guides/organiser.md")
    init, deploy, bill, audit = (one for one in commands("README.md") if one[0] == "commonwatt")
    assert guide[:3] == [init, deploy, bill]

    printed = follow([init])
    put_in_prices(Path("street/community.toml"))
    printed += follow([deploy, [*bill, "--yes"], audit])
    with Path("june/statements.csv").open(encoding="utf-8-sig") as file:
        due = {row["member"]: row["amount_due"] for row in csv.DictReader(file)}
    assert due == {"ana-huber": "-0.48", "ben-maier": "0.48"}  # 2 x 16 x 0.1 kWh at 0.15

    printed += follow(guide[3:])
    page = PAGES[ROOT / "docs/guides/organiser.md"]
    read = "".join(Path(name).read_text() for name in ("community.toml", "members.csv"))
    assert not re.findall(r".*\b(?:nodes?|rpc|periods?)\b.*", printed + page + read, re.IGNORECASE)
    assert len(page.splitlines()) <= 70


def test_the_books_are_kept_on_a_shared_chain(follow, url, cli, tmp_path):
    Site(tmp_path, url, cli).download("august.csv", "2024-08-30", "2024-09-01")
    lines = commands("docs/guides/books.md")
    follow(lines[:2])
    put_in_prices(Path("community.toml"))
    follow(lines[2:], url)
    assert Path("august/2024-08-ana.html").exists()
    assert not Path("books.sqlite").exists()


def test_a_live_market_is_deployed_without_meter_files(follow, url, monkeypatch):
    settings = re.sub(
        "0x…", lambda _: Key.random().address, blocks("docs/guides/live.md", "toml")[0]
    )
    Path("community.toml").write_text(settings)
    # tests/live runs the daemons.
    lines = [
        line for line in commands("docs/guides/live.md") if line[1] in ("keys", "deploy", "member")
    ]
    printed = follow(lines, url)
    assert re.findall(r"^(ana|ben) +(\d) ", printed, re.MULTILINE) == [("ana", "0"), ("ben", "1")]

    monkeypatch.setenv("COMMONWATT_RPC", url)
    address = re.search(r"Deployed (\w+)", printed)[1]
    follow([["commonwatt", command, "--address", address] for command in ("audit", "status")])


def test_the_households_guide_names_every_key():
    guide, schema = PAGES[ROOT / "docs/guides/household.md"], HouseholdSettings.model_json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert [key for key in keys if not re.search(rf"`\[*{key}\]*`", guide)] == []


def test_the_households_settings_are_valid():
    first, *others = map(tomllib.loads, blocks("docs/guides/household.md", "toml"))
    assert others
    for tables in ({}, *others):
        HouseholdSettings.model_validate(first | tables)


@pytest.mark.parametrize("command", ["audit", "dashboard", "statement --month 2024-09 --out x"])
def test_a_mistyped_source_is_said_not_to_exist(cli, tmp_path, command):
    finished = cli(*command.split(), tmp_path / "deployment")
    assert finished.status == 2
    assert "there is no such file or folder" in finished.err

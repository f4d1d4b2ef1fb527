"""The guides' commands and settings work as they are written."""

import re
import tomllib
from pathlib import Path

import pytest

from commonwatt.inputs.household import HouseholdSettings
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.keys import Key
from tests.admin.site import NOW, PASSPHRASE, Site
from tests.docs.pages import PAGES, ROOT, blocks, commands
from tests.tools import require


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
            finished = cli(*(word.replace("http://127.0.0.1:8545", url) for word in words))
            assert (program, finished.status) == ("commonwatt", 0), finished.err
            printed += finished.out
        return printed

    return run


@pytest.fixture(scope="module")
def url():
    require("anvil")
    with start_node("anvil", options=["--timestamp", str(NOW)]) as url:
        yield url


@pytest.mark.parametrize("page", ["docs/guides/organiser.md", "docs/guides/researcher.md"])
def test_a_guide_runs_on_the_example(follow, page):
    follow(commands(page))
    for script in blocks(page, "python"):
        exec(script, {})


def test_the_books_are_kept(follow, url, cli, tmp_path):
    portal = Site(tmp_path, url, cli)
    portal.download("august.csv", "2024-08-30", "2024-09-01")
    lines = commands("docs/guides/books.md")
    follow(lines[:2])
    portal.download("lindenweg/meters/september.csv", "2024-09-01", "2024-09-03")
    printed = follow(lines[2:], url)
    assert re.search("grid's energy +billed by the community", printed)
    assert Path("september/2024-09-ana.html").exists()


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

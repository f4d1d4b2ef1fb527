"""A member checks its receipt, and an auditor the organiser's file."""

import json
import re
import shutil
from pathlib import Path

import pytest

from commonwatt.ledger.files.openings_file import OpeningsFile
from tests.admin.private.street import (
    ALLOCATED,
    BILL,
    CONSENTS,
    DAYS,
    NOON,
    PRIVATE,
    revised_wh,
    with_allocation,
)
from tests.admin.site import Site, usual_wh

AUDIT = "audit books.sqlite --receipt mine.json"


@pytest.fixture(scope="session")
def _billed(tmp_path_factory):
    return tmp_path_factory.mktemp("private")


@pytest.fixture
def desk(_billed, cli, tmp_path, monkeypatch):
    """September is billed, and mine.json is Ben's receipt."""
    if not (_billed / "mine.json").exists():
        monkeypatch.chdir(_billed)
        first = Site(_billed, None, cli)
        first.download("first.csv", *DAYS.values())
        with_allocation("first.csv")
        first.settings(ALLOCATED + PRIVATE)
        first.run("deploy community.toml")
        first.run(BILL)
        shutil.copy("out/receipts/2024-09-ben.json", "mine.json")
    monkeypatch.chdir(tmp_path)
    desk = Site(tmp_path, None, cli)
    shutil.copytree(_billed, tmp_path, dirs_exist_ok=True)
    return desk


def findings(desk, command):
    finished = desk.attempt(f"{command} --json")
    found = json.loads(finished.out)["findings"]
    assert finished.status == bool(found)
    return [f"{one['member']}: {one['problem']}" for one in found]


def test_a_member_needs_only_the_books_its_receipt_and_its_download(desk):
    bill = f"{desk.bills()['ben'] / 1e9:.2f} EUR"
    desk.download(
        "own.csv",
        "2024-09-28",
        "2024-10-02",
        members=["AT001"],
        wh=lambda _, time: usual_wh("ben", time),
    )
    for name in ("openings.sqlite", "deployment.json", "community.toml"):
        Path(name).unlink()
    said = desk.run(f"{AUDIT} --download own.csv").out
    assert f"its bill of {bill}" in said
    assert "slots of the download 48" in said
    assert findings(desk, f"{AUDIT} --download first.csv") == []


def test_a_download_that_differs_is_found(desk):
    def nudged(member, time):
        import_wh, export_wh = usual_wh(member, time)
        return import_wh + {NOON: 1, NOON + 3600: -1}.get(time, 0), export_wh

    desk.download("own.csv", *DAYS.values(), members=["ben"], wh=revised_wh)
    (finding,) = findings(desk, f"{AUDIT} --download own.csv")
    assert finding.startswith("ben: September 2024: its import differs")
    assert "1 slot, first at 2024-09-30 12:00" in finding
    assert "-2,000 Wh" in finding
    with_allocation("own.csv")
    assert "import from the community" in findings(desk, f"{AUDIT} --download own.csv")[1]
    desk.download("own.csv", *DAYS.values(), members=["ben"], wh=nudged)
    assert findings(desk, f"{AUDIT} --download own.csv") == []

    desk.download("own.csv", "2024-10-02", "2024-10-03", members=["ben"])
    desk.refused(f"{AUDIT} --download own.csv", "no reading of the receipt's months")
    desk.download("own.csv", *DAYS.values(), members=["one", "two"])
    desk.refused(f"{AUDIT} --download own.csv", "one meter's file at a time")


def test_no_field_of_a_receipt_can_be_changed(desk):
    true = json.loads(Path("mine.json").read_text())
    (month,) = true["months"]
    lists = ("import_wh", "export_wh", "shared_in_wh", "shared_out_wh")
    changes = [{name: [month[name][0] + 1, *month[name][1:]]} for name in lists]
    changes += [{name: month[name][1:] for name in lists}, {name: [] for name in lists[2:]}]
    changes += [{"month": "2024-10"}, {"revision": 2}, {"missing": [4]}]
    changes += [{"salt": month["blindings"][0]}, {"blindings": month["blindings"][::-1]}]
    others = [true | {"months": [month | change]} for change in changes]
    for other in [*others, true | {"member": 2}, true | {"member": 3}, true | {"months": []}]:
        Path("mine.json").write_text(json.dumps(other))
        assert findings(desk, AUDIT)
    Path("mine.json").write_text(json.dumps(true | {"chain_id": 1}))
    desk.refused(AUDIT, "other books")
    Path("mine.json").write_text(json.dumps(true | {"months": [month | {"export_wh": [1]}]}))
    desk.refused(AUDIT, "mine.json", "differ in length")
    desk.refused("audit books.sqlite --receipt deployment.json", "name a receipt")
    desk.refused("audit books.sqlite --download first.csv", "--receipt")


def test_a_receipt_from_before_a_correction_says_so_and_the_next_one_has_it(desk):
    desk.download("next.csv", "2024-09-30", "2024-10-02", wh=revised_wh)
    with_allocation("next.csv")
    for member in ("ana", "cal"):
        desk.run(f"member remove {member} --to 2024-09-30")
    desk.run("bill next.csv --month 2024-10 --out out --yes")
    assert "a later correction than September 2024" in desk.run(AUDIT).out
    said = desk.run(
        "audit books.sqlite --receipt out/receipts/2024-10-ben.json --download next.csv"
    ).out
    assert "in correction 1 of September 2024" in said
    assert "in October 2024" in said
    assert "later correction" not in said


def test_an_auditor_finds_other_readings_in_the_organisers_file(desk):
    command = "audit books.sqlite --openings openings.sqlite"
    assert "bills from their readings 3" in desk.run(command).out
    file = OpeningsFile(Path("openings.sqlite"), desk.books().deployment)
    committed = file.committed(0, 1)
    ana, ben, cal = committed.openings
    openings = (
        ana,
        ben.model_copy(update={"row": cal.row}),
        cal.model_copy(update={"blindings": ana.blindings}),
    )
    file.keep(committed.model_copy(update={"openings": openings}))
    assert findings(desk, command) == [
        f"{name}: September 2024: these readings are not the committed ones"
        for name in ("ben", "cal")
    ]
    desk.refused(BILL, "openings.sqlite", "backup")
    Path("empty.sqlite").touch()
    assert "lacks its readings" in findings(desk, "audit books.sqlite --openings empty.sqlite")[0]
    desk.refused("audit books.sqlite --openings books.sqlite", "holds no openings")
    desk.refused("audit books.sqlite --openings none.sqlite", "no such file")


def test_a_receipt_shows_the_readings_that_set_the_prices(site):
    site.deploy(PRIVATE + CONSENTS, **DAYS)
    site.download("dark.csv", *DAYS.values(), wh=lambda *at: (usual_wh(*at)[0], 0))
    site.run(BILL.replace("first", "dark"))
    site.run(BILL)
    audit = "audit deployment.json --receipt out/receipts/2024-09-ana.json --download first.csv"
    said = site.run(audit).out
    assert re.search(r"prices of September 2024 were set with .* 0.000 kWh of export", said)
    assert "When the prices of September 2024 were set, its export differs" in said

    file = Path("out/receipts/2024-09-ana.json")
    receipt = json.loads(file.read_text())
    file.write_text(json.dumps(receipt | {"months": receipt["months"][1:]}))
    assert "lacks the first readings" in findings(site, audit)[0]

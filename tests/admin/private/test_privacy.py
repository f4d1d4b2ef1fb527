"""What the chain of private books shows, and what the commands say of that."""

import json
import time
from itertools import pairwise
from pathlib import Path

import pytest
import rlp

from commonwatt.admin.specification import specify
from commonwatt.ledger.chain.block_store import BlockStore
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.file_node import FileNode
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.files.keystore import write_keystore
from tests.admin.private.street import ALLOCATED, BILL, CONSENTS, DAYS, PRIVATE, with_allocation
from tests.admin.site import MEMBERS, NOW, PASSPHRASE, SETTINGS, Site, local, usual_wh
from tests.tools import require

DAY = ("2024-09-30", "2024-10-01")
HOURS = range(*map(local, DAY), 3600)


def large_wh(member, time):
    """No reading is small enough to be mistaken for a count, an offset or a length."""
    import_wh, export_wh = usual_wh(member, time)
    return 5000 + import_wh, export_wh and 5000 + export_wh + 700 * MEMBERS.index(member)


def swapped_wh(member, time):
    """At night, Ben and Cal swap 3 kWh back and forth. No total and no bill changes."""
    import_wh, export_wh = large_wh(member, time)
    sign = {"ben": 1, "cal": -1}.get(member, 0) * {HOURS[1]: 1, HOURS[3]: -1}.get(time, 0)
    return import_wh + 3000 * sign, export_wh


def billed(folder, cli, monkeypatch, wh, more):
    """On a clock that stands still, and with one key. Returns each transaction's and log's data."""
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(time, "time", lambda: NOW)
    desk = Site(folder, None, cli)
    Path("key.json").unlink()
    write_keystore(Path("key.json"), Key(bytes(range(32))), PASSPHRASE, cheap=True)
    desk.download("first.csv", *DAY, wh=wh)
    if ALLOCATED in more:
        with_allocation("first.csv")
    desk.settings(more)
    desk.run("deploy community.toml")
    desk.run(BILL)
    store, parts = BlockStore(Path("books.sqlite")), []
    for block in store.blocks(1, FileNode(Path("books.sqlite")).block().number):
        data, logs = rlp.decode(block.signed)[5], rlp.decode(block.receipt)[3]
        parts += [data[:4], data[4:], *(b"".join([at, *tops]) for at, tops, _ in logs)]
        parts += [data for *_, data in logs]
    return parts


def readings_in(content):
    """Each way in which two neighbouring readings are written there. One alone may be chance."""
    found = set()
    for member in MEMBERS:
        pairs = [large_wh(member, time) for time in HOURS]
        runs = [pair for pair in pairs if pair[1]]
        for (one, _), (other, _) in pairwise(pairs):
            runs += [(one, other), (one, 0, other)]
        for run in runs:
            forms = {
                (size, order): b"".join(wh.to_bytes(size, order) for wh in run)
                for size in (3, 4, 8, 32)
                for order in ("big", "little")
            }
            forms["text"] = ",".join(map(str, run)).encode()
            found |= {form for form, packed in forms.items() if packed in content}
    return found


@pytest.mark.parametrize("key", [CONSENTS, ALLOCATED], ids=["dynamic", "operator"])
def test_chains_differ_by_their_curves_only_where_they_differ_by_chance(
    cli, tmp_path, monkeypatch, key
):
    def words(parts):
        return [part[at : at + 32] for part in parts for at in range(0, len(part), 32)]

    once, again, other = (
        billed(tmp_path / str(number), cli, monkeypatch, wh, PRIVATE + key)
        for number, wh in enumerate((large_wh, large_wh, swapped_wh))
    )
    assert list(map(len, once)) == list(map(len, other))
    places = list(zip(words(once), words(again), words(other), strict=True))
    assert [one == two for one, two, _ in places] == [one == three for one, _, three in places]
    assert 100 < sum(one != two for one, two, _ in places) < len(places)

    folder = tmp_path / "0"
    shared = [
        *once,
        *(folder.joinpath(name).read_bytes() for name in ("books.sqlite", "deployment.json")),
    ]
    assert readings_in(b"".join(shared)) == set()
    receipt = json.loads((folder / "out/receipts/2024-09-ben.json").read_text())["months"][0]
    for secret in (receipt["salt"], *receipt["blindings"]):
        assert bytes.fromhex(secret[2:]) not in b"".join(shared)


def test_the_same_search_finds_the_readings_of_open_books(cli, tmp_path, monkeypatch):
    parts = billed(tmp_path / "open", cli, monkeypatch, large_wh, "")
    for content in (b"".join(parts), Path("books.sqlite").read_bytes()):
        assert (3, "big") in readings_in(content)


def test_a_lone_producer_must_consent(site):
    def two_roofs(member, time):
        import_wh, export_wh = usual_wh("ana", time)
        return 500 + import_wh % 100, export_wh * (member != "cal")

    deploy = f"deploy community.toml --rpc {site.url}"
    site.download("first.csv", *DAYS.values())
    site.settings(PRIVATE)
    site.refused(deploy, "September 2024", "the export of 'ana'", "consents_to_exposure")

    site.download("first.csv", *DAYS.values(), wh=two_roofs)
    assert "totals of" not in site.run(deploy).err
    site.download("part.csv", *DAYS.values(), members=("ben", "cal"), wh=two_roofs)
    site.refused(BILL.replace("first", "part"), "the export of 'ben'", "downloads that are missing")
    Path("members.csv").write_text("id,consents_to_exposure\nana,\nben,yes\ncal,no\n")
    Path("community.toml").write_text(f'members_file = "members.csv"\n{SETTINGS}{PRIVATE}')
    assert "show the export of 'ben', with consent" in site.run(BILL.replace("first", "part")).err


def test_so_must_a_member_that_draws_nearly_all(site):
    site.download(
        "first.csv", *DAYS.values(), wh=lambda member, _: (9000 if member == "cal" else 300, 0)
    )
    site.settings(PRIVATE)
    site.refused(f"deploy community.toml --rpc {site.url}", "show the import of 'cal', since")


def test_a_public_chain_is_accepted_after_saying_what_it_will_show(
    cli, tmp_path, monkeypatch, answer
):
    require("anvil")
    monkeypatch.chdir(tmp_path)
    with start_node("anvil", options=["--chain-id", "100"]) as url:
        site = Site(tmp_path, url, cli)
        site.download("first.csv", *DAY)
        site.settings(PRIVATE + CONSENTS)
        answer("n", "y")
        declined = site.attempt(f"deploy community.toml --rpc {url}")
        assert (declined.status, site.sent()) == (1, 0)
        assert "monthly bills" in declined.out
        assert "total import and export in each slot" in declined.out
        assert "Gnosis" in declined.err
        site.run(f"deploy community.toml --rpc {url}")
        site.settings()
        site.refused("retire --yes", "Gnosis", "private = true")
        site.refused(BILL, "deployment.private")


@pytest.mark.parametrize(
    ("top", "tables", "named"),
    [
        ('market = "auction"', "", "market"),
        ("", '[settlement]\nkey = "static"\n[[members]]\nid = "ben"\nshare = 5', "settlement.key"),
        ("", "[settlement]\ntie_line = 0.1", "settlement.tie_line"),
        ("", "[settlement]\nexponent = 2", "settlement.exponent"),
        ("", f'token = "0x{"ab" * 20}"', "deployment.token"),
        ("", 'correction_window = "61 days"', "deployment.correction_window"),
        ("", 'provider = "none"', "deployment.provider"),
        ("", f'[deployment.addresses]\nben = {{ meter = "0x{"ab" * 20}" }}', "meter address"),
    ],
)
def test_what_cannot_be_proved_is_refused_by_name(desk, top, tables, named):
    desk.download("first.csv", *DAY)
    Path("community.toml").write_text(f"{top}{SETTINGS}{PRIVATE}{tables}\n")
    desk.refused("deploy community.toml", named, "private")


def test_so_are_short_slots(desk):
    Path("community.toml").write_text(SETTINGS.replace("= 60", "= 5") + PRIVATE)
    desk.refused("deploy community.toml", "interval_minutes", "private")


def test_all_get_one_capacity_unless_it_does_not_hold_their_peak(desk):
    peaks_wh = {"ana": 3_000, "ben": 49_000, "cal": 51_000}
    desk.download("first.csv", *DAY, wh=lambda member, _: (peaks_wh[member], 0))
    desk.settings(f'{PRIVATE}[[batteries]]\nname = "hall"\ncapacity_kwh = 10\npower_kw = 5\n')
    applicants = specify(Path("community.toml"), "pool").applicants
    capacities_wh = {one.id: one.meter.capacity_wh for one in applicants}
    assert capacities_wh == {"ana": 50_000, "ben": 50_000, "cal": 2**18, "hall": 50_000}

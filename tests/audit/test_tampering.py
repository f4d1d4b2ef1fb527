"""Changing or dropping anything in a run's folder makes the audit say where."""

import hashlib
import json
import shutil
from itertools import count

import pytest

import commonwatt
from commonwatt.markets.auction.market import AuctionMarket
from tests.simulation.communities import MEMBERS, sunny_days, write_community


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("honest")
    commonwatt.run_market(write_community(folder), folder / "run", chain="tester")
    return folder / "run"


@pytest.fixture
def folder(honest, tmp_path):
    return shutil.copytree(honest, tmp_path / "run")


def load(folder):
    return [json.loads(line) for line in (folder / "ledger.jsonl").read_text().splitlines()][:-1]


def forge(folder, records):
    """Write a ledger with a checksum that fits, and nothing else to compare it with."""
    body = "".join(json.dumps(record) + "\n" for record in records)
    checksum = {"kind": "checksum", "sha256": hashlib.sha256(body.encode()).hexdigest()}
    path = folder / "forged.jsonl"
    path.write_text(body + json.dumps(checksum) + "\n")
    return path


def find(records, kind, **fields):
    wanted = {"kind": kind, "period": 1, **fields}.items()
    return next(record for record in records if wanted <= record.items())


def places(path):
    return [(one["period"], one["member"]) for one in commonwatt.audit_run(path)["findings"]]


def bump(values, key):
    values[key] += 1


def test_an_honest_run_is_clean_and_says_what_a_file_cannot_prove(cli, folder):
    audited = cli("audit", folder)
    assert audited.status == 0
    assert "readings 12" in audited.out
    assert "That this file is what a chain holds" in audited.out
    assert places(forge(folder, load(folder))) == []
    ledger = folder / "ledger.jsonl"
    ledger.write_bytes(b"\xef\xbb\xbf" + ledger.read_bytes().replace(b"\n", b"\r\n"))
    assert places(folder) == []


CHANGES = {
    "reading": ("reading", lambda record: bump(record["import_wh"], 20)),
    "reading made missing": ("reading", lambda record: record.update(missing=[3])),
    "reading shortened": ("reading", lambda record: record["export_wh"].pop()),
    "reading out of range": ("reading", lambda record: record["import_wh"].append(-1)),
    "reading's signature": ("reading", lambda record: record.update(signature="0x" + "00" * 64)),
    "reading's revision": ("reading", lambda record: bump(record, "revision")),
    "order's energy": ("order", lambda record: bump(record["wh"], 2)),
    "order's limit": ("order", lambda record: bump(record["limit_micro"], 12)),
    "order's salt": ("order", lambda record: record.update(salt="0x" + "11" * 32)),
    "commitment": ("commitment", lambda record: record.update(seal="0x" + "11" * 32)),
    "commitment's time": ("commitment", lambda record: record.update(time=record["time"] + 10**5)),
}


@pytest.mark.parametrize(("kind", "change"), CHANGES.values(), ids=CHANGES)
def test_a_changed_message_is_pinned_on_its_period_and_member(cli, folder, kind, change):
    records = load(folder)
    change(find(records, kind, member=1))
    audited = cli("audit", forge(folder, records))
    assert audited.status == 1
    assert audited.out.splitlines()[1].startswith("  period 1, member ben: ")


@pytest.mark.parametrize("kind", ["reading", "order", "commitment"])
def test_a_dropped_message_is_pinned_on_its_period_and_member(folder, kind):
    records = load(folder)
    records.remove(find(records, kind, member=2))
    assert places(forge(folder, records))[0] == (1, "cal")


@pytest.mark.parametrize("change", ["wh", "price", "drop", "repeat", "swap", "drop all"])
def test_a_changed_or_dropped_trade_names_its_parties(folder, change):
    records = load(folder)
    posted = find(records, "trades")
    trades = posted["trades"]
    place = next(n for n in range(len(trades) - 1) if trades[n][0] == trades[n + 1][0])
    if change == "drop all":
        records.remove(posted)
    elif change == "drop":
        trades = [*trades]
        del posted["trades"][place]
    elif change == "repeat":
        trades.insert(place, trades[place])
    elif change == "swap":
        trades[place : place + 2] = trades[place + 1], trades[place]
    else:
        trades[place][3 if change == "wh" else 4] -= 1
    names = [member["id"] for member in records[0]["labels"]["members"]]
    assert {(1, names[party]) for party in trades[place][1:3]} <= set(
        places(forge(folder, records))
    )


def test_a_changed_or_dropped_bill_names_its_member(folder):
    records = load(folder)
    bills = find(records, "bills")["tally"]["bill_nano"]
    bills[0] -= 1
    bills[2] += 1
    assert places(forge(folder, records)) == [(1, "ana"), (1, "cal")]

    records = load(folder)
    find(records, "bills")["tally"]["bill_nano"].pop()
    assert places(forge(folder, records)) == [(1, "dee")]

    records = load(folder)
    records.remove(find(records, "bills"))
    assert (1, "ben") in places(forge(folder, records))


def test_a_changed_tariff_or_balance_is_found(folder):
    records = load(folder)
    bump(find(records, "tariff")["import_micro"], 0)
    assert (1, "ben") in places(forge(folder, records))
    records = load(folder)
    bump(records[-1]["balances"]["member_nano"], 3)
    assert places(forge(folder, records)) == [(None, "dee")]


def test_no_line_can_be_dropped_or_garbled_unnoticed(folder):
    ledger = folder / "ledger.jsonl"
    lines = ledger.read_text().splitlines(keepends=True)
    for number in range(1, len(lines)):
        for in_its_place in ([], [lines[number][:30] + "\n"], [lines[number]] * 2):
            ledger.write_text("".join([*lines[:number], *in_its_place, *lines[number + 1 :]]))
            assert places(ledger), lines[number][:60]


@pytest.mark.parametrize("table", ["trades.csv", "bills.csv"])
@pytest.mark.parametrize("change", ["digit", "drop"])
def test_the_folders_tables_must_be_the_ledgers(folder, table, change):
    lines = (folder / table).read_text().splitlines()
    number = next(
        n for n, line in enumerate(lines) if line.startswith("2025-06-03") and "ben" in line
    )
    lines[number : number + 1] = [lines[number] + "1"] if change == "digit" else []
    (folder / table).write_text("\n".join(lines))
    assert (1, "ben") in places(folder)


def test_the_summary_must_be_the_ledgers(folder):
    summary = json.loads((folder / "summary.json").read_text())
    bump(summary["members"]["cal"], "bill_nano")
    (folder / "summary.json").write_text(json.dumps(summary))
    assert places(folder) == [(None, "cal")]


def test_valid_trades_that_are_not_the_auctions_are_found(cli, tmp_path, monkeypatch):
    clear = AuctionMarket.clear

    periods = count()

    def leave_ben_out(self, book, contest):
        trades = clear(self, book, contest)
        return trades.where((trades.buyer != 1) | (next(periods) != 2))

    monkeypatch.setattr(AuctionMarket, "clear", leave_ben_out)
    settled = cli("run", write_community(tmp_path), "--out", tmp_path / "run", "--chain", "tester")
    assert settled.status == 1
    audited = cli("audit", tmp_path / "run")
    assert audited.status == 1
    assert "period 2, member ben: as buyer, the auction gives" in audited.out


@pytest.mark.parametrize(
    ("header", "named"), [("hello", "not the header"), ('{"kind":"ledger","format":3}', "upgrade")]
)
def test_a_file_that_is_no_ledger_is_bad_input(cli, folder, header, named):
    (folder / "ledger.jsonl").write_text(header)
    refused = cli("audit", folder)
    assert refused.status == 2
    assert named in refused.err


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("name", "Another street"),
        ("currency", "CHF"),
        ("market", "pool"),
        ("start", "2025-05-02T00:00:00+02:00"),
        ("end", "2025-06-04T00:00:00+02:00"),
        ("end", "2025-06-04T23:00:00+02:00"),
        ("end", None),
        ("chain", {"address": "0x" + "11" * 20}),
    ],
)
def test_the_summary_must_be_of_this_ledger(folder, key, value):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {key: value}))
    [finding] = commonwatt.audit_run(folder)["findings"]
    assert finding["problem"].startswith(f"summary.json gives {key}")


def test_a_run_that_outlasts_its_members_is_clean(tmp_path):
    gone = "".join(f'[[members]]\nid = "{name}"\nleft = 2025-06-02\n' for name in MEMBERS)
    community = write_community(tmp_path, sunny_days(30), settings=gone)
    commonwatt.run_market(community, tmp_path / "run", market="pool", chain="tester")
    assert places(tmp_path / "run") == []


def test_it_names_what_it_did_not_check(cli, folder):
    (folder / "invoice.pdf").write_bytes(b"")
    (folder / "trades.csv").unlink()
    told = cli("audit", folder).out
    assert "not checked against the ledger: invoice.pdf, report.html." in told
    assert "not in the folder: trades.csv." in told
    assert "summary.json were not checked: format, forecast, seed, auction, chain.kind" in told

    (folder / "ledger.jsonl").write_text((folder / "ledger.jsonl").read_text() + "x")
    assert "ledger: bills.csv, invoice.pdf, report.html, summary.json." in cli("audit", folder).out


def test_a_payment_to_an_account_that_does_not_exist_is_found(folder):
    def paid_to(account):
        *records, closing = load(folder)
        payment = {"account": account, "time": closing["time"], "amount_nano": 5}
        closing["balances"]["cash_nano"] -= 5
        closing["balances"]["member_nano"][3] += 5 * (account == 3)
        records += [{"kind": "payment", "reference": "0x" + "11" * 32, **payment}, closing]
        return [one["problem"] for one in commonwatt.audit_run(forge(folder, records))["findings"]]

    assert paid_to(3) == []
    assert "account 4, which does not exist" in paid_to(4)[0]


@pytest.mark.parametrize("kind", ["linked", "payment_terms"])
def test_what_is_fixed_for_good_is_not_stated_twice(folder, kind):
    *records, closing = load(folder)
    again = next(record for record in records if record["kind"] == kind)
    assert places(forge(folder, [*records, again, closing])) == [(None, None)]

"""members.csv, as `init` writes it and as spreadsheets save it."""

import csv
from datetime import date, datetime
from decimal import Decimal

import pytest

from commonwatt.inputs.load import load_community, load_settings
from commonwatt.model.errors import InputError
from tests.inputs.portals import eda_report, workbook

SETTINGS = """
name = "Lindenweg"
timezone = "Europe/Vienna"
members_file = "members.csv"
tariff = { import = 0.3, export = 0.07 }
"""
PLAIN = """id,meters,name,postcode,iban,mandate,mandate_date,joined,share
ana,A1 #14555861089212,"Größ, Ana",3100,AT48 3200 0000 1234 5864,#001,2025-01-15,2025-02-03,12.5
ben,,'=Ben,,,,,,
"""
POINTS = [f"AT00{number:029}" for number in range(4)]
HOLDERS = [
    ("Ana Größ", "CONSUMPTION"),
    ("+Ben null", "CONSUMPTION"),
    ("ANA GRÖß", "GENERATION"),
    ("Cal", "CONSUMPTION"),
]


@pytest.fixture
def members(tmp_path):
    def read(content, more=""):
        (tmp_path / "community.toml").write_text(SETTINGS + more)
        content = content.encode() if isinstance(content, str) else content
        (tmp_path / "members.csv").write_bytes(content)
        return load_settings(tmp_path / "community.toml").members

    return read


def report(path, day, points=4):
    holders = dict(zip(POINTS[:points], HOLDERS, strict=False))
    path.write_bytes(eda_report(datetime.fromisoformat(day), 1, holders))
    return path


def test_each_column_is_a_key_of_a_member(members):
    ana, ben = members(PLAIN, '[[members]]\nid = "ben"\nshare = { 2025-07-01 = 5 }')
    assert (ana.meters, ana.name, ana.mandate) == (("A1", "14555861089212"), "Größ, Ana", "001")
    assert (ana.joined, ana.share) == (date(2025, 2, 3), Decimal("12.5"))
    assert (ben.name, ben.share) == ("=Ben", {date(2025, 7, 1): 5})


def with_semicolons(*replacements):
    text = PLAIN.replace(",", ";").replace('"Größ; Ana"', "Größ, Ana").replace("12.5", "12,50%")
    for old, new in zip(("2025-01-15", "2025-02-03", "3100"), replacements, strict=False):
        text = text.replace(old, new)
    return text.replace("\n", "\r\n")


@pytest.mark.parametrize(
    "saved",
    [
        with_semicolons("15.01.2025", "03.02.2025", "3.100").encode("cp1252"),
        with_semicolons("15/01/2025", "03/02/2025").encode("utf-8-sig"),
        with_semicolons("1/15/2025", "2/3/2025").replace(";", "\t").encode("utf-16"),
        with_semicolons("#2025-01-15") + ";;;;;;;;\r\nTotal;;;3100;;;;;12,5\r\n",
        workbook(Members=list(csv.reader(PLAIN.splitlines()))),
    ],
    ids=["German", "French", "American", "totals", "workbook"],
)
def test_it_reads_the_same_after_a_spreadsheet_has_saved_it(members, saved):
    assert members(saved) == members(PLAIN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,meters\nana,1.45559E+13", "line 2: meters: a spreadsheet has rounded it"),
        ("id,joined\nana,03/02/2025", "may have the day or the month first"),
        ("id,joined\nana,soon", "is no date"),
        ("id,streat\nana,x", "did you mean 'street'"),
        ("id,name\nana,A\nana,B", "line 2 has the id 'ana' too"),
        ("id,name\nana,A\n,B", "line 3: this row has no id"),
        ("id,iban\nana,AT48 3200 0000 1234 5865", "line 2: iban: is no valid IBAN"),
        ("id,meters\nana,A1\nben,A1", "both have the meter A1"),
        ("name,meters\nAna,A1", "no column called id"),
    ],
)
def test_a_slip_is_named(members, content, message):
    with pytest.raises(InputError, match=message):
        members(content)


@pytest.mark.parametrize(("zone", "currency"), [("Europe/Zurich", "CHF"), ("UTC", "EUR")])
def test_init_pairs_meters_by_their_holders_names(cli, tmp_path, zone, currency):
    download = report(tmp_path / "june.xlsx", "2025-06-30")
    assert cli("init", tmp_path / "street", "--meters", download, "--timezone", zone).status == 0
    community = load_community(tmp_path / "street/community.toml")
    assert [(one.id, one.name, one.meters) for one in community.settings.members] == [
        ("ana-größ", "Ana Größ", (POINTS[0], POINTS[2])),
        ("ben", "+Ben", (POINTS[1],)),
        ("cal", "Cal", (POINTS[3],)),
    ]
    assert community.readings.export_wh.sum(axis=1).tolist() == [8000, 0, 0]
    assert ",+" not in (tmp_path / "street/members.csv").read_text("utf-8")
    settings = community.settings
    assert (settings.currency, settings.settlement.grid_billed_by) == (currency, "retailer")
    assert settings.market_for() == "pool"


@pytest.mark.parametrize("in_entry", [False, True])
def test_an_older_download_may_lack_a_members_meter(cli, tmp_path, in_entry):
    older = report(tmp_path / "may.xlsx", "2025-05-31", points=3)
    cli("init", tmp_path, "--meters", older, "--timezone", "Europe/Vienna")
    with (tmp_path / ("community.toml" if in_entry else "members.csv")).open("a") as file:
        file.write(f'member = {{ {POINTS[3]} = "cal" }}\n' if in_entry else f"cal,{POINTS[3]}\n")
    listed = cli("meters", tmp_path / "community.toml")
    assert (listed.status, "ana-größ" in listed.out) == (0, True)
    assert load_community(tmp_path / "community.toml").members == ("ana-größ", "ben")

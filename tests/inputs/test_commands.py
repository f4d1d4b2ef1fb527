import json
import shutil
from datetime import date

import pytest

from commonwatt.inputs.load import load_community
from tests.inputs import portals
from tests.inputs.portals import three_days

VIENNA = ("--timezone", "Europe/Vienna")
SPAN = three_days(date(2024, 10, 27), "Europe/Vienna", 15)
IMPORT_WH, EXPORT_WH = sum(i.import_wh for i in SPAN), sum(i.export_wh for i in SPAN)


@pytest.fixture
def downloads(tmp_path):
    files = {
        "ana_Verbrauch.csv": portals.netz_noe(SPAN),
        "ana_Einspeisung.csv": portals.netz_noe_export(SPAN),
        'ben "b" é/data.csv': portals.linz_netz(SPAN[:-4]),
        "cal/data.csv": portals.wiener_netze(SPAN[:10] + SPAN[12:]),
    }
    paths = [tmp_path / "downloads" / name for name in files]
    for path, content in zip(paths, files.values(), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    return paths


def test_init_gives_a_community_that_stands_alone(cli, tmp_path, downloads):
    done = cli(
        "init", tmp_path / "c", "--meters", *downloads[:3], *VIENNA, "--meters", downloads[3]
    )
    assert done.status == 0
    assert "3 members" in done.out
    assert "edit [tariff]" in done.out
    shutil.rmtree(tmp_path / "downloads")
    community = load_community((tmp_path / "c").rename(tmp_path / "moved") / "community.toml")
    assert community.members == (portals.POINT, "ana", 'ben "b" é-data')
    assert community.readings.import_wh[1].sum() == IMPORT_WH
    assert community.readings.export_wh[1].sum() == EXPORT_WH
    assert (~community.readings.present).sum(axis=1).tolist() == [2, 0, 4]
    assert set(community.tariff.import_micro) == {162_000}


def test_init_leaves_files_that_are_in_the_folder_where_they_are(cli, downloads, monkeypatch):
    monkeypatch.chdir(downloads[0].parent)
    assert cli("init", ".", "--meters", downloads[0].name, *VIENNA).status == 0
    folder = downloads[0].parent
    assert load_community(folder / "community.toml").readings.import_wh.sum() == IMPORT_WH
    assert not (folder / "meters").exists()


@pytest.mark.parametrize(
    ("steps", "interval"), [([60], 60), ([5], 5), ([5, 30], 15), ([30, 60], 30)]
)
def test_init_picks_the_interval(cli, tmp_path, steps, interval):
    files = [tmp_path / f"{minutes}.csv" for minutes in steps]
    for minutes, path in zip(steps, files, strict=True):
        span = three_days(date(2024, 6, 5), "Europe/Vienna", minutes)
        path.write_text(portals.plain(span).replace("ana", f"m{minutes}"))
    cli("init", tmp_path / "c", "--meters", *files, *VIENNA)
    assert load_community(tmp_path / "c" / "community.toml").settings.interval_minutes == interval


def test_init_never_overwrites_a_community(cli, tmp_path, downloads):
    (tmp_path / "community.toml").write_text("mine")
    for arguments in (("--meters", downloads[0], *VIENNA), ("--example", "village")):
        assert cli("init", tmp_path, *arguments).status == 2
    assert (tmp_path / "community.toml").read_text() == "mine"


def test_init_from_an_example(cli, tmp_path):
    assert cli("init", tmp_path / "c", "--example", "village").status == 0
    assert load_community(tmp_path / "c" / "community.toml").readings.present.all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "either --meters"),
        (("--meters", "bad.csv"), "--timezone is missing"),
        (("--meters", "bad.csv", "--timezone", "Vienna"), "'Vienna' should name a time zone"),
        (("--meters", "bad.csv", "--example", "village"), "either --meters"),
        (("--meters", "absent.csv", *VIENNA), "absent.csv: cannot read"),
        (("--meters", "bad.csv", *VIENNA), "bad.csv, line 2"),
        (("--example", "town"), "town"),
    ],
)
def test_a_failed_init_writes_nothing(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("time,member,import_kwh,export_kwh\nnow,ana,1,0\n")
    done = cli("init", "c", *arguments)
    assert (done.status, len(done.err.splitlines())) == (2, 1)
    assert message in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["bad.csv"]


def test_meters_as_json(cli, downloads):
    meters = json.loads(cli("meters", *downloads, *VIENNA, "--json").out)["meters"]
    assert (meters["ana"]["import_wh"], meters["ana"]["export_wh"]) == (IMPORT_WH, EXPORT_WH)
    assert meters[portals.POINT] == {
        "formats": ["Wiener Netze"],
        "files": [str(downloads[3])],
        "interval_minutes": 15,
        "first_start": "2024-10-25T22:00:00Z",
        "last_start": "2024-10-28T22:45:00Z",
        "import_wh": IMPORT_WH - SPAN[10].import_wh - SPAN[11].import_wh,
        "export_wh": None,
        "missing_slots": 2,
        "estimated_slots": 0,
        "gaps": [{"start": "2024-10-26T00:30:00Z", "end": "2024-10-26T01:00:00Z"}],
    }


def test_meters_of_a_community_follow_its_entries(cli, tmp_path, downloads):
    cli("init", tmp_path / "c", "--meters", *downloads[2:], *VIENNA)
    path = tmp_path / "c" / "community.toml"
    path.write_text(path.read_text().replace('direction = "import"', 'direction = "export"'))
    done = cli("meters", path)
    linz = done.out.split("\n\n")[1]
    assert "Linz Netz" in linz
    assert "import     not in the file" in linz
    assert "gap        2024-10-26 02:30 to 2024-10-26 03:00" in done.out
    assert done.err == ""


def test_meters_shows_what_is_billed_and_shared(cli, tmp_path):
    rows = ["10:00,ana,1,0,0.25", "10:15,ana,2,,", "10:30,ana,4,0,0.5"]
    header = "time,member,import_kwh,export_kwh,shared_in_kwh"
    (tmp_path / "m.csv").write_text(portals.text(header, (f"2024-01-20 {row}" for row in rows)))
    shown = cli("meters", tmp_path / "m.csv", *VIENNA).out
    assert "7.000 kWh, of which 5.000 kWh would be billed; the grid operator counts 0.750" in shown
    ana = json.loads(cli("meters", tmp_path / "m.csv", *VIENNA, "--json").out)["meters"]["ana"]
    assert (ana["import_wh"], ana["billed_import_wh"], ana["shared_in_wh"]) == (7000, 5000, 750)


def test_a_member_that_is_known_by_its_files_name_keeps_it(tmp_path):
    (tmp_path / "ana.csv").write_text(f"{portals.POINT}\nstart,import_wh\n2024-01-20 10:00,1\n")
    path = tmp_path / "community.toml"
    settings = 'name = "a"\ntimezone = "UTC"\ntariff = { import = 1, export = 0 }\n'
    path.write_text(f'{settings}[[meters]]\nfile = "ana.csv"\n')
    assert load_community(path).members == (portals.POINT,)
    path.write_text(f'{path.read_text()}[[members]]\nid = "ana"\n')
    assert load_community(path).members == ("ana",)


def test_a_run_and_its_statements_say_how_much_was_estimated(cli, tmp_path):
    rows = ["10:00,ana,1,0,", "10:15,ana,2,0.5,estimated", "10:00,ben,0,1,", "10:15,ben,0,1,"]
    header = "time,member,import_kwh,export_kwh,quality"
    (tmp_path / "m.csv").write_text(portals.text(header, (f"2024-01-20 {row}" for row in rows)))
    cli("init", tmp_path, "--meters", tmp_path / "m.csv", *VIENNA)
    out = tmp_path / "out"
    done = cli("run", tmp_path / "community.toml", "--market", "pool", "--out", out)
    assert "estimated   1 readings" in done.out
    estimated = json.loads((out / "summary.json").read_bytes())["estimated"]
    assert estimated == {"ana": {"slots": 1, "import_wh": 2000, "export_wh": 500}}
    assert "1 of 4 meter readings (25" in (out / "report.html").read_text()
    done = cli("statement", out, "--month", "2024-01", "--out", tmp_path / "pages")
    assert "Some readings are estimates for 1 member." in done.out

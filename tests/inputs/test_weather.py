import gzip
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from commonwatt.inputs.settings.thermostat import WeatherFile
from commonwatt.inputs.weather import read_weather
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline

HEADER = """\
LOCATION,Town, by the lake,-,XX,made up,0,45.0,8.0,1.0,250
DESIGN CONDITIONS,0
TYPICAL/EXTREME PERIODS,0
GROUND TEMPERATURES,0
HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0
COMMENTS 1,"a quote that is never closed
COMMENTS 2,
DATA PERIODS,1,{per_hour},Data,Sunday, 1/ 1,12/31
"""


def record(day, hour, degrees, minute=0):
    return f"{2000 + day.month},{day.month},{day.day},{hour},{minute},?9?9,{degrees},1.2,94\n"


def epw(days=365):
    """Each month is from another year. The temperature is the day, and the hour in hundredths."""
    dates = [date(2001, 1, 1) + timedelta(day) for day in range(days)]
    records = [record(day, hour, day.day + hour / 100) for day in dates for hour in range(1, 25)]
    return HEADER.format(per_hour=1) + "".join(records)


def read(folder, name, content, start, hours=1, **keys):
    """The temperatures on the hour, from `start`."""
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    run = Timeline(int(datetime.fromisoformat(start).timestamp()), 3600, hours)
    weather = read_weather(WeatherFile(file=name, **keys), folder, ZoneInfo("Europe/Rome"), run)
    return weather.at(run.starts()).round(3).tolist()


@pytest.mark.parametrize(
    ("start", "expected_c"),
    [
        ("2025-07-10T14:00+02:00", [10.13, 10.14, 10.15]),  # the file keeps standard time
        ("2025-07-10T14:30+02:00", [10.135, 10.145, 10.155]),
        ("2024-12-31T23:00+01:00", [31.23, 31.24, 1.01]),
        ("2024-02-29T23:00+01:00", [28.23, 28.24, 1.01]),
    ],
)
def test_a_typical_year_serves_any_year(tmp_path, start, expected_c):
    assert read(tmp_path, "town.epw", epw(), start, hours=3) == expected_c


def test_an_epw_file_may_be_gzipped_or_renamed_and_have_windows_line_ends(tmp_path):
    content = gzip.compress(epw(2).replace("\n", "\r\n").encode())
    for name in ("town.EPW.gz", "download.txt"):
        assert read(tmp_path, name, content, "2025-01-02T05:00+01:00") == [2.05]


def test_an_epw_file_may_have_several_records_an_hour_and_missing_ones(tmp_path):
    values = [(1, 30, 1), (1, 60, 2), (2, 30, 99.9), (2, 60, 8)]
    rows = [record(date(2001, 1, 1), hour, degrees, minute) for hour, minute, degrees in values]
    content = HEADER.format(per_hour=2) + "".join(rows)
    assert read(tmp_path, "town.epw", content, "2025-01-01T00:30+01:00", hours=2) == [1, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line starts with LOCATION"),
        (epw(0), "holds no temperatures"),
        (epw(1), "missing from 2025-01-02 05:00"),
        (epw(2).replace(",1.0,250", ",CET,250"), "line 1: LOCATION gives no time zone"),
        (epw(2).replace(",1.03,", ",warm,"), "line 11: this is not an EPW record"),
        (epw(2).replace(",1.03,", ",274.2,"), "line 11: 274.2 is no outdoor temperature"),
        (epw(2).replace(",1.03,", ",nan,"), "line 11: nan is no outdoor temperature"),
        (epw(2)[:-10], "line 56: this is not an EPW record"),
        (epw(2) + record(date(2001, 1, 1), 1, 5), "line 57: .* is repeated"),
    ],
    ids=range(9),
)
def test_a_faulty_epw_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"town.epw.*{message}"):
        read(tmp_path, "town.epw", content, "2025-01-02T05:00+01:00")


TABLES = {
    "plain": "time,temperature_c\n2025-01-15T10:00+01:00,-5\n2025-01-15T12:00+01:00,0\n",
    "local, backwards": "Datum;Wind;Außentemperatur\n15.01.2025 12:00;3;0,0\n"
    "15.01.2025 11:00;3;\n15.01.2025 10:00;4;-5,0\n",
    "fahrenheit": "time,Temperature (°F)\n2025-01-15T09:00Z,23\n2025-01-15T11:00Z,32\n",
    "offset in the title": "latitude,longitude,utc_offset_seconds,timezone\n45.0,8.0,0,GMT\n\n"
    "time,temperature_2m (°C)\n2025-01-15T09:00,-5.0\n2025-01-15T11:00,0.0\n",
    "home assistant": "entity_id,state,last_changed\nsensor.out,-5,2025-01-15T09:00:00.000Z\n"
    "sensor.out,unavailable,2025-01-15T09:20:11.000Z\nsensor.out,0,2025-01-15T11:00:00.000Z\n",
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_of_the_same_morning_read_alike(tmp_path, kind):
    assert read(tmp_path, "w.csv", TABLES[kind], "2025-01-15T10:00+01:00", hours=3) == [-5, -2.5, 0]


def test_the_hour_that_repeats_in_autumn_is_told_apart_by_its_order(tmp_path):
    rows = [f"2025-10-26 0{hour}:00,{degrees}\n" for degrees, hour in enumerate((1, 2, 2, 3))]
    table = "time,temperature\n" + "".join(rows)
    assert read(tmp_path, "w.csv", table, "2025-10-26T01:00+02:00", hours=4) == [0, 1, 2, 3]


def test_settings_choose_the_column_and_the_zone(tmp_path):
    table = "time,temp_in,temp_out\n2025-01-15 09:00,20,3\n2025-01-15 10:00,20,4\n"
    with pytest.raises(InputError, match="not clear which column"):
        read(tmp_path, "w.csv", table, "2025-01-15T09:00Z")
    assert read(
        tmp_path, "w.csv", table, "2025-01-15T09:00Z", column="temp_out", timezone="UTC"
    ) == [3]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLES["plain"].replace("-5", "268.15"), "line 2: 268.15 .* is no outdoor temperature"),
        (TABLES["plain"].replace("T12", "T10"), "line 3: .* another temperature on line 2"),
        (TABLES["plain"].replace("15T12", "17T12"), "missing from 2025-01-15 10:00"),
        (TABLES["plain"].replace("2025", "2024"), "missing from 2025-01-15 10:00"),
        (TABLES["home assistant"].replace("out,0", "in,20"), "one outdoor sensor"),
        (TABLES["plain"].replace(",-5", ",").replace(",0", ","), "holds temperatures"),
    ],
    ids=range(6),
)
def test_a_faulty_table_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=f"w.csv.*{message}"):
        read(tmp_path, "w.csv", table, "2025-01-15T10:00+01:00", hours=6)


def test_a_long_gap_is_bridged_with_a_warning(tmp_path, caplog):
    table = TABLES["plain"].replace("T12", "T20")
    bridged = read(tmp_path, "w.csv", table, "2025-01-15T10:00+01:00", hours=11)
    assert bridged == np.linspace(-5, 0, 11).tolist()
    assert "up to 10 hours apart, after 2025-01-15 10:00" in caplog.text

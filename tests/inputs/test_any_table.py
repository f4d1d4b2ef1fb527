"""Tables of no known format, and the keys of `[[meters]]`."""

from datetime import UTC, date, datetime

import pytest

from commonwatt.model.errors import InputError
from tests.inputs.portals import text, three_days, workbook


def quarters(header, *cells):
    """Rows from 10:00 on 20 January, a quarter of an hour apart."""
    rows = (f"2024-01-20 {10 + n // 4}:{n % 4 * 15:02},{cell}" for n, cell in enumerate(cells))
    return text(header, rows)


TEN = datetime(2024, 1, 20, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Import (kWh)", 0.25),
        ("import_wh", 250),
        ("GridImportKWh", 0.25),
        ("Import K Wh", 0.25),
        ("Import (kW/h)", 0.25),
        ("Import (kW-hr)", 0.25),
        ("Netzbezug in Wh", 250),
        ("consumption [W]", 1000),
        ("import_w", 1000),
        ("Import kW", 1),
        ("import MWh", 0.00025),
    ],
)
def test_units_in_headings(read, heading, cell):
    found = read(quarters(f"start,{heading}", cell, cell))
    assert (found.start, found.imports("home"), found.warnings) == (TEN, [250, 250], "")


def test_each_assumption_names_its_setting(read):
    content = quarters("when,value", 0.5, 0.25)
    found = read(content)
    assert found.imports() == [500, 250]
    assert all(f"set {key}" in found.warnings for key in ("unit", "direction", "stamp"))
    stated = read(content, unit="kW", direction="export", stamp="end", timezone="UTC", member="ana")
    assert (stated.exports("ana"), stated.warnings) == ([125, 63], "")
    assert stated.start == datetime(2024, 1, 20, 9, 45, tzinfo=UTC)


def test_a_column_for_each_member(read):
    found = read(quarters("start,Ana (kWh),House W (W),Total (kWh)", "0.5,-400,1", ",800,1"))
    assert found.members == ["Ana", "House W"]
    assert found.imports("Ana") == [500, None]
    assert (found.imports("House W"), found.exports("House W")) == ([0, 200], [100, 0])
    assert "'Total (kWh)' are left out" in found.warnings
    assert "negative values are read as export" in found.warnings


def test_two_columns_for_each_member(read):
    header = "start,ana_import_wh,ana_export_wh,meter 2 import Wh"
    found = read(quarters(header, "1,2,3", "4,5,6"))
    assert (found.exports("ana"), found.imports("meter 2")) == ([2, 5], [3, 6])


def test_a_long_table_with_columns_for_direction_unit_and_quality(read):
    rows = [
        "7,import,Wh,100,ok",
        "7,export,kWh,0.2,estimated",
        "7,import,kvarh,9,ok",
        "8,import,W,400,ok",
    ]
    lines = (f"2024-01-20,10:00,10:15,{row}" for row in rows)
    found = read(text("Date,From,To,Household,Flow,Unit,Amount,Status", lines))
    assert (found.imports("7"), found.exports("7"), found.imports("8")) == ([100], [200], [100])
    assert found.estimated == [0]


def test_the_grids_flow_is_preferred_and_tariffs_add_up(read):
    header = "start,Consumption Wh,Production Wh,Import T1 Wh,Import T2 Wh,To grid Wh,Cost EUR"
    found = read(quarters(header, "900,800,10,20,5,1", "900,800,1,2,6,1"))
    assert (found.imports(), found.exports()) == ([30, 3], [5, 6])


@pytest.mark.parametrize(
    "headings",
    [
        "in_wh,out_wh",
        "Wh Delivered,Wh Received",
        "Levering (Wh),Teruglevering (Wh)",
        "Afname van net (Wh),Injectie op het net (Wh)",
        "verbruik_van_net_wh,teruglevering_aan_net_wh",
        "Bezug (Wh),Lieferung (Wh)",
        "load_wh,pv_wh",
        "1.9.0 Wh,2.9.0 Wh",
    ],
)
def test_words_for_the_directions(read, headings):
    found = read(quarters(f"start,{headings}", "2,3", "1,0"))
    assert (found.imports("home"), found.exports()) == ([2, 1], [3, 0])


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("Net import Wh,Net export Wh", ("5,0", "0,7")),
        ("Import Wh,Export Wh,Net import Wh", ("5,0,4", "0,7,-6")),
        ("Net consumption Wh,Generation Wh", ("5,10", "-7,10")),
        ("Net import Wh,Consumption Wh,Generation Wh", ("5,15,10", "-7,3,10")),
        ("Import Wh,Export Wh,Import kVAh", ("5,0,9", "0,7,9")),
        ("Import Wh,Export Wh,Import L1 Wh,Export phase 2 Wh", ("5,0,6,1", "0,7,1,8")),
    ],
)
def test_no_other_column_overwrites_the_grids_flow(read, headings, rows):
    found = read(quarters(f"start,{headings}", *rows))
    assert (found.imports(), found.exports()) == ([5, 0], [0, 7])
    assert "conflict" not in found.warnings


@pytest.mark.parametrize("headings", ["Net import Wh,Export Wh", "Load Wh,Net generation Wh"])
def test_a_net_flow_beside_one_direction_needs_its_columns_named(read, headings):
    with pytest.raises(InputError, match=r"overlap.* set import_column"):
        read(quarters(f"start,{headings}", "5,0", "0,7"))


def test_phases_are_not_members_and_add_up_only_if_told(read):
    table = quarters("start,Import L1 Wh,Import L2 Wh,Import L3 Wh", "1,2,4", "8,0,0")
    with pytest.raises(InputError, match=r"single phases.* set import_column"):
        read(table)
    stated = ["Import L1 Wh", "Import L2 Wh", "Import L3 Wh"]
    assert read(table, import_column=stated).imports() == [7, 8]

    flats = quarters("start,Import L1 Wh,Import L4 Wh", "1,2", "3,4")
    assert read(flats).imports("L1") == [1, 3]


def test_three_tariffs_add_up(read):
    header = "start,meter,Import on peak Wh,Import shoulder Wh,Import off peak Wh"
    assert read(quarters(header, "a,1,2,4", "a,8,0,0")).imports() == [7, 8]


def test_a_label_does_not_overrule_the_headings(read):
    head = "Account,123\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST"
    found = read(text(head, ["Electric usage,2024-01-20,10:00,10:14,0.25,0.1,$0.10"]))
    assert (found.start, found.imports(), found.exports()) == (TEN, [250], [100])


def test_labelled_tariffs_take_turns(read):
    rows = ("import day,1", "import night,3", "import day,2")
    assert read(quarters("start,register,Wh", *rows)).imports() == [1, 3, 2]


def test_a_row_above_the_header_may_name_the_members(read):
    found = read(quarters(",ana,,ben,\nstart,import_wh,export_wh,import_wh,export_wh", "1,2,3,4"))
    assert (found.exports("ana"), found.imports("ben")) == ([2], [3])


def test_numbers_may_be_members(read):
    assert read(quarters("start,meter_id,import_wh", "1,5", "2,6")).members == ["1", "2"]
    assert read(quarters("start,id,import_wh", "1,5", "2,6")).members == ["home"]


def test_a_column_that_could_name_members_is_never_passed_over_in_silence(read):
    assert "set member_column" in read(quarters("start,who,import_wh", "a,5", "b,6")).warnings


def test_a_zone_in_a_heading_is_used_and_one_in_a_title_is_pointed_out(read):
    assert read(quarters("Start (UTC+10),import_wh", 2, 1)).start.hour == 0
    assert "set timezone" in read(quarters("All times in UTC\nstart,import_wh", 2, 1)).warnings


def test_registers_in_a_plain_file_are_pointed_out(read):
    content = quarters("time,member,import_kwh,export_kwh", "ana,500,0", "ana,500.5,0")
    assert "set cumulative = true" in read(content).warnings
    assert read(content, cumulative=True).imports() == [500]


def test_energy_is_preferred_to_the_same_power(read):
    assert read(quarters("start,kWh,kW", "0.25,1", "0.5,2")).imports() == [250, 500]


def test_stated_columns(read):
    content = text("who,a,b,c,t", ["ana,1,2,3,45311.416666667", "ana,4,5,6,45311.427083333"])
    columns = {"time_column": "t", "member_column": "who", "import_column": ["a", "b"]}
    found = read(content, **columns, export_column="C", unit="Wh", stamp="start")
    assert (found.start, found.imports("ana"), found.exports()) == (TEN, [3, 9], [3, 6])


@pytest.mark.parametrize(
    ("direction", "flows"), [("signed", ([5, 0], [0, 7])), ("signed-export", ([0, 7], [5, 0]))]
)
def test_a_signed_column(read, direction, flows):
    found = read(quarters("start,Wh", 5, "−7"), direction=direction)
    assert (found.imports(), found.exports()) == flows


def test_export_written_as_negative_numbers(read):
    found = read(quarters("start,import_wh,export_wh", "5,0", "0,-7"))
    assert found.exports() == [0, 7]
    assert "negative numbers" in found.warnings


def test_a_register_is_known_by_its_heading_or_its_level(read):
    levels = (1234.5, 1234.6, 1234.6, 1234.9)
    assert read(quarters("time,Zählerstand Bezug kWh", *levels)).imports() == [100, 0, 300]
    found = read(quarters("time,import_kwh", *levels))
    assert found.imports() == [100, 0, 300]
    assert "set cumulative" in found.warnings


def test_a_low_register_must_be_stated(read):
    content = quarters("start,import_wh", *range(0, 100, 10))
    assert "set cumulative = true" in read(content).warnings
    assert read(content, cumulative=True).imports() == [10] * 9


def test_whole_days_show_that_stamps_are_ends(read):
    span = three_days(date(2024, 10, 27), "Europe/Vienna", 60)
    found = read(text("time,import_wh", (f"{i.end:%F %R},{i.import_wh}" for i in span)), minutes=60)
    assert (found.start, found.imports()) == (span[0].start, [i.import_wh for i in span])
    assert "interval's end" in found.warnings


@pytest.mark.parametrize(
    "headings",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour}:00" for hour in range(1, 25)],
        [f"{hour:02}:00 - {hour + 1:02}:00" for hour in range(24)],
        [f"H{hour}" for hour in range(1, 25)],
        [str(hour) for hour in range(24)],
    ],
    ids=lambda headings: headings[0],
)
def test_a_row_for_each_day(read, headings):
    rows = (
        f"{name},2024-01-20,{','.join(map(str, range(n, n + 24)))}" for n, name in enumerate("ab")
    )
    found = read(text(f"Energy in Wh\nmember,day,{','.join(headings)}", rows), minutes=60)
    assert found.start == datetime(2024, 1, 19, 23, tzinfo=UTC)
    assert found.imports("b") == list(range(1, 25))


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25), ("2024-06-05", 24)]
)
def test_a_row_of_25_numbered_hours(read, day, hours):
    header = ",".join(f"H{hour}" for hour in range(1, 26))
    cells = ",".join(str(hour) if hour <= hours else "" for hour in range(1, 26))
    found = read(f"day,{header}\n{day},{cells}\n", minutes=60, unit="Wh")
    assert found.imports() == list(range(1, hours + 1))


@pytest.mark.parametrize(
    "stamps",
    [
        ("20.1.24 10:00", "20.1.24 10:15"),
        ("1/20/2024 10:00 AM", "1/20/2024 10:15 AM"),
        ("Sat 20 Jan 2024 10:00", "Sat 20 Jan 2024 10:15"),
        ("January 20, 2024 10:00", "January 20, 2024 10:15"),
        ("20. Jänner 2024 10:00 Uhr", "20. Jänner 2024 10:15 Uhr"),
        ("20/01/2024 10.00", "20/01/2024 10.15"),
        ("202401201000", "202401201015"),
        ("202401201000.0", "202401201015.0"),
        ("1705741200", "1705742100"),
        ("1705741200000", "1705742100000"),
        ("2024-01-20T09:00:00.000Z", "2024-01-20T09:14:59.999Z"),
        ("2024-01-20 04:00-05:00", "2024-01-20 14:45+0530"),
        ("2024-01-20 10:00:02 CET", "2024-01-20 10:14:57 CET"),
        ("20.01.2024 10:00-10:15", "20.01.2024 10:15-10:30"),
        ("20.01.2024 10:00 - 20.01.2024 10:15", "20.01.2024 10:15 - 20.01.2024 10:30"),
    ],
    ids=lambda stamps: stamps[0],
)
def test_spellings_of_a_time(read, stamps):
    found = read(text("time;import_wh", map("{};{}".format, stamps, (1, 2))))
    assert (found.start, found.imports()) == (TEN, [1, 2])


def test_ten_digits_are_hours_only_if_the_whole_column_can_be(read):
    found = read(text("start,import_wh", ["2024012010,1", "2024012011.0,2"]), minutes=60)
    assert (found.start, found.imports()) == (TEN, [1, 2])

    unix = [f"{2024012700 + 900 * n},{n}" for n in range(4)]
    found = read(text("start,import_wh", unix))
    assert (found.start.timestamp(), found.imports()) == (2024012700, [0, 1, 2, 3])


def test_noon_and_midnight_on_a_12_hour_clock(read):
    rows = ["1/20/2024 12:00 AM,1", "1/20/2024 12:00 PM,2", "1/20/2024 1:00 PM,3"]
    assert read(text("start,import_wh", rows), minutes=60).imports() == [1, *[None] * 11, 2, 3]


def test_day_or_month_first(read):
    one_day = text("start,import_wh", ["01/02/2024 23:30,1", "01/02/2024 23:45,2"])
    with pytest.raises(InputError, match=r"'01/02/2024' may have .* set date_order"):
        read(one_day)
    assert read(one_day, date_order="month-first").start.month == 1
    found = read(one_day + "02/02/2024 00:00,3\n")
    assert (found.start.month, found.imports()) == (2, [1, 2, 3])
    assert "day first" in found.warnings


def test_dates_that_a_spreadsheet_converted_in_part_are_refused(read):
    rows = [["start", "import_wh"], [datetime(2024, 12, 1, 23, 45), 1], ["13/01/2024 00:00", 2]]  # noqa: DTZ001
    with pytest.raises(InputError, match="swapped their day and month"):
        read(workbook(Data=rows))


def test_a_number_that_reads_both_ways(read):
    content = "start;import_wh\n2024-01-20 10:00;950\n2024-01-20 10:15;1.234\n"
    found = read(content)
    assert found.imports() == [950, 1234]
    assert "'1.234' is read as 1234" in found.warnings
    assert read(content, decimal=".").imports() == [950, 1]
    assert read(content.replace("950", "950,0")).warnings == ""


def test_a_title_units_and_a_total(read):
    head = "Report,2024-01-25\n\ntime,import,export\n,kWh,Wh\n"
    found = read(head + "2024-01-20 10:00,0.5,1\n2024-01-20 10:15,0.25,2\nTotal,0.75,3\n")
    assert (found.imports(), found.exports()) == ([500, 250], [1, 2])
    assert "line 7 is a total" in found.warnings


def test_a_space_before_a_quoted_cell_is_dropped_and_one_inside_it_is_kept(read):
    found = read(quarters("start, member, import_kwh", ' "Rossi, ""Anna""", "0,5"'))
    assert found.imports('Rossi, "Anna"') == [500]


def test_several_sheets_must_be_chosen_from(read):
    book = workbook(
        **{n: [["start", "import_wh"], ["2024-01-20 10:00", len(n)]] for n in ("a", "bb")}
    )
    with pytest.raises(InputError, match="'a', 'bb' all hold tables: set sheet"):
        read(book)
    assert read(book, sheet="bb").imports() == [2]


PLAIN = "time,member,import_kwh,export_kwh"


@pytest.mark.parametrize(
    ("content", "entry", "message"),
    [
        ("", {}, "empty"),
        ("<!DOCTYPE html>\n<html><p>Please log in", {}, "web page"),
        (quarters("time,value", 500, 400), {}, "high for kWh: set unit"),
        (quarters("time,Belgien [€/MWh]", 5, 4), {}, "no column could hold the energy"),
        (PLAIN, {}, "no rows under the header"),
        ("just some words\nand more", {}, "no header"),
        ("2024-01-20 10:00,1\n2024-01-20 10:15,2\n", {}, "no header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\x1f\x8b\x08 cut short", {}, "damaged"),
        (quarters(PLAIN, "ana,1,0", "ana,abc,0"), {}, "line 3: 'abc' under 'import_kwh'"),
        (quarters(PLAIN, "ana,1,0", "ana,inf,0"), {}, "line 3: 'inf'"),
        (quarters(PLAIN, "ana,1,0", "ana,1e99,0"), {}, "line 3: .* too large"),
        (quarters(PLAIN, "ana,1,0", "ana,-1,0"), {}, "line 3: the energy is negative"),
        (quarters(PLAIN, "ana,1,0", ",1,0"), {}, "line 3: the member is missing"),
        (quarters(PLAIN, "ana,1,0", "ana,0,5,0"), {}, "line 3: .* more cells than the header"),
        (quarters(PLAIN, "ana,0.5,0", "ana,0.5,0", 'ana,"0,5",0'), {}, "line 4: .* decimal mark"),
        (quarters(f"{PLAIN},note", 'ana,1,0,"oops', "ana,1,0,", "ana,1,0,"), {}, "line 2: a quote"),
        (quarters(PLAIN, "ana,,"), {}, "every reading is empty"),
        (f"{PLAIN}\n2024-02-30T10:00,ana,1,0\n", {}, "line 2: '2024-02-30T10:00' .* not a date"),
        (f"{PLAIN}\n0024-01-20T10:00,ana,1,0\n", {}, "line 2: .* from 1990 to 2099"),
        (f"{PLAIN}\n2024-03-31T02:15,ana,1,0\n", {}, "line 2: 2024-03-31 02:15 does not exist"),
        (
            quarters(PLAIN, *["ana,1,0"] * 3) + "2024-01-20 10:37,ana,1,0",
            {},
            "line 5: .* off the step",
        ),
        ("day,import_kwh\n2024-01-20,9\n2024-01-21,8\n", {}, "24 hours apart"),
        (quarters("time,member,a,b", "ana,1,2", "ana,1,2"), {}, "several columns .* value_column"),
        (quarters("time,import,Import", "1,2"), {}, "the same thing"),
        (quarters("time,kWh", 1, 2) + quarters("time,kWh", 3, 4), {}, "set member_column"),
        (quarters("time,a", 1), {"value_column": "b"}, "no columns are called 'b'.* 'time', 'a'"),
        (quarters(PLAIN, "ana,1,0"), {"direction": "export"}, "remove direction"),
        (quarters(PLAIN, "ana,1,0", "ben,1,0"), {"member": "cal"}, "holds 2 meters"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_refusals_name_the_file(read, content, entry, message):
    with pytest.raises(InputError, match=f"home.csv.*{message}"):
        read(content, **entry)


def test_a_meter_that_the_settings_name_and_the_file_lacks_is_only_a_warning(read):
    found = read(quarters(PLAIN, "ana,1,0"), member={"anna": "a"})
    assert list(found.members) == ["ana"]
    assert "it has no meter 'anna'" in found.warnings

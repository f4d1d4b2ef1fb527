"""What the values of an unknown table show, and where the advice after a refusal leads."""

import random
import tomllib
from datetime import date
from itertools import accumulate

import pytest

from commonwatt.inputs.load import load_community
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.model.errors import InputError
from tests.inputs.portals import POINT, kwh, text, three_days

SPAN = three_days(date(2024, 6, 5), "Europe/Vienna", 60)
_rng = random.Random(1)
LOAD, OTHER = ([_rng.randrange(50, 3000) for _ in SPAN] for _ in range(2))
SOLAR = [_rng.randrange(1, 3000) * (6 < i.start.hour < 19) for i in SPAN]
BOTH = [one + other for one, other in zip(LOAD, OTHER, strict=True)]
LEVELS = list(accumulate(LOAD, initial=5_000_000))
NONE = [0] * len(SPAN)
BY_DAY, BY_NIGHT = (
    [wh if bool(sun) == by_day else None for wh, sun in zip(LOAD, SOLAR, strict=True)]
    for by_day in (True, False)
)


def cell(value):
    return "" if value is None else kwh(value) if isinstance(value, int) else value


def lines(*columns, side="start"):
    """Whole numbers are Wh, and a text in place of a column fills it."""
    columns = [[one] * len(SPAN) if isinstance(one, str) else one for one in columns]
    return [
        ";".join([f"{getattr(i, side):%F %R}", *map(cell, cells)])
        for i, *cells in zip(SPAN, *columns, strict=True)
    ]


def wide(header, *columns):
    return text(f"Start;{header}", lines(*columns))


def long(header, labelled):
    return text(f"Start;{header}", (row for pair in labelled.items() for row in lines(*pair)))


def flows(found):
    assert found.start == SPAN[0].start
    return {member: (found.imports(member), found.exports(member)) for member in found.members}


ONE_WAY, TWO_WAYS = {"home": (LOAD, NONE)}, {"home": (LOAD, SOLAR)}
TWO_MEMBERS = {"ana": (LOAD, NONE), "ben": (OTHER, NONE)}

READ = {
    "a constant and an id": (wide("a;b;c", "17", "8716867000030", LOAD), ONE_WAY),
    "a register beside its steps": (wide("a (kWh);b (kWh)", LEVELS[1:], LOAD), ONE_WAY),
    "a register at the start": (wide("a (kWh);b (kWh)", LEVELS[:-1], LOAD), ONE_WAY),
    "an empty register": (wide("Vorschub Bezug;Zählerstand Bezug", LOAD, ""), ONE_WAY),
    "parts of a whole": (wide("Bezug kWh;a kWh;b kWh", BOTH, LOAD, OTHER), {"home": (BOTH, NONE)}),
    "members and their total": (wide("ana kWh;ben kWh;Total kWh", LOAD, OTHER, BOTH), TWO_MEMBERS),
    "tariffs that take turns": (wide("Bezug a;Bezug b", BY_DAY, BY_NIGHT), ONE_WAY),
    "a cost with no name": (wide("Bezug;a", LOAD, [f"{wh * 0.0003:.4f}" for wh in LOAD]), ONE_WAY),
    "the power beside it": (wide("kWh;kW;Max power (kW)", LOAD, LOAD, OTHER), ONE_WAY),
    "A+ and A-": (long("Kind;kWh", {"A+": LOAD, "A-": SOLAR, "R+": OTHER}), TWO_WAYS),
    "a register's code on intervals": (wide("1-1:1.8.0;1-1:2.8.0", LOAD, SOLAR), TWO_WAYS),
    "a delivery by night": (wide("Lieferung (kWh)", LOAD), ONE_WAY),
    "a delivery by day": (wide("Lieferung (kWh)", SOLAR), {"home": (NONE, SOLAR)}),
    "other words for each direction": (wide("Bezug roh;Wert der Abgabe", LOAD, SOLAR), TWO_WAYS),
    "gas by its unit": (long("Unit;Value", {"kWh": LOAD, "m³": OTHER}), ONE_WAY),
    "a currency beside a cost": (wide("consumption;cost;currency", LOAD, OTHER, "NOK"), ONE_WAY),
    "a code named after the energy": (wide("kWh;Code de consommation", LOAD, "R"), ONE_WAY),
    "an inverter's report": (
        wide("System Production (kWh);Import (kWh);Export (kWh)", BOTH, LOAD, SOLAR),
        TWO_WAYS,
    ),
    "what the roof's owner used itself": (
        wide(
            "Direkt verbraucht [kWh];Verbrauch [kWh];"
            "Energie vom Netz bezogen [kWh];Energie ins Netz eingespeist [kWh]",
            *(OTHER, BOTH, LOAD, SOLAR),
        ),
        TWO_WAYS,
    ),
    "only the direction that flowed": (
        wide("Import;Export", BY_NIGHT, BY_DAY),
        {"home": ([wh or 0 for wh in BY_NIGHT], [wh or 0 for wh in BY_DAY])},
    ),
    "numbered members": (wide("H01;H02", LOAD, OTHER), {"H01": (LOAD, NONE), "H02": (OTHER, NONE)}),
    "three that are alike": (
        wide("ana;ben;cal", LOAD, OTHER, LOAD[::-1]),
        TWO_MEMBERS | {"cal": (LOAD[::-1], NONE)},
    ),
    "tariffs with no direction": (wide("HT kWh;NT kWh", BY_DAY, BY_NIGHT), ONE_WAY),
    "members beside a direction": (long("Pwy;Import", {"ana": LOAD, "ben": OTHER}), TWO_MEMBERS),
    "a direction in the title": ("Einspeisung\n" + wide("kWh", LOAD), {"home": (NONE, LOAD)}),
    "a direction in each title": (
        f"Bezug\n{wide('kWh', LOAD)}Einspeisung\n{wide('kWh', SOLAR)}",
        TWO_WAYS,
    ),
    "a meter in each title": (
        f"Point;{POINT}\n{wide('kWh', LOAD)}Point;{POINT[:-1]}9\n{wide('kWh', OTHER)}",
        {POINT: (LOAD, NONE), f"{POINT[:-1]}9": (OTHER, NONE)},
    ),
    "a day's total with no time": (
        text(
            "Date;Time;kWh",
            [f"2024-06-04;;{kwh(sum(LOAD[:24]))}", *(row.replace(" ", ";") for row in lines(LOAD))],
        ),
        ONE_WAY,
    ),
    "an end's date apart from its time": (
        text(
            "Startdatum;Beginn;Enddatum;Uhr;kWh",
            (f"{i.start:%F;%R};{i.end:%F;%R};{kwh(wh)}" for i, wh in zip(SPAN, LOAD, strict=True)),
        ),
        ONE_WAY,
    ),
    "whole days on the left": (
        text(
            "Start;kWh;Start;kWh",
            (
                f"{f'2024-06-0{n + 4};9' if n < 3 else ';'};{row}"
                for n, row in enumerate(lines(LOAD))
            ),
        ),
        ONE_WAY,
    ),
    "records of JSON": (
        '{"results": [%s]}'  # noqa: UP031
        % ",".join(
            f'{{"consumption": {wh / 1000}, "interval_start": "{i.start.isoformat()}"}}'
            for i, wh in zip(SPAN, LOAD, strict=True)
        ),
        ONE_WAY,
    ),
}


@pytest.mark.parametrize("name", READ)
def test_a_table_is_read_by_its_values_and_its_words(read, name):
    content, expected = READ[name]
    assert flows(read(content, minutes=60)) == expected


def test_a_register_fills_the_holes_in_its_steps_and_shows_that_times_are_ends(read):
    steps = [None if n in (5, 6) else wh for n, wh in enumerate(LOAD)]
    first = f"{SPAN[0].start:%F %R};{kwh(LEVELS[0])};"
    content = text("Zeit;Stand;Verbrauch", [first, *lines(LEVELS[1:], steps, side="end")])
    assert flows(read(content, minutes=60)) == ONE_WAY


def test_the_long_day_of_hours_that_end_at_24(read):
    span = three_days(date(2024, 10, 27), "Europe/Warsaw", 60)
    rows = (f"{i.start:%F} {i.start.hour + 1}:00;{kwh(i.import_wh)};pobór" for i in span)
    found = read(text("Data;Wartość kWh;Rodzaj", rows), "Europe/Warsaw", 60)
    assert (found.start, found.imports()) == (span[0].start, [i.import_wh for i in span])


@pytest.mark.parametrize(
    "head", ["StartUTC;kWh", "All times in UTC\nStart;kWh", "Zone;Atlantic/Reykjavik\nStart;kWh"]
)
def test_a_zone_that_the_file_states(read, head):
    assert (
        read(text(head, lines(LOAD)), minutes=60).start.isoformat() == "2024-06-04T00:00:00+00:00"
    )


@pytest.mark.parametrize(
    ("heading", "measured", "estimated"),
    [("Art", "VAL", "EST"), ("Status", "gültig (L1)", "Wert (L2)"), ("Laatu", "OK", "Arvioitu")],
)
def test_marks_of_estimates(read, heading, measured, estimated):
    marks = [estimated if n == 3 else measured for n in range(len(SPAN))]
    assert read(wide(f"kWh;{heading}", LOAD, marks), minutes=60).estimated == [3]


TAKE_OUT = None
# The table, what the user puts in place of each open choice, and the right result.
REFUSED = {
    "an unknown word for export": (wide("Import (kWh);Allforio (kWh)", LOAD, SOLAR), {}, TWO_WAYS),
    "an unknown word for import": (
        wide("Mewnforio (kWh);Export (kWh)", LOAD, SOLAR),
        {"import_column": "Mewnforio (kWh)"},
        TWO_WAYS,
    ),
    "two unknown words": (wide("Mewnforio (kWh);Allforio (kWh)", LOAD, SOLAR), {}, TWO_WAYS),
    "more energy beside both directions": (
        wide("Import kWh;Export kWh;Boiler kWh", LOAD, SOLAR, OTHER),
        {"import_column": ["Import kWh", "Boiler kWh"]},
        {"home": (BOTH, SOLAR)},
    ),
    "energy in proportion to the import": (
        wide("Import kWh;Allforio kWh", LOAD, [2 * wh for wh in LOAD]),
        {"export_column": 3},
        {"home": (LOAD, [2 * wh for wh in LOAD])},
    ),
    "unknown tariffs": (
        wide("a kWh;b kWh", BY_DAY, BY_NIGHT),
        {"import_column": ["a kWh", "b kWh"], "export_column": TAKE_OUT, "value_column": TAKE_OUT},
        ONE_WAY,
    ),
    "bare names": (
        wide("ana;ben", LOAD, OTHER),
        {"value_column": ["ana", "ben"], "import_column": TAKE_OUT, "export_column": TAKE_OUT},
        TWO_MEMBERS,
    ),
    "unknown labels": (
        long("Type;Verbruik", {"C": LOAD, "P": SOLAR, "X": OTHER}),
        {"labels": {"C": "import", "P": "export", "X": "ignore"}},
        TWO_WAYS,
    ),
    "unknown tariffs in rows": (
        long("Pwy;Import", {"dydd": BY_DAY, "nos": [wh or 0 for wh in BY_NIGHT]}),
        {"labels": {"dydd": "import", "nos": "import"}},
        ONE_WAY,
    ),
    "a member named like a commodity": (
        wide("ana import kWh;gas works import kWh", LOAD, OTHER),
        {"value_column": [2, 3]},
        {"ana": (LOAD, NONE), "gas works import": (OTHER, NONE)},
    ),
    "a label in each row": (
        wide("Direction;kWh", ["P" if wh else "C" for wh in BY_DAY], LOAD),
        {"labels": {"C": "import", "P": "export"}},
        {"home": ([wh or 0 for wh in BY_NIGHT], [wh or 0 for wh in BY_DAY])},
    ),
    "solar power with no direction": (wide("kWh", SOLAR), {}, {"home": (NONE, SOLAR)}),
    "solar power with a trickle": (
        wide("kWh", [wh or 10 for wh in SOLAR]),
        {},
        {"home": (NONE, [wh or 10 for wh in SOLAR])},
    ),
    "a sign the other way round": (
        wide("kWh", [cell(day) or f"-{cell(wh)}" for day, wh in zip(BY_DAY, LOAD, strict=True)]),
        {},
        {"home": ([wh or 0 for wh in BY_NIGHT], [wh or 0 for wh in BY_DAY])},
    ),
    "no unit": (wide("Import", list(map(str, LOAD))), {"unit": "Wh"}, ONE_WAY),
    "no header": (
        "\n".join(lines(LOAD, SOLAR)),
        {"time_column": 1, "import_column": 2, "export_column": 3},
        TWO_WAYS,
    ),
    "one heading twice": (wide("kWh;kWh", LOAD, SOLAR), {}, TWO_WAYS),
}


def advised(read, content, **entry):
    with pytest.raises(InputError) as refusal:
        read(content, minutes=60, **entry)
    message = str(refusal.value)
    (entry,) = tomllib.loads(message[message.index("\n[[meters]]\n") :])["meters"]
    return message, entry


@pytest.mark.parametrize("name", REFUSED)
def test_following_the_advice_ends_in_the_right_totals(read, name):
    content, choices, expected = REFUSED[name]
    message, entry = advised(read, content)
    assert "1  'Start': the time" in message or name == "no header"
    assert {key for key, value in entry.items() if "'?'" in repr(value)} == set(choices)
    if choices:
        with pytest.raises(ValueError, match=r'still has a "\?"'):
            MeterSettings.model_validate(entry)
    entry = {key: value for key, value in (entry | choices).items() if value is not TAKE_OUT}
    assert flows(read(content, minutes=60, **entry)) == expected


@pytest.mark.parametrize(
    "wrong", [{"member_column": "Type"}, {"import_column": "Verbruik"}], ids=str
)
def test_a_setting_that_would_turn_export_into_import_is_refused(read, wrong):
    content = long("Type;Verbruik", {"Elektriciteit": LOAD, "Teruglevering": SOLAR})
    _, entry = advised(read, content, **wrong)
    entry["labels"] = {"Elektriciteit": "import", "Teruglevering": "export"}
    assert flows(read(content, minutes=60, **entry)) == TWO_WAYS


def test_rows_are_chosen_by_heading_or_by_position(read):
    content = long("Channel;kWh", {"1": LOAD, "2": OTHER})
    assert flows(read(content, minutes=60, rows={"Channel": 1})) == ONE_WAY
    assert read(content, minutes=60, rows={"2": ["2"]}).imports() == OTHER
    with pytest.raises(InputError, match=r"no row has '3' under 'Channel': .* '1', '2'"):
        read(content, rows={"Channel": "3"})
    with pytest.raises(InputError, match="labels does not say what 'kWh: 2' is"):
        read(content, label_column="Channel", labels={"1": "import"})


def test_two_files_of_one_meter_with_other_values_are_not_both_import(read):
    files = {"a.csv": wide("Point;kWh", POINT, LOAD), "b.csv": wide("Point;kWh", POINT, OTHER)}
    with pytest.raises(InputError, match="neither tells import from export: set direction"):
        read(files, minutes=60)


def test_a_first_row_with_a_damaged_time_is_not_taken_for_the_header(read):
    with pytest.raises(InputError, match="line 2: 'soon' under 'Start' is not a date"):
        read(text("Start;kWh", ["soon;0,5", *lines(LOAD)]))


@pytest.mark.parametrize("holes", [(), (5, 6, 30)], ids=str)
def test_registers_and_steps_of_a_total_and_of_its_tariffs(read, holes):
    header, first, columns = ["Zeit"], [f"{SPAN[0].start:%F %R}"], []
    for name, flow in (("Gesamt - 1.8.0", LOAD), ("HT - 1.8.1", BY_DAY), ("NT - 1.8.2", BY_NIGHT)):
        levels = list(accumulate((wh or 0 for wh in flow), initial=900_000))
        header += [f"Zaehlerstand {name}", f"Verbrauch {name}"]
        first += [kwh(levels[0]), ""]
        columns += [levels[1:], [None if n in holes else wh or 0 for n, wh in enumerate(flow)]]
    content = text(";".join(header), [";".join(first), *lines(*columns, side="end")])
    assert flows(read(content, minutes=60)) == ONE_WAY


def test_a_logger_that_is_out_of_order_and_ends_in_single_minutes(read):
    minutes = [*range(0, 120, 10), *range(120, 130)]
    rows = [f"2024-06-04 {n // 60:02}:{n % 60:02},10,1" for n in minutes]
    header = "Date/time UTC,Active energy Wh (A),Returned energy Wh (A)"
    found = read(text(header, rows[5:] + rows[:5]), minutes=10)
    assert (found.imports(), found.exports()) == ([10] * 12 + [100], [1] * 12 + [10])


def test_bare_names_are_members_if_the_settings_list_them(cli, tmp_path):
    (tmp_path / "both.csv").write_text(wide("ana;ben", LOAD, OTHER))
    path = tmp_path / "community.toml"
    path.write_text(
        'name = "Lane"\ntimezone = "Europe/Vienna"\nmeters = [{ file = "both.csv" }]\n'
        "tariff = { import = 0.3, export = 0.1 }\n"
    )
    assert "nothing shows" in cli("meters", path).err
    path.write_text(path.read_text() + 'members = [{ id = "ana" }, { id = "ben" }]\n')
    assert load_community(path).members == ("ana", "ben")

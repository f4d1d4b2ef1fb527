"""Random readings, written in random dialects, read back exactly."""

import csv
import gzip
import io
import random
from datetime import date, timedelta
from decimal import Decimal
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from tests.inputs.portals import three_days

DAYS = {
    "Europe/Vienna": (date(2024, 3, 31), date(2024, 10, 27), date(2024, 2, 29)),
    "Europe/Dublin": (date(2023, 3, 26), date(2023, 10, 29)),
    "America/New_York": (date(2024, 3, 14), date(2018, 11, 4), date(2024, 3, 10)),
    "Australia/Adelaide": (date(2024, 4, 7), date(2024, 10, 6), date(2024, 12, 31)),
}
DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%d %B %Y")
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M%z")
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
MEMBERS = ("Zoë", "ben", "Haus 7")


class Dialect:
    def __init__(self, rng, minutes):
        self.rng = rng
        self.date, self.clock = rng.choice(DATES), rng.choice(CLOCKS)
        self.side, self.split = rng.choice(("start", "end")), rng.random() < 0.3
        self.mark, self.thousands = rng.choice(".,"), rng.random() < 0.5
        self.signed, self.wide = rng.random() < 0.3, rng.random() < 0.4
        per_hour = 60 // minutes
        self.unit, self.factor = rng.choice(
            [
                ("Wh", 1),
                ("kWh", Decimal("0.001")),
                ("W", per_hour),
                ("kW", Decimal(per_hour) / 1000),
            ]
        )

    def number(self, wh):
        if wh is None:
            return self.rng.choice(("", "-", "n/a"))
        spelled = f"{wh * self.factor:{',' * self.thousands}.4f}"
        return spelled if self.mark == "." else spelled.translate(str.maketrans(".,", ",."))

    def time_headings(self):
        return ["Date", f"{self.side} time"] if self.split else [f"{self.side} time"]

    def time_cells(self, interval):
        stamp = getattr(interval, self.side)
        cells = [f"{stamp:{self.date}}", f"{stamp:{self.clock}}"]
        return cells if self.split else [" ".join(cells)]

    def value_headings(self, member=""):
        ways = ("net import",) if self.signed else ("import", "export")
        return [f"{member} {way} ({self.unit})".strip() for way in ways]

    def value_cells(self, reading):
        if self.signed:
            return [self.number(reading and reading[0] - reading[1])]
        return [self.number(wh) for wh in reading or (None, None)]

    def table(self, span, readings):
        if self.wide:
            header = [heading for member in readings for heading in self.value_headings(member)]
            rows = [
                self.time_cells(i)
                + [c for own in readings.values() for c in self.value_cells(own[n])]
                for n, i in enumerate(span)
            ]
        else:
            header = [
                self.rng.choice((str.upper, str.title))(h)
                for h in ["member", *self.value_headings()]
            ]
            rows = [
                [*self.time_cells(i), member, *self.value_cells(own[n])]
                for n, i in enumerate(span)
                for member, own in readings.items()
            ]
        return self.time_headings() + header, rows

    def save(self, header, rows):
        rng = self.rng
        if "%z" in self.clock:
            rows = rng.sample(rows, len(rows)) + rng.sample(rows, 5)
        elif rng.random() < 0.3:
            rows = rows[::-1]
        order = rng.sample(range(len(header)), len(header))
        lines = [[f" {row[place]}" for place in order] for row in [header, *rows]]
        lines.insert(rng.randrange(len(lines)), [""] * rng.randrange(4))
        title = rng.choice(([], [["Meter data, März"], []], [["Created", "2025-01-01"]]))
        out = io.StringIO()
        writer = csv.writer(
            out,
            delimiter=rng.choice(",;\t"),
            lineterminator=rng.choice(("\n", "\r\n", "\r")),
            quoting=rng.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL)),
        )
        writer.writerows(title + lines)
        content = out.getvalue().encode(rng.choice(ENCODINGS))
        return gzip.compress(content) if rng.random() < 0.1 else content


def random_reading(rng, signed):
    if rng.random() < 0.05:
        return None
    import_wh, export_wh = rng.randrange(3000), rng.randrange(3000)
    return rng.choice([(import_wh, 0), (0, export_wh)]) if signed else (import_wh, export_wh)


@pytest.mark.parametrize("seed", range(150))
def test_random_readings_in_a_random_dialect(read, seed):
    rng = random.Random(seed)
    zone, minutes = rng.choice(list(DAYS)), rng.choice((15, 30, 60))
    span = three_days(rng.choice(DAYS[zone]) + timedelta(rng.randint(-1, 1)), zone, minutes)
    dialect = Dialect(rng, minutes)
    readings = {m: [random_reading(rng, dialect.signed) for _ in span] for m in MEMBERS}
    found = read(dialect.save(*dialect.table(span, readings)), zone, minutes)
    assert found.members == sorted(MEMBERS)
    assert found.start == span[0].start
    for member, written in readings.items():
        assert found.imports(member) == [reading and reading[0] for reading in written]
        assert found.exports(member) == [reading and reading[1] for reading in written]


# Headings for import and export. The reader knows no word of the last three.
WORDS = [
    ("Import", "Export"),
    ("Bezug", "Einspeisung"),
    ("Lieferung", "Rücklieferung"),
    ("Consumo registado", "Injeção registada"),
    ("Energia pobrana", "Energia oddana"),
    ("Uttag", "Inmatning"),
    ("A+", "A-"),
    ("1-1:1.29.0", "1-1:2.29.0"),
    ("1.8.0", "2.8.0"),
    ("Active energy", "Returned energy"),
    ("Consumption", "Allforio"),
    ("Mewnforio", "Export"),
    ("Mewnforio", "Allforio"),
]


def kwh(wh):
    return f"{wh / 1000:.3f}"


def decoy_columns(rng, word, flow):
    """Columns that are no meter, by heading, beside one that is."""
    levels = accumulate(flow, initial=rng.randrange(10**7))
    parts = [rng.randint(0, wh) for wh in flow]
    night = [n % 24 < 7 for n in range(len(flow))]

    def random_numbers(low, high):
        return [f"{rng.uniform(low, high):.2f}" for _ in flow]

    def name(*known):
        return rng.choice([*known, rng.choice(("Rhif", "Swm", "Tymheredd", "Lefel", "Cyfradd"))])

    return [
        {name("Contract number"): ["99990017"] * len(flow)},
        {name("Product"): ["8716867000030"] * len(flow)},
        {name("Row"): list(map(str, range(len(flow))))},
        {name("Temperature", "Außentemperatur"): random_numbers(-5, 25)},
        {name("Spot price (ct/kWh)", "Preis"): random_numbers(5, 30)},
        {name(f"{word} cost", "Betrag (EUR)"): [f"{wh * 0.00031:.4f}" for wh in flow]},
        {name("Gas (kWh)", "Gas m³", "Blindenergie (kvarh)"): random_numbers(0, 3)},
        {name(f"Zählerstand {word} (kWh)", "Index (kWh)"): list(map(kwh, levels))[1:]},
        {name(f"{word} (kW)"): [kwh(wh) for wh in flow]},
        {
            "Rhan un (kWh)": list(map(kwh, parts)),
            "Rhan dau (kWh)": [kwh(wh - part) for wh, part in zip(flow, parts, strict=True)],
        },
        {
            f"{word} {tariff} (kWh)": [
                kwh(wh) * (n == on) for wh, n in zip(flow, night, strict=True)
            ]
            for tariff, on in zip(rng.choice([("HT", "NT"), ("dydd", "nos")]), (0, 1), strict=True)
        },
        {name("Tariff"): ["nos" if on else "dydd" for on in night]},
        {name("Status"): ["OK"] * len(flow)},
    ]


def table_with_decoys(rng, span, flows):
    """One household, with a column or a label for each direction."""
    words = dict(zip(flows, rng.choice(WORDS), strict=False))
    unit, has_end = rng.choice((" (kWh)", " (kWh)", "")), rng.random() < 0.5
    times = [[f"{i.start:%F %R}", f"{i.end:%F %R}"][: 1 + has_end] for i in span]
    decoys = {}
    if is_long := rng.random() < 0.4:
        labelled = {words[way]: flow for way, flow in flows.items()}
        for label in rng.sample(["Gas", "Blindenergie", "3.8.0", "Dŵr"], rng.choice((0, 0, 1))):
            labelled[label] = [rng.randrange(3000) for _ in span]
        header = [rng.choice(("Type", "Register", "Math")), f"Value{unit}"]
        blocks = [[[label, kwh(wh)] for wh in flow] for label, flow in labelled.items()]
    else:
        header = [words[way] + unit for way in flows]
        blocks = [[list(map(kwh, both)) for both in zip(*flows.values(), strict=True)]]
    choices = decoy_columns(rng, words["import"], flows["import"])
    for columns in rng.sample(choices[:5] + choices[-2:] if is_long else choices, rng.randrange(4)):
        decoys |= columns
    header = ["Start", "End"][: 1 + has_end] + header + list(decoys)

    rows, shape = [header], rng.choice(("plain", "totals", "total words", "titles"))
    for block in blocks:
        for first in range(0, len(span), 24):
            day = [
                times[n] + block[n] + [c[n] for c in decoys.values()]
                for n in range(first, first + 24)
            ]
            sums = [
                cells[0] if is_long and place == 0 else f"{sum(map(float, cells)):.3f}"
                for place, cells in enumerate(zip(*block[first : first + 24], strict=True))
            ]
            whole_day = [day[0][0], day[-1][1]][: 1 + has_end]
            total = sums + day[0][len(header) - len(decoys) :]
            rows += {
                "plain": day,
                "totals": [whole_day + total, *day],
                "total words": [*day, ["Total", ""][: 1 + has_end] + total],
                "titles": [[f"Data for {day[0][0]}"], header, *day],
            }[shape]
    return "\n".join(map(";".join, rows))


def read_with_decoys(read, seed):
    """Whether it was read. If it was, it is right."""
    rng = random.Random(seed)
    span = three_days(date(2024, 6, 5), "Europe/Vienna", 60)
    flows = {"import": [rng.randrange(50, 3000) for _ in span]}
    if rng.random() < 0.7:
        flows["export"] = [rng.randrange(3000) * (6 < i.start.hour < 19) for i in span]
    try:
        found = read(table_with_decoys(rng, span, flows), minutes=60)
    except InputError as refusal:
        assert "[[meters]]\nfile" in str(refusal), seed  # noqa: PT017
        return False
    assert (found.members, found.start) == (["home"], span[0].start), seed
    assert found.imports() == flows["import"], seed
    assert found.exports() == flows.get("export", [0] * len(span)), seed
    return True


@pytest.mark.parametrize("first_seed", range(0, 300, 100))
def test_a_table_with_decoys_is_right_or_refused(read, first_seed):
    outcomes = [read_with_decoys(read, first_seed + n) for n in range(100)]
    assert sum(outcomes) >= 50, "refusing everything is no answer"


@pytest.mark.parametrize("name", ["meters.csv", "meters.csv.gz"])
def test_the_plain_file_is_read_as_it_was_written(read, tmp_path, name):
    rng = np.random.default_rng(1)
    members, timeline = ("=1+1", 'Ana, "A" <b>', "ben;b"), Timeline(1_729_980_000, 900, 100)
    readings = Readings(*rng.integers(0, 5000, (2, 3, 100)), np.ones((3, 100), np.bool_))
    readings = readings.only(rng.random((3, 100)) < 0.9)
    write_plain_file(tmp_path / name, members, timeline, readings, ZoneInfo("Europe/Vienna"))
    found = read({name: (tmp_path / name).read_bytes()})
    assert (found.metered.members, found.metered.timeline, found.warnings) == (
        members,
        timeline,
        "",
    )
    for field in ("import_wh", "export_wh", "present"):
        assert np.array_equal(getattr(found.metered.readings, field), getattr(readings, field))

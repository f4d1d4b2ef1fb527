"""Steps, rounding, gaps, duplicates, faults of a register, and files that belong together."""

import random
from datetime import UTC, date, datetime, timedelta
from itertools import accumulate

import numpy as np
import pytest

from commonwatt.model.errors import InputError
from tests.inputs import portals
from tests.inputs.portals import text, three_days

PLAIN = "time,member,import_kwh,export_kwh"
MIDNIGHT = datetime(2024, 1, 20, tzinfo=UTC)


def rows(cells, minutes=15, first=0):
    times = (MIDNIGHT + timedelta(minutes=first + n * minutes) for n in range(len(cells)))
    return [
        f"{t.isoformat()},{cell}" for t, cell in zip(times, cells, strict=True) if cell is not None
    ]


def ana(kwh, minutes=15, first=0):
    return rows([None if value is None else f"ana,{value},0" for value in kwh], minutes, first)


def test_a_blank_and_an_absent_row_are_missing(read):
    found = read(text(PLAIN, rows(["ana,1,0", "ana,,0", None, "ana,1,", "ana,0,0"])))
    assert found.imports() == [1000, None, None, None, 0]
    assert "1,000 Wh are not billed" in found.warnings


def test_a_direction_that_is_always_blank_is_none(read):
    found = read(text(PLAIN, rows(["ana,1,", "ana,2,"]) + rows(["ben,,", "ben,,"])))
    assert (found.imports("ana"), found.exports("ana")) == ([1000, 2000], [0, 0])
    assert found.imports("ben") == [None, None]


def test_scattered_rows_of_a_plain_file_are_slots(read):
    assert read(text(PLAIN, ana([1, 2], minutes=60))).imports() == [1000, None, None, None, 2000]


def test_an_hour_is_spread_over_quarters_and_says_so(read):
    found = read(text(PLAIN, ana([0.002] * 4, minutes=60) + rows(["ben,0.001,0"] * 16)))
    assert found.imports("ana") == [1, 0] * 8
    assert "'ana': readings are longer than the slots of 15 minutes" in found.warnings


def test_a_slot_that_is_measured_in_part_is_missing(read):
    assert read(text(PLAIN, ana([1, 1, 1, 1, None, 1], minutes=5))).imports() == [3000, None]


def test_hours_follow_the_local_clock(read):
    found = read(text(PLAIN, ana([1, 2, 3, 4], 60, first=30)), "Australia/Adelaide", 60)
    assert found.imports() == [1000, 2000, 3000, 4000]


def test_uneven_power_holds_until_the_next_sample(read):
    samples = ["10:00:00,1000", "10:07:30,3000", "10:15:00,400", "10:15:41,400", "10:30:00,0"]
    found = read(text("start,import_w", (f"2024-01-20 {sample}" for sample in samples)))
    assert found.imports()[:2] == [500, 100]


def test_rounding_carries_its_remainder(read):
    rng = random.Random(1)
    micro_kwh = [rng.randrange(900) for _ in range(2000)]
    found = read(text(PLAIN, ana([f"0.{value:06}" for value in micro_kwh])))
    assert np.abs(np.cumsum(found.imports()) - np.cumsum(micro_kwh) / 1000).max() <= 0.5


def test_a_repeated_hour_that_cannot_be_placed_is_reported(read):
    span = three_days(date(2024, 10, 27), "Europe/Vienna", 15)
    once = read(portals.plain([i for i in span if not i.start.fold]))
    assert once.imports().count(None) == 4
    assert "is there once" in once.warnings
    shuffled = read(portals.plain(random.Random(1).sample(span, len(span))))
    assert sum(shuffled.imports()) == sum(i.import_wh for i in span)
    assert "may be swapped" in shuffled.warnings


def test_a_gap_in_the_first_pass_does_not_move_the_second(read):
    span = three_days(date(2024, 10, 27), "Europe/Vienna", 15)
    lost = 96 + 10
    found = read(portals.plain(span[:lost] + span[lost + 1 :]))
    assert found.imports() == [None if n == lost else i.import_wh for n, i in enumerate(span)]


def test_overlapping_downloads_count_once(read):
    files = {"a.csv": text(PLAIN, ana([1, 2, ""])), "b.csv": text(PLAIN, ana([2, 3, 4], first=15))}
    found = read(files)
    assert (found.imports(), found.warnings) == ([1000, 2000, 3000, 4000], "")


def test_a_conflict_names_both_places_and_the_later_wins(read):
    found = read({"a.csv": text(PLAIN, ana([1, 2])), "b.csv": text(PLAIN, ana([5], first=15))})
    assert found.imports() == [1000, 5000]
    assert all(part in found.warnings for part in ("a.csv, line 3", "b.csv, line 2", "conflict"))


def test_a_measurement_beats_a_later_estimate(read):
    lines = rows(["ana,1,0,"]) + rows(["ana,2,0,estimated"])
    assert read(text(f"{PLAIN},quality", lines)).imports() == [1000]


def test_the_finer_of_two_downloads_counts(read):
    files = {"hours.csv": text(PLAIN, ana([4] * 4, 60)), "fine.csv": text(PLAIN, ana([1, 2, 0, 1]))}
    assert read(files).imports() == [1000, 2000, 0] + [1000] * 13


def test_a_total_and_its_tariffs_never_both_count(read):
    span = three_days(date(2024, 6, 5), "Europe/Brussels", 15)
    with pytest.raises(InputError, match="would count twice"):
        read({"a.csv": portals.fluvius_dutch(span), "b.csv": portals.netz_noe(span)}, member="ana")


def test_two_meters_of_one_member_add_up(read):
    content = text(PLAIN, rows(["m1,1,0"]) + rows(["m2,2,0"]) + rows(["m3,4,0"]))
    found = read(content, member={"m1": "ana", "m2": "ana"})
    assert (found.imports("ana"), found.imports("m3")) == ([3000], [4000])


def test_an_impossible_spike_is_missing_unless_it_is_allowed(read):
    content = text(PLAIN, ana([0.2, 0.3, 655.35, 0.1]))
    found = read(content)
    assert found.imports() == [200, 300, None, 100]
    assert "line 4" in found.warnings
    assert read(content, max_power_kw=3000).imports()[2] == 655_350


def test_a_large_plant_is_not_a_spike(read):
    assert read(text(PLAIN, ana([0, 150, 400, 900]))).imports()[-1] == 900_000


@pytest.mark.parametrize(
    ("levels", "energy", "word"),
    [
        ([500, 501, 360, 503, 504], [1, 1, 1, 1], "dips"),
        ([500, 501, 0, 0, 504, 505], [1, 1, 1, 1, 1], "dips"),
        ([500, 501, 9999, 503, 504], [1, 1, 1, 1], "spike"),
        ([500, 501, 520, 503, 504], [1, 1, 1, 1], "spike"),
        ([500, 501, 0, 1, 2], [1, None, 1, 1], "reset"),
        ([1, 2, 0, 1, 2, 3], [1, None, 1, 1, 1], "reset"),
        ([500, 501, 9000, 9001, 9002], [1, None, 1, 1], "jump"),
        ([0, 500, 501, 502], [None, 1, 1], "jump"),
        ([500, 501, 502, 9999], [1, 1, None], "jump"),
        ([500, 501, 502, 0], [1, 1, None], "reset"),
        ([500, 501, 0, 9999, 504, 505], [1, 1, 1, 1, 1], "dips"),
    ],
    ids=str,
)
def test_faults_of_a_register_are_reported_and_never_billed(read, levels, energy, word):
    found = read(text("time,import_kwh", rows(levels)), cumulative=True)
    assert found.imports() == [kwh and kwh * 1000 for kwh in energy]
    assert word in found.warnings


@pytest.mark.parametrize("seed", range(20))
def test_no_run_of_glitches_changes_a_registers_total(read, seed):
    rng = random.Random(seed)
    levels = list(accumulate((rng.randrange(400) for _ in range(200)), initial=3_000_000))
    glitched = list(levels)
    for place in rng.sample(range(2, 198, 4), 12):
        wrong = rng.choice([0, levels[place] - 140_000, levels[place] + 20_000, 10**9])
        length = rng.randint(1, 2)
        glitched[place : place + length] = [wrong] * length
    found = read(text("time,import_wh", rows(glitched)), cumulative=True)
    assert sum(found.imports()) == levels[-1] - levels[0]


def test_a_register_continues_across_files(read):
    files = {"a.csv": rows([10, 11]), "b.csv": rows([13, 16], first=30)}
    files = {name: text("time,import_kwh", lines) for name, lines in files.items()}
    assert read(files, cumulative=True, member="ana").imports() == [1000, 2000, 3000]


def test_values_that_keep_falling_are_not_a_register(read):
    with pytest.raises(InputError, match="cumulative = false"):
        read(text("time,import_kwh", rows([1, 2] * 20)), cumulative=True)


def download(*energy_wh, first=0):
    return text("start,Wh", rows(energy_wh, first=first))


@pytest.mark.parametrize(
    "names",
    [
        ("ana_import.csv", "ana_export.csv"),
        ("ana.csv", "ana Einspeisung.csv"),
        ("ana/prelievo.csv", "ana/immissione.csv"),
        ("import/ana.csv", "export/ana.csv"),
    ],
    ids=str,
)
def test_import_and_export_files_are_joined_by_their_names(read, names):
    found = read(dict(zip(names, (download(1, 2), download(3, 4)), strict=True)))
    assert (found.members, found.imports(), found.exports()) == (["ana"], [1, 2], [3, 4])


@pytest.mark.parametrize("name", ["ExportData_settembre.csv", "meter_export.csv", "out.csv"])
def test_a_download_that_is_called_export_is_not_export(read, name):
    assert read({name: download(1, 2)}).imports() == [1, 2]


def test_editions_of_one_download_are_joined_unless_they_differ(read):
    months = {"ana_2024-01.csv": download(1, 2), "ana_2024-02.csv": download(2, 3, first=15)}
    assert read(months).imports("ana") == [1, 2, 3]
    assert read({"data.csv": download(1, 2), "data (1).csv": download(1, 2)}).members == ["data"]
    others = read({"data.csv": download(1, 2), "data (1).csv": download(3, 4)})
    assert others.members == ["data", "data (1)"]


def test_one_name_in_two_folders_is_two_members(read):
    found = read({"ana/data.csv": download(1, 2), "ben/data.csv": download(3, 4)})
    assert found.members == ["ana-data", "ben-data"]


def test_members_that_may_be_one_are_pointed_out(read):
    same = download(*range(50, 20, -1))
    assert "the same readings" in read({"ana.csv": same, "ben.csv": same}).warnings
    assert "spell them alike" in read(text(PLAIN, rows(["ana,1,0", "Ana,1,0"]))).warnings


def test_a_substitute_stands_for_one_direction_only(read):
    header = "Messzeitpunkt;Verbrauch (kWh);Einspeisung (kWh);Ersatzwert\n"
    cells = ("0,5;0;", ";0;0,2", ";;0,3", "0;0,4;")
    rows = (f"20.01.2024 10:{15 * n:02};{row}\n" for n, row in enumerate(cells))
    found = read(header + "".join(rows))
    assert (found.imports(), found.exports()) == ([500, 200, None, 0], [0, 0, None, 400])


def test_a_direction_that_starts_later_in_a_download_was_zero(read):
    content = text(PLAIN, rows(["ana,1,", "ana,2,", "ana,3,1", "ana,4,", "ana,5,2"]))
    found = read(content)
    assert found.imports() == [1000, 2000, 3000, None, 5000]
    assert found.exports() == [0, 0, 1000, None, 2000]
    assert 'set late_direction = "missing"' in found.warnings
    assert read(content, late_direction="missing").imports() == [None, None, 3000, None, 5000]


def test_a_direction_that_starts_later_in_another_file_is_missing_unless_stated(read):
    files = {"ana_import.csv": download(1, 2, 3), "ana_export.csv": download(4, 5, first=15)}
    found = read(files)
    assert found.imports() == [None, 2, 3]
    assert 'no export before its first value, set late_direction = "zero"' in found.warnings
    stated = read(files, late_direction="zero")
    assert (stated.imports(), stated.exports()) == ([1, 2, 3], [0, 4, 5])


@pytest.mark.parametrize("names", [("a.csv", "b.csv"), ("b.csv", "a.csv")], ids=str)
def test_the_zeros_before_a_late_start_give_way_to_another_files_values(read, names):
    files = {"a.csv": rows(["ana,1,", "ana,1,", "ana,1,3"]), "b.csv": rows(["ana,1,2"])}
    found = read({name: text(PLAIN, files[name]) for name in names})
    assert (found.imports(), found.exports()) == ([1000] * 3, [2000, 0, 3000])

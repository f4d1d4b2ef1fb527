import random
from datetime import UTC, datetime

import pytest
from nemreader import NEMFile

from commonwatt.model.errors import InputError


def channel(suffix, unit="kWh", minutes="30", nmi="NMI0000042"):
    return f"200,{nmi},E1B1,1,{suffix},,SERIAL,{unit},{minutes},"


def day(values, date="20241006", quality="A"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,20241008000000,"


def nem12(*records):
    return "\n".join(["100,NEM12,202410080000,FROM,TO", *records, "900"]) + "\n"


def test_channels_add_up_by_direction_in_market_time(read):
    records = [channel("E1"), day([0.1] * 48), channel("E2", "Wh"), day([20] * 48)]
    records += [
        channel("B1", "KWH", "05"),
        day([0.001] * 288),
        channel("Q1", "KVARH"),
        day([9] * 48),
    ]
    found = read(nem12(*records), "Australia/Sydney", 30)
    assert found.start == datetime(2024, 10, 5, 14, tzinfo=UTC)
    assert (found.imports("NMI0000042"), found.exports()) == ([120] * 48, [6] * 48)
    assert not found.warnings


def test_it_agrees_with_nemreader(read, tmp_path):
    rng = random.Random(3)
    records = []
    for nmi in ("NMI1", "NMI2"):
        for suffix in ("E1", "B1"):
            records.append(channel(suffix, nmi=nmi))
            for date in ("20240101", "20240102"):
                records.append(day([rng.randrange(3000) / 1000 for _ in range(48)], date))
    found = read(nem12(*records), "Australia/Brisbane", 30)
    with (tmp_path / "home.csv").open() as opened:
        reference = NEMFile("home.csv").parse_nem_file(opened).readings
    for nmi, channels in reference.items():
        assert found.imports(nmi) == [round(r.read_value * 1000) for r in channels["E1"]]
        assert found.exports(nmi) == [round(r.read_value * 1000) for r in channels["B1"]]
    assert found.members == list(reference)


def test_quality_by_range(read):
    records = [channel("E1"), day([1] * 48, quality="V"), "400,1,2,F14,76,", "400,3,46,A,,"]
    found = read(nem12(*records, "400,47,47,S14,1,", "400,48,48,N,,"), minutes=30)
    assert found.estimated == [0, 1, 46]
    assert found.imports() == [1000] * 47 + [None]


def test_a_day_that_one_register_lacks_is_missing(read):
    days = [day([1] * 48, f"2024010{n}") for n in (1, 2, 3)]
    found = read(nem12(channel("E1"), *days, channel("E2"), days[0], days[2]), minutes=30)
    assert found.imports() == [2000] * 48 + [None] * 48 + [2000] * 48


def test_portal_files_are_padded_joined_and_lack_a_header(read):
    records = ["", channel("E1") + "," * 50, day([1.111] * 48), "900", "", channel("E1")]
    found = read("\r\n".join([*records, day([3.333] * 48)]), minutes=30)
    assert found.imports() == [3333] * 48
    assert "conflict" in found.warnings


def test_western_australia_can_state_its_zone(read):
    content = nem12(channel("E1"), day([1] * 48))
    assert "UTC+08:00" in read(content, "Australia/Perth", 30).warnings
    assert read(content, "Australia/Perth", 30, timezone="UTC+08:00").start.hour == 16


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([channel("E1", minutes="15"), day([1] * 48)], "line 3: .* 48 values, .* 15 minutes"),
        ([channel("E1"), day([1] * 96)], "line 3: .* 96 values, .* 30 minutes"),
        ([channel("E1"), day([1] * 47 + ["x"])], "line 3: 'x' .* not a number"),
        ([channel("E1"), day([1] * 48, "20241306")], "line 3: '20241306' is not a date"),
        ([channel("E1"), day([1] * 48), "400,1,49,A,,"], "line 4: .* outside its day"),
        ([channel("E1"), day([-1] * 48)], "line 3: the energy is negative"),
        ([day([1] * 48)], "line 2: no 200 record"),
        ([channel("Q1", "kVArh"), day([1] * 48)], "no import or export"),
    ],
)
def test_refusals(read, records, message):
    with pytest.raises(InputError, match=message):
        read(nem12(*records))

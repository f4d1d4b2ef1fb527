"""SDAT E66, ConsumptionRecord and MSCONS."""

from datetime import UTC, date

import pytest

from commonwatt.model.errors import InputError
from tests.inputs.portals import POINT, kwh, three_days

TOTAL, SHARED, REST = "8716867000030", "2404050010123", "2404050010124"
SPAN = three_days(date(2024, 10, 27), "Europe/Vienna", 15)
IMPORTS, EXPORTS = [i.import_wh for i in SPAN], [i.export_wh for i in SPAN]
THIRDS = [wh // 3 for wh in IMPORTS]
LEFT = [wh - third for wh, third in zip(IMPORTS, THIRDS, strict=True)]


def tag(name, *content):
    return f"<x:{name}>{''.join(map(str, content))}</x:{name.split()[0]}>"


def sdat(*blocks, status=9):
    def block(side, product, energy_wh, unit="KWH"):
        observations = (
            tag(
                "Observation",
                tag("Position", tag("Sequence", n)),
                tag("Volume", kwh(wh, ".")),
                tag("Condition", 56) * (n == 3),
            )
            for n, wh in enumerate(energy_wh, 1)
        )
        start, end = (f"{time.astimezone(UTC):%FT%TZ}" for time in (SPAN[0].start, SPAN[-1].end))
        return tag(
            "MeteringData",
            tag("Interval", tag("StartDateTime", start), tag("EndDateTime", end)),
            tag("Resolution", tag("Resolution", 15), tag("Unit", "MIN")),
            tag(f"{side}MeteringPoint", tag("VSENationalID", POINT)),
            tag("Product", tag("ID", tag("ebIXCode", product)), tag("MeasureUnit", unit)),
            *observations,
        )

    head = tag("InstanceDocument", tag("Status", status))
    return tag('ValidatedMeteredData_16 xmlns:x="a"', head, *(block(*one) for one in blocks))


def record(series):
    def data(code, energy_wh):
        items = (
            tag(
                "EP",
                tag("DTF", i.start.isoformat()),
                tag("DTT", i.end.isoformat()),
                tag("MM", "L3" if n == 2 else "L1"),
                tag("BQ", kwh(wh, ".")),
            )
            for n, (i, wh) in enumerate(zip(SPAN, energy_wh, strict=True))
        )
        return tag(f'EnergyData MeterCode="1-1:{code}" UOM="KWH"', *items)

    energy = tag("Energy", *(data(*pair) for pair in series.items()))
    return tag('ConsumptionRecord xmlns:x="a"', tag("MeteringPoint", POINT), energy)


def mscons(series, kind="MSCONS", status=lambda n: 67 if n == 2 else 220):
    def time(instant):
        return f"{instant:%Y%m%d%H%M?%z}"[:-2] + ":303"

    segments = ["UNB+UNOC:3+1:500+2:500+240101:0500+A", f"UNH+1+{kind}:D:04B:UN:2.4c", "BGM+7+A+9"]
    segments.append(f"LOC+172+{POINT}")
    for code, energy_wh in series.items():
        segments += ["LIN+1", f"PIA+5+1-1?:{code}:SRW"]
        for n, (i, wh) in enumerate(zip(SPAN, energy_wh, strict=True)):
            segments += [f"QTY+{status(n)}:{kwh(wh)}", f"DTM+163:{time(i.start)}"]
            segments.append(f"DTM+164:{time(i.end)}")
    return "UNA:+,? '" + "'\r\n".join([*segments, "UNT+1+1", "UNZ+1+A'"])


@pytest.mark.parametrize(
    "content",
    [
        sdat(
            ("Consumption", TOTAL, IMPORTS),
            ("Consumption", "8716867000047", THIRDS, "K3"),
            ("Production", TOTAL, EXPORTS),
        ),
        record({"1.9.0 G.01": IMPORTS, "2.9.0 G.02": THIRDS, "2.9.0 G.01": EXPORTS}),
        record({"1.9.0 P.01": IMPORTS, "2.9.0 P.01": EXPORTS}),
        mscons({"1.29.0": IMPORTS, "3.29.0": THIRDS, "2.29.0": EXPORTS}),
    ],
    ids=["SDAT", "ConsumptionRecord", "ConsumptionRecord outside a community", "MSCONS"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_quantity_lands_in_its_slot(read, content, encoding):
    found = read(content.encode(encoding))
    assert (found.members, found.start) == ([POINT], SPAN[0].start)
    assert (found.imports(), found.exports(), found.estimated) == (IMPORTS, EXPORTS, [2])
    assert found.metered.readings.allocated is None


PRODUCTS = {TOTAL: IMPORTS, SHARED: THIRDS, REST: LEFT}


@pytest.mark.parametrize(
    "products", [(TOTAL, SHARED, REST), (REST, TOTAL), (TOTAL, SHARED), (SHARED, REST)], ids=str
)
def test_any_two_of_sdats_products_give_the_flow_and_its_share(read, products):
    blocks = [("Consumption", product, PRODUCTS[product]) for product in products]
    for files in (sdat(*blocks), {f"{one[1]}.xml": sdat(one) for one in blocks}):
        found = read(files)
        assert found.imports() == IMPORTS
        assert found.metered.readings.shared_in_wh[0].tolist() == THIRDS


def test_a_plant_that_takes_part_with_a_fraction_shares_what_it_offered_less_the_rest(read):
    unused = [wh // 2 for wh in THIRDS]
    series = {"2.9.0 G.01": IMPORTS, "2.9.0 G.01T": THIRDS, "2.9.0 P.01T": unused}
    found = read(record(series))
    assert found.exports() == IMPORTS
    assert found.metered.readings.shared_out_wh[0].tolist() == [wh - wh // 2 for wh in THIRDS]


def test_a_consumers_share_is_import_although_it_is_coded_as_export(read):
    found = read(record({"1.9.0 G.01": IMPORTS, "2.9.0 G.03": THIRDS, "2.9.0 G.03R": LEFT}))
    assert not any(found.exports())
    assert found.metered.readings.shared_in_wh[0].tolist() == THIRDS


def test_an_unusable_mscons_value_is_missing(read):
    content = mscons({"1.29.0": IMPORTS}, status=lambda n: 20 if n == 1 else 220)
    assert read(content).imports()[:3] == [IMPORTS[0], None, IMPORTS[2]]


def test_an_older_mscons_gives_its_times_once(read):
    head = "UNB+UNOC:3+1+2+240101:0500+A'UNH+1+MSCONS:D:99A:UN'LOC+172+::87:CH12345'"
    times = "DTM+163:202410260000?+02:303'DTM+672:15:806'LIN+1'PIA+5+1-1?:1.29.0*255:MP::174'"
    found = read(f"{head}{times}QTY+46:0.5'QTY+46:0.25'UNT+9+1'UNZ+1+A'")
    assert (found.start, found.imports("CH12345")) == (SPAN[0].start, [500, 250])


CONSUMPTION = ("Consumption", TOTAL, IMPORTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<?xml version='1.0'?><!-- <feed> --><Invoice/>", "XML of an unknown kind, <Invoice>"),
        (sdat(CONSUMPTION, status=1), "cancels"),
        (sdat(("Consumption", "1234", IMPORTS)), "unknown product '1234'"),
        (sdat(("Exchange", TOTAL, IMPORTS)), "exchange between grids"),
        (sdat(("Consumption", TOTAL, [*IMPORTS, 1])), "outside its interval"),
        (sdat(("Consumption", SHARED, THIRDS)), "no file has that meter's readings"),
        (sdat(CONSUMPTION).replace("0.100", "x"), "'x' is not a number"),
        (sdat(CONSUMPTION).replace("00Z", "00"), "not a time with an offset"),
        (record({"1.9.0 X.07": IMPORTS}), "unknown meter code"),
        (record({"1.9.0 G.01": IMPORTS})[:-30], "XML is damaged"),
        (mscons({"1.29.0": IMPORTS})[:-30], "damaged|stops before"),
        (mscons({"1.29.0": IMPORTS}, "UTILMD"), "message UTILMD"),
        (mscons({"1.8.0": IMPORTS}), "no import or export"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged or locked"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)

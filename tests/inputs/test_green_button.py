from datetime import UTC, datetime

import pytest

from commonwatt.model.errors import InputError

START = 1_730_606_400
"""Midnight in New York, on the day that has 25 hours."""


def stream(number, values, flow=1, power=0, uom=72, point=1, quality=0):
    reading = f"/UsagePoint/{point}/MeterReading/{number}"
    readings = "".join(
        f"<e:IntervalReading><e:ReadingQuality><e:quality>{quality}</e:quality></e:ReadingQuality>"
        f"<e:timePeriod><e:duration>3600</e:duration><e:start>{START + 3600 * hour}</e:start>"
        f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for hour, value in enumerate(values)
    )
    return f"""
    <entry><link rel="self" href="{reading}/IntervalBlock/1"/>
      <link rel="up" href="{reading}/IntervalBlock"/>
      <content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>
    <entry><link rel="self" href="{reading}"/><link rel="related" href="{reading}/IntervalBlock"/>
      <link rel="related" href="/ReadingType/{number}"/><content><e:MeterReading/></content></entry>
    <entry><link rel="self" href="/ReadingType/{number}"/><content><e:ReadingType>
      <e:flowDirection>{flow}</e:flowDirection><e:uom>{uom}</e:uom>
      <e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType></content></entry>"""


def feed(*streams, doctype=""):
    return {
        "usage.xml": f'<?xml version="1.0" encoding="UTF-8"?>{doctype}\n'
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
        f"{''.join(streams)}</feed>"
    }


def test_each_stream_has_its_own_unit_and_direction(read):
    streams = stream(1, [1500, 2500, 3000], power=-1), stream(2, [0, 1, 2], flow=19, power=3)
    found = read(feed(*streams, stream(3, [150, -750, -1700], flow=4)), "America/New_York", 60)
    assert found.start == datetime(2024, 11, 3, 4, tzinfo=UTC)
    assert (found.imports("usage"), found.exports()) == ([150, 250, 300], [0, 1000, 2000])


def test_a_net_stream_is_split(read):
    found = read(feed(stream(1, [150, -750], flow=4, quality=8)), minutes=60)
    assert (found.imports(), found.exports(), found.estimated) == ([150, 0], [0, 750], [0, 1])


@pytest.mark.parametrize(
    "streams",
    [
        (stream(1, [150, 50]), stream(2, [150, -750], flow=4)),
        (stream(1, [0, 800], flow=19), stream(2, [150, -750], flow=4)),
        (stream(1, [150, 50]), stream(2, [0, 800], flow=19, uom=38), stream(3, [9, 9], uom=38)),
    ],
)
def test_a_direction_that_only_a_net_or_a_power_tells_is_not_lost(read, streams):
    found = read(feed(*streams), minutes=60)
    assert (found.imports(), found.exports()) == ([150, 50], [0, 800])


def test_a_net_that_only_repeats_the_import_costs_no_reading(read):
    found = read(feed(stream(1, [150, 50, 70]), stream(2, [150, 50], flow=4)), minutes=60)
    assert (found.imports(), found.warnings) == ([150, 50, 70], "")


def test_a_net_with_no_time_in_common_is_left_out_with_a_warning(read):
    found = read(feed(stream(1, [150, ""]), stream(2, ["", -750], flow=4)), minutes=60)
    assert found.imports() == [150, None]
    assert "net flow does not fit" in found.warnings


def test_usage_points_are_members_and_gas_is_left_out(read):
    streams = stream(1, [1, 2]), stream(2, [3, 4], point=2), stream(3, [5, 6], uom=169, point=3)
    found = read(feed(*streams), minutes=60)
    assert (found.members, found.imports("usage-2")) == (["usage-1", "usage-2"], [3, 4])
    assert "left out" in found.warnings


def test_utf_16(read):
    content = feed(stream(1, [1, 2]))["usage.xml"].encode("utf-16")
    assert read(content, minutes=60).imports() == [1, 2]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (feed(stream(1, ["&a;"]), doctype='<!DOCTYPE feed [<!ENTITY a "1">]>'), "XML entities"),
        (feed(stream(1, ["many"])), "not a number"),
        (feed("<entry>"), "line 2: the XML is damaged"),
        (feed(), "no Green Button readings"),
    ],
)
def test_refusals(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files)

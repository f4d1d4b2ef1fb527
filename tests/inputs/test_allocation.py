"""The grid operator's allocation, from the files to `Readings`."""

import random
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.results import Joiner
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from tests.inputs.portals import eda_rows, text, three_days, workbook

HEADER = "time,member,import_kwh,export_kwh,shared_in_kwh,shared_out_kwh"


def plain(*cells):
    stamps = (i.start.isoformat() for i in three_days(date(2024, 6, 5), "Europe/Vienna", 15))
    return text(HEADER, (f"{stamp},ana,{row}" for stamp, row in zip(stamps, cells, strict=False)))


def allocation(readings):
    arrays = readings.shared_in_wh, readings.shared_out_wh, readings.allocated
    return [array[0].tolist() for array in arrays]


def test_an_allocation_to_come_is_not_one_of_zero(read):
    readings = read(plain("1,0,0.4,", "1,0,0,", "1,0,,", "1,2,0.5,", "0,2,,1.5", ",,1,1"))
    assert allocation(readings.metered.readings) == [
        [400, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 1500, 0],
        [True, True, False, False, True, False],
    ]


def test_files_without_an_allocation_give_none(read):
    readings = read(plain("1,0,,", "1,0,,")).metered.readings
    assert readings.shared_in_wh is readings.shared_out_wh is readings.allocated is None


def test_an_allocation_above_its_flow_is_cut_and_reported(read):
    found = read(plain("1,0,1.5,0", "1,0,0.2,0"))
    assert allocation(found.metered.readings)[0] == [1000, 200]
    assert "shared import of 'ana' is not between 0 and its import in 1 slot" in found.warnings


def test_rounding_keeps_the_total_and_stays_within_each_flow(read):
    rng = random.Random(1)
    flows = [rng.randrange(5000) for _ in range(280)]
    shares = np.array([rng.choice((0, flow, rng.randint(0, flow))) for flow in flows])
    found = read(plain(*(f"0.{f:06},0,0.{s:06},0" for f, s in zip(flows, shares, strict=True))))
    shared_wh = found.metered.readings.shared_in_wh[0]
    assert (shared_wh <= found.metered.readings.import_wh[0]).all()
    assert not shared_wh[shares == 0].any()
    assert np.abs(np.cumsum(shared_wh) - np.cumsum(shares) / 1000).max() < 3
    assert not found.warnings


def test_an_eda_report_states_the_shared_import_and_the_export_left_over(read):
    span = three_days(date(2024, 6, 5), "Europe/Vienna", 15)
    rows = eda_rows(span)
    for row, interval in zip(rows[5:], span, strict=True):
        row[3] = interval.import_wh // 2 / 1000
    rows[3][3] = "Eigendeckung gemeinschaftliche Erzeugung [KWH]"
    readings = read({"report.xlsx": workbook(Energiedaten=rows)}).metered.readings
    assert readings.allocated.all()
    assert readings.shared_in_wh[0].tolist() == [i.import_wh // 2 for i in span]
    assert abs(readings.shared_out_wh[1].sum() - 0.75 * sum(i.export_wh for i in span)) <= 0.5


def test_the_allocation_follows_its_readings(read, tmp_path):
    metered = read(plain("1,0,0.4,", "1,0,,", "0,2,,1.5")).metered
    readings, whole = metered.readings, [[400, 0, 0], [0, 0, 1500], [True, False, True]]
    assert allocation(readings.window(1, 3)) == [part[1:] for part in whole]
    assert allocation(readings.only(np.array([False, True, True]))) == [
        [0, 0, 0],
        whole[1],
        [False, False, True],
    ]
    loaded = readings.with_load(np.array([[-700, 0, 1000]]))
    assert allocation(loaded) == [[300, 0, 0], [0, 0, 1000], whole[2]]
    assert readings.with_members(1, present=True).allocated[1].all()

    joiner = Joiner(4)
    for part in (readings.window(0, 2), readings.window(2, 3), type(readings).missing(1, 1)):
        tariff = Tariff(*np.zeros((3, part.present.shape[1]), np.int64))
        joiner.add(part, Trades.of(), settle(Rule(), tariff, part, Trades.of()))
    assert allocation(joiner.joined()[0]) == [[*part, 0] for part in whole]

    write_plain_file(tmp_path / "a.csv", ["ana"], metered.timeline, readings, ZoneInfo("UTC"))
    assert allocation(read((tmp_path / "a.csv").read_bytes()).metered.readings) == whole

"""The example, cut to two weeks of January: a year takes too long to write."""

import json
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from commonwatt.examples import prosumers
from commonwatt.examples.buildings import TEMPLATES, make_buildings
from commonwatt.inputs.load import load_community

DAYS = 14
WEEKS = replace(prosumers.YEAR, slots=DAYS * 96)


@pytest.fixture(scope="module")
def buildings():
    return make_buildings(np.random.default_rng(prosumers.SEED), 100, WEEKS, prosumers.ZONE)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prosumers")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prosumers, "YEAR", WEEKS)
        prosumers.write(folder)
    return load_community(folder / "community.toml")


def test_each_building_keeps_its_templates_hours_and_shares(buildings):
    assert set(buildings.templates) == set(TEMPLATES)
    for row, template in enumerate(buildings.templates):
        load_wh = buildings.load_wh[row]
        running = np.flatnonzero(load_wh.reshape(DAYS, 24, 4).sum(axis=(0, 2))).tolist()
        assert running == list(range(template.opens - template.starts_early, template.closes))
        made = (
            np.array([buildings.solar_wh[row].sum(), buildings.wind_wh[row].sum()]) / load_wh.sum()
        )
        assert made == pytest.approx([template.solar_share, template.wind_share], abs=0.005)
        assert made.sum() <= 0.8
    assert not buildings.solar_wh.reshape(100, DAYS, 24, 4)[:, :, :7].any()


def test_the_files_hold_the_seeded_buildings_with_their_funds_and_storage(written, buildings):
    net_wh = buildings.load_wh - buildings.solar_wh - buildings.wind_wh
    assert (written.readings.net_wh == net_wh).all()
    load_kwh = dict(zip(written.members, buildings.load_wh.sum(axis=1) / 1000, strict=True))
    for member, template in zip(written.settings.members, buildings.templates, strict=True):
        expected = Decimal(0.6 * 0.162 * load_kwh[member.id])
        assert abs(member.funds - expected) <= Decimal("0.0051")
        assert (member.solar_ask is None) == (template.solar_share == 0)
        assert (member.wind_ask is None) == (template.wind_share == 0)
    batteries = written.settings.batteries
    assert sum((battery.owners for battery in batteries), ()) == written.members
    for battery in batteries:
        daily_kwh = sum(map(load_kwh.get, battery.owners)) / DAYS
        assert len(battery.owners) == 4
        assert battery.capacity_kwh == pytest.approx(daily_kwh / 10, abs=0.002)


def test_its_members_trade_in_the_auction(written, cli, tmp_path):
    day = ("--from", "2025-01-08", "--to", "2025-01-08", "--forecast", "perfect")
    assert cli("run", written.path, "--out", tmp_path, "--chain", "none", *day).status == 0
    totals = json.loads((tmp_path / "summary.json").read_text())["totals"]
    assert totals["shared_wh"] > 0
    assert totals["bill_nano"] < totals["grid_only_nano"]
    assert len((tmp_path / "trades.csv").read_text().splitlines()) > 1

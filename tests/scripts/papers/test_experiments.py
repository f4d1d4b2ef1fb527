"""Every experiment at a tiny size, so that a change to the product cannot break one unseen."""

from dataclasses import replace
from datetime import date
from functools import partial

import pytest
from typer.testing import CliRunner

from commonwatt.examples import village
from commonwatt.inputs.load import load_community
from commonwatt.reports.page import render_page
from scripts.papers import belgioioso, ding, galici, siozios, siozios_storage
from scripts.papers.__main__ import app
from scripts.papers.district import Calendar, District, sums_of

TINY = Calendar(first_days=(8,), days=1, year_days=10)


def tables_of(sections):
    assert render_page("Papers", "", sections).count("<section ") == len(sections)
    tables = [table for section in sections for table in section.tables]
    assert all(len(row) == len(table.header) for table in tables for row in table.rows)
    assert not any("nan" in cell for table in tables for row in table.rows for cell in row)
    return tables


def number(cell):
    return float(cell.split("%")[0].replace("−", "-"))


def test_siozios(monkeypatch):
    monkeypatch.setattr(siozios_storage, "_PAPER", {10: (23, 29)})
    monkeypatch.setattr(siozios_storage, "_CLUSTERS", [8])
    *_, capacity, solvers, _ = tables_of(siozios.sections(TINY, games=1))
    assert all(0 < number(row[-1]) <= 100 for row in capacity.rows)
    assert all(row[2] == row[4] for row in solvers.rows)


def test_without_storage_the_auction_only_moves_money():
    pool, auction = (sums_of(District(TINY, market=market)) for market in ("pool", "auction"))
    assert auction.traded_kwh > pool.traded_kwh == 0
    assert auction.bills.sum() == pytest.approx(pool.bills.sum())
    saved = pool.grid_only.sum() - pool.bills.sum()
    assert saved == pytest.approx(pool.shared_kwh * (0.162 - 0.05))


def test_galici(tmp_path, monkeypatch):
    monkeypatch.setattr(galici, "PAPER_CASES", ["ampacity"])
    village.write(tmp_path)
    year = load_community(tmp_path / "community.toml")
    two_slots_after_a_day = replace(
        year,
        timeline=year.timeline.window(0, 98),
        readings=year.readings.window(0, 98),
        tariff=year.tariff.at(slice(98)),
    )
    users = galici.three_users(two_slots_after_a_day, [date(2016, 1, 2)])
    gaps, costs = tables_of([galici.against_the_central_solution(seeds=1), users])
    assert abs(number(gaps.rows[0][-1])) < 1
    assert number(costs.rows[-1][-1].split("(")[1]) > 0


def test_ding(monkeypatch):
    small = {"homes": 2, "roofs": 1}
    monkeypatch.setattr(ding, "Town", partial(ding.Town, **small))
    monkeypatch.setattr(ding, "_TOWN", replace(ding._TOWN, **small))
    monkeypatch.setattr(ding, "_HELD", replace(ding._HELD, **small))
    monkeypatch.setattr(ding, "_HOURS", [12])
    monkeypatch.setattr(ding, "_LAST_HOUR", 7)
    monkeypatch.setattr(ding, "_DAYLIGHT", slice(6 * 12, 7 * 12))
    cases, *_ = tables_of(ding.sections())
    assert number(cases.rows[0][-1]) == 0 < number(cases.rows[-1][-1])


def test_the_command_prints_tables_and_writes_one_page(tmp_path, monkeypatch):
    monkeypatch.setattr(belgioioso, "sections", partial(belgioioso.sections, [10], graphs=1))
    monkeypatch.setattr(belgioioso, "_CONNECTIVITY", [0.5])
    done = CliRunner().invoke(app, ["belgioioso", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert "| 10 | All | −27.6% | −" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["papers.html"]
    assert (tmp_path / "papers.html").read_text("utf-8").count("<figure>") == 2


def test_bad_arguments_are_refused_before_anything_runs(tmp_path):
    (tmp_path / "file").touch()
    for arguments in (["newton"], ["--out", str(tmp_path / "file")]):
        done = CliRunner().invoke(app, arguments)
        assert done.exit_code == 2
        assert "Running" not in done.output

from dataclasses import replace

import pytest

from commonwatt.audit.verdict import Finding, Verdict
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.reports.page import plotly_script
from commonwatt.reports.report import render_report
from commonwatt.reports.section import Section
from commonwatt.reports.topics.flows import supply_kwh
from tests.reports.made_up import NOON, results_of, sunny_results, three_neighbours
from tests.reports.reading import text_of

CLEAN = Verdict((), {"bills": 48}, (), ("A file cannot prove that it is whole.",))


def report_text(results, verdict=None, sections=()):
    return text_of(
        render_report(results, ChainUse("anvil" if verdict else "none"), verdict, sections)
    )


def test_the_figures_are_the_rules():
    text = report_text(three_neighbours())
    assert "Saved together 102.00 EUR" in text
    assert "Ana 46.60 −96.60 −50.00 0.0 0.0 1,000.0 1,000.0" in text
    assert "Ben 36.28 77.13 113.40 700.0 625.0 0.0 0.0" in text
    assert "include 10.00 EUR in fees" in text
    assert "cost its buyer 0.1066 EUR" in text
    assert "earned its seller 0.0966 EUR" in text
    assert "Ana Ben 400.00 0.0900" in text
    assert "Without flexible devices, every market mechanism saves the community the same" in text


def test_supply_adds_the_pool_to_the_trades():
    sellers, buyers, energy_kwh = supply_kwh(three_neighbours())
    assert (sellers, buyers, energy_kwh.tolist()) == (["Ana"], ["Ben", "Cal"], [[625, 375]])


def test_supply_loses_nothing_when_members_are_grouped():
    results = sunny_results(90, 1)
    sellers, buyers, energy_kwh = supply_kwh(results)
    assert (sellers[-1], energy_kwh.shape) == ("15 others", (16, 16))
    assert energy_kwh.sum() == pytest.approx(results.bills.shared_wh.sum() / 1000)
    bought_uwh = results.bills.shared_in_uwh[results.members.index(buyers[0])].sum()
    assert energy_kwh[:, 0].sum() == pytest.approx(bought_uwh / 1e9)


def test_without_a_chain_it_says_that_nothing_was_settled():
    text = report_text(three_neighbours())
    assert "Nothing was settled" in text
    assert "clean" not in text


def test_a_clean_audit_comes_with_its_limits():
    text = report_text(three_neighbours(), CLEAN)
    assert "The audit is clean" in text
    assert "checked 48 bills" in text
    assert CLEAN.limits[0] in text


def test_a_neighbours_sections_come_before_the_mechanisms():
    text = report_text(three_neighbours(), CLEAN, [Section("The auction", ["This is called ε."])])
    assert text.index("ε") > max(text.rindex("Missing data"), text.rindex("The audit is clean"))


def test_a_failed_audit_comes_before_any_figure():
    verdict = replace(CLEAN, findings=(Finding("the bill is wrong", 3, "Ben"),) * 70)
    text = report_text(three_neighbours(), verdict)
    assert text.index("period 3, member Ben: the bill is wrong") < text.index("Saved together")
    assert "and 20 more" in text
    assert "clean" not in text


def test_losers_are_owned_up_to():
    text = report_text(three_neighbours(Rule(tie_line_micro=20_000)))
    assert "2 members paid more than with the grid alone, because" in text


def test_a_closed_slot_is_explained():
    text = report_text(three_neighbours(tariff=Tariff.flat(1, -20_000, 50_000)))
    assert "In 1 slot of 1 the grid's prices left no room" in text
    assert "No energy was shared" in text


def test_gaps_are_listed_for_members_only_while_they_belong():
    results = sunny_results(4, 1)
    assert "house-4 12 13% 1 3 hours 3 Jun 2024, 10:00" in report_text(results)
    results.enrolled[3, :46] = False
    assert "house-4 6 12% 1 90 minutes 3 Jun 2024, 11:30" in report_text(results)


def test_no_readings_at_all():
    text = report_text(results_of(["Ana", "Ben"], NOON, Readings.missing(2, 1)))
    assert "2 of 2 meter readings (100%) are missing" in text


def test_further_sections_are_shown():
    assert "The feeder It held." in report_text(
        three_neighbours(), None, [Section("The feeder", ["It held."])]
    )


@pytest.mark.parametrize(("members", "days"), [(1000, 1), (6, 366)])
def test_the_page_stays_small(members, days):
    page = render_report(sunny_results(members, days), ChainUse("none"), None, ())
    assert len(page) - len(plotly_script()) < 400_000

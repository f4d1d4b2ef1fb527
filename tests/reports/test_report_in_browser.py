from dataclasses import replace

import numpy as np
import pytest

from commonwatt.model.chain_use import ChainUse
from commonwatt.reports.charts import Series, line_chart
from commonwatt.reports.page import render_page
from commonwatt.reports.report import render_report
from commonwatt.reports.section import Section, Table
from tests.reports.made_up import sunny_results
from tests.reports.reading import overflows

AWKWARD = [
    "<b>Ana</b>",
    '<a href="x">B</a>',
    "</script><i>",
    "A &amp; B",
    "%{x} $y$",
    "constructor",
    "2024-06-03",
    "007",
    "Zoë<br>李",
]


def report(results):
    return render_report(results, ChainUse("none"), None, ())


def test_every_chart_is_drawn_and_fits_wide_narrow_and_on_paper(show):
    names = [f"AT0030000000000000000000000{number:06d}" for number in range(8)]
    page = show(report(sunny_results(names, 3)))
    charts = page.locator(".chart").all()
    assert len(charts) == 6
    for chart in charts:
        assert chart.locator(".point, .js-line, .sankey-link").count()
    assert not overflows(page)

    page.emulate_media(media="print")
    for chart in charts:
        assert chart.locator("svg").first.bounding_box()["width"] <= 680
    page.emulate_media(media="screen")

    page.set_viewport_size({"width": 360, "height": 800})
    page.wait_for_function(
        "[...document.querySelectorAll('.chart')].every(c => c.layout.width < 360)"
    )
    assert not overflows(page)


@pytest.mark.parametrize("width", [320, 390, 600, 820])
def test_no_table_is_cut_off_on_a_phone_or_a_tablet(show, width):
    def table(columns):
        header = ["Member", *(f"Figure {column} (EUR)" for column in range(1, columns))]
        return Table(
            header, [[f"AT00{row:029}", *["−12,345.67"] * (columns - 1)] for row in range(5)]
        )

    page = show(
        render_page("Page", "", [Section("Part", tables=[*map(table, range(2, 11))])]), width
    )
    assert not overflows(page)
    label = page.locator("td").last.evaluate("cell => getComputedStyle(cell, '::before').content")
    assert label == '"Figure 9 (EUR)"'


def test_names_stay_text_in_tables_labels_and_hover(show):
    page = show(report(replace(sunny_results(AWKWARD, 1), name="</title><u>Us</u>")))
    assert page.title() == page.inner_text("h1") == "</title><u>Us</u>"
    savings = page.locator("section", has=page.locator("h2", has_text="Savings"))
    assert savings.locator("tbody th").all_text_contents() == AWKWARD
    labels = savings.locator(".ytick text").all_text_contents()
    assert sorted(labels) == sorted(AWKWARD)
    assert set(page.locator(".node-label").all_text_contents()) == set(AWKWARD)
    assert page.locator("main :is(a, b, i, u)").count() == 0

    for place, name in enumerate(labels):
        savings.locator(".chart").evaluate(
            "(chart, pointNumber) => Plotly.Fx.hover(chart, [{curveNumber: 0, pointNumber}])", place
        )
        savings.locator(".hovertext", has_text=f"{name}Saved: ").wait_for(state="attached")


def test_a_figure_from_elsewhere_is_made_plain_too(show):
    series = [Series(name, np.array([place, np.nan, 2])) for place, name in enumerate(AWKWARD)]
    figure = line_chart("<i>Title</i>", "<b>kW</b>", np.arange(3), series)
    page = show(render_page("Page", "", [Section("Part", figures=[figure])]))
    assert page.inner_text("figcaption") == "<i>Title</i>"
    assert page.text_content(".ytitle") == "<b>kW</b>"
    assert page.locator(".legendtext").all_text_contents() == AWKWARD


def test_a_long_table_sorts_by_value_and_is_searched_by_name(show):
    rows = [[f"house-{n}", f"{(n - 5) * 300:,}.00".replace("-", "−")] for n in range(30)]
    page = show(render_page("Page", "", [Section("Part", tables=[Table(["Who", "Bill"], rows)])]))
    names = page.locator("tbody tr:visible th")
    page.get_by_role("button", name="Bill").click()
    assert names.all_text_contents() == [name for name, _ in reversed(rows)]
    page.get_by_role("searchbox").fill("E-1")
    assert names.all_text_contents() == [f"house-{n}" for n in (*range(19, 9, -1), 1)]

"""Each country's recipe, run as it is printed, against amounts that were worked out by hand."""

import csv
import re

import pytest

from commonwatt.reports.cross_check import audit_folder
from tests.docs.pages import PAGES, ROOT
from tests.simulation.communities import write_street

PAGE = PAGES[ROOT / "docs/guides/countries.md"]
RECIPES = dict(re.findall(r"^## (\w+)\n.*?^```toml\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))
ALLOCATION = {"ana": (0.4, 0), "ben": (0.1, 0), "roof": (0, 0.5)}
ZONAL_PRICES = (100, 160, 200)
"""A day each, in EUR/MWh: at the premium's cap, on its slope, and at its base."""
PREMIUMS = sum(min(120, 80 + max(0, 180 - price)) + 10 for price in ZONAL_PRICES) / 1000

# What Ana, Ben and the roof owe for the three days.
OWED = {
    "Austria": (3 * 0.4 * 0.12, 3 * 0.1 * 0.12, -3 * 0.5 * 0.11),
    "Switzerland": (3 * 0.4 * 0.12, 3 * 0.1 * 0.12, -3 * 0.5 * 0.12),
    "Germany": (3 * 0.6 * 0.20, 3 * 0.1 * 0.20, -3 * 0.7 * 0.20),
    "France": (3 * 0.4 * 0.13, 3 * 0.1 * 0.13, -3 * 0.5 * 0.13),
    "Spain": ((0.3 + 2 * 0.45) * 0.09, 3 * 0.1 * 0.09, -(0.4 + 2 * 0.55) * 0.09),
    "Italy": (-0.7 * 0.4 * PREMIUMS, -0.1 * 0.4 * PREMIUMS, -0.8 * 0.6 * PREMIUMS),
}
ON_A_STATEMENT = {
    **dict.fromkeys(("Austria", "Switzerland", "France"), "what the grid operator allocated"),
    "Germany": "feeds in is 60.00%.",
    "Spain": "feeds in is 30.00%, then 45.00% from 3 June 2025.",
    "Italy": "Premium on shared energy",
}


def test_every_country_has_a_recipe():
    assert RECIPES.keys() == OWED.keys()


@pytest.mark.parametrize("country", OWED)
def test_a_recipe_bills_what_the_country_does(cli, tmp_path, country):
    recipe = RECIPES[country]
    community = write_street(
        tmp_path,
        recipe,
        top='market = "pool"' * (country == "Italy"),
        allocation=ALLOCATION if '"operator"' in recipe else None,
    )
    (tmp_path / "zonal.csv").write_text(
        "time,price\n"
        + "".join(
            f"2025-06-0{2 + day} {hour:02}:00,{price}\n"
            for day, price in enumerate(ZONAL_PRICES)
            for hour in range(24)
        )
    )
    ran = cli("run", community, "--out", tmp_path / "run", "--chain", "tester")
    assert (ran.status, "warning" in ran.err) == (0, False)
    books = audit_folder(tmp_path / "run").ledger.closing.balances
    assert books.member_nano == [-round(amount * 10**9) for amount in OWED[country]]

    month = ("--month", "2025-06", "--out", tmp_path / "june")
    assert cli("statement", tmp_path / "run", *month).status == 0
    with (tmp_path / "june/statements.csv").open() as table:
        ana = next(csv.DictReader(table))
    assert float(ana["month_total"]) == round(OWED[country][0], 2)
    page = (tmp_path / "june" / ana["page"]).read_text()
    assert [words for words in {*ON_A_STATEMENT.values()} if words in page] == [
        ON_A_STATEMENT[country]
    ]

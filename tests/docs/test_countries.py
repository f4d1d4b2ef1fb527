"""Each country's recipe, run as it is printed, against amounts that were worked out by hand."""

import re

import pytest

from commonwatt.inputs.load import load_community
from commonwatt.model.units import total
from commonwatt.simulation.run import run_to_folder
from commonwatt.simulation.scenario import Options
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


def test_every_country_has_a_recipe():
    assert RECIPES.keys() == OWED.keys()


@pytest.mark.parametrize("country", OWED)
def test_a_recipe_bills_what_the_country_does(tmp_path, caplog, country):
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
    loaded = load_community(community)
    run = run_to_folder(loaded, tmp_path / "run", Options(loaded.settings.market_for()), "none")
    owed_nano = total(run.results.bills.charge_nano, axis=1).tolist()
    assert owed_nano == [round(amount * 10**9) for amount in OWED[country]]
    assert not caplog.records

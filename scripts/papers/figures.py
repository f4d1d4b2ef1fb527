"""Copy the charts for the manual from the page of `scripts/reproduce`. Needs Chromium."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

from scripts.papers.__main__ import DEFAULT_OUT, PAGE

_FOLDER = Path(__file__).parents[2] / "docs/figures"
_CAPTIONS = {
    "rounds": "Trades' price by the most rounds",
    "cluster-size": "by buildings to a store",
    "regret": "The largest regret",
    "user-1": "User 1 by hour",
    "tie-line": "Tie-line power by hour",
    "storage": "Generation and import of 10 agents",
}


def main() -> None:
    source, chromium = DEFAULT_OUT / PAGE, shutil.which("chromium")
    if not source.exists():
        sys.exit(f"error: there is no {source}: run scripts/reproduce first")
    if not chromium:
        sys.exit("error: there is no chromium on PATH: install it")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 820, "height": 900})
        page.goto(source.as_uri())
        page.wait_for_selector("body.drawn")
        charts = {name: page.locator("figure", has_text=text) for name, text in _CAPTIONS.items()}
        if missing := [name for name, chart in charts.items() if not chart.count()]:
            sys.exit(f"error: {source} lacks {missing[0]}: run scripts/reproduce for all papers")
        for name, chart in charts.items():
            chart.screenshot(path=_FOLDER / f"{name}.png")
            print(_FOLDER / f"{name}.png")


if __name__ == "__main__":
    main()

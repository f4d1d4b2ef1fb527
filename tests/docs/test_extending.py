"""The recipe for a new device and a new market, followed word for word in a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys

from tests.docs.pages import PAGES, ROOT, blocks, commands
from tests.simulation.communities import write_community

PAGE = "docs/guides/extending.md"


def follow_recipe(package):
    steps = re.findall(
        r"[Ii]n `([\w/]+\.py)`([^`]|`\w+`)*?:\n\n```python\n(.*?)```", PAGES[ROOT / PAGE], re.DOTALL
    )
    assert len(steps) == len(blocks(PAGE, "python"))
    for name, _, code in steps:
        path = package / name
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            (path.parent / "__init__.py").touch()
            path.write_text(code)
            continue
        imports, _, entry = code.rpartition("\n\n")
        table = (
            "class Settings"
            if imports
            else "MARKETS = {"
            if "MarketKind" in code
            else "DEVICES = {"
        )
        head, tail = path.read_text().split(table)
        end = re.search(r"^}|^    deployment: ", tail, re.MULTILINE).start()
        path.write_text(f"{head}{imports}\n{table}{tail[:end]}{entry}{tail[end:]}")


def test_a_toy_device_and_a_toy_market_run_through_to_a_report(tmp_path):
    follow_recipe(shutil.copytree(ROOT / "offchain/commonwatt", tmp_path / "code/commonwatt"))
    write_community(tmp_path, settings=blocks(PAGE, "toml")[0])
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "code")}
    for words in commands(PAGE):
        subprocess.run([sys.executable, "-m", *words], cwd=tmp_path, env=environment, check=True)

    summary = json.loads((tmp_path / "run/summary.json").read_text())
    days = (tmp_path / "run/bills.csv").read_text().count(",ana,")
    assert summary["boilers"] == {"ana": {"load_wh": days * 6000}}
    assert summary["chain"]["gas_used"] > 0
    assert len((tmp_path / "run/trades.csv").read_text().splitlines()) > 10
    report = (tmp_path / "run/report.html").read_text()
    for words in ("Members took turns.", "Boilers", f"{days * 6000:,}", "those of “queue”"):
        assert words in report
    compared = json.loads((tmp_path / "markets/compare.json").read_text())
    assert {"pool", "queue"} <= compared["cases"].keys()
    assert any("leaves out the boilers" in note for note in compared["notes"])

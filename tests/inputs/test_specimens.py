"""Small files in the layouts of real portals and exchange formats, with invented ids and values.

`specimens/expected.json` has each file's zone, and its totals over all members or its prices.
"""

import json
from datetime import datetime
from pathlib import Path

import pytest

from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.timeline import Timeline

SPECIMENS = Path(__file__).with_name("specimens")
EXPECTED = json.loads((SPECIMENS / "expected.json").read_bytes())
PRICES = [name for name in EXPECTED if name.startswith("price")]


@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in PRICES])
def test_a_meter_file_needs_no_setting(cli, name):
    expected = {"missing_slots": 0, "estimated_slots": 0} | EXPECTED[name]
    done = cli("meters", SPECIMENS / name, "--timezone", expected.pop("zone"), "--json")
    meters = json.loads(done.out)["meters"].values()

    def total(key):
        stated = [meter[key] for meter in meters if meter.get(key) is not None]
        return sum(stated) if stated else None

    found = {
        "members": len(meters),
        "first_start_utc": min(meter["first_start"] for meter in meters),
        "last_start_utc": max(meter["last_start"] for meter in meters),
    }
    assert {key: found[key] if key in found else total(key) for key in expected} == expected
    assert total("billed_import_wh") is total("billed_export_wh") is None


@pytest.mark.parametrize("name", PRICES)
def test_a_price_file_needs_no_setting_but_its_series(name):
    expected = EXPECTED[name]
    stated = {"file": name} | ({"column": expected["series"]} if "omie" in name else {})
    settings = Settings.model_validate(
        {"name": "a", "timezone": expected["zone"], "tariff": {"import": stated, "export": 0}}
    )
    first, last = (
        int(datetime.fromisoformat(expected[f"{side}_start_utc"]).timestamp())
        for side in ("first", "last")
    )
    prices = expected["prices_per_mwh"]
    timeline = Timeline(first, (last - first) // (len(prices) - 1), len(prices))
    tariff = read_tariff(settings, SPECIMENS / "community.toml", timeline)
    assert tariff.import_micro.tolist() == [round(1000 * price) for price in prices]

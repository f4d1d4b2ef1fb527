"""For a fixed seed, bills are those of the first release. Change one only on purpose."""

import json
from pathlib import Path

import pytest

import commonwatt
from scripts.cases.street import DEVICES, write_street

BILLS_NANO = json.loads(Path(__file__).with_name("released_bills.json").read_text())


@pytest.mark.parametrize("street", ["plain", "devices"])
@pytest.mark.parametrize("market", ["pool", "auction", "equilibrium", "dispatch"])
def test_bills_are_those_of_the_release(tmp_path, market, street):
    community = write_street(tmp_path, DEVICES * (street == "devices"))
    summary = commonwatt.run_market(
        community, tmp_path / "run", market=market, chain="none", seed=3
    )
    assert [one["bill_nano"] for one in summary["members"].values()] == BILLS_NANO[street][market]

"""Fixed prices, premiums and the three keys, from the settings to what a user is shown."""

import html
import json

import pytest

import commonwatt
from tests.simulation.communities import write_community, write_street

PRICES = "[tariff]\nimport = 0.25\nexport = 0.06\nfee = 0.01\n"
FIXED = PRICES + "shared = 0.11\n"
OPERATOR = '[settlement]\nkey = "operator"\ngrid_billed_by = "retailer"\n'
STATIC = '[settlement]\nkey = "static"\n'
BATTERY = '[[batteries]]\nmember = "ana"\ncapacity_kwh = 5\npower_kw = 2\n'
BY_HALVES = {"ana": (0.5, 0), "ben": (0.1, 0), "roof": (0, 0.6)}


def member(name, share, more=""):
    return f'[[members]]\nid = "{name}"\nshare = {share}\n{more}\n'


HALVES = member("ana", 50) + member("ben", 50)


@pytest.fixture
def run(cli, tmp_path):
    def command(rules, *flags, **street):
        community = write_street(tmp_path, rules, **street)
        finished = cli("run", community, "--out", tmp_path / "run", "--chain", "none", *flags)
        if finished.status == 0:
            finished.summary = json.loads((tmp_path / "run/summary.json").read_text())
            finished.report = html.unescape((tmp_path / "run/report.html").read_text())
        return finished

    return command


def column(finished, key):
    return [sums[key] for sums in finished.summary["members"].values()]


@pytest.mark.parametrize(
    ("rules", "top", "flags", "market"),
    [
        (PRICES, "", (), "auction"),
        (PRICES, 'market = "pool"', (), "pool"),
        (PRICES, 'market = "pool"', ("--market", "auction"), "auction"),
        (FIXED, "", (), "pool"),
        (FIXED, 'market = "auction"', ("--market", "pool"), "pool"),
        (PRICES + STATIC + HALVES, "", (), "pool"),
    ],
)
def test_the_market_is_the_flags_or_the_files_or_the_default(run, rules, top, flags, market):
    assert run(rules, *flags, top=top).summary["market"] == market


def test_run_market_takes_its_default_from_the_settings(tmp_path):
    community = write_street(tmp_path, FIXED)
    assert commonwatt.run_market(community, tmp_path / "run", chain="none")["market"] == "pool"
    with pytest.raises(commonwatt.CommonwattError, match=r"tariff\.shared is for the pool"):
        commonwatt.run_market(community, tmp_path / "run", market="auction", chain="none")


@pytest.mark.parametrize(
    ("rules", "flags", "told"),
    [
        (FIXED, ("--market", "dispatch"), 'tariff.shared is for the pool, but the market is "disp'),
        (PRICES + STATIC + HALVES, ("--market", "auction"), '"static" is for the pool'),
        (FIXED + "[settlement]\ntie_line = 0.02\n", (), "tariff.shared needs tie_line = 0"),
        (PRICES + STATIC + "exponent = 2\n" + HALVES, (), '"static" needs exponent = 1'),
        (PRICES + '[settlement]\nkey = "operator"\n', (), 'set grid_billed_by = "retailer"'),
        (PRICES + '[settlement]\nkey = "fixed"\n', (), "'dynamic', 'static' or 'operator'"),
        (PRICES + OPERATOR, (), "no meter file states that"),
        (PRICES + STATIC, (), "no member has one"),
        (PRICES + STATIC + member("ana", 50.01) + member("ben", 50), (), "add up to 100.01:"),
        (
            PRICES + STATIC + member("ana", "{ 2025-06-03 = 60 }") + member("ben", 50),
            (),
            "add up to 110 on 2025-06-03",
        ),
        (PRICES + STATIC + member("ana", 12.345), (), "members[1].share: should have no more"),
        (PRICES + STATIC + member("ana", -1), (), "members[1].share: should be greater"),
        (PRICES + STATIC + member("ana", "{ june = 5 }"), (), "named by its first day"),
    ],
)
def test_what_cannot_be_billed_is_refused_by_name(run, rules, flags, told):
    refused = run(rules, *flags)
    assert refused.status == 2
    assert told in refused.err


def test_a_run_adds_no_device_to_readings_that_were_allocated(run):
    refused = run(PRICES + OPERATOR + BATTERY, allocation=BY_HALVES)
    assert (refused.status, "batteries: a run would change" in refused.err) == (2, True)


def test_a_share_passes_to_the_next_tenant(run):
    tenants = member("ana", 100, "left = 2025-06-02") + member("ben", 100, "joined = 2025-06-03")
    assert column(run(FIXED + STATIC + tenants), "shared_in_wh") == [700, 200, 0]


def test_static_shares_are_billed_and_reported(run):
    finished = run(FIXED + STATIC + HALVES)
    assert column(finished, "bill_nano") == [330_000_000, 36_000_000, -270_000_000]
    assert "warning" not in finished.err
    for words in ("“static” key", "a fixed share", "the community fixed: 0.1100 EUR per kWh"):
        assert words in finished.report
    for words in ("proportional part", "50% of the gap", "every market mechanism saves"):
        assert words not in finished.report


def test_an_allocation_whose_sides_differ_is_billed_and_reported(run):
    finished = run(FIXED + OPERATOR, allocation=BY_HALVES | {"roof": (0, 0.9)})
    assert column(finished, "shared_in_wh") == [1500, 300, 0]
    assert column(finished, "shared_out_wh") == [0, 0, 2700]
    assert "1.800 kWh to members and 2.700 kWh from them" in finished.report
    assert "took the 0.3 kWh of surplus" in finished.report
    assert "own account bears 0.08 EUR" in finished.report


def test_a_reading_without_its_allocation_is_missing(run):
    finished = run(FIXED + OPERATOR, allocation=BY_HALVES | {"ben": ("", "")})
    assert column(finished, "missing_slots") == [0, 3, 0]
    assert "allocation is missing in 3 of 72 slots, first at 2025-06-02 12:00" in finished.err


def test_an_allocation_that_differs_from_the_key_is_warned_of(run):
    warning = run(PRICES, allocation=BY_HALVES).err
    assert "differs from the dynamic key in 3 of 72 slots" in warning
    assert "for 'ana', 'roof'. It allocates 1.800 kWh, and the key 2.400 kWh" in warning
    assert "warning" not in run(PRICES + STATIC + HALVES, allocation=BY_HALVES).err

    # The same total, to other members.
    swapped = BY_HALVES | {"ana": (0.55, 0), "ben": (0.05, 0)}
    assert "differs from the static key" in run(PRICES + STATIC + HALVES, allocation=swapped).err


def test_shares_that_do_nothing_or_are_missing_are_warned_of(run):
    assert 'no share counts until key = "static"' in run(PRICES + HALVES).err
    assert "no share is given for 'ben'" in run(PRICES + STATIC + member("ana", 50)).err


@pytest.mark.parametrize(
    ("price", "told"), [(0.059999, "below export"), (0.240001, "above import less the fee")]
)
def test_a_price_outside_the_band_is_billed_and_warned_of(run, price, told):
    rows = f'[{{ price = {price}, from = "12:00", to = "14:00" }}, {{ price = 0.24 }}]'
    finished = run(f"{PRICES}shared = {rows}\n")
    assert f"tariff.shared is {told} in 6 of 72 slots, first at 2025-06-02 12:00" in finished.err
    assert finished.summary["totals"]["shared_wh"] == 2400
    assert "In 6 slots of 72 the fixed price was worse" in finished.report


def test_a_loss_is_put_down_to_the_fixed_price(run):
    report = run(PRICES + "shared = 0.5\n").report
    assert (
        "2 members paid more than with the grid alone, because this community's rule fix" in report
    )


@pytest.mark.parametrize("market", ["pool", "auction", "equilibrium", "dispatch"])
def test_a_premium_is_earned_in_every_market(tmp_path, market):
    community = write_community(tmp_path)
    community.write_text(community.read_text().replace("fee = 0.01", "fee = -0.1"))
    summary = commonwatt.run_market(community, tmp_path / "run", market=market, chain="none")
    totals = summary["totals"]
    saved_nano = totals["grid_only_nano"] - totals["bill_nano"]
    assert 0 <= saved_nano - totals["shared_wh"] * (162_000 + 100_000 - 50_000) < 1000
    assert all(own["bill_nano"] <= own["grid_only_nano"] for own in summary["members"].values())


@pytest.mark.parametrize(
    ("prices", "tables"),
    [
        ("fee = -0.1", ""),
        ("fee = 0.01\nshared = 0.06", ""),
        ("fee = 0.2\nshared = 0.06", STATIC + member("ben", 30) + member("cal", 70)),
    ],
)
def test_with_a_battery_the_optimum_is_still_a_bound(cli, tmp_path, prices, tables):
    community = write_community(tmp_path, settings=BATTERY + tables)
    community.write_text(community.read_text().replace("fee = 0.01", prices))
    assert cli("compare", community, "--out", tmp_path / "all", "--market", "pool").status == 0
    cases = json.loads((tmp_path / "all/compare.json").read_text())["cases"]
    assert cases["optimum"]["bill_nano"] <= cases["pool"]["bill_nano"]
    assert cases["pool"]["bill_nano"] != cases["grid_only"]["bill_nano"]


def test_compare_sets_the_keys_side_by_side(cli, tmp_path):
    rules = FIXED + STATIC + 'grid_billed_by = "retailer"\n' + HALVES
    community = write_street(
        tmp_path, rules, allocation=BY_HALVES | {"ana": (0.3, 0), "roof": (0, 0.4)}
    )
    sweep = "settlement.key=dynamic,operator"
    assert cli("compare", community, "--out", tmp_path / "all", "--sweep", sweep).status == 0
    figures = json.loads((tmp_path / "all/compare.json").read_text())
    assert figures["left_out"].keys() == {"auction", "equilibrium", "dispatch"}
    for trial, shared_wh in zip([figures, *figures["sweep"]], (1800, 2400, 1200), strict=True):
        bills = {name: case["bill_nano"] for name, case in trial["cases"].items()}
        assert bills["grid_only"] == 2400 * 250_000 - 3000 * 60_000
        assert bills["grid_only"] - bills["pool"] == shared_wh * 180_000
        assert bills["grid_only"] - bills["optimum"] == pytest.approx(2400 * 180_000, abs=1000)

    refused = cli("compare", community, "--out", tmp_path / "one", "--market", "auction")
    assert (refused.status, "is for the pool" in refused.err) == (2, True)


@pytest.mark.parametrize(
    "rules", [FIXED, PRICES + STATIC + HALVES, PRICES.replace("0.01", "-0.01"), PRICES + OPERATOR]
)
def test_the_contracts_bill_a_run_by_the_same_rules(cli, run, tmp_path, rules):
    street = {"allocation": BY_HALVES} if OPERATOR in rules else {}
    alone, on_chain = run(rules, **street), run(rules, "--chain", "tester", **street)
    assert on_chain.summary["members"] == alone.summary["members"]
    assert "The audit is clean" in cli("audit", tmp_path / "run").out

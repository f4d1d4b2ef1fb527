"""The books under a fixed price, a premium, static shares and the grid operator's allocation."""

from datetime import UTC, datetime

import pytest

from tests.admin.site import DAY, MEMBERS, SETTINGS, local, usual_wh, with_token

STATIC = """
[settlement]
key = "static"
[[members]]
id = "ben"
share = { 2024-10-01 = 12.5, 2024-10-28 = 60 }
[[members]]
id = "cal"
share = 20
"""
OPERATOR = '[settlement]\nkey = "operator"\ngrid_billed_by = "retailer"\n'


def write_allocations(site, name, percent):
    """Ben and Cal are each allotted a part of what Ana exports."""
    lines = ["time,member,import_kwh,export_kwh,shared_in_kwh,shared_out_kwh"]
    for time in range(local("2024-10-01"), local("2024-10-03"), 3600):
        flows = {member: usual_wh(member, time) for member in MEMBERS}
        taken = {m: min(flows[m][0], flows["ana"][1] * percent // 100) for m in MEMBERS[1:]}
        for member in MEMBERS:
            shared = (taken[member], 0) if member in taken else (0, sum(taken.values()))
            kwh = ",".join(str(wh / 1000) for wh in (*flows[member], *shared))
            lines.append(f"{datetime.fromtimestamp(time, UTC).isoformat()},{member},{kwh}")
    (site.folder / name).write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize("rules", ["shared = 0.11", STATIC, "shared = 0.11" + STATIC])
def test_the_books_bill_what_a_run_does(site, rules):
    # After the clocks change, a share changes within a period.
    site.deploy(rules, "2024-10-26", "2024-10-30")
    shown = site.run("correct first.csv").out
    assert ("shared 0.11" in shown) == ("shared" in rules)
    assert ("ben 12.5% then 60%, cal 20%" in shown) == ("static" in rules)
    assert site.bills() == site.bills_of_a_run("first.csv", more=rules)
    site.run("statement deployment.json --month 2024-10 --out october")
    site.assert_clean()


def test_a_premium_is_the_communitys_debt_until_it_is_paid(site):
    site.download("first.csv", "2024-10-01", "2024-10-03")
    prices = SETTINGS.replace("0.3", "0").replace("0.07", "0").replace("0.01", "-0.12")
    (site.folder / "community.toml").write_text(prices)
    site.run(f"deploy community.toml --rpc {site.url}")
    site.run("correct first.csv")
    balances = site.balances()
    assert balances[":community"] == -sum(balances[member] for member in MEMBERS) < 0
    site.assert_clean()


def test_the_grid_operators_allocation_is_billed_and_corrected(site):
    write_allocations(site, "first.csv", 10)
    site.settings(OPERATOR)
    site.run(f"deploy community.toml --rpc {site.url}")
    site.download("plain.csv", "2024-10-01", "2024-10-03")
    site.refused("correct plain.csv", "no meter file states that")
    site.refused(
        f"member add dan --meter-address {site.organiser.address}", "only the data provider"
    )
    for percent in (10, 30):
        write_allocations(site, "first.csv", percent)
        site.run("correct first.csv")
        shared_wh = sum(int(site.posted(period).shared_in_wh[1].sum()) for period in (0, 1))
        # Halfway between 0.07 and 0.29, and the fee.
        assert site.bills()["ben"] == shared_wh * 190_000 > 0
    assert "Nothing would change" in site.run("correct first.csv").out
    site.run("member remove cal --to 2024-10-01")
    site.run("statement deployment.json --month 2024-10 --out october")
    site.assert_clean()


def test_an_allocation_that_differs_from_the_key_is_warned_of(site):
    site.deploy()
    write_allocations(site, "allocated.csv", 10)
    assert "differs from the dynamic key" in site.run("correct allocated.csv").err


def test_the_auction_cannot_take_up_a_fixed_price(site):
    site.deploy()
    site.settings("shared = 0.11")
    site.refused("correct first.csv", "cannot bill by tariff.shared", "commonwatt retire")


def test_wrong_prices_and_shares_are_replaced_only_on_request(site):
    site.deploy(STATIC.replace("20\n", "2\n"))
    site.run("correct first.csv")
    wrong, rules = site.bills(), "shared = 0.11" + STATIC
    site.settings(rules)
    assert "add --replace-tariffs" in site.run("correct first.csv").err
    assert "Tariffs to replace" in site.run("correct first.csv --replace-tariffs --dry-run").out
    assert site.bills() == wrong
    site.run("correct first.csv --replace-tariffs")
    assert site.bills() == site.bills_of_a_run("first.csv", more=rules) != wrong
    assert "corrected the tariff" in site.run("audit deployment.json").out

    site.wait(93 * DAY)
    site.settings(STATIC)
    assert "has closed" in site.run("correct first.csv --replace-tariffs").err


def test_with_a_token_no_tariff_is_replaced(site):
    with_token(site)
    site.run("correct first.csv")
    before, path = site.bills(), site.folder / "community.toml"
    path.write_text(path.read_text().replace("import = 0.3", "import = 0.4"))
    assert "never changed" in site.run("correct first.csv --replace-tariffs").err
    assert site.bills() == before

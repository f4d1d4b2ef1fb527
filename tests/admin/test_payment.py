import csv
from decimal import Decimal

import pytest

from tests.admin.site import DAY, sunny_wh, with_token

NANO = 10**9


def test_the_treasurer_records_each_transfer_once(site):
    site.deploy(f'[deployment]\ntreasurer = "{site.key("treasurer").address}"')
    site.run("correct first.csv")
    before, key = site.balances(), "--key treasurer.json"
    site.refused("payment record ben 5 --reference a", "only the treasurer")
    site.run(f"payment record ben 12.34 --reference 'RF18 5390' {key}")
    site.run(f"payment record :grid 0.5 --paid-out --reference invoice-7 {key}")
    site.refused(f"payment record ben 1 --reference rf185390 {key}", "was recorded", "12.34 EUR")
    site.refused(f"payment record cal 1 --reference ' ' {key}", "empty")
    moved = {name: nano - before[name] for name, nano in site.balances().items()}
    assert moved == {
        "ana": 0,
        "ben": 12_340_000_000,
        "cal": 0,
        ":grid": -NANO // 2,
        ":community": 0,
    }
    for command in ("deposit ben 1", "withdraw ben", "excuse ben"):
        site.refused(f"payment {command}", "pays by bank transfer")
    site.assert_clean()


@pytest.mark.parametrize("amount", ["0", "1,50", "1e3", "nan", "0.0000000001", "1" * 40, "١٢"])
def test_an_amount_is_a_plain_number(cli, amount):
    finished = cli("payment", "record", "ben", amount, "--reference", "a")
    assert (finished.status, "like 12.50" in finished.err) == (2, True)


@pytest.mark.parametrize("decimals", [0, 6, 18])
def test_credit_is_paid_once_it_is_final_and_collected(site, decimals):
    token, ana = with_token(site, decimals)
    site.download("sunny.csv", "2024-10-01", "2024-10-03", wh=sunny_wh)
    site.run("correct sunny.csv")
    credit_nano, withdraw = site.balances()["ana"], "payment withdraw ana --key ana.json"
    site.refused("payment record ben 1 --reference a", "pays in a token")
    site.refused(withdraw, "could still be corrected")
    site.wait(93 * DAY)
    assert "only out of collected bills" in site.attempt(withdraw).err

    assert "operator's key can withdraw" in site.run("payment deposit ben 100").err
    site.run("payment deposit cal 100")
    site.refused("payment withdraw ana", "cannot withdraw for 'ana'")
    site.refused("payment withdraw ana 500 --key ana.json", "there is no more")
    site.refused("payment withdraw :community --key ana.json", "only the community's payee")
    site.run(withdraw)
    assert token.erc20.balance_of(ana.address) == credit_nano * 10**decimals // NANO > 0
    site.run("payment withdraw ben 50")
    assert token.erc20.balance_of(site.organiser.address) == 850 * 10**decimals
    site.assert_clean()


def test_credit_is_held_for_missing_readings_until_the_treasurer_excuses_them(site):
    token, ana = with_token(site)

    def wh(member, time):
        return None if member == "ana" and time % DAY == 0 else sunny_wh(member, time)

    site.download("gaps.csv", "2024-10-01", "2024-10-03", wh=wh)
    site.run("correct gaps.csv")
    site.run("payment deposit ben 100")
    site.refused("payment excuse ana", "nothing to excuse")
    site.wait(93 * DAY)
    assert "readings are missing" in site.attempt("payment withdraw ana --key ana.json").err
    site.refused("payment excuse ana --key ana.json", "only the treasurer")
    assert "in 2 periods" in site.run("payment excuse ana").out
    site.run("payment withdraw ana 1 --key ana.json")
    assert token.erc20.balance_of(ana.address) == 10**6
    site.assert_clean()


def test_a_period_that_two_months_share_holds_back_nobodys_credit(site):
    with_token(site, first="2024-10-26", stop="2024-11-01")
    assert "settled with the next download" in site.run("correct first.csv").err
    assert not any(
        state.versions[-1].tally.gaps
        for state in site.books().mirror.periods.values()
        if state.versions
    )
    site.download("second.csv", "2024-11-01", "2024-11-02 23:00")
    site.run("correct second.csv")
    assert site.bills() == site.bills_of_a_run("first.csv", "second.csv")


def test_a_deposit_that_cannot_be_made_takes_nothing(site):
    token, _ = with_token(site, decimals=2)
    site.refused("payment deposit ana 1.005", "2 decimals")
    site.refused("payment deposit ana 1000.01", "holds less than")
    token.charge(fee_percent=1)
    assert "keeps a fee" in site.attempt("payment deposit ana 10").err
    owner, accounts = site.organiser.address, site.books().deployment.accounts.address
    assert (token.erc20.balance_of(owner), token.erc20.allowance(owner, accounts)) == (100_000, 0)


def test_posted_vat_and_fees_make_the_balance_what_is_owed(site):
    site.deploy()
    site.run("correct first.csv")
    before, statement = site.balances(), "statement deployment.json --month 2024-10 --out october"
    site.refused("payment invoice ben --reference 7", "--vat, --fee or both")
    site.run("payment invoice ben --vat 1.20 --fee 1.50 --reference 7")
    site.refused("payment invoice ben --fee 1 --reference ' 7'", "was posted")
    site.run("payment invoice ana --vat 0.50 --credit --reference 7")
    moved = {name: (nano - before[name]) / NANO for name, nano in site.balances().items()}
    assert moved == {"ana": 0.5, "ben": -2.7, "cal": 0, ":grid": 0, ":community": 2.2}

    site.refused(f"{statement} --vat 20", "asked for twice")
    site.run(statement)
    with next((site.folder / "october").glob("*.csv")).open(encoding="utf-8-sig") as file:
        due = {row["member"]: Decimal(row["amount_due"]) for row in csv.DictReader(file)}
    assert due["ben"] == round(Decimal(site.bills()["ben"]) / NANO, 2)
    page = next((site.folder / "october").glob("*ben*.html")).read_text()
    assert "Invoiced: VAT of 1.20 and fees of 1.50" in page
    site.assert_clean()


def test_with_a_token_the_operator_cannot_take_a_key_unnoticed(site):
    token, ana = with_token(site)
    site.settings(f'[deployment]\ntoken = "{token.address}"\nkey_delay = "1 second"')
    site.refused(f"deploy community.toml --rpc {site.url} --out other.json", "at least 7 days")
    shown = site.run("payment deposit ana 100").out
    assert "can be vetoed for 14 days" in shown
    assert shown.lower().count(site.organiser.address) == 5

    take = f"member rotate-key ana --member-address {site.organiser.address}"
    site.run(take)
    site.run("member rotate-key ana --withdraw")
    site.wait(15 * DAY)
    assert "Proposed" in site.run(take).out
    site.wait(15 * DAY)
    assert "has the new keys" in site.run(take).out
    site.refused("payment withdraw ana", "withdrawals are held until")
    assert "To undo it" in site.run("member list").out
    site.run("member rotate-key ana --veto --key ana.json")
    site.run("payment withdraw ana --key ana.json")
    assert token.erc20.balance_of(ana.address) == 100 * 10**6
    site.assert_clean()


def test_with_a_token_a_past_day_takes_the_treasurer_too(site):
    with_token(site)
    site.run("correct first.csv")
    site.refused("member add dan --capacity-kw 32000", "max_capacity_kw is 100")
    site.refused("member rotate-key ben --capacity-kw 101", "max_capacity_kw is 100")
    site.refused("member add dan --from 2024-10-01", "the operator is also the treasurer")
    site.run("member add eve")
    assert site.members()["eve"]["first_day"] == "2024-11-06"

    site.run(f"keys hand-over treasurer {site.key('treasurer').address}")
    for command in ("member add dan --from 2024-10-01", "member remove cal --to 2024-10-01"):
        site.refused(command, "have the treasurer run the same command")
        assert "Countersigned" in site.run(f"{command} --key treasurer.json").out
        site.run(command)
    members = site.members()
    assert members["dan"]["first_day"] == members["cal"]["last_day"] == "2024-10-01"
    site.assert_clean()

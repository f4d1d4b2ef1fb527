import csv
from itertools import count

import pytest

from commonwatt.admin.revisions import differing
from commonwatt.ledger.chain.errors import UnreachableError
from commonwatt.ledger.chain.gas import PartSize, Workload
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.state import cells
from commonwatt.model.readings import Readings
from tests.admin.site import DAY, MEMBERS, SETTINGS, local, usual_wh

NOON = local("2024-10-02 12:00")


def revised_wh(member, time):
    """Ben used 2 kWh more in one hour."""
    import_wh, export_wh = usual_wh(member, time)
    return import_wh + 2000 * ((member, time) == ("ben", NOON)), export_wh


def statements(site, deployment):
    site.run(f"statement {deployment} --month 2024-09 --out out")
    with (site.folder / "out/statements.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_withheld_week_gives_the_statements_of_the_complete_month(site):
    def withheld(member, time):
        return None if member == "ben" and time >= local("2024-09-24") else usual_wh(member, time)

    site.deploy(first="2024-09-01", stop="2024-10-01")
    site.run(f"deploy community.toml --rpc {site.url} --out complete.json")
    site.run("correct first.csv --deployment complete.json")
    site.download("withheld.csv", "2024-09-01", "2024-10-01", wh=withheld)
    site.download("week.csv", "2024-09-24", "2024-10-01", ["ben"])

    assert "168 readings of 'ben'" in site.run("correct withheld.csv").err
    assert statements(site, "deployment.json")[1]["missing_slots"] == "168"
    assert "Posted 168 readings, and settled 7 periods" in site.run("correct week.csv").out
    assert statements(site, "deployment.json") == statements(site, "complete.json")
    assert site.bills() == site.bills_of_a_run("first.csv")
    site.assert_clean()


def test_it_shows_the_change_and_posts_only_that(site, monkeypatch):
    site.deploy()
    site.run("correct first.csv")
    before, sent = site.bills(), site.sent()
    site.download("revised.csv", "2024-10-01", "2024-10-03", wh=revised_wh)
    with monkeypatch.context() as patch:
        patch.delenv("COMMONWATT_PASSPHRASE")
        shown = site.run("correct revised.csv --dry-run").out
        assert "Nothing would change" in site.run("correct first.csv").out
    assert site.sent() == sent

    site.run("correct revised.csv")
    assert site.sent() == sent + 2
    assert site.bills() == site.bills_of_a_run("revised.csv")
    more = f"+{(site.bills()['ben'] - before['ben']) / 1e9:.2f}"
    assert ["ben", "0", "1", "+2.000", "0.000", more] in map(str.split, shown.splitlines())
    periods = site.books().mirror.periods
    assert [len(periods[period].versions) for period in (0, 1)] == [1, 2]

    site.run("correct first.csv")
    assert site.bills() == before
    site.assert_clean()


def test_a_download_erases_nothing_that_it_does_not_cover(site):
    site.deploy()
    site.run("correct first.csv")
    before = site.posted(1)
    (site.folder / "gaps.csv").write_text(
        "time,member,import_kwh,export_kwh\n"
        "2024-10-02T11:00,ana,,\n2024-10-02T12:00,ana,0.777,0.888\n2024-10-02T13:00,ana,,\n"
    )
    (site.folder / "one_way.csv").write_text(
        "time,member,import_kwh\n2024-10-02T14:00,ana,0.555\n2024-10-02T15:00,ana,0.444\n"
    )
    site.run("correct gaps.csv")
    site.run("correct one_way.csv")
    after = site.posted(1)
    assert differing(before, after).nonzero()[1].tolist() == [12, 14, 15]
    assert after.import_wh[0, [12, 14, 15]].tolist() == [777, 555, 444]
    assert after.export_wh[0, 14] == before.export_wh[0, 14] > 0


@pytest.mark.parametrize("order", [("first.csv", "second.csv"), ("second.csv", "first.csv")])
def test_two_months_share_a_period_after_the_clocks_change(site, order):
    site.deploy(first="2024-10-26", stop="2024-11-01")
    site.download("second.csv", "2024-11-01", "2024-11-03")
    warnings = site.run(f"correct {order[0]}").err
    if order[0] == "first.csv":
        assert "the readings end within the period until 1 Nov 2024, 23:00" in warnings
        assert "missing" not in warnings
        assert site.bills() == site.bills_of_a_run("first.csv")
    site.run(f"correct {order[1]}")
    assert site.posted(6).present.all()
    assert site.bills() == site.bills_of_a_run("first.csv", "second.csv")
    site.assert_clean()


def test_a_period_waits_for_prices_that_are_not_known_yet(site):
    def prices(stop):
        hours = range(local("2024-10-26"), local(stop), 3600)
        rows = "".join(f"{time},0.{20 + time // 3600 % 17}\n" for time in hours)
        (site.folder / "prices.csv").write_text("time,EUR/kWh\n" + rows)

    prices("2024-11-01")
    site.download("first.csv", "2024-10-26", "2024-11-01")
    text = SETTINGS.replace("import = 0.3", 'import = { file = "prices.csv" }')
    (site.folder / "community.toml").write_text(text)
    site.run(f"deploy community.toml --rpc {site.url}")
    assert "the period from 31 Oct 2024, 23:00 is not settled" in site.run("correct first.csv").err
    assert not site.books().mirror.period(6).tariff

    prices("2024-11-03")
    assert "Posted 0 readings, and settled 1 period" in site.run("correct first.csv").out


def test_it_resumes_wherever_it_was_interrupted(site, monkeypatch):
    monkeypatch.setattr(Workload, "part_size", lambda *_: PartSize(12, 100))
    site.deploy()
    site.download("revised.csv", "2024-10-01", "2024-10-03", wh=revised_wh)
    send, sent = Wallet.send, site.sent()

    def run_one_transaction(file):
        calls = count()

        def failing(wallet, call):
            if next(calls):
                raise UnreachableError("the line is down")
            return send(wallet, call)

        with monkeypatch.context() as patch:
            patch.setattr(Wallet, "send", failing)
            return site.attempt(f"correct {file}").status

    # For each of two days: its readings, its tariff, and two parts.
    assert [run_one_transaction("first.csv") for _ in range(7)] == [2] * 7
    assert site.sent() == sent + 7
    assert site.books().mirror.period(1).settling is not None
    site.run("correct revised.csv")
    assert site.bills() == site.bills_of_a_run("revised.csv")
    site.assert_clean()


def test_what_cannot_be_posted_is_reported(site):
    site.deploy('[deployment]\ncorrection_window = "1 day"')
    site.run("correct first.csv")
    site.wait(4 * DAY)
    before = site.posted(1)
    site.download("late.csv", "2024-10-01", "2024-10-03", wh=revised_wh)
    site.download("early.csv", "2024-09-30", "2024-10-01")
    site.download("now.csv", "2024-11-08", "2024-11-09 06:00", (*MEMBERS, "zoe"))
    site.refused("correct early.csv", "nothing can be posted", "outside the membership")
    warnings = site.run("correct late.csv early.csv now.csv").err
    for words in (
        "1 reading of 'ben', 2 October 2024: the window for corrections has closed",
        "30 September 2024: that is outside the membership",
        "30 readings of 'zoe', 8 to 9 November 2024: no member has that id",
        "the period is not over: run this again after 9 Nov 2024, 23:00",
    ):
        assert words in warnings
    assert not differing(before, site.posted(1)).any()
    assert site.posted(38).present[:, 1:].all()
    site.assert_clean()


def test_the_settings_cannot_change_what_is_fixed(site):
    def change(old, new):
        (site.folder / "community.toml").write_text(SETTINGS.replace(old, new))

    site.deploy()
    change("= 60", "= 30")
    site.refused("correct first.csv", "interval_minutes", "60 for good")
    change("0.3", "30")
    site.refused("correct first.csv", "beyond the deployment's max_price of 3.000000")
    site.settings()
    site.run("correct first.csv")
    change("0.3", "0.4")
    assert "other prices were published for 2 periods" in site.run("correct first.csv").err


def test_a_provider_and_an_operator_each_do_their_part(site):
    site.deploy(f'[deployment]\nprovider = "{site.key("provider").address}"')
    site.refused("correct first.csv", "only the data provider")
    assert "only the operator publishes" in site.run("correct first.csv --key provider.json").err
    assert "settled 2 periods" in site.run("correct first.csv").out
    assert site.bills() == site.bills_of_a_run("first.csv")


def test_a_meter_is_waited_for_and_overruled_only_where_it_differs(site):
    meter = site.key("meter")
    site.deploy(
        f'[deployment.addresses]\nana = {{ meter = "{meter.address}" }}', "2024-11-03", "2024-11-04"
    )
    site.download(
        "part.csv",
        "2024-11-04",
        "2024-11-05",
        wh=lambda member, time: (
            None if member == "ana" and time > local("2024-11-04 03:00") else usual_wh(member, time)
        ),
    )
    warnings = site.run("correct part.csv").err
    assert "4 readings of 'ana', 4 November 2024: they cover only part" in warnings
    assert "not settled yet: 1 period" in warnings

    books, own = site.books(), Readings.missing(1, 24)
    own.present[:], own.import_wh[:] = True, 5
    signed = books.deployment.signing.sign_reading(meter, 1, 0, cells.pack_readings(own)[0])
    books.relay(meter).post_readings(1, [signed])
    assert "overrules what meters signed in 1 case" in site.run("correct part.csv").out
    stated = [usual_wh("ana", local(f"2024-11-04 0{hour}:00"))[0] for hour in range(4)]
    assert site.posted(1).import_wh[0].tolist() == stated + [5] * 20
    site.assert_clean()


def test_a_new_file_is_read_like_those_that_the_settings_name(site):
    def write(name, day):
        rows = (
            f"2024-10-0{day} {hour:02}:00,AT{n},{n * (300 if hour % 2 else 20)}"
            for hour in range(24)
            for n in (1, 2)
        )
        (site.folder / name).write_text("time,meter,consumption\n" + "\n".join(rows))

    write("first.csv", 1)
    write("second.csv", 2)
    keys = 'file = "first.csv"\nunit = "Wh"\nmember = { AT1 = "ana", AT2 = "ben" }'
    (site.folder / "community.toml").write_text(SETTINGS.replace('file = "first.csv"', keys))
    site.run(f"deploy community.toml --rpc {site.url}")
    assert "read with the unit of [[meters]]" in site.run("correct second.csv").err
    assert site.posted(1).import_wh[:, 3].tolist() == [300, 600]


def test_retailers_bill_the_grid_and_a_member_states_its_own_tariff(site):
    retailer = '[settlement]\ngrid_billed_by = "retailer"\n'
    site.deploy(retailer, "2024-09-29", "2024-10-01")
    site.run("correct first.csv")
    balances, before = site.balances(), statements(site, "deployment.json")
    assert balances[":grid"] == 0
    assert 0 < -balances["ben"] < site.bills_of_a_run("first.csv", more=retailer)["ben"]

    site.settings(retailer + '[[members]]\nid = "ben"\nretail_import = 0.5')
    site.run("correct first.csv")
    after = statements(site, "deployment.json")
    assert float(after[1]["saving"]) > float(before[1]["saving"])
    assert (after[1]["amount_due"], after[2]) == (before[1]["amount_due"], before[2])


def test_statements_say_what_is_estimated_until_a_measurement_replaces_it(site):
    site.deploy(first="2024-09-29", stop="2024-10-01")
    header, *rows = (site.folder / "first.csv").read_text().splitlines()
    marked = [row for row in rows if ",ben," in row][:3]
    lines = [f"{header},quality", *(f"{row},{'estimated' * (row in marked)}" for row in rows)]
    (site.folder / "early.csv").write_text("\n".join(lines))
    site.run("correct early.csv")
    ana, ben, *_ = statements(site, "deployment.json")
    drawn_kwh = sum(float(row.split(",")[2]) for row in marked)
    assert (ana["estimated_slots"], ben["estimated_slots"]) == ("0", "3")
    assert ben["estimated_import_kwh"] == f"{drawn_kwh:.3f}"
    assert "estimates for 3 slots" in (site.folder / "out" / ben["page"]).read_text()

    assert "Nothing would change" in site.run("correct first.csv").out
    assert "estimated_slots" not in statements(site, "deployment.json")[1]

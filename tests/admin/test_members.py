import json
import re

import pandapower
import pytest

from commonwatt.grid.feeder import open_feeder
from commonwatt.inputs.load import load_settings
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from tests.admin.site import DAY, MEMBERS, local, usual_wh

EVERYONE = (*MEMBERS, "dan")


def test_a_member_is_billed_for_its_own_days_and_keeps_its_balance(site):
    site.deploy(first="2024-11-02", stop="2024-11-04")
    site.run("member add dan --from 2024-11-04")
    site.run("member remove ben")
    site.wait(3 * DAY)
    site.download("week.csv", "2024-11-02", "2024-11-08", EVERYONE)
    assert "96 readings of 'ben'" in site.run("correct week.csv").err

    dates = (
        '[[members]]\nid = "dan"\njoined = 2024-11-04\n[[members]]\nid = "ben"\nleft = 2024-11-05'
    )
    assert site.bills() == site.bills_of_a_run("week.csv", more=dates)
    assert site.members()["ben"]["last_day"] == "2024-11-05"
    site.run("payment record ben 1 --reference last")
    site.assert_clean()


def test_what_cannot_be_done_to_the_roll(site):
    site.deploy("[deployment]\nmax_members = 4")
    site.key("stranger")
    site.refused("member add ana", "is or was a member")
    site.refused("member add :grid", "no id")
    site.refused("member add dan --key stranger.json", "only the operator")
    site.refused("member add dan --member-address 0x12", "40 hexadecimal")
    site.refused("member remove anna", "did you mean 'ana'")
    site.refused("member remove ana --key stranger.json", "only the operator")
    site.refused("member list --deployment nowhere.json", "commonwatt deploy")
    site.run("member remove ana --to 2024-11-30")
    site.refused("member remove ana --to 9999-12-31", "cannot be made longer")
    site.run("member add dan")
    assert site.members()["dan"]["first_day"] == "2024-11-05"
    site.refused("member add eve", "all 4 places are taken")


def test_an_admission_that_failed_leaves_no_wrong_name(site, monkeypatch):
    site.deploy()
    with monkeypatch.context() as patch:
        patch.setattr(Relay, "admit", lambda *_: (_ for _ in ()).throw(ConnectionError("gone")))
        site.refused("member add dan", "gone")
    site.run("member add eve")
    assert list(site.members()) == [*MEMBERS, "eve"]


def test_a_new_member_is_completed_from_the_settings(site):
    retailer = '[settlement]\ngrid_billed_by = "retailer"\n'
    site.deploy(retailer)
    site.settings(retailer + '[[members]]\nid = "dan"\njoined = 2024-10-20\nretail_import = 0.4')
    site.run("member add dan --capacity-kw 7.5")
    dan = site.members()["dan"]
    assert (dan["first_day"], dan["capacity_kw"]) == ("2024-10-20", "7.5")
    assert site.books().deployed.labels.members[3].retail_import_micro == 400_000


@pytest.fixture
def ana(site):
    """She has a key of her own, in ana.json."""
    key = site.key("ana")
    site.deploy(f'[deployment.addresses]\nana = {{ member = "{key.address}" }}')
    return key


def test_a_member_replaces_its_own_key_at_once_but_not_its_meter(site, ana):
    new = site.key("new")
    site.refused(f"member rotate-key ana --meter-address {new.address} --key ana.json", "operator")
    site.run(f"member rotate-key ana --member-address {new.address} --key ana.json")
    assert site.members()["ana"]["address"] == new.address
    site.refused(f"member rotate-key ana --member-address {ana.address} --key ana.json", "operator")
    site.assert_clean()


def test_a_lost_key_is_replaced_after_the_delay(site, ana):
    command = f"member rotate-key ana --member-address {site.key('new').address}"
    assert "From 19 Nov 2024" in site.run(command).out
    site.wait(13 * DAY)
    assert "From 19 Nov 2024" in site.run(command).out
    assert site.members()["ana"]["address"] == ana.address
    site.wait(DAY + 60)
    assert "has the new keys" in site.run(command).out
    assert site.members()["ana"]["address"] != ana.address
    site.assert_clean()


def test_a_member_vetoes_or_consents_as_the_list_tells_it(site, ana):
    meter = site.key("meter")
    propose = f"member rotate-key ana --meter-address {meter.address} --capacity-kw 12.345"
    site.refused("member rotate-key ana --veto --key ana.json", "nothing to veto")
    site.run(propose)
    site.refused("member rotate-key ana --veto", "cannot veto")
    site.run("member rotate-key ana --veto --key ana.json")
    site.wait(15 * DAY)
    assert "Proposed" in site.run(propose).out
    assert site.members()["ana"]["meter_address"] is None

    consent = re.search("To consent: commonwatt (.*)", site.run("member list").out)[1]
    site.run(f"{consent} --key ana.json")
    assert site.members()["ana"]["meter_address"] == meter.address
    site.assert_clean()


def test_a_larger_meter_lets_a_larger_reading_in(site):
    def wh(member, time):
        return (80_000, 0) if time == local("2024-10-01 19:00") else usual_wh(member, time)

    site.deploy()
    site.download("big.csv", "2024-10-01", "2024-10-02", ["ben"], wh)
    site.refused("correct big.csv", "'ben' has 80,000 Wh at 1 Oct 2024, 19:00", "--capacity-kw")
    site.run("member rotate-key ben --capacity-kw 100")
    site.run("correct big.csv")
    assert site.posted(0).import_wh[1, 19] == 80_000


def test_an_operator_hands_on_its_role_with_the_members_that_it_acts_for(site, ana):
    new = site.key("new")
    site.refused(f"keys hand-over operator {new.address} --key new.json", "only the operator")
    site.refused("keys hand-over operator 0x" + "00" * 20, "nobody holds")
    site.run(f"keys hand-over operator {new.address}")
    site.run(f"keys hand-over grid_payee {ana.address}")
    listed, old = json.loads(site.run("member list --json").out), site.organiser.address
    assert list(listed["roles"].values()) == [new.address, old, old, ana.address, old]
    assert [one["address"] for one in listed["members"]] == [ana.address, new.address, new.address]
    site.refused("member add dan", "only the operator")
    site.run("member add dan --key new.json")
    site.assert_clean()


def test_a_new_tenant_takes_over_a_meter(site):
    site.deploy(first="2024-11-04", stop="2024-11-05")
    site.run("member remove ben")
    site.run("member add dan --from 2024-11-06")
    site.wait(4 * DAY)
    site.download("shared.csv", "2024-11-05", "2024-11-07")
    site.download("later.csv", "2024-11-07", "2024-11-08")
    site.run("correct shared.csv")
    site.settings('[[meters]]\nfile = "shared.csv"\nmember = { ben = "dan" }')
    site.run("correct shared.csv")
    assert "left out" not in site.run("correct later.csv").err
    present = [site.posted(period).present.all(axis=1)[[1, 3]].tolist() for period in (1, 2, 3)]
    assert present == [[True, False], [False, True], [False, True]]


def test_the_feeders_model_is_published_with_a_connection_for_each_member(site):
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, buses[0])
    pandapower.create_line(net, *buses, 0.1, "NAYY 4x50 SE")
    pandapower.to_json(net, str(site.folder / "feeder.json"))
    grid = '[grid]\nfile = "feeder.json"\n[grid.buses]\nana = 1\nben = 1\ncal = 0\n'
    site.deploy(grid)
    site.refused("member add dan", "'dan' has no bus")
    site.settings(grid + "dan = 1")
    site.run("member add dan")
    networks = GenomeMirror(site.books().mirror).networks()
    path = site.folder / "community.toml"
    expected = open_feeder(load_settings(path).grid, path, EVERYONE).network.to_bytes()
    assert (len(networks), networks[2]) == (2, expected)
    site.assert_clean()


def test_a_change_of_tenant_that_is_reported_late_bills_the_energy_once(site, monkeypatch):
    site.deploy(stop="2024-10-05")
    site.run("correct first.csv")
    before = site.bills()
    with monkeypatch.context() as patch:
        patch.setattr(Relay, "trim", lambda *_: (_ for _ in ()).throw(ConnectionError("gone")))
        assert site.attempt("member remove cal --to 2024-10-02").status == 2
    site.refused("correct first.csv", "member remove cal --to 2024-10-02")
    site.run("member remove cal --to 2024-10-02")
    site.run("member add dan --from 2024-10-03")
    site.download("dan.csv", "2024-10-03", "2024-10-05", ["dan"], lambda _, t: usual_wh("cal", t))
    site.run("correct dan.csv")
    after = site.bills()
    assert after["cal"] + after.pop("dan") == before["cal"] > after["cal"] > 0
    assert after | {"cal": 0} == before | {"cal": 0}
    site.run("statement deployment.json --month 2024-10 --out october")
    site.assert_clean()

    site.wait(93 * DAY)
    site.refused("member remove ben --to 2024-10-02", "no longer be corrected", "2024-10-04 or")


def test_a_mistyped_hand_over_is_made_again(site):
    site.deploy()
    heir = site.key("heir")
    site.run(f"keys hand-over operator 0x{'12' * 20}")
    assert "can take it back" in site.run("member list").out
    assert "3 members" in site.run(f"keys hand-over operator {heir.address}").out
    site.run("member add dan --key heir.json")
    site.refused(f"keys hand-over operator {site.organiser.address}", "only the operator")
    assert {entry["address"] for entry in site.members().values()} == {heir.address}
    site.assert_clean()

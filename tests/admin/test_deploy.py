import json
from fractions import Fraction

import pytest

from commonwatt.admin.deploying import DemoClock, deploy_community
from commonwatt.admin.specification import specify
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node import Node
from tests.admin.site import DAY, SETTINGS, Site, local
from tests.tools import require

OTHER = "0x" + "ab" * 20


def test_the_settings_become_the_terms(site):
    ana, meter, operator = site.key("ana"), site.key("meter"), site.key("operator")
    site.deploy(
        f"""
        [settlement]
        grid_billed_by = "retailer"
        [[members]]
        id = "ben"
        joined = 2024-10-02
        left = 2024-12-31
        capacity_kw = 11
        retail_import = 0.41
        [deployment]
        reading_window = "6 hours"
        correction_window = "400 days"
        key_delay = "1 day"
        min_price = -0.5
        max_price = 2
        max_fee = 0.02
        max_members = 7
        credit_limit = 150.5
        operator = "{operator.address}"
        treasurer = "{OTHER}"
        [deployment.addresses]
        ana = {{ member = "{ana.address}", meter = "{meter.address}" }}
        """
    )
    books = site.books()
    terms, roles, members = books.terms, books.mirror.roles, site.members()
    assert (terms.genesis, terms.max_members) == (local("2024-10-01"), 7)
    assert terms.retailer_bills_grid
    assert (terms.reading_window, terms.correction_window) == (6 * 3600, 400 * DAY)
    assert terms.key_delay == DAY
    bounds = (terms.min_price_micro, terms.max_price_micro, terms.max_fee_micro)
    assert bounds == (-500_000, 2_000_000, 20_000)
    assert books.mirror.payment_terms.credit_limit_nano == 150_500_000_000
    organiser = site.organiser.address
    assert roles.to_abi() == (operator.address, organiser, OTHER, organiser, organiser)
    assert [members["ana"][key] for key in ("address", "meter_address")] == [
        ana.address,
        meter.address,
    ]
    ben = [members["ben"][key] for key in ("address", "first_day", "last_day", "capacity_kw")]
    assert ben == [operator.address, "2024-10-02", "2024-12-31", "11"]
    assert books.deployed.labels.members[1].retail_import_micro == 410_000
    site.assert_clean()


def test_no_name_goes_on_the_chain_and_no_secret_into_the_file(site):
    site.deploy()
    head = site.node.block().number
    blocks = [site.node.request("eth_getBlockByNumber", hex(n), True) for n in range(head + 1)]
    sent = "".join(one["input"] for block in blocks for one in block["transactions"])
    assert b"Europe/Vienna".hex() in sent
    assert b"Lindenweg".hex() not in sent
    written = json.loads((site.folder / "deployment.json").read_text())
    assert written.keys() == {"format", "rpc", "chain_id", "address", "labels"}
    assert written["rpc"] == site.url


@pytest.mark.parametrize("shape", ["http://user:hunter2@{}", "http://{}/?key=hunter2"])
def test_a_url_with_a_secret_stays_in_the_environment(site, monkeypatch, shape):
    site.download("first.csv", "2024-10-01", "2024-10-02")
    site.settings()
    monkeypatch.setenv("COMMONWATT_RPC", shape.format(site.url.removeprefix("http://")))
    finished = site.run("deploy community.toml")
    assert "hunter2" not in finished.out + finished.err
    assert "hunter2" not in (site.folder / "deployment.json").read_text()
    assert len(site.members()) == 3
    monkeypatch.delenv("COMMONWATT_RPC")
    site.refused("member list", "names no node")


def test_a_public_chain_is_refused_unless_allowed(cli, tmp_path, monkeypatch):
    require("anvil")
    monkeypatch.chdir(tmp_path)
    with start_node("anvil", options=["--chain-id", "100"]) as url:
        site = Site(tmp_path, url, cli)
        site.download("first.csv", "2024-10-01", "2024-10-02")
        site.settings()
        site.refused(f"deploy community.toml --rpc {url}", "Gnosis", "load curve")
        assert "on chain 100" in site.run(f"deploy community.toml --rpc {url} --allow-public").out


def test_a_deployment_file_is_never_overwritten(site):
    site.deploy()
    site.refused(f"deploy community.toml --rpc {site.url}", "deployment.json", "exists")
    site.refused(f"deploy community.toml --rpc {site.url} --out first.csv/d.json", "is a file")
    site.refused(f"deploy community.toml --rpc {site.url} --out other.txt", ".json")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("max_members = 2", "there are 3 members"),
        ("max_price = 0.2", "beyond the deployment's max_price"),
        ("max_fee = 0", "beyond the deployment's max_fee"),
        ("min_price = 1\nmax_price = 0", "swap them"),
        ('provider = "none"', "nobody else can state the readings of 'ana'"),
        (f'token = "{OTHER}"', "no ERC-20 token"),
        ('treasurer = "0xAb' + "ab" * 19 + '"', "checksum"),
        (f"treasurer = {OTHER}", "between quotes"),
        ("reading_window = 48", '"6 hours"'),
        ('key_delay = "0 days"', "longer than zero"),
        ('corection_window = "1 day"', "did you mean 'correction_window'"),
    ],
)
def test_senseless_settings_cost_no_gas(site, table, words):
    site.download("first.csv", "2024-10-01", "2024-10-02")
    site.settings(f"[deployment]\n{table}")
    site.refused(f"deploy community.toml --rpc {site.url}", "community.toml", words)
    assert not (site.folder / "deployment.json").exists()


def test_a_key_with_no_ether_is_funded_only_by_a_development_node(site, monkeypatch):
    request = Node.request
    monkeypatch.setattr(
        Node,
        "request",
        lambda node, method, *rest: (
            "besu/v25" if method == "web3_clientVersion" else request(node, method, *rest)
        ),
    )
    site.download("first.csv", "2024-10-01", "2024-10-02")
    site.settings()
    site.refused(f"deploy community.toml --rpc {site.url}", site.organiser.address, "no ether")


def test_a_community_with_no_meter_files_yet(site):
    text = SETTINGS.replace('[[meters]]\nfile = "first.csv"', "") + '[[members]]\nid = "ana"'
    (site.folder / "community.toml").write_text(text)
    finished = site.run(f"deploy community.toml --rpc {site.url} --from 2024-09-01")
    assert "no meter file" not in finished.err
    assert site.members()["ana"]["first_day"] == "2024-09-01"


def test_a_name_that_the_meter_files_lack_is_pointed_out(site):
    site.download("first.csv", "2024-10-01", "2024-10-02")
    (site.folder / "community.toml").write_text(SETTINGS + '[[members]]\nid = "anna"')
    finished = site.run(f"deploy community.toml --rpc {site.url}")
    assert "no meter file has 'anna'" in finished.err


def test_a_demo_clock_has_its_own_origin_and_rate(site):
    site.download("first.csv", "2024-10-01", "2024-10-02")
    site.settings()
    spec, origin = specify(site.folder / "community.toml", "pool"), site.node.block().time
    deployment = deploy_community(
        site.node, site.organiser, spec, DemoClock(origin, 1000, Fraction(60))
    )
    site.node.set_time(origin + 600)
    assert deployment.time() == 1000 + 600 * 60


def test_a_day_is_settled_on_ganache(cli, tmp_path, monkeypatch):
    require("ganache")
    monkeypatch.chdir(tmp_path)
    with start_node("ganache") as url:
        site = Site(tmp_path, url, cli)
        site.deploy(stop="2024-10-02")
        site.run("correct first.csv")
        assert site.bills() == site.bills_of_a_run("first.csv")
        site.assert_clean()

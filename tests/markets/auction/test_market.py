import json

import pytest

import commonwatt
from commonwatt.examples import village
from commonwatt.inputs.load import load_community
from commonwatt.markets.auction.market import AuctionMarket
from commonwatt.markets.market import Market
from commonwatt.reports.parts.auction import gains_nano
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from tests.simulation.communities import sunny_days, write_community


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    village.write(folder)
    return folder / "community.toml"


def run(cli, community, out, *options):
    finished = cli("run", community, "--out", out, "--chain", "none", *options)
    assert finished.status == 0, finished.err
    return json.loads((out / "summary.json").read_text()), (out / "report.html").read_text("utf-8")


def test_a_run_reports_the_epsilon_reached(cli, community, tmp_path):
    summary, report = run(cli, community, tmp_path, "--from", "2016-06-20", "--to", "2016-06-23")
    figures = summary["auction"]
    assert 0 < figures["at_rest"] <= figures["auctions"] < 4 * 96
    assert 0 < figures["mean_epsilon_micro"] < figures["max_epsilon_micro"] < 112_000
    assert "workers" not in figures
    assert f"{figures['max_epsilon_micro'] / 1e6:.4f} EUR in the worst" in report


def test_a_first_day_without_history_says_that_no_auction_was_held(cli, community, tmp_path):
    summary, report = run(cli, community, tmp_path, "--to", "2016-01-01")
    assert summary["auction"]["auctions"] == 0
    assert "No auction was held" in report


def test_a_bad_worker_address_stops_the_run(cli, community, tmp_path):
    finished = cli("run", community, "--out", tmp_path / "run", "--worker", "nowhere")
    assert finished.status == 2
    assert "--worker 'nowhere' is no address" in finished.err
    assert not (tmp_path / "run").exists()


def test_cautious_orders_are_delivered_more_fully_and_the_report_names_the_losers(
    tmp_path, monkeypatch
):
    def played(market="auction"):
        return Simulation(make_scenario(community, Options(market))).run()

    def delivered(results):
        return results.bills.delivered_wh.sum() / results.trades.wh.sum()

    community = load_community(path := write_community(tmp_path, sunny_days(24 * 20)))
    results = played()
    pooled_nano = played("pool").bills.bill_nano.sum(axis=1)
    assert gains_nano(results) == (pooled_nano - results.bills.bill_nano.sum(axis=1)).tolist()
    commonwatt.run_market(path, tmp_path / "out", chain="none")
    assert "Who gained by the auction, and who lost" in (tmp_path / "out/report.html").read_text(
        "utf-8"
    )
    monkeypatch.setattr(AuctionMarket, "order", Market.order)
    assert delivered(results) > delivered(played()) + 0.02

import json

import pytest

from commonwatt.examples import village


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

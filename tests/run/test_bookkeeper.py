"""A run's ledger and audit are the same in this process and in a second one."""

from dataclasses import replace

import psutil
import pytest

import commonwatt
from commonwatt.simulation import bookkeeper, recording
from commonwatt.simulation.bookkeeper import Bookkeeper
from tests.run.communities import write_community


@pytest.fixture(scope="module")
def handed(tmp_path_factory):
    """What a real run hands to its bookkeeper, and the ledger that it leaves."""
    folder, briefs, batches = tmp_path_factory.mktemp("run"), [], []

    class Watched(Bookkeeper):
        def take(self, batch):
            briefs.append(self._brief)
            batches.append(batch)
            super().take(batch)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recording, "Bookkeeper", Watched)
        commonwatt.run_market(write_community(folder), folder / "out")
    return briefs[0], batches, (folder / "out/ledger.jsonl").read_bytes()


@pytest.fixture
def keeper(handed, tmp_path, monkeypatch):
    """One that holds the first batch, and starts its process with the second."""
    brief, batches, _ = handed
    first_bytes = sum(len(log.data) for log in batches[0].logs)
    monkeypatch.setattr(bookkeeper, "_LONG_RUN_BYTES", first_bytes + 1)
    keeper = Bookkeeper(replace(brief, path=tmp_path / "ledger.jsonl"))
    yield keeper
    keeper.close()
    assert not children()


def children():
    return [one for one in psutil.Process().children() if bookkeeper.__name__ in one.cmdline()]


def verdict_on(keeper, batches):
    for batch in batches:
        keeper.take(batch)
    return keeper.verdict()


def test_a_second_process_writes_the_same_ledger_and_finds_other_bills(
    handed, keeper, tmp_path, monkeypatch
):
    _, batches, ledger = handed
    (tmp_path / "numpy.py").write_text("raise SystemExit('the working folder was imported')")
    monkeypatch.chdir(tmp_path)
    first, *others = batches[1].simulated_nano[1]
    altered = replace(batches[1], simulated_nano={1: [first + 1, *others]})
    for batch in (batches[0], altered, *batches[2:]):
        keeper.take(batch)
    assert keeper._child is not None

    verdict = keeper.verdict()
    (finding,) = verdict.findings
    assert (finding.period, finding.problem) == (1, "the chain's bills are not the simulation's")
    assert (tmp_path / "ledger.jsonl").read_bytes() == ledger
    assert verdict.checked["bills"] == 12


def test_its_failure_to_write_is_raised_here(handed, keeper, tmp_path):
    (tmp_path / "ledger.jsonl").mkdir()
    with pytest.raises(IsADirectoryError) as raised:
        verdict_on(keeper, handed[1])
    assert raised.value.filename == str(tmp_path / "ledger.jsonl")


def test_its_death_gets_one_message(handed, keeper):
    *batches, last = handed[1]
    for batch in (*batches, replace(last, closing=None)):
        keeper.take(batch)
    (child,) = children()
    child.kill()
    with pytest.raises(commonwatt.CommonwattError, match=r"audits the run died \(status -9\)"):
        verdict_on(keeper, [replace(last, logs=())])

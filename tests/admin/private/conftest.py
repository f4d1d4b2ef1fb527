import pytest


@pytest.fixture(autouse=True)
def short_rows(monkeypatch):
    """The first months here have a day or two, and py-evm takes 10 ms for each place in a row."""
    monkeypatch.setattr("commonwatt.admin.deploying.row_length_for", lambda terms: 64)

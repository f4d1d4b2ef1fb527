"""Deploying the contracts of version 1, as the first release compiled them."""

from contextlib import contextmanager
from unittest.mock import patch

from commonwatt.ledger.state.terms import Terms


@contextmanager
def deploying_version_1():
    usual = Terms.usual
    with patch.object(Terms, "usual", lambda *arguments: usual(*arguments).changed(version=1)):
        yield

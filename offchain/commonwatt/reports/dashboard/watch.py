"""Keeps the board up to date with a source of records."""

import logging
from collections.abc import Callable

from commonwatt.audit.sources import Audit
from commonwatt.model.errors import CommonwattError
from commonwatt.reports.dashboard.board import Board
from commonwatt.reports.dashboard.view import View
from commonwatt.reports.section import Section

_LOG = logging.getLogger(__name__)


class Watch:
    def __init__(self, first: Audit, view: View) -> None:
        self._view = view
        self._sections = view.sections(first)
        self._is_cut_off = False
        if (ledger := first.ledger) is None:
            self.board = Board("Commonwatt", "The records are damaged")
        else:
            description = ledger.mirror.description
            subtitle = (
                f"Market: {description.market}. Times are those of {description.timezone.key}."
            )
            self.board = Board(ledger.labels.name, subtitle)
        self.board.show(self._sections)

    def update(self, poll: Callable[[], Audit]) -> None:
        """While the source is away, the last figures stay up under a notice."""
        try:
            audit = poll()
        except CommonwattError as error:
            if not self._is_cut_off:
                _LOG.warning("%s. The dashboard keeps trying", error)
            self._is_cut_off = True
            advice = "These are the last figures read. They catch up when the node is back."
            notice = Section("The node cannot be read", [f"{error}.", advice], tone="caution")
            self.board.show({"outage": notice} | self._sections)
        else:
            if self._is_cut_off:
                _LOG.warning("the node is back")
            self._is_cut_off = False
            self._sections = self._view.sections(audit)
            self.board.show(self._sections)

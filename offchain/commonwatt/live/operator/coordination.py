"""The operator's part in the equilibrium search: it adds up grid power, and sees no device."""

import logging
from collections.abc import Sequence

from pydantic import BaseModel

from commonwatt.inputs.settings.equilibrium import EquilibriumSettings
from commonwatt.live.runtime import search_wire as wire
from commonwatt.live.runtime.messages import CALL, OPENING, REPORT
from commonwatt.live.runtime.peers import Peers, Task, Turn
from commonwatt.live.runtime.services import Services
from commonwatt.live.runtime.timing import plan_by, plan_from
from commonwatt.markets.equilibrium.coordinator import Coordinator
from commonwatt.markets.equilibrium.game import GameRules, Link
from commonwatt.markets.equilibrium.graph import open_links
from commonwatt.model.tariff import Tariff

_NOTE = "search"
# A household that waits out a silent neighbour must not be taken for silent itself.
_PATIENCE = 3

_log = logging.getLogger(__name__)


class _Begun(BaseModel):
    """A search is held once: a second would have the first's rounds, and so its signatures."""


class Coordination:
    def __init__(
        self, services: Services, peers: Peers, settings: EquilibriumSettings, links: Sequence[Link]
    ) -> None:
        self._services, self._view, self._peers = services, services.view, peers
        self._settings, self._links = settings, links
        peers.listen(REPORT)

    def act(self) -> None:
        view, journal, period = self._view, self._services.journal, self._view.period + 1
        tariff = view.mirror.period(period).tariff
        is_time = plan_from(view.schedule, period) <= view.now < plan_by(view.schedule, period)
        if tariff and is_time and not journal.note(_NOTE, _Begun, period):
            journal.keep(_NOTE, _Begun(), period)
            self._services.loop.start("the equilibrium search", self._search(period, tariff))

    def _search(self, period: int, tariff: Tariff) -> Task[None]:
        view, peers, settings = self._view, self._peers, self._settings
        timeline = view.schedule.timeline(period)
        members = view.members_in(period)
        range_wh = settings.grid_range_wh(timeline.slot_hours)
        terms = GameRules.of(
            tariff, view.terms.rule, range_wh, wardrop=settings.variant == "wardrop"
        )
        stated = [link for link in self._links if set(link.ends) <= set(members)]
        links = stated if self._links else open_links(members)
        peers.expect_everyone()
        # Retained, for the households that see the block a moment later, or have just started.
        peers.say(OPENING, Turn(timeline.start), wire.opening_of(terms, links), retain=True)

        limit = self._services.until(plan_by(view.schedule, period)).times(_PATIENCE)
        coordinator = Coordinator(terms, members, settings.max_rounds)
        call = coordinator.call
        while call.verdict == "searching":
            turn = Turn(timeline.start, call.round)
            bodies = yield from peers.gather(REPORT, turn, call.members, limit)
            call = coordinator.collect(wire.reports_in(bodies, call.round, terms))
            peers.say(CALL, Turn(timeline.start, call.round), wire.call_body(call))
        _log.log(
            logging.INFO if call.verdict == "converged" else logging.WARNING,
            "period %d: the search %s after %d rounds, with %d of %d members",
            *(period, call.verdict, call.round - 1, len(call.members), len(members)),
        )

"""Signing and posting the meter's readings, until the chain is seen to hold them."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.records import PROVIDER_RANK
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.metering import HELD, Metering
from commonwatt.live.runtime.outbox import Job
from commonwatt.model.readings import Readings

_BACKLOG_PERIODS = 8

_log = logging.getLogger(__name__)


def metered(home: Home, period: int) -> Readings:
    """One row. It holds only what the contract takes, so that no one slot can keep the rest out."""
    slots = home.view.terms.period_slots
    capacity_wh = home.view.mirror.members[home.number].meter_in(period).capacity_wh
    rows = home.services.journal.run(
        "SELECT slot - ?1, import_wh, export_wh FROM slots"
        " WHERE slot >= ?1 AND slot < ?1 + ?2 AND max(import_wh, export_wh) <= ?3"
        " AND posted IS NOT ?4",
        *(period * slots, slots, capacity_wh, HELD),
    )
    slot, import_wh, export_wh = np.array(rows, np.int64).reshape(-1, 3).T
    readings = Readings.missing(1, slots)
    readings.import_wh[0, slot], readings.export_wh[0, slot] = import_wh, export_wh
    readings.present[0, slot] = True
    return readings.only(home.enrolled(period)[None])


class Poster:
    def __init__(self, home: Home, metering: Metering, meter_key: Key) -> None:
        self._home, self._view, self._journal = home, home.view, home.services.journal
        self._metering, self._key = metering, meter_key

    def jobs(self) -> Iterator[Job]:
        home, view = self._home, self._view
        # With no reading at all it says so, and the others need not wait for it.
        unanswered = {
            period
            for period, state in view.mirror.periods.items()
            if home.number not in state.readings
            and not state.versions
            and self._belongs(period)
            and self._may_post(period)
        }
        for period in sorted(unanswered | self._unposted()):
            end = view.schedule.end(period)
            if view.now >= end and self._metering.is_ready(end):
                yield from self._job(period)

    def _job(self, period: int) -> Iterator[Job]:
        home, view = self._home, self._view
        view.recall(period)
        state, slots = view.mirror.period(period), view.terms.period_slots
        rank, posted = state.readings.get(home.number, (0, cells.missing_row(slots)))
        held = cells.unpack_readings([posted])
        # Else the meter's thread could add a slot in between, which would be closed unseen.
        with self._journal.atomically():
            own = metered(home, period)
            has_news = rank == 0 or (rank < PROVIDER_RANK and (own.present & ~held.present).any())
            if not (has_news and self._belongs(period)):
                self._close(period)
                return
        if self._has_closed(period):
            _log.warning("period %d: corrections have closed, so its reading is not posted", period)
            self._close(period)
        elif not self._may_post(period):
            _log.warning("period %d: only the data provider can still post its reading", period)
            self._close(period)
        else:
            # A slot that was posted stands, even if this journal is new and lacks it.
            own = own.only(~held.present)
            both = Readings(
                own.import_wh + held.import_wh,
                own.export_wh + held.export_wh,
                own.present | held.present,
            )
            signed = view.deployment.signing.sign_reading(
                self._key, period, home.number, cells.pack_readings(both)[0], revision=rank + 1
            )
            post = partial(home.services.relay.post_readings, period, [signed])
            yield Job(f"post the reading of period {period}", post)

    def _has_closed(self, period: int) -> bool:
        """The view may have forgotten such a period. One with no tariff stays open for good."""
        view = self._view
        if view.now < view.terms.corrections_by(period, 0):
            return False
        published_at = view.deployment.community.read("tariffPublishedAt", period)
        return bool(published_at and view.now >= view.terms.corrections_by(period, published_at))

    def _may_post(self, period: int) -> bool:
        mirror, number = self._view.mirror, self._home.number
        is_ours = mirror.members[number].meter_in(period).key == self._key.address
        return is_ours and mirror.meter_may_post(period, number, self._view.now)

    def _belongs(self, period: int) -> bool:
        return bool(self._home.meter.tenure(period, self._view.terms.period_slots))

    def _unposted(self) -> set[int]:
        query = "SELECT DISTINCT slot / ? FROM slots WHERE posted IS NULL AND slot >= 0 LIMIT ?"
        return set(self._journal.column(query, self._view.terms.period_slots, _BACKLOG_PERIODS))

    def _close(self, period: int) -> None:
        slots = self._view.terms.period_slots
        self._journal.run(
            "UPDATE slots SET posted = ? WHERE posted IS NULL AND slot >= ? AND slot < ?",
            *(self._view.block.number, period * slots, (period + 1) * slots),
        )

"""A household's recent past, from its journal, and what it expects of the future."""

from collections.abc import Iterable

import numpy as np

from commonwatt.household.forecast import MEMORY_DAYS, ORDER_MEMORY_DAYS, Method, forecast_wh
from commonwatt.household.plan import Period
from commonwatt.household.pool_prices import PoolPriceHistory, PoolPrices
from commonwatt.live.runtime.journal import Journal
from commonwatt.live.runtime.view import View
from commonwatt.model.registry import BATTERIES, CARS
from commonwatt.model.rule import Bills
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS, STAGE_SECONDS
from commonwatt.model.units import Bools, Floats, Ints

CURTAILMENT = "curtailment"
"""Among the devices' loads: what an inverter has cut, or is taken to have."""

# What the meter would have shown with every device at rest. Metered slots overrule the history.
_UNDISTURBED = """
    SELECT slot, net_wh FROM history WHERE slot >= ?1 AND slot < ?2
        AND slot NOT IN (SELECT slot FROM slots WHERE slot >= ?1)
    UNION ALL
    SELECT slot, import_wh - export_wh - coalesce(sum(wh), 0)
    FROM slots LEFT JOIN loads USING (slot) WHERE slot >= ?1 AND slot < ?2 GROUP BY slot
"""
_WITHOUT = """
    SELECT import_wh - export_wh
        - (SELECT coalesce(sum(wh), 0) FROM loads WHERE slot = ?1 AND device IN (?2, ?3, ?4))
    FROM slots WHERE slot = ?1
"""
_PRICES = "SELECT * FROM prices WHERE slot >= ? AND slot < ?"


class History:
    """Slots count from the deployment's first."""

    def __init__(self, journal: Journal, view: View) -> None:
        self._journal, self._view = journal, view
        self.day = DAY_SECONDS // view.terms.slot_seconds
        self._depth = (ORDER_MEMORY_DAYS + 1) * self.day

    def forecast_wh(self, slots: Ints, method: Method = forecast_wh) -> Ints:
        """Without the devices, from what has been measured before the present slot."""
        now = min(self._view.slot, int(slots[0]))
        first = now - self._depth
        past_wh, seen = self._table(_UNDISTURBED, first, now, columns=1)
        # The forecast leans on the last slot, so the past ends where the meter has got to.
        known = np.s_[: len(np.trim_zeros(seen, "b"))]
        return np.asarray(method(past_wh[:, known], seen[None, known], slots - first, self.day)[0])

    def undisturbed_wh(self, first: int, stop: int) -> Floats:
        past_wh, seen = self._table(_UNDISTURBED, first, stop, columns=1)
        return np.where(seen, past_wh, np.nan)

    def metered_wh(self, slot: int) -> int | None:
        query = "SELECT import_wh - export_wh FROM slots WHERE slot = ?"
        return next(iter(self._journal.column(query, slot)), None)

    def base_wh(self, slot: int) -> int | None:
        """What the meter would have shown with no car, no battery and no export cap."""
        return next(iter(self._journal.column(_WITHOUT, slot, CARS, BATTERIES, CURTAILMENT)), None)

    def pool_prices(self, period: int, tariff: Tariff) -> PoolPrices:
        """At a gate the period before is still being delivered, so its prices are not known."""
        terms = self._view.terms
        settled = (period - 1) * terms.period_slots
        (*tariffs, buy_micro, sell_micro), _ = self._table(
            _PRICES, settled - self._depth, settled, 5
        )
        # A slot with no prices has a band of no width, which the memory passes over.
        memory = PoolPriceHistory(self._depth, self.day, terms.seller_share)
        memory.remember(slice(None), Tariff(*tariffs), buy_micro, sell_micro)
        first = self._depth + terms.period_slots
        return memory.expect(self._depth, slice(first, first + terms.period_slots), tariff)

    def tariff(self, slots: Ints, period: Period) -> Tariff:
        """Of slots up to the end of `period`. One that is not known is priced as the nearest of the
        period's own."""
        tariff, first = period.tariff.at(period.columns(slots)), int(slots.min())
        prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
        if first < period.span.start:
            settled, known = self._table(_PRICES, first, period.span.stop, columns=5)
            for column, kept in zip(prices, settled, strict=False):
                np.copyto(column, kept[slots - first], where=known[slots - first])
        periods, places = np.divmod(slots, period.timeline.slots)
        for index, state in self._view.mirror.periods.items():
            if state.tariff and index < period.index:
                for name, column in vars(tariff).items():
                    np.copyto(column, getattr(state.tariff, name)[places], where=periods == index)
        return tariff

    def outdoor_c(self, latest_c: float) -> Floats:
        """Keep the temperature of this stage, and return those of the last days up to it."""
        journal, now = self._journal, self._view.now // STAGE_SECONDS
        oldest = now - MEMORY_DAYS * DAY_SECONDS // STAGE_SECONDS
        with journal.atomically():
            keep_outdoor(journal, [(now, latest_c)])
            journal.run("DELETE FROM outdoor WHERE stage < ?", oldest)
        query = "SELECT stage, millidegrees / 1000.0 FROM outdoor WHERE stage < ? ORDER BY stage"
        known, known_c = np.array([*journal.run(query, now), (now, latest_c)]).T
        return np.interp(np.arange(known[0], now + 1), known, known_c)

    def keep_prices(self, period: int, tariff: Tariff, bills: Bills) -> None:
        slots = period * self._view.terms.period_slots + np.arange(len(tariff.fee_micro))
        prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
        rows = np.column_stack((slots, *prices, bills.pool_buy_micro, bills.pool_sell_micro))
        self._journal.run_each("REPLACE INTO prices VALUES (?, ?, ?, ?, ?, ?)", rows.tolist())

    def keep_load(self, device: str, start: int, first: int, load_wh: Ints) -> None:
        """What the set-point for the time `start` adds to the slots from `first` on."""
        rows = ((slot, device, start, wh) for slot, wh in enumerate(load_wh.tolist(), first))
        self._journal.run_each("REPLACE INTO loads VALUES (?, ?, ?, ?)", rows)

    def drop_old(self) -> None:
        oldest = self._view.slot - self._depth - 2 * self._view.terms.period_slots
        with self._journal.atomically():
            for table in ("history", "loads", "prices"):
                self._journal.run(f"DELETE FROM {table} WHERE slot < ?", oldest)

    def _table(self, query: str, first: int, stop: int, columns: int) -> tuple[Ints, Bools]:
        """[column, slot], with zeros where the query has no row, and where it has one."""
        rows = np.array(self._journal.run(query, first, stop), np.int64).reshape(-1, 1 + columns)
        table, found = np.zeros((columns, stop - first), np.int64), np.zeros(stop - first, np.bool_)
        table[:, rows[:, 0] - first], found[rows[:, 0] - first] = rows[:, 1:].T, True
        return table, found


def keep_history(journal: Journal, rows: Ints) -> None:
    """Rows of slot, import and export that were measured before the agent's time."""
    net_wh = np.column_stack((rows[:, 0], rows[:, 1] - rows[:, 2]))
    journal.run_each("REPLACE INTO history VALUES (?, ?)", net_wh.tolist())


def keep_outdoor(journal: Journal, temperatures_c: Iterable[tuple[int, float]]) -> None:
    """By stage, counted from the start of Unix time. The first for a stage stands."""
    rows = ((stage, round(1000 * celsius)) for stage, celsius in temperatures_c)
    journal.run_each("INSERT OR IGNORE INTO outdoor VALUES (?, ?)", rows)

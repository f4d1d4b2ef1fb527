"""A household's recent past, from its journal, and what it expects of the future."""

import numpy as np

from commonwatt.household.forecast import MEMORY_DAYS, forecast_wh
from commonwatt.household.pool_prices import PoolPriceHistory, PoolPrices
from commonwatt.live.runtime.journal import Journal
from commonwatt.live.runtime.view import View
from commonwatt.model.rule import Bills
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Bools, Ints

# What the meter would have shown with every device at rest. Metered slots overrule the history.
_UNDISTURBED = """
    SELECT slot, net_wh FROM history WHERE slot >= ?1 AND slot < ?2
        AND slot NOT IN (SELECT slot FROM slots WHERE slot >= ?1)
    UNION ALL
    SELECT slot, import_wh - export_wh - coalesce(battery_wh + generator_wh + rooms_wh, 0)
    FROM slots LEFT JOIN loads USING (slot) WHERE slot >= ?1 AND slot < ?2
"""
_PRICES = "SELECT * FROM prices WHERE slot >= ? AND slot < ?"


class Memory:
    """Slots count from the deployment's first."""

    def __init__(self, journal: Journal, view: View) -> None:
        self._journal, self._view = journal, view
        self.day = DAY_SECONDS // view.terms.slot_seconds
        self._depth = (MEMORY_DAYS + 1) * self.day

    def forecast_wh(self, slots: Ints) -> Ints:
        """Without the devices, from what has been measured before the present slot."""
        now = min(self._view.slot, int(slots[0]))
        first = now - self._depth
        past_wh, seen = self._table(_UNDISTURBED, first, now, columns=1)
        # The forecast leans on the last slot, so the past ends where the meter has got to.
        known = np.s_[: len(np.trim_zeros(seen, "b"))]
        return np.asarray(
            forecast_wh(past_wh[:, known], seen[None, known], slots - first, self.day)[0]
        )

    def without_battery_wh(self, slot: int) -> int | None:
        query = (
            "SELECT import_wh - export_wh - coalesce(battery_wh, 0)"
            " FROM slots LEFT JOIN loads USING (slot) WHERE slot = ?"
        )
        return next(iter(self._journal.column(query, slot)), None)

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

    def tariff_ahead(self, first: int, slots: int) -> Tariff:
        """The first slot must have a published tariff. One that has none yet is priced as at that
        time of the day before, or else as the last that has."""
        origin, period_slots = first - self.day, self._view.terms.period_slots
        columns, known = self._table(_PRICES, origin, first + slots, columns=5)
        prices = columns[:3]
        for period, state in self._view.mirror.periods.items():
            if tariff := state.tariff:
                places = period * period_slots - origin + np.arange(period_slots)
                inside = (places >= 0) & (places < len(known))
                published = np.stack((tariff.import_micro, tariff.export_micro, tariff.fee_micro))
                prices[:, places[inside]], known[places[inside]] = published[:, inside], True
        for place in self.day + np.flatnonzero(~known[self.day :]):
            like = place - self.day if known[place - self.day] else place - 1
            prices[:, place], known[place] = prices[:, like], True
        return Tariff(*prices[:, self.day :])

    def keep_prices(self, period: int, tariff: Tariff, bills: Bills) -> None:
        slots = period * self._view.terms.period_slots + np.arange(len(tariff.fee_micro))
        prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
        rows = np.column_stack((slots, *prices, bills.pool_buy_micro, bills.pool_sell_micro))
        self._journal.run_each("REPLACE INTO prices VALUES (?, ?, ?, ?, ?, ?)", rows.tolist())

    def keep_loads(self, slot: int, battery_wh: int, generator_wh: int) -> None:
        """What devices were told to add to a slot. Curtailment counts as a generator's load."""
        self._journal.run(
            "INSERT INTO loads VALUES (?1, ?2, ?3, 0)"
            " ON CONFLICT (slot) DO UPDATE SET battery_wh = ?2, generator_wh = ?3",
            *(slot, battery_wh, generator_wh),
        )

    def add_rooms_load(self, first: int, load_wh: Ints) -> None:
        self._journal.run_each(
            "INSERT INTO loads VALUES (?1, 0, 0, ?2)"
            " ON CONFLICT (slot) DO UPDATE SET rooms_wh = rooms_wh + ?2",
            enumerate(load_wh.tolist(), first),
        )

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

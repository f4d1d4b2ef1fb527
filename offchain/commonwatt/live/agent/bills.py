"""Checking the household's own bills, by recomputing them as the audit does."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass

from commonwatt.audit.billing import recompute
from commonwatt.ledger.state.period import Settling, Version
from commonwatt.live.agent.history import History
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.readings import metered
from commonwatt.model.rule import Bills
from commonwatt.model.trading import invalid_trades
from commonwatt.model.units import NANO, decimal_text, total

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sums:
    charge_nano: int = 0
    """What the rule says that the balance moves by."""
    bill_nano: int = 0
    grid_only_nano: int = 0

    @property
    def saving_nano(self) -> int:
        return self.grid_only_nano - self.bill_nano

    def plus(self, other: "Sums", sign: int = 1) -> "Sums":
        return Sums(*(a + sign * b for a, b in zip(astuple(self), astuple(other), strict=True)))


class Bookkeeper:
    def __init__(
        self, home: Home, history: History, learn: Callable[[Settling, Bills], None]
    ) -> None:
        self._home, self._view, self._history, self._learn = home, home.view, history, learn
        self._journal, self._health = home.services.journal, home.services.health
        self.balance_nano = 0
        """As the contract states it."""
        self._balance_fault: str | None = None
        self._rewinds = home.view.rewinds
        self._checked: dict[int, int] = {}
        """By period: how many of its versions."""
        self._balanced: tuple[Sums, int] | None = None
        """The bills, and the number of payments, with which the balance was last compared."""
        self.sums, self._bill_fault = self._stored("1"), self._first_fault()

    @property
    def alarm(self) -> str | None:
        return self._bill_fault or self._balance_fault

    def observe(self) -> None:
        if self._rewinds != self._view.rewinds:
            self._start_again()
        periods = self._view.mirror.periods
        self._checked = {period: n for period, n in self._checked.items() if period in periods}
        for period, state in sorted(periods.items()):
            if len(state.versions) > self._checked.get(period, 0):
                self._check(period, state.versions[-1])
                self._checked[period] = len(state.versions)
        books = (self.sums, len(self._view.mirror.payments) + len(self._view.mirror.invoices))
        if self._view.is_current and books != self._balanced:
            self._check_balance()
            self._balanced = books
        self._health.report("the bill", self.alarm and f"ALARM: {self.alarm}")

    def _start_again(self) -> None:
        self._rewinds, self._checked, self._balanced = self._view.rewinds, {}, None
        self.sums, self._bill_fault = self._stored("1"), self._first_fault()

    def _check(self, period: int, version: Version) -> None:
        number, inputs = self._home.number, version.inputs
        bills = inputs.bills(self._view.terms.rule)
        amounts = (bills.charge_nano, bills.bill_nano, bills.grid_only_nano)
        # It may have been admitted since, and then has no row.
        sums = Sums(*(total(amount[number : number + 1]) for amount in amounts))
        fault = next(self._faults(version), None) if number < len(inputs.reading_rows) else None
        before = self._stored(f"period = {period}")
        with self._journal.atomically():
            self._journal.run(
                "REPLACE INTO bills VALUES"
                " (?1, (SELECT max(block) FROM blocks WHERE period = ?1), ?2, ?3, ?4, ?5)",
                *(period, *map(str, astuple(sums)), fault),
            )
            self._history.keep_prices(period, inputs.tariff, bills)
            self._learn(inputs, bills)
        self.sums = self.sums.plus(before, -1).plus(sums)
        self._bill_fault = self._first_fault()
        self._compare_readings(inputs)
        self._health.count("bills", "wrong" if fault else "right")
        if not fault:
            _log.info("period %d: checked the bill of %s", period, self._money(sums.bill_nano))

    def _faults(self, version: Version) -> Iterator[str]:
        home, mirror, inputs = self._home, self._view.mirror, version.inputs
        due = recompute(mirror, inputs).charge_nano[home.number]
        stated = sum(version.tally.charge_nano[home.number : home.number + 1])
        if stated != due:
            yield f"the bill is {self._money(stated)}, but the rule gives {self._money(due)}"
        for trade, reason in invalid_trades(
            inputs.trades, mirror.orders(inputs.period), inputs.tariff
        ):
            if home.number in (trade.seller, trade.buyer):
                yield f"a trade in slot {trade.slot} {reason}"

    def _compare_readings(self, inputs: Settling) -> None:
        """No alarm: the data provider may overrule a meter, and its clock is seldom quite ours."""
        number, own, used = self._home.number, metered(self._home, inputs.period), inputs.readings()
        differs = (own.import_wh != used.import_wh) | (own.export_wh != used.export_wh)
        if count := int((differs & own.present & used.present)[number : number + 1].sum()):
            _log.warning(
                "period %d: %d slots were billed on other readings than ours", inputs.period, count
            )

    def _check_balance(self) -> None:
        view, number = self._view, self._home.number
        self.balance_nano = view.deployment.balances(view.block.number).member_nano[number]
        entries = view.mirror.entries
        paid_nano = sum(one.amount_nano for one in entries if one.account == number)
        due_nano = paid_nano - self.sums.charge_nano
        self._balance_fault = None
        if self.balance_nano != due_nano:
            self._balance_fault = (
                f"the balance is {self._money(self.balance_nano)}, but bills and payments come to "
                f"{self._money(due_nano)}: run `commonwatt audit`"
            )
        self._health.measure("balance", self.balance_nano / NANO)
        self._health.measure("savings", self.sums.saving_nano / NANO)

    def _stored(self, condition: str) -> Sums:
        query = f"SELECT charge_nano, bill_nano, grid_only_nano FROM bills WHERE {condition}"
        return Sums(*self._journal.sums(query))

    def _first_fault(self) -> str | None:
        query = "SELECT period, fault FROM bills WHERE fault IS NOT NULL ORDER BY period LIMIT 1"
        faults = self._journal.run(query)
        return "period {}: {}: run `commonwatt audit`".format(*faults[0]) if faults else None

    def _money(self, nano: int) -> str:
        return f"{decimal_text(nano, 9)} {self._view.mirror.description.currency}"

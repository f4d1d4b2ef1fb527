"""The audit's own running balances."""

from collections import Counter
from collections.abc import Iterator

from commonwatt.audit.verdict import Fault
from commonwatt.ledger.state.records import Balances, Invoiced, Paid, Tally
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT


class RunningBalances:
    def __init__(self) -> None:
        self.credit_nano: Counter[int] = Counter()
        """By account."""
        self._cash_nano = 0
        self._tallies: dict[int, Tally] = {}
        self._references: set[bytes] = set()

    def settle(self, period: int, tally: Tally) -> None:
        """Replace what the last version charged. Private books give a month's first slot."""
        for sign, version in ((-1, self._tallies.get(period, Tally.empty())), (1, tally)):
            for member, charge_nano in enumerate(version.charge_nano):
                self.credit_nano[member] -= sign * charge_nano
            self.credit_nano[GRID_ACCOUNT] += sign * version.grid_nano
            self.credit_nano[COMMUNITY_ACCOUNT] += sign * version.community_nano
        self._tallies[period] = tally

    def pay(self, payment: Paid) -> Iterator[Fault]:
        self.credit_nano[payment.account] += payment.amount_nano
        self._cash_nano -= payment.amount_nano
        if any(payment.reference) and payment.reference in self._references:
            yield Fault("a bank transfer was recorded twice", payment.account)
        self._references.add(payment.reference)

    def invoice(self, invoice: Invoiced) -> Iterator[Fault]:
        self.credit_nano[invoice.account] += invoice.amount_nano
        self.credit_nano[COMMUNITY_ACCOUNT] -= invoice.amount_nano
        if invoice.hash in self._references:
            yield Fault("an invoice was posted twice", invoice.account)
        self._references.add(invoice.hash)

    def compare(self, held: Balances) -> Iterator[Fault]:
        accounts = {GRID_ACCOUNT: held.grid_nano, COMMUNITY_ACCOUNT: held.community_nano}
        for account, held_nano in (dict(enumerate(held.member_nano)) | accounts).items():
            if held_nano != (due := self.credit_nano[account]):
                yield Fault(f"its balance is {held_nano} nano, but the records give {due}", account)
        if held.cash_nano != self._cash_nano:
            yield Fault(
                f"payments sum to {-held.cash_nano} nano, but the records give {-self._cash_nano}"
            )

"""What is posted to a deployment, in as many transactions as it takes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, get_args

from commonwatt.ledger.chain import gas
from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.wallet import Sender
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.signing import SealedOrder, SignedReading, signature_to_abi
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.months import Revision
from commonwatt.ledger.state.period import PeriodState, Settling
from commonwatt.ledger.state.records import PartSettled, Settled, Tally
from commonwatt.ledger.state.terms import Meter, RoleName
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades

# Admitting a member writes up to five fresh words.
_ADMISSIONS_PER_TRANSACTION = 100


class Invoice(NamedTuple):
    """What an invoice asks for beyond the bills."""

    member: int
    vat_nano: int
    fee_nano: int
    hash: bytes


@dataclass(frozen=True)
class Relay:
    """Anyone may send signed messages, settle and finalise. The rest needs its role's key."""

    deployment: Deployment
    sender: Sender

    def hand_over(self, role: RoleName, holder: str) -> None:
        number = get_args(RoleName).index(role)
        self.sender.send(self.deployment.community.call("handOver", number, holder))

    def confirm_role(self, role: RoleName) -> None:
        number = get_args(RoleName).index(role)
        self.sender.send(self.deployment.community.call("confirmRole", number))

    def admit(self, members: Sequence[tuple[str, Meter]]) -> None:
        """Each is a member's address and its meter."""
        for first in range(0, len(members), _ADMISSIONS_PER_TRANSACTION):
            batch = members[first : first + _ADMISSIONS_PER_TRANSACTION]
            admissions = [(key, meter.to_abi()) for key, meter in batch]
            self.sender.send(self.deployment.community.call("admit", admissions))

    def publish_tariff(self, period: int, tariff: Tariff, shares: cells.Shares = ()) -> None:
        packed = cells.pack_tariff(tariff, shares)
        self.sender.send(self.deployment.community.call("publishTariff", period, packed))

    def correct_tariff(self, period: int, tariff: Tariff, shares: cells.Shares = ()) -> None:
        packed = cells.pack_tariff(tariff, shares)
        self.sender.send(self.deployment.community.call("correctTariff", period, packed))

    def commit(self, period: int, orders: Sequence[SealedOrder]) -> None:
        for batch in gas.batches(orders):
            commitments = [
                (order.member, order.buys, order.seal, signature_to_abi(order.signature))
                for order in batch
            ]
            self.sender.send(self.deployment.order_book.call("commit", period, commitments))

    def reveal(self, period: int, orders: Sequence[SealedOrder]) -> None:
        for batch in gas.batches(orders, cells.ORDER_BYTES * self.deployment.terms.period_slots):
            openings = [(order.member, order.salt) for order in batch]
            rows = b"".join(order.row for order in batch)
            self.sender.send(self.deployment.order_book.call("reveal", period, openings, rows))

    def post_trades(
        self,
        period: int,
        tariff: Tariff,
        order_rows: Sequence[bytes],
        trades: Trades,
        first_part: int = 0,
    ) -> None:
        """`order_rows` has one for every member: zeros where none was revealed."""
        packed = cells.pack_tariff(tariff)
        parts = cells.parts_of(order_rows, cells.ORDER_BYTES * self.deployment.terms.part_slots)
        for part in range(first_part, len(parts)):
            inputs = (packed, *parts[part], self._trades_in(trades, part))
            self.sender.send(self.deployment.order_book.call("postTrades", period, part, *inputs))

    def post_readings(self, period: int, readings: Sequence[SignedReading]) -> None:
        row_bytes = self._reading_bytes * self.deployment.terms.period_slots
        for batch in gas.batches(readings, row_bytes):
            envelopes = [
                (one.member, one.revision, one.by_provider, signature_to_abi(one.signature))
                for one in batch
            ]
            rows = b"".join(reading.row for reading in batch)
            self.sender.send(
                self.deployment.settlement.call("postReadings", period, envelopes, rows)
            )

    def trim(self, period: int, member: int, stop: int, state: PeriodState) -> None:
        """Take a member's readings out of a period, from its slot `stop` on."""
        row = state.readings.get(member, (0, b""))[1]
        trimmed = row and cells.trimmed_row(row, stop, self.deployment.terms.allocated)
        arguments = (period, member, row, trimmed, self._arrivals(state.first_rows.items()))
        self.sender.send(self.deployment.settlement.call("trim", *arguments))

    def settle(self, settling: Settling) -> Tally:
        """Send every part that is left. Returns what the contract computed."""
        deployment, terms = self.deployment, self.deployment.terms
        tariff = cells.pack_tariff(settling.tariff, settling.shares)
        blank = bytes(self._reading_bytes * terms.period_slots)
        rows = [row or blank for row in settling.reading_rows]
        parts = cells.parts_of(rows, self._reading_bytes * terms.part_slots)
        tally = settling.carried
        for part in range(settling.next_part, len(parts)):
            (slices, tails), is_last = parts[part], part == len(parts) - 1
            inputs = (
                tariff,
                slices,
                [] if is_last and terms.version > 1 else tails,
                self._trades_in(settling.trades, part),
                [] if part else self._arrivals(settling.first_rows),
                tally.to_abi(terms.version),
                (settling.previous if is_last else Tally.empty()).to_abi(terms.version),
            )
            receipt = self.sender.send(
                deployment.settlement.call("settle", settling.period, part, inputs)
            )
            (result,) = deployment.records_in(receipt.logs[-1:])
            assert isinstance(result, PartSettled | Settled)
            tally = result.tally
        return tally

    def bill_month(self, proof: Revision, begun: Revision | None, last: Revision | None) -> None:
        """Send what the chain lacks of a proof. `last` is the month's revision before it."""
        for call in month_calls(self.deployment, proof, begun, last):
            self.sender.send(call)

    def finalise(self, period: int, tally: Tally) -> None:
        stated = tally.to_abi(self.deployment.terms.version)
        self.sender.send(self.deployment.settlement.call("finalise", period, stated))

    def record_payment(
        self, account: int, amount_nano: int, reference: bytes, booked_at: int = 0
    ) -> None:
        """`reference` is a hash, since the bank's text may hold a name. Version 1 has no date."""
        dated = (booked_at,) if self.deployment.terms.version > 1 else ()
        arguments = (account, amount_nano, reference, *dated)
        self.sender.send(self.deployment.accounts.call("recordPayment", *arguments))

    def post_invoices(self, invoices: Sequence[Invoice]) -> None:
        for batch in gas.batches(invoices):
            self.sender.send(self.deployment.accounts.call("postInvoices", batch))

    @property
    def _reading_bytes(self) -> int:
        return cells.reading_bytes(self.deployment.terms.allocated)

    def _arrivals(self, first_rows: Iterable[tuple[int, bytes]]) -> list[bytes]:
        part_bytes = self._reading_bytes * self.deployment.terms.part_slots
        return [cells.arrival_of(member, row, part_bytes) for member, row in first_rows]

    def _trades_in(self, trades: Trades, part: int) -> bytes:
        return cells.pack_trades(
            trades.where(trades.slot // self.deployment.terms.part_slots == part)
        )


def month_calls(
    deployment: Deployment, proof: Revision, begun: Revision | None, last: Revision | None
) -> Iterator[Call]:
    """`begun` is what the chain has of a month that is not charged, if anything."""
    call = deployment.settlement.call
    if begun is None or begun.claim != proof.claim:
        yield call("open", proof.claim.to_abi(), proof.cross_terms)
        begun = Revision(claim=proof.claim, cross_terms=proof.cross_terms)
    steps = count(begun.steps)
    # A multiplication makes a commitment cost as much gas as twice its bytes of readings would.
    row_bytes = 2 * max((len(entry.commitments) for entry in proof.entries), default=0)
    for batch in gas.batches(proof.entries[len(begun.entries) :], row_bytes):
        yield call("addMembers", next(steps), [entry.to_abi() for entry in batch])
    for piece in proof.pieces[len(begun.pieces) :]:
        yield call("addRangeProof", next(steps), piece)
    if begun.response is None:
        assert proof.response is not None
        yield call("close", (proof.salt, proof.tariffs, proof.totals), proof.response.to_abi())
    yield call("charge", proof.tally.to_abi(), (last.tally if last else Tally.empty()).to_abi())

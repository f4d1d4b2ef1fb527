"""What is posted to a deployment, in as many transactions as it takes."""

from collections.abc import Sequence
from dataclasses import dataclass

from commonwatt.ledger.chain import gas
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.wallet import Sender
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.signing import SealedOrder, SignedReading, signature_to_abi
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Settling
from commonwatt.ledger.state.records import PartSettled, Settled, Tally
from commonwatt.ledger.state.terms import Meter
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades

# Admitting a member writes up to four fresh words.
_ADMISSIONS_PER_TRANSACTION = 100


@dataclass(frozen=True)
class Relay:
    """Admissions, tariffs, trades and payments need their role's key. Anyone may send the rest."""

    deployment: Deployment
    sender: Sender

    def admit(self, members: Sequence[tuple[str, Meter]]) -> None:
        """Each is a member's address and its meter."""
        for first in range(0, len(members), _ADMISSIONS_PER_TRANSACTION):
            batch = members[first : first + _ADMISSIONS_PER_TRANSACTION]
            admissions = [(key, meter.to_abi()) for key, meter in batch]
            self.sender.send(self.deployment.community.call("admit", admissions))

    def publish_tariff(self, period: int, tariff: Tariff) -> None:
        packed = cells.pack_tariff(tariff)
        self.sender.send(self.deployment.community.call("publishTariff", period, packed))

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
        row_bytes = cells.READING_BYTES * self.deployment.terms.period_slots
        for batch in gas.batches(readings, row_bytes):
            envelopes = [
                (one.member, one.revision, one.by_provider, signature_to_abi(one.signature))
                for one in batch
            ]
            rows = b"".join(reading.row for reading in batch)
            self.sender.send(
                self.deployment.settlement.call("postReadings", period, envelopes, rows)
            )

    def settle(self, settling: Settling) -> Tally:
        """Send every part that is left. Returns what the contract computed."""
        deployment, terms = self.deployment, self.deployment.terms
        tariff = cells.pack_tariff(settling.tariff)
        blank = bytes(cells.READING_BYTES * terms.period_slots)
        rows = [row or blank for row in settling.reading_rows]
        part_bytes = cells.READING_BYTES * terms.part_slots
        parts = cells.parts_of(rows, part_bytes)
        arrivals = [
            cells.arrival_of(member, row, part_bytes) for member, row in settling.first_rows
        ]
        tally = settling.carried
        for part in range(settling.next_part, len(parts)):
            previous = settling.previous if part == len(parts) - 1 else Tally.empty()
            trades = self._trades_in(settling.trades, part)
            inputs = (
                tariff,
                *parts[part],
                trades,
                [] if part else arrivals,
                tally.to_abi(),
                previous.to_abi(),
            )
            receipt = self.sender.send(
                deployment.settlement.call("settle", settling.period, part, inputs)
            )
            (result,) = deployment.records_in(receipt.logs[-1:])
            assert isinstance(result, PartSettled | Settled)
            tally = result.tally
        return tally

    def finalise(self, period: int, tally: Tally) -> None:
        self.sender.send(self.deployment.settlement.call("finalise", period, tally.to_abi()))

    def record_payment(self, account: int, amount_nano: int, reference: str) -> None:
        """Only the reference's hash goes on the chain, since it may hold a name."""
        arguments = (account, amount_nano, keccak(reference.encode()))
        self.sender.send(self.deployment.accounts.call("recordPayment", *arguments))

    def _trades_in(self, trades: Trades, part: int) -> bytes:
        return cells.pack_trades(
            trades.where(trades.slot // self.deployment.terms.part_slots == part)
        )

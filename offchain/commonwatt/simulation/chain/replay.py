"""Plays every party on a development chain: operator, members, meters, and the passing of time."""

from collections import deque
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

import numpy as np

from commonwatt.ledger.chain.abi import Call, Log
from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.errors import RefusedError
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.chain.node import Node, Receipt
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.deployment import deploy
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.contracts.signing import SealedOrder, SignedReading
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.period import Settling
from commonwatt.ledger.state.records import Founded
from commonwatt.ledger.state.terms import Description, Meter, Roles, Terms
from commonwatt.model.dispatch import HeldContests
from commonwatt.model.errors import ServiceError
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders
from commonwatt.simulation.chain.genome_replay import post_contests
from commonwatt.simulation.outcome import Outcome
from commonwatt.simulation.scenario import Scenario

# A node's clock also runs by itself, and eth-tester's by a second for each block. So the market's
# clock is slowed until its shortest phase lasts this long on the chain.
_SHORTEST_PHASE_SECONDS = 1200

_BySlot = TypeVar("_BySlot", Orders, Readings)


@dataclass(frozen=True)
class SignedPeriod:
    """One period's messages, signed."""

    orders: list[SealedOrder]
    order_rows: list[bytes]
    contests: HeldContests | None
    readings: list[SignedReading]
    settling: Settling


class Replay:
    """The operator's key sends every transaction, since anyone may relay a signed message."""

    def __init__(self, scenario: Scenario, node: Node) -> None:
        seed, roster = scenario.options.seed, scenario.roster
        self.member_keys = [Key.simulated(seed, f"member {n}") for n in range(len(roster.members))]
        self._meter_keys = [Key.simulated(seed, f"meter {n}") for n in range(len(roster.members))]
        self.logs: deque[Log] = deque()
        """Of every transaction, until somebody takes them."""
        self.gas_used = self.max_transaction_gas = 0
        self._scenario, self._node = scenario, node
        self._reached = 0
        self._delivering: SignedPeriod | None = None

        operator = Key.simulated(seed, "operator")
        founded = _founded(scenario, operator.address, _development_time(node))
        if founded.terms.allocated:
            # An allocation is the data provider's to state, and the operator plays that too.
            self._meter_keys = [operator] * len(roster.members)
        fund(node, operator.address)
        self._wallet = Wallet(node, operator, estimate=False)
        self._nonces = count(node.nonce(operator.address))
        self.deployment = deploy(
            node,
            self,
            founded,
            with_genome_pool=scenario.settings.has_genomes(scenario.options.market),
        )
        self.relay = Relay(self.deployment, self)
        self._signing = self.deployment.signing

        timeline = scenario.timeline.window(scenario.span.start, scenario.span.stop)
        meters = [
            Meter.from_abi(
                (key.address, roster.capacity_wh[number], *roster.tenure(number, timeline))
            )
            for number, key in enumerate(self._meter_keys)
        ]
        self.relay.admit(
            [(key.address, meter) for key, meter in zip(self.member_keys, meters, strict=True)]
        )

    def send(self, call: Call) -> Receipt:
        receipt = self._wallet.send(call, nonce=next(self._nonces))
        self.logs += receipt.logs
        self.gas_used += receipt.gas_used
        self.max_transaction_gas = max(self.max_transaction_gas, receipt.gas_used)
        return receipt

    def advance_to(self, market_time: int) -> None:
        if market_time > self._reached:
            self._reached = market_time
            block_time = self.deployment.terms.block_time(market_time)
            if self._node.block().time < block_time:
                self._node.set_next_time(block_time)

    def sign(self, outcome: Outcome) -> SignedPeriod:
        """Sign all that a period needs. This asks nothing of the chain, so any thread may do it."""
        period, clearing, signing = outcome.period, outcome.clearing, self._signing
        wh = clearing.orders.wh
        bidding, buying = np.asarray(wh.any(axis=1)), (wh.max(axis=1) > 0).tolist()
        orders = Orders(wh, clearing.orders.limit_micro * bidding[:, None])
        order_rows = cells.pack_orders(self._padded(orders))
        sealed = [
            signing.seal_order(
                self.member_keys[m], period.index, m, order_rows[m], clearing.salts[m], buying[m]
            )
            for m in np.flatnonzero(bidding).tolist()
        ]

        allocated = self.deployment.terms.allocated
        rows = cells.pack_readings(self._padded(outcome.readings), allocated)
        metered = {m: rows[m] for m in np.flatnonzero(period.enrolled.any(axis=1)).tolist()}
        readings = [
            signing.sign_reading(self._meter_keys[m], period.index, m, row, 1, allocated)
            for m, row in metered.items()
        ]
        posted = tuple(map(metered.get, range(len(rows))))
        short = self.deployment.terms.period_slots - period.timeline.slots
        tariff = Tariff.join([period.tariff, Tariff.flat(short, 0, 0)])
        shares = cells.shares_of(self._scenario.share_bp(period.span))
        settling = Settling(
            period.index, tariff, posted, clearing.trades, tuple(metered.items()), shares=shares
        )
        return SignedPeriod(sealed, order_rows, clearing.contests, readings, settling)

    def play(self, signed: SignedPeriod) -> None:
        """Trade a period. Then, as it starts, meter and settle the one before."""
        self._trade(signed)
        self.finish()
        self._delivering = signed

    def finish(self) -> None:
        """Meter and settle the period that is being delivered."""
        if (signed := self._delivering) is None:
            return
        self._delivering = None
        self.advance_to(self.deployment.terms.schedule.end(signed.settling.period))
        self.relay.post_readings(signed.settling.period, signed.readings)
        self.relay.settle(signed.settling)

    def _trade(self, signed: SignedPeriod) -> None:
        period, tariff = signed.settling.period, signed.settling.tariff
        schedule = self.deployment.terms.schedule
        self.advance_to(schedule.commit_from(period))
        self.relay.publish_tariff(period, tariff, signed.settling.shares)
        if signed.orders:
            self.relay.commit(period, signed.orders)
            self.advance_to(schedule.commit_by(period))
            self.relay.reveal(period, signed.orders)
        if signed.orders or signed.contests:
            self.advance_to(schedule.reveal_by(period))
        if held := signed.contests:
            post_contests(self.deployment, self, self.member_keys, self.advance_to, period, held)
        if signed.orders:
            self.relay.post_trades(period, tariff, signed.order_rows, signed.settling.trades)

    def _padded(self, values: _BySlot) -> _BySlot:
        """The last period may be short. Its further slots hold zeros, and nobody is a member."""
        arrays = {name: array for name, array in vars(values).items() if array is not None}
        slots = self.deployment.terms.period_slots
        return type(values)(
            **{
                name: np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, slots - a.shape[-1])])
                for name, a in arrays.items()
            }
        )


def _development_time(node: Node) -> int:
    """The chain's time, once it is certain that it can be moved."""
    try:
        node.set_time(node.block().time + 1)
    except RefusedError:
        raise ServiceError(
            f"{node.name}: this node does not let its time be set (evm_mine), which a run needs: "
            "use a development node, or `commonwatt deploy` for a real one"
        ) from None
    return node.block().time


def _founded(scenario: Scenario, operator: str, block_time: int) -> Founded:
    schedule, settings, market = scenario.schedule, scenario.settings, scenario.options.market
    shortest_phase = min(
        schedule.period_seconds - schedule.commit_lead, schedule.commit_lead - schedule.reveal_lead
    )
    terms = Terms.usual(schedule, settings.settlement.rule, len(scenario.roster.members), market)
    provider = operator if terms.allocated else NO_ADDRESS
    return Founded(
        terms=terms.changed(
            chain_origin=block_time,
            market_origin=schedule.commit_from(0),
            chain_seconds=-(-_SHORTEST_PHASE_SECONDS // shortest_phase),
        ),
        roles=Roles.from_abi((operator, provider, operator, operator, operator)),
        description=Description.of(settings, market),
    )

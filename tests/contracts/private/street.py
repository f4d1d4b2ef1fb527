"""Private books with a short first month, rows of ten numbers, and a prover that can cheat."""

from contextlib import contextmanager
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.audit.sources import NodeAudit
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts import proving
from commonwatt.ledger.contracts.deployment import deploy
from commonwatt.ledger.contracts.relay import Relay, month_calls
from commonwatt.ledger.proofs import bills, curve
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import Response, in_rows, periods_of
from commonwatt.ledger.state.records import Founded
from commonwatt.ledger.state.terms import Description, Meter, Roles, Terms
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule
from commonwatt.model.schedule import Schedule
from commonwatt.model.tariff import NOT_FIXED, Tariff
from commonwatt.model.unit_prices import billed_wh

GENESIS = 1_727_654_400
"""30 September 2024, in UTC. So the first month has 24 slots, and ends within its second period."""
SLOTS, PERIOD_SLOTS, ROW_LENGTH, CAPACITY_WH = range(24), 16, 10, 60
TENURES = ((0, 2**32 - 1), (0, 2**32 - 1), (6, 20), (24, 2**32 - 1))
"""One member comes and goes within the month, and one joins after it."""
SHORT = Schedule.usual(GENESIS, 3600, PERIOD_SLOTS)
DYNAMIC, ALLOCATED = Rule(37), Rule(grid_billed_by="retailer", key="operator")


def tariff_of(period, most_micro=400_000, slots=PERIOD_SLOTS):
    """With closed slots, premiums, and prices that are fixed or below zero."""
    rng = np.random.default_rng(period)
    prices = rng.integers(-most_micro, most_micro, (4, slots), endpoint=True)
    prices[3, rng.random(slots) < 0.5] = NOT_FIXED
    return Tariff(*prices)


class Street:
    def __init__(
        self,
        node,
        rule=DYNAMIC,
        capacity_wh=CAPACITY_WH,
        most_micro=400_000,
        schedule=SHORT,
        row_length=ROW_LENGTH,
        max_members=1000,
    ):
        self.row_length, self.most_micro = row_length, most_micro
        self.node, self.rule, self.capacity_wh = node, rule, capacity_wh
        self.operator, self.provider = (Key.simulated(0, role) for role in ("operator", "provider"))
        self.wallet = self.wallet_of(self.operator)
        holders = (self.operator.address, self.provider.address, *[self.operator.address] * 3)
        founded = Founded(
            terms=Terms.usual(schedule, rule, max_members, "pool"),
            roles=Roles.from_abi(holders),
            description=Description(
                market="pool", timezone=ZoneInfo("UTC"), currency="EUR", auction=AuctionSettings()
            ),
        )
        self.deployment = deploy(node, self.wallet, founded, row_length=row_length)
        self.signing, self.relay = self.deployment.signing, Relay(self.deployment, self.wallet)
        self.admit(*TENURES)
        self.publish(range(48))

    def wallet_of(self, key):
        fund(self.node, key.address)
        return Wallet(self.node, key, estimate=False)

    def admit(self, *tenures):
        meter = {"key": self.provider.address, "capacity_wh": self.capacity_wh}
        self.relay.admit(
            [
                (NO_ADDRESS, Meter(**meter, first_slot=first, stop_slot=stop))
                for first, stop in tenures
            ]
        )

    @property
    def mirror(self):
        founded, *records = self.deployment.records(
            self.deployment.first_block, self.node.block().number
        )
        mirror = Mirror(founded)
        for record in records:
            mirror.apply(record)
        return mirror

    def readings(self, seed=0, slots=SLOTS):
        """The second member lacks one."""
        mirror, rng = self.mirror, np.random.default_rng(seed)
        enrolled = [
            mirror.months.limits(one, slots).by_slot(slots) > 0
            for one in range(len(mirror.members))
        ]
        present = np.array(enrolled)
        present[1, 3] = False
        shape = (2, *present.shape)
        energy_wh = rng.integers(0, self.capacity_wh, shape, endpoint=True) * (
            rng.random(shape) < 0.7
        )
        allocation = (*(energy_wh // 2), present) if self.rule.key == "operator" else ()
        return Readings(*energy_wh, present, *allocation).only(present)

    def commit(self, readings, slots=SLOTS):
        return proving.commit_month(
            self.mirror, self.signing, self.provider, slots, readings, self.row_length
        )

    def prove(self, committed):
        return proving.prove_month(self.mirror, self.signing, committed, self.row_length)

    def bill(self, readings, slots=SLOTS):
        proof = self.prove(self.commit(readings, slots))
        assert self.refusal(self.messages(proof)) is None
        return proof

    def messages(self, proof):
        """Each transaction's function and arguments."""
        plain = SimpleNamespace(settlement=SimpleNamespace(call=lambda *message: message))
        last = self.mirror.months.last_revision(proof.claim.first_slot)
        return list(month_calls(plain, proof, None, last))

    def refusal(self, messages, wallet=None):
        """The name of the first error, if there is any."""
        try:
            for message in messages:
                (wallet or self.wallet).send(self.deployment.settlement.call(*message))
        except RevertedError as error:
            return error.name
        return None

    @contextmanager
    def trial(self):
        snapshot = self.node.request("evm_snapshot")
        yield
        self.node.request("evm_revert", snapshot)

    def forged(self, committed, proof, with_totals=True, **changes):
        """What an operator would get for other bills or totals, by the protocol's steps."""
        terms, forged = self.deployment.terms, proof.changed(**changes)
        claim, prices = forged.claim, forged.prices(terms)
        listed = (claim.first_slot, claim.revision, forged.limits, forged.entries, forged.pieces)
        hashes = {
            "list_hash": proving.list_hash(*listed),
            "seal": proving.seal_of(forged.salt, forged.totals, forged.tariffs),
        }
        claim = claim.model_copy(update=hashes)
        values = in_rows(billed_wh(self.rule, committed.readings(terms)), ROW_LENGTH)
        blindings = np.zeros(values.shape[:2], object)
        for own, opening in zip(blindings, committed.openings, strict=True):
            own[: len(opening.blindings)] = list(map(int.from_bytes, opening.blindings))
        statement = self.signing.claim_digest(claim)
        new = bills.prove(
            statement, in_rows(prices.nano, ROW_LENGTH), values, blindings, with_totals
        )
        _, masks, *numbers = vars(new).values()
        return forged.changed(
            claim=claim,
            cross_terms=curve.pack(new.cross_terms),
            response=Response.from_abi((curve.pack(masks), *numbers)),
            tally=proving.tally_of(forged.entries, prices),
        )

    def publish(self, slots):
        for period in periods_of(self.deployment.terms, slots):
            tariff = tariff_of(period, self.most_micro, self.deployment.terms.period_slots)
            if not self.deployment.community.read("tariffPublishedAt", period):
                self.relay.publish_tariff(period, tariff)

    def findings(self):
        return [str(finding) for finding in NodeAudit(self.deployment).poll().verdict.findings]

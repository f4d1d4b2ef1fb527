"""Checks each of a deployment's records against all before it, and keeps the verdict."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

from commonwatt.audit import billing, months, payments, trading
from commonwatt.audit.auction_sample import AuctionSample
from commonwatt.audit.balances import RunningBalances
from commonwatt.audit.membership import check_membership
from commonwatt.audit.notes import MemberNotes, notes_on
from commonwatt.audit.shape import misshapen
from commonwatt.audit.verdict import Fault, Finding, Verdict
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import MonthCharged, MonthProved, MonthRecord
from commonwatt.ledger.state.records import Record
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT

if TYPE_CHECKING:
    from commonwatt.audit.dispatch import DispatchAudit

_ACCOUNT_NAMES = {
    GRID_ACCOUNT: "(the grid's account)",
    COMMUNITY_ACCOUNT: "(the community's account)",
}
_NEED_NO_LINK = (records.Linked, records.PaymentTerms, records.Closing)
_COUNTED: dict[type[Record], str] = {
    records.TariffPublished: "tariffs",
    records.Committed: "commitments",
    records.Revealed: "orders",
    records.ReadingPosted: "signed readings",
    records.Settled: "settlements",
    records.Paid: "payments",
    records.TariffCorrected: "tariffs",
    records.Invoiced: "invoices",
    records.KeysReplaced: "key changes",
    MonthProved: "proofs of a month's bills and ranges",
}


class Auditor:
    def __init__(self, chain_id: int, address: str, labels: Labels) -> None:
        self.chain_id, self.address, self.labels = chain_id, address, labels
        self.mirror: Mirror | None = None
        self.closing: records.Closing | None = None
        self._signing: Signing | None = None
        self._dispatch: DispatchAudit | None = None
        self._balances = RunningBalances()
        self._sample = AuctionSample()
        self._member_notes = MemberNotes()
        self._before_link: list[Record] = []
        """The operator can publish before the contracts are linked. Those records wait here."""
        self._findings: dict[Finding, None] = {}
        self._checked: Counter[str] = Counter()
        self._spoilt: set[int | None] = set()
        """Periods with a fault in their inputs. Every bill would differ, which says nothing."""

    def take(self, record: Record) -> None:
        period = getattr(record, "period", None)
        if self.mirror is None:
            if isinstance(record, records.Founded):
                self.mirror = Mirror(record)
            else:
                self.report([Fault("the records do not begin with the community's founding")])
        elif self._signing is None and not isinstance(record, _NEED_NO_LINK):
            self._before_link.append(record)
        elif unusable := list(misshapen(self.mirror, record)):
            self.report(unusable, period)
        else:
            self.report(self._check(self.mirror, record), period)
            self._member_notes.take(self.mirror, record)
            self.mirror.apply(record)
            if isinstance(record, records.TradesPosted) and self.mirror.is_cleared(record.period):
                self.report(self._replay(self.mirror, record.period), period)
            if counted := _COUNTED.get(type(record)):
                self._checked[counted] += 1
            while self._signing is not None and self._before_link:
                self.take(self._before_link.pop(0))

    def take_again(self, record: Record) -> None:
        """One that a clean audit has checked, so that signatures and bills need no new check."""
        is_costly = isinstance(record, records.ReadingPosted | records.Settled | MonthProved)
        if not is_costly or self.mirror is None or self._dispatch is not None:
            self.take(record)
            return
        if isinstance(record, records.Settled):
            self._balances.settle(record.period, record.tally)
        self.mirror.apply(record)

    def report(self, faults: Iterable[Fault], period: int | None = None) -> None:
        for problem, member in faults:
            name = (
                None
                if member is None
                else _ACCOUNT_NAMES.get(member) or self.labels.member(member).id
            )
            self._findings[Finding(problem, period, name)] = None
            self._spoilt.add(period)

    def verdict(self, notes: Iterable[str] = (), limits: Iterable[str] = ()) -> Verdict:
        """`notes` and `limits` are those of the records' source."""
        if self.closing is None:
            self.report([Fault("the records end without the contracts' balances")])
        elif self.mirror is not None:
            on_members = self._member_notes.notes(self.mirror, self.labels, self.closing.time)
            notes = (*on_members, *notes_on(self.mirror, self.closing.time), *notes)
        checked = dict(self._checked)
        if self._sample.slots_checked:
            checked["auctions cleared independently"] = self._sample.slots_checked
        if self._dispatch is not None:
            checked |= self._dispatch.checked
        return Verdict(tuple(self._findings), checked, tuple(notes), (*limits, *self._limits()))

    def _check(self, mirror: Mirror, record: Record) -> Iterator[Fault]:
        signing = self._signing
        if isinstance(record, records.Linked):
            self._signing = Signing(self.chain_id, self.address, record.links)
            if mirror.description.market == "dispatch":
                self._dispatch_audit(mirror, self._signing)
        elif isinstance(record, records.PaymentTerms | records.RoleHandedOver):
            pass
        elif signing is None:
            yield Fault("the records do not name the deployment's contracts")
        elif isinstance(record, records.GenomeRecord):
            yield from self._dispatch_audit(mirror, signing).check(record)
        else:
            member = getattr(record, "member", None)
            for fault in self._check_market(mirror, signing, record):
                yield Fault(fault, member) if isinstance(fault, str) else fault
            if self._dispatch is not None:
                yield from self._dispatch.check(record)

    def _check_market(
        self, mirror: Mirror, signing: Signing, record: Record
    ) -> Iterable[Fault | str]:
        """A plain text concerns the record's own member, if it has one."""
        match record:
            case records.MemberRecord():
                return check_membership(mirror, signing, record)
            case records.TariffPublished():
                return trading.check_tariff(mirror, record)
            case records.Committed():
                balance_nano = self._balances.credit_nano[record.member]
                return trading.check_commitment(mirror, signing, record, balance_nano)
            case records.Revealed():
                return trading.check_order(mirror, record)
            case records.ClearingBegun():
                return trading.check_bidders(mirror, record)
            case records.TradesPosted():
                self._checked["trades"] += len(record.trades)
                return trading.check_trades(mirror, record)
            case records.ReadingPosted():
                return billing.check_reading(mirror, signing, record)
            case records.Trimmed():
                return billing.check_trim(mirror, record)
            case records.SettlementBegun():
                return self._check_beginning(mirror, record)
            case records.Settled():
                return self._check_bills(mirror, record)
            case MonthRecord():
                return self._check_month(mirror, signing, record)
            case records.Paid():
                credit_nano = self._balances.credit_nano[record.account]
                unallowed = payments.check_payment(mirror, record, credit_nano)
                return chain(unallowed, self._balances.pay(record))
            case records.Invoiced():
                unallowed = payments.check_invoice(mirror, record)
                return chain(unallowed, self._balances.invoice(record))
            case records.Finalised():
                return payments.check_finality(mirror, record)
            case records.Closing():
                return self._check_closing(mirror, record)
        return ()

    def _replay(self, mirror: Mirror, period: int) -> Iterator[Fault]:
        faults = list(trading.replay(mirror, period))
        yield from faults
        if not faults and mirror.description.market == "auction":
            yield from self._sample.check(mirror, period)

    def _check_beginning(self, mirror: Mirror, record: records.SettlementBegun) -> Iterator[Fault]:
        if record.cleared and not mirror.is_cleared(record.period):
            yield from trading.replay(mirror, record.period)
        yield from billing.check_beginning(mirror, record)

    def _check_bills(self, mirror: Mirror, record: records.Settled) -> Iterator[Fault]:
        settling = mirror.period(record.period).settling
        tally = record.tally
        if record.version != len(mirror.period(record.period).versions) + 1:
            yield Fault(f"its bills are numbered {record.version}, out of turn")
        if settling is None:
            yield Fault("it has bills, but the records do not say of which readings")
        elif record.period not in self._spoilt:
            tally = billing.recompute(mirror, settling)
            self._checked["bills"] += len(tally.charge_nano)
            yield from billing.check_bills(record.tally, tally)
        self._balances.settle(record.period, tally)

    def _check_month(
        self, mirror: Mirror, signing: Signing, record: MonthRecord
    ) -> Iterator[Fault]:
        if isinstance(record, MonthCharged) and mirror.proving:
            self._checked["bills"] += len(record.tally.charge_nano)
            self._balances.settle(mirror.proving.claim.first_slot, record.tally)
        return months.check_month(mirror, signing, record)

    def _check_closing(self, mirror: Mirror, closing: records.Closing) -> Iterator[Fault]:
        self.closing = closing
        periods = () if mirror.is_private else closing.versions.keys() | mirror.periods.keys()
        for period in sorted(periods):
            state, held = mirror.period(period), closing.versions.get(period, 0)
            if held != len(state.versions):
                problem = f"it was settled {held} times, but the records have {len(state.versions)}"
                self.report([Fault(problem)], period)
                if state.settling is not None:
                    owed = billing.recompute(mirror, state.settling).charge_nano
                    lost = (
                        Fault(f"its bill of {nano} nano is missing", m)
                        for m, nano in enumerate(owed)
                    )
                    self.report(lost, period)
        if len(closing.balances.member_nano) != len(mirror.members):
            yield Fault("the contracts hold balances for other members than the records admit")
        yield from self._balances.compare(closing.balances)

    def _dispatch_audit(self, mirror: Mirror, signing: Signing) -> "DispatchAudit":
        if self._dispatch is None:
            from commonwatt.audit.dispatch import DispatchAudit

            self._dispatch = DispatchAudit(mirror, signing)
        return self._dispatch

    def _limits(self) -> Iterator[str]:
        yield "That a meter, or the data provider, signed what really flowed."
        if self.mirror and self.mirror.is_private:
            yield from months.LIMITS
        market = self.mirror.description.market if self.mirror else None
        if market == "equilibrium":
            yield (
                "That the trades are an equilibrium. The search is private, so they were checked "
                "against the signed orders only."
            )
        elif market not in (None, "pool", "auction", "dispatch"):
            yield f"That the trades are those of “{market}”: only that they keep to the orders."
        if self._dispatch is not None:
            yield from self._dispatch.limits

"""Books kept in memory in place of a chain, so that months of dealings take milliseconds."""

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.billing import recompute
from commonwatt.audit.verdict import Verdict
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.ledger.chain.keys import NO_ADDRESS
from commonwatt.ledger.files.labels import Labels, MemberLabel
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.member import Member
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.period import PeriodState, Settling, Version
from commonwatt.ledger.state.records import Balances, Closing, Founded, Paid
from commonwatt.ledger.state.terms import Description, Meter, Roles, Terms
from commonwatt.model.month import Month
from commonwatt.model.schedule import Schedule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.reports.statements.statement import draw_up
from commonwatt.reports.statements.vat import VatRates
from commonwatt.reports.wording import CENT_NANO
from tests.reports.made_up import PLAIN_RULE, VIENNA, local, sunny_readings


class PaperLedger:
    """Periods are weeks from 1 January 2024, so most months end within one."""

    def __init__(self, labels=("ana", "ben", "cal"), rule=PLAIN_RULE, tenures=None, market="pool"):
        self.schedule = Schedule.usual(local("2024-01-01"), 3600, 168)
        description = Description(
            market=market, timezone=VIENNA, currency="EUR", auction=AuctionSettings()
        )
        self.mirror = Mirror(
            Founded(
                terms=Terms.usual(self.schedule, rule, len(labels), market),
                roles=Roles.from_abi([NO_ADDRESS] * 5),
                description=description,
            )
        )
        members = [MemberLabel(id=one) if isinstance(one, str) else one for one in labels]
        self.labels = Labels(name="Via Marengo", members=members)
        for member in members:
            bounds = (tenures or {}).get(member.id, {})
            slots = {
                key: (local(day) - self.schedule.genesis) // 3600 for key, day in bounds.items()
            }
            self.mirror.members.append(
                Member(NO_ADDRESS, Meter(key=NO_ADDRESS, capacity_wh=10**6, **slots))
            )
        self.now = self.schedule.genesis

    def settle(self, period, seed=0, without=None):
        """Again, if it has been. `without` is a member whose readings are missing."""
        self.now = max(self.now, self.schedule.end(period)) + 60
        readings = sunny_readings(
            len(self.mirror.members), self.schedule.timeline(period), [period, seed]
        )
        kept = self.mirror.enrolled(period)
        if without is not None:
            kept[without] = False
        tariff = Tariff.flat(168, 162_000, 50_000, 10_000)
        inputs = Settling(
            period, tariff, tuple(cells.pack_readings(readings.only(kept))), Trades.of()
        )
        state = self.mirror.periods.setdefault(period, PeriodState(tariff))
        state.versions.append(Version(self.now, inputs, recompute(self.mirror, inputs)))

    def settle_through(self, month):
        for period in range(self.last_period_of(month) + 1):
            if not self.mirror.period(period).versions:
                self.settle(period)

    def last_period_of(self, month):
        return self.schedule.period_at(Month.parse(month).plus(1).start(VIENNA) - 1)

    def pay(self, member, amount_cents):
        self.now += 60
        if amount_cents:
            amount_nano = amount_cents * CENT_NANO
            self.mirror.apply(
                Paid(
                    account=member,
                    time=self.now,
                    amount_nano=amount_nano,
                    reference=self.now.to_bytes(32),
                )
            )

    def credit_nano(self, member):
        tallies = [state.versions[-1].tally for state in self.mirror.periods.values()]
        paid_nano = sum(one.amount_nano for one in self.mirror.entries if one.account == member)
        return paid_nano - sum(tally.charge_nano[member] for tally in tallies)

    def audited(self, findings=()):
        credits = [self.credit_nano(member) for member in range(len(self.mirror.members))]
        balances = Balances(member_nano=credits, grid_nano=0, community_nano=0, cash_nano=0)
        closing = Closing(block=7, time=self.now, balances=balances, versions={})
        verdict = Verdict(findings, {}, (), ())
        return AuditedLedger(1, NO_ADDRESS, self.labels, self.mirror, closing, verdict)

    def statements(self, month, vat=(), on_node=True):
        return draw_up(self.audited(), Month.parse(month), VatRates.parse(vat), on_node)

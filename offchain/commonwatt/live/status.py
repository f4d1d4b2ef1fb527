"""Where a market stands, from the contracts' state and the latest logs alone."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import datetime

from commonwatt.ledger.contracts.deployment import Deployment, require_open
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state.records import ReadingPosted
from commonwatt.ledger.state.terms import Meter
from commonwatt.live.runtime.view import first_mirror
from commonwatt.model.schedule import Phase

_PAST_PERIODS = 2
_ORDER_STAGES = ("none", "sealed", "revealed")


@dataclass(frozen=True)
class PeriodStatus:
    period: int
    start: str
    phase: Phase
    has_tariff: bool
    cleared: bool
    members: int
    readings: int
    settled: bool


@dataclass(frozen=True)
class MemberStatus:
    id: str
    active: bool
    order: str
    """For the coming period: none, sealed or revealed."""
    last_reading: int | None
    """The latest of the listed periods for which it has posted one."""
    balance_nano: int


@dataclass(frozen=True)
class Status:
    name: str
    address: str
    chain_id: int
    market: str
    currency: str
    block: int
    time: str
    periods: list[PeriodStatus]
    """The last few, the running one and the coming one."""
    members: list[MemberStatus]


def read_status(deployment: Deployment, labels: Labels | None) -> Status:
    require_open(deployment)
    labels = labels or Labels(name=f"Community {deployment.address[:10]}")
    moment = _Moment(deployment)
    return Status(
        labels.name,
        deployment.address,
        deployment.node.chain_id,
        moment.description.market,
        moment.description.currency,
        moment.block,
        moment.local(moment.now),
        list(map(moment.period, moment.periods)),
        [moment.member(n, labels.member(n).id) for n in range(len(moment.balances_nano))],
    )


class _Moment:
    """A deployment as of its latest block."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, self._terms = deployment, deployment.terms
        head = deployment.node.block()
        self.description, self.block = first_mirror(deployment).description, head.number
        self.now = self._terms.market_time(head.time)
        coming = max(self._terms.schedule.period_at(self.now) + 1, 0)
        self.periods = range(max(coming - 1 - _PAST_PERIODS, 0), coming + 1)
        self.balances_nano = deployment.balances(self.block).member_nano
        self._meters = [
            Meter.from_abi(deployment.community.read("meterOf", number, block=self.block))
            for number in range(len(self.balances_nano))
        ]
        self._posted = self._readings_since(self._terms.schedule.end(self.periods[0]))

    def local(self, time: int) -> str:
        return datetime.fromtimestamp(time, self.description.timezone).isoformat()

    def period(self, period: int) -> PeriodStatus:
        deployment, terms, block = self._deployment, self._terms, self.block
        return PeriodStatus(
            period,
            self.local(terms.schedule.start(period)),
            terms.schedule.phase(period, self.now),
            has_tariff=bool(deployment.community.read("tariffPublishedAt", period, block=block)),
            cleared=deployment.order_book.read("isCleared", period, block=block),
            members=sum(bool(meter.tenure(period, terms.period_slots)) for meter in self._meters),
            readings=sum(posted == period for posted, _ in self._posted),
            settled=any(deployment.settlement.read("versions", [period], block=block)),
        )

    def member(self, number: int, member_id: str) -> MemberStatus:
        coming = self.periods[-1]
        _, period, stage, _ = self._deployment.order_book.read("orderOf", number, block=self.block)
        return MemberStatus(
            member_id,
            active=bool(self._meters[number].tenure(coming, self._terms.period_slots)),
            order=_ORDER_STAGES[stage if period == coming else 0],
            last_reading=max((p for p, member in self._posted if member == number), default=None),
            balance_nano=self.balances_nano[number],
        )

    def _readings_since(self, time: int) -> set[tuple[int, int]]:
        """Each is a listed period and a member."""
        deployment, node = self._deployment, self._deployment.node
        first = bisect_left(
            range(self.block + 1),
            time,
            lo=deployment.first_block,
            key=lambda number: self._terms.market_time(node.block(number).time),
        )
        logs = node.logs([deployment.links.settlement], first, self.block)
        return {
            (record.period, record.member)
            for record in deployment.records_in(logs)
            if isinstance(record, ReadingPosted) and record.period in self.periods
        }

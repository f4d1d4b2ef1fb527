"""Where a market stands, from the contracts' views alone: it costs the same after years."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from commonwatt.ledger.deployment import Deployment
from commonwatt.ledger.labels import Labels
from commonwatt.ledger.records import Founded
from commonwatt.ledger.terms import Meter
from commonwatt.model.errors import ServiceError
from commonwatt.model.schedule import Phase

_PAST_PERIODS = 4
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
    labels = labels or Labels(name=f"Community {deployment.address[:10]}")
    founded = next(deployment.records(deployment.first_block, deployment.first_block), None)
    if not isinstance(founded, Founded):
        raise ServiceError(f"{deployment.node.name}: it has dropped old logs: use another node")
    terms, block, description = deployment.terms, deployment.node.block(), founded.description
    now = terms.market_time(block.time)
    coming = max(terms.schedule.period_at(now) + 1, 0)
    periods = list(range(max(coming - 1 - _PAST_PERIODS, 0), coming + 1))

    def local(time: int) -> str:
        return datetime.fromtimestamp(time, description.timezone).isoformat()

    def read(contract: str, function: str, *arguments: Any) -> Any:
        return getattr(deployment, contract).read(function, *arguments, block=block.number)

    balances = deployment.balances(block.number).member_nano
    meters = [Meter.from_abi(read("community", "meterOf", n)) for n in range(len(balances))]
    posted = [
        [period for period in periods[:-1] if read("settlement", "postedOf", period, number)[1]]
        for number in range(len(meters))
    ]
    period_rows = [
        PeriodStatus(
            period,
            local(terms.schedule.start(period)),
            terms.schedule.phase(period, now),
            has_tariff=bool(read("community", "tariffPublishedAt", period)),
            cleared=read("order_book", "isCleared", period),
            members=sum(bool(meter.tenure(period, terms.period_slots)) for meter in meters),
            readings=sum(period in own for own in posted),
            settled=bool(version),
        )
        for period, version in zip(periods, read("settlement", "versions", periods), strict=True)
    ]
    member_rows = []
    for number, (meter, own, nano) in enumerate(zip(meters, posted, balances, strict=True)):
        _, ordered_for, stage, _ = read("order_book", "orderOf", number)
        order = _ORDER_STAGES[stage if ordered_for == coming else 0]
        active = bool(meter.tenure(coming, terms.period_slots))
        member_rows.append(
            MemberStatus(labels.member(number).id, active, order, max(own, default=None), nano)
        )
    return Status(
        labels.name,
        deployment.address,
        deployment.node.chain_id,
        description.market,
        description.currency,
        block.number,
        local(now),
        period_rows,
        member_rows,
    )

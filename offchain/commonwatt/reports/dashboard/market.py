"""Where a market with orders stands at the last block read."""

from datetime import datetime

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.model.trading import Trades
from commonwatt.model.units import round_div, total
from commonwatt.reports import wording
from commonwatt.reports.section import Fact, Section, Table

_ROWS_BEHIND = 4
_STATES = {
    "ahead": "Not open yet",
    "commit": "Taking sealed orders",
    "reveal": "Revealing orders",
    "clear": "Clearing",
    "waiting": "Waiting to start",
    "delivery": "In delivery",
    "past": "Waiting for readings",
}


def market_section(ledger: AuditedLedger, is_live: bool) -> Section:
    schedule, now = ledger.mirror.terms.schedule, ledger.closing.time
    as_of = f"As of block {ledger.closing.block:,}, at {clock(ledger, now)} on the market's clock."
    audit, settled = audit_fact(ledger), ledger.settled_periods[-_ROWS_BEHIND:]
    if not is_live:
        note = "These are the records of a run that has finished."
        return Section(
            "The market", [f"{note} {as_of}"], tables=[_periods(ledger, settled)], facts=[audit]
        )

    current = schedule.period_at(now)
    # The book opens for a period as the one before is cleared, shortly before that one starts.
    booking = max(schedule.period_at(now + schedule.clear_lead) + 1, 0)
    facts = [_delivery(ledger, current), _book(ledger, booking)]
    facts += [*tariff_facts(ledger, current), audit]
    shown = sorted({*settled, *range(max(current - _ROWS_BEHIND // 2, 0), booking + 1)})
    return Section("The market now", [as_of], tables=[_periods(ledger, shown)], facts=facts)


def audit_fact(ledger: AuditedLedger) -> Fact:
    return Fact("Audit", "Clean" if ledger.verdict.clean else "Failed", "of every record so far")


def clock(ledger: AuditedLedger, time: int) -> str:
    return wording.moment(datetime.fromtimestamp(time, ledger.mirror.description.timezone))


def _delivery(ledger: AuditedLedger, period: int) -> Fact:
    schedule = ledger.mirror.terms.schedule
    if period < 0:
        return Fact(
            "Current period", "Not begun", f"period 0 starts {clock(ledger, schedule.genesis)}"
        )
    return Fact(
        "Current period", f"{period:,}", f"in delivery until {clock(ledger, schedule.end(period))}"
    )


def _book(ledger: AuditedLedger, period: int) -> Fact:
    schedule = ledger.mirror.terms.schedule
    name, when, time = {
        "ahead": ("Not open", "opens", schedule.commit_from(period)),
        "commit": ("Sealed orders", "until", schedule.commit_by(period)),
        "reveal": ("Revealing", "until", schedule.reveal_by(period)),
        "clear": ("Clearing", "until", schedule.clear_by(period)),
    }[schedule.phase(period, ledger.closing.time)]
    return Fact(f"Phase of period {period:,}", name, f"{when} {clock(ledger, time)}")


def tariff_facts(ledger: AuditedLedger, period: int) -> list[Fact]:
    schedule, currency = ledger.mirror.terms.schedule, ledger.mirror.description.currency
    tariff = ledger.mirror.period(period).tariff
    if tariff is None:
        return []
    slot = (ledger.closing.time - schedule.start(period)) // schedule.slot_seconds
    buy, sell = (
        wording.price(int(micro[slot])) for micro in (tariff.import_micro, tariff.export_micro)
    )
    facts = [Fact("A kWh from the grid", f"{buy} {currency}", f"and {sell} for one sold to it")]
    if tariff.is_fixed[slot]:
        earned_micro = int(tariff.shared_micro[slot])
        paid, earned = map(
            wording.price, (earned_micro + int(tariff.fee_micro[slot]), earned_micro)
        )
        facts.append(Fact("A shared kWh", f"{paid} {currency}", f"and {earned} for its seller"))
    return facts


def _periods(ledger: AuditedLedger, periods: list[int]) -> Table:
    currency = ledger.mirror.description.currency
    header = ["Period", "State", "Starts", "Readings in"]
    header += ["Orders sealed", "Revealed", "Traded (kWh)", f"Price ({currency} per kWh)"]
    rows = []
    for period in reversed(periods):
        state = ledger.mirror.period(period)
        start = clock(ledger, ledger.mirror.terms.schedule.start(period))
        row = [f"{period:,}", _state(ledger, period), start, f"{len(state.readings):,}"]
        row += [f"{len(state.seals):,}", f"{len(state.orders):,}"]
        rows.append(row + _traded(Trades.join(state.trade_parts)))
    return Table(header, rows, "The latest periods")


def _state(ledger: AuditedLedger, period: int) -> str:
    mirror, now = ledger.mirror, ledger.closing.time
    state = mirror.period(period)
    if mirror.is_due(period, now):
        return "Due to be settled again" if state.versions else "Due to be settled"
    if state.versions:
        return "Corrected" if len(state.versions) > 1 else "Settled"
    if state.tariff is None:
        return "No tariff yet"
    return _STATES[mirror.terms.schedule.phase(period, now)]


def _traded(trades: Trades) -> list[str]:
    agreed_wh = int(trades.wh.sum())
    worth_nano = total(trades.wh * trades.price_micro)
    return [
        wording.kwh(agreed_wh, 2),
        wording.price(round_div(worth_nano, agreed_wh) if agreed_wh else None),
    ]

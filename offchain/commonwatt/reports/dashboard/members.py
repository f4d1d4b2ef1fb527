"""Each member's bills and balance."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.ledger.state.records import Entry
from commonwatt.model.totals import MemberTotals
from commonwatt.model.units import round_div
from commonwatt.reports import rule_text, wording
from commonwatt.reports.dashboard.months import MonthSums, charges_table
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.statements.account import owed_cents

_LATEST_PERIODS = 6


def members_section(ledger: AuditedLedger, totals: Sequence[MemberTotals]) -> Section:
    """For a market with orders, where a balance is what a member can spend."""
    explanation = (
        "A balance is what a member has paid in less its bills, so a negative one is owed. A "
        "negative bill is money earned."
    )
    credits_nano = dict(enumerate(ledger.closing.balances.member_nano))
    balances = [wording.money(credits_nano.get(member, 0)) for member in range(len(totals))]
    missing_slots = [sums.missing_slots for sums in totals]
    tables = [_accounts(ledger, totals, "Balance", balances, missing_slots)]
    tables += [_latest_bills(ledger)] if ledger.settled_periods else []
    return _section(ledger, "Bills and balances", explanation, tables)


def dues_section(
    ledger: AuditedLedger, totals: Sequence[MemberTotals], months: Sequence[MonthSums]
) -> Section:
    explanation = (
        "The amount due is that of a member's latest statement, less what it has paid since. A "
        "negative one is owed to the member. VAT and monthly fees count once they are invoiced."
    )
    credits_nano = dict(enumerate(ledger.closing.balances.member_nano))
    entries: dict[int, list[Entry]] = defaultdict(list)
    for entry in ledger.mirror.entries:
        entries[entry.account].append(entry)
    members = range(len(totals))
    dues = [wording.decimal(owed_cents(-credits_nano.get(m, 0), entries[m]), 2) for m in members]
    missing_slots = [sum(sums.missing_slots[member] for sums in months) for member in members]
    tables = [_accounts(ledger, totals, "Amount due", dues, missing_slots)]
    tables += [charges_table(ledger, months)] if months else []
    return _section(ledger, "Amounts due", explanation, tables)


def _section(ledger: AuditedLedger, title: str, explanation: str, tables: list[Table]) -> Section:
    balances, currency = ledger.closing.balances, ledger.mirror.description.currency
    if ledger.mirror.terms.rule.grid_billed_by == "retailer":
        explanation += " Retailers bill the grid's energy, so it is not in these bills."
    if (key := ledger.mirror.terms.rule.key) != "dynamic":
        explanation += f" The pool uses the “{key}” key: {rule_text.KEYS[key]}."
    accounts = [
        Fact(
            "The grid's account",
            wording.money(balances.grid_nano, currency),
            f"owed {'by' if balances.grid_nano < 0 else 'to'} the supplier",
        ),
        Fact(
            "The community's account",
            wording.money(balances.community_nano, currency),
            "from fees and charges"
            if wording.cents(balances.community_nano) >= 0
            else "it has borne more than it has taken in",
        ),
    ]
    is_grid_apart = ledger.mirror.terms.retailer_bills_grid and not balances.grid_nano
    return Section(title, [explanation], tables=tables, facts=accounts[is_grid_apart:])


def _accounts(
    ledger: AuditedLedger,
    totals: Sequence[MemberTotals],
    heading: str,
    amounts: Sequence[str],
    missing_slots: Sequence[int],
) -> Table:
    """`amounts` are its first column."""
    credits_nano = dict(enumerate(ledger.closing.balances.member_nano))
    paid_nano: Counter[int] = Counter()
    for paid in ledger.mirror.payments:
        paid_nano[paid.account] += paid.amount_nano
    # When a run ends so does every membership, which is not the same as leaving.
    last_stop_slot = max((member.meter.stop_slot for member in ledger.mirror.members), default=0)

    def row(member: int, sums: MemberTotals) -> list[str]:
        credit, paid = credits_nano.get(member, 0), paid_nano[member]
        return [
            ledger.labels.member(member).id,
            amounts[member],
            *map(wording.money, (paid - credit, paid, sums.saving_nano)),
            wording.kwh(sums.shared_in_wh),
            wording.kwh(sums.shared_out_wh),
            f"{missing_slots[member]:,}",
            _standing(ledger, member, credit, last_stop_slot),
        ]

    currency = ledger.mirror.description.currency
    return Table(
        [
            "Member",
            *(f"{name} ({currency})" for name in (heading, "All bills", "Paid in", "Saved")),
            *(f"{way} neighbours (kWh)" for way in ("From", "To")),
            "Missing readings",
            "Standing",
        ],
        [row(member, sums) for member, sums in enumerate(totals)],
    )


def _latest_bills(ledger: AuditedLedger) -> Table:
    mirror, periods = ledger.mirror, ledger.settled_periods[: -_LATEST_PERIODS - 1 : -1]
    # The bill of a period of minutes is a fraction of a cent.
    places = 2 if mirror.terms.schedule.period_seconds > 3600 else 4

    def cell(member: int, period: int) -> str:
        bills_nano = mirror.period(period).versions[-1].tally.charge_nano
        if member >= len(bills_nano):
            return wording.NO_VALUE
        return wording.decimal(round_div(bills_nano[member], 10 ** (9 - places)), places)

    return Table(
        ["Member", *(f"Period {period:,}" for period in periods)],
        [
            [name, *(cell(member, period) for period in periods)]
            for member, name in enumerate(ledger.members)
        ],
        f"The latest bills, in {mirror.description.currency}",
    )


def _standing(ledger: AuditedLedger, member: int, credit_nano: int, last_stop_slot: int) -> str:
    mirror = ledger.mirror
    meter, terms = mirror.members[member].meter, mirror.terms
    slot = max((ledger.closing.time - terms.genesis) // terms.slot_seconds, 0)
    if slot >= meter.stop_slot and meter.stop_slot < last_stop_slot:
        return "Has left"
    if slot < meter.first_slot:
        return "Joins later"
    if mirror.payment_terms and credit_nano + mirror.payment_terms.credit_limit_nano < 0:
        return "Past its credit limit"
    if ledger.closing.time < mirror.members[member].held_until:
        return "Keys replaced without consent"
    return "New keys proposed" if mirror.proposal(member, ledger.closing.time) else "Member"

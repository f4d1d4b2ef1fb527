"""Each member's bills and balance."""

from collections.abc import Sequence

from commonwatt.audit.books import Books
from commonwatt.model.totals import MemberTotals
from commonwatt.reports import wording
from commonwatt.reports.section import Fact, Section, Table


def members_section(books: Books, totals: Sequence[MemberTotals]) -> Section:
    balances, currency = books.closing.balances, books.mirror.description.currency
    settled = books.settled_periods
    latest = books.mirror.period(settled[-1]).versions[-1].tally.bill_nano if settled else []
    latest_nano, credit_nano = dict(enumerate(latest)), dict(enumerate(balances.member_nano))
    paid_nano = dict.fromkeys(range(len(totals)), 0)
    for paid in books.mirror.payments:
        if paid.account in paid_nano:
            paid_nano[paid.account] += paid.amount_nano

    rows = []
    for number, (name, sums) in enumerate(zip(books.members, totals, strict=True)):
        credit = credit_nano.get(number, 0)
        charged = paid_nano[number] - credit
        amounts = (credit, latest_nano.get(number, 0), charged, paid_nano[number], sums.saving_nano)
        rows.append(
            [
                name,
                *map(wording.money, amounts),
                wording.kwh(sums.shared_in_wh),
                wording.kwh(sums.shared_out_wh),
                f"{sums.missing_slots:,}",
                _standing(books, number, credit),
            ]
        )
    header = ["Member"]
    header += [
        f"{name} ({currency})" for name in ("Balance", "Last bill", "All bills", "Paid in", "Saved")
    ]
    header += ["From neighbours (kWh)", "To neighbours (kWh)", "Missing readings", "Standing"]
    explanation = (
        "A balance is what the member has paid in less its bills, so a negative one is owed. A "
        "negative bill is money earned. The last bill is that of the last settled period."
    )
    if books.mirror.terms.rule.grid_billed_by == "retailer":
        explanation += " Retailers bill the grid's energy, so it is not in these bills."
    accounts = [
        Fact(
            "The grid's account",
            wording.money(balances.grid_nano, currency),
            "held for the supplier",
        ),
        Fact(
            "The community's account",
            wording.money(balances.community_nano, currency),
            "from fees and charges",
        ),
    ]
    return Section(
        "Bills and balances", [explanation], tables=[Table(header, rows)], facts=accounts
    )


def _standing(books: Books, member: int, credit_nano: int) -> str:
    mirror = books.mirror
    meter, terms = mirror.members[member].meter, mirror.terms
    slot = max((books.closing.time - terms.genesis) // terms.slot_seconds, 0)
    if slot >= meter.stop_slot:
        return "Has left"
    if slot < meter.first_slot:
        return "Joins later"
    if mirror.payment_terms and credit_nano + mirror.payment_terms.credit_limit_nano < 0:
        return "Past its credit limit"
    return "New keys proposed" if mirror.members[member].proposal else "Member"

"""A statement in its reader's words, ready to be drawn as a page or as a PDF.

Nothing on it depends on when it is drawn.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from commonwatt.reports import wording
from commonwatt.reports.section import Fact, Section
from commonwatt.reports.statements import sums
from commonwatt.reports.statements.chart import Chart, chart_of
from commonwatt.reports.statements.content import Party, Statement
from commonwatt.reports.statements.language import Words, words_for
from commonwatt.reports.statements.payment_code import PaymentCode, in_groups, payment_code


@dataclass(frozen=True)
class Sheet:
    """In the order in which it is drawn."""

    language: str
    title: str
    subtitle: str
    issuer: list[str]
    recipient: list[str]
    details: list[tuple[str, str]]
    sections: list[Section]
    payment: Section | None
    transfer: list[tuple[str, str]]
    """What to type into a bank's form."""
    code: PaymentCode | None
    chart: Chart | None
    check: Section
    footer: str


def sheet_of(statement: Statement, audit_command: str) -> Sheet:
    """An invoice keeps the command that it was issued with."""
    heading, invoice, recipient = statement.heading, statement.invoice, statement.recipient
    issuer = invoice.issuer if invoice else Party(heading.community)
    _ = words_for(statement.language, issuer.country or recipient.country)
    is_abroad = invoice is not None and issuer.country != recipient.country
    month, days = _.month(heading.month), statement.coverage.days
    footer = _("A negative amount is in your favour.")
    if invoice is None:
        footer += " " + _("This statement replaces any earlier one for {month}.", month=month)
    return Sheet(
        language=statement.language,
        title=_title(_, statement),
        subtitle=f"{heading.community}, {_days(_, *days) if days else month}",
        issuer=_address(_, issuer, is_abroad),
        recipient=_address(_, recipient, is_abroad),
        details=list(_details(_, statement)),
        sections=[
            *_alarm(_, statement),
            Section(
                _("In short"), facts=_facts(_, statement), points=list(_cautions(_, statement))
            ),
            *_charges(_, statement),
            Section(
                _("Your account"),
                list(_vat_notes(_, statement)),
                tables=sums.account_tables(_, statement),
            ),
            *_batteries(_, statement),
        ],
        payment=Section(_("Payment"), list(_payment(_, statement))) if invoice else None,
        transfer=_transfer(_, statement),
        code=payment_code(statement),
        chart=chart_of(_, statement),
        check=_check(_, statement, invoice.audit_command if invoice else audit_command),
        footer=footer,
    )


def _title(_: Words, statement: Statement) -> str:
    if statement.invoice is None:
        return _("Statement for {month}", month=_.month(statement.heading.month))
    number = statement.invoice.number
    if not statement.has_supplies:
        return _("Statement {number}", number=number)
    if statement.total_cents < 0:
        return _("Credit note {number}", number=number)
    return _("Invoice {number}", number=number)


def _days(_: Words, first: date, last: date) -> str:
    """Within one month."""
    return (
        _.day(last) if first == last else _("{first} to {last}", first=first.day, last=_.day(last))
    )


def _address(_: Words, party: Party, is_abroad: bool) -> list[str]:
    town = " ".join(filter(None, (party.postcode, party.town)))
    country = _.country(party.country) if is_abroad and party.country else None
    return list(filter(None, (party.name, party.street, town, country)))


def _details(_: Words, statement: Statement) -> Iterator[tuple[str, str]]:
    if invoice := statement.invoice:
        yield _("Number"), invoice.number
        yield _("Date of issue"), _.day(invoice.issued_on)
        if days := statement.coverage.days:
            yield _("Period of supply"), _days(_, *days)
        if invoice.issuer.vat_id:
            yield _("Our VAT number"), invoice.issuer.vat_id
        if statement.recipient.vat_id:
            yield _("Your VAT number"), statement.recipient.vat_id
    if statement.recipient.name != statement.label.id:
        yield _("Member"), statement.label.id
    for meter in statement.meters:
        yield _("Meter"), meter


def _alarm(_: Words, statement: Statement) -> Iterator[Section]:
    if finding := statement.heading.audit_finding:
        problem = _("The audit failed. Its first finding is: {finding}", finding=finding)
        yield Section(_("Do not rely on these figures"), [problem], tone="bad")


def _money(_: Words, statement: Statement, amount_cents: int) -> str:
    return f"{_.amount(amount_cents)} {statement.heading.currency}"


def _facts(_: Words, statement: Statement) -> list[Fact]:
    due_cents, charges, label = statement.account.due_cents, statement.charges, statement.label
    amount = _money(_, statement, abs(due_cents))
    if due_cents < 0:
        facts = [Fact(_("In your favour"), amount, _("the community owes you this"))]
    elif due_cents and statement.invoice:
        facts = [Fact(_("Amount due"), amount, _("by {day}", day=_.day(statement.invoice.due_on)))]
    else:
        facts = [Fact(_("Amount due"), amount)]
    if not statement.coverage.days:
        return facts
    own_tariff = label.retail_import_micro is not None or label.retail_export_micro is not None
    against = [_("against your own retail tariff") if own_tariff else _("against the grid alone")]
    if statement.vat_cents or charges.monthly_fee_cents:
        against.append(_("before VAT and monthly fees"))
    saving = _money(_, statement, wording.cents(statement.saving_nano))
    facts.append(Fact(_("You saved"), saving, ", ".join(against)))
    for shared, rest in (
        (charges.from_neighbours, charges.from_grid),
        (charges.to_neighbours, charges.to_grid),
    ):
        if whole_wh := shared.energy_wh + rest.energy_wh:
            part = wording.percent(shared.energy_wh, whole_wh).removesuffix("%")
            title, note = (
                (_("From neighbours"), _("{part}% of what you drew", part=part))
                if shared is charges.from_neighbours
                else (_("To neighbours"), _("{part}% of what you fed in", part=part))
            )
            facts.append(Fact(title, f"{_.kwh(shared.energy_wh, 1)} kWh", note))
    return facts


def _cautions(_: Words, statement: Statement) -> Iterator[str]:
    coverage, heading = statement.coverage, statement.heading

    def time(slots: int) -> str:
        counted = _.ngettext("{count} slot", "{count} slots", slots)
        return f"{counted} ({_.duration(slots * heading.slot_seconds)})"

    if not coverage.days and not coverage.unsettled_slots:
        yield _("You were not a member in this month. This statement shows only your balance.")
    if slots := coverage.unsettled_slots:
        yield _(
            "This is not the whole month: it leaves out {time} that the ledger has not settled.",
            time=_.duration(slots * heading.slot_seconds),
        )
    if slots := coverage.missing_slots:
        yield _(
            "Your meter's readings are missing for {time}. That time is neither charged nor "
            "credited. If the readings arrive, a correction will follow.",
            time=time(slots),
        )
    if slots := coverage.estimated.slots:
        yield _(
            "Your readings are estimates for {time}, with {drawn} kWh drawn and {fed_in} kWh fed "
            "in. They are billed like the others. If measured readings replace them, a correction "
            "will follow.",
            time=time(slots),
            drawn=_.kwh(coverage.estimated.import_wh),
            fed_in=_.kwh(coverage.estimated.export_wh),
        )
    if heading.awaits_correction:
        yield _("A revised reading for this month is waiting to be settled, and may change it.")
    if heading.is_superseded:
        yield _(
            "A later month is settled, and its statement includes this amount. Pay only that one."
        )


def _charges(_: Words, statement: Statement) -> Iterator[Section]:
    if tables := sums.charge_tables(_, statement):
        yield Section(_("Charges"), list(_charge_notes(_, statement)), tables=tables)


def _charge_notes(_: Words, statement: Statement) -> Iterator[str]:
    if statement.heading.key == "operator":
        yield _("Energy from and to neighbours is what the grid operator allocated.")
    if statement.shares_bp:
        (_first_day, first_bp), *later = statement.shares_bp
        changes = "".join(
            _(", then {share}% from {day}", share=_.decimal(bp, 2), day=_.day(day))
            for day, bp in later
        )
        yield _(
            "Your share of what the community feeds in is {share}%{changes}. In each slot you get "
            "as much of that share as you draw.",
            share=_.decimal(first_bp, 2),
            changes=changes,
        )
    if statement.heading.retailers_bill_the_grid:
        note, own = _("The community bills only shared energy. Your retailer bills the rest."), []
        if (price_micro := statement.label.retail_import_micro) is not None:
            own.append(_("{price} for each kWh drawn", price=_.price(price_micro)))
        if (price_micro := statement.label.retail_export_micro) is not None:
            own.append(_("{price} for each kWh fed in", price=_.price(price_micro)))
        if own:
            note += " " + _("Your saving counts its prices: {prices}.", prices=_.listing(own))
        yield note


_SMALL_ENTERPRISES = {
    "AT": "§ 6 Abs. 1 Z 27 UStG",
    "CH": "Art. 10 Abs. 2 MWSTG / LTVA",
    "DE": "§ 19 UStG",
    "FR": "TVA non applicable, art. 293 B du CGI",
}


def _vat_notes(_: Words, statement: Statement) -> Iterator[str]:
    """What article 226 of the VAT directive asks for in its points 10a and 11."""
    if (invoice := statement.invoice) is None:
        return
    taxes = statement.account.taxes
    months = (statement.charges, *(one.after for one in statement.account.corrections))
    is_exempt = any(not one.rates.vat_percent for one in months)
    if is_exempt and any(not tax.is_on_sales and not tax.percent for tax in taxes):
        law = _SMALL_ENTERPRISES.get(invoice.issuer.country or "")
        cited = f" ({law})" if law else ""
        yield invoice.issuer.vat_note or _(
            "We charge no VAT, under the exemption for small enterprises{law}.", law=cited
        )
    if sales := [tax for tax in taxes if tax.is_on_sales]:
        note = _("Self-billing: we issue this in your name for the electricity that you supplied.")
        if not all(tax.percent for tax in sales):
            note += " " + (statement.recipient.vat_note or _("You charge no VAT on it."))
        yield note


def _batteries(_: Words, statement: Statement) -> Iterator[Section]:
    if statement.owners_cents:
        total = (_("Amount due"), statement.account.due_cents)
        yield Section(
            _("The owners' shares"),
            [_("This is a shared battery's account. A negative share is in the owner's favour.")],
            tables=[sums.sum_table(_, statement, list(statement.owners_cents), total)],
        )
    for battery, share_cents in statement.batteries_cents:
        amount = _money(_, statement, abs(share_cents))
        share = (
            _("As one of its owners, you are owed {amount} of its balance.", amount=amount)
            if share_cents < 0
            else _("As one of its owners, you owe {amount} of its balance.", amount=amount)
        )
        apart = _(
            "That is settled through the battery's own statement, and is not part of your "
            "amount due."
        )
        yield Section(_("Your share in the battery {name}", name=battery), [f"{share} {apart}"])


def _payment(_: Words, statement: Statement) -> Iterator[str]:
    invoice, due_cents = statement.issued, statement.account.due_cents
    amount = _money(_, statement, abs(statement.asked_cents))
    day, iban = _.day(invoice.due_on), in_groups(statement.recipient.iban or "")
    if invoice.under_way_cents:
        yield _(
            "Of this amount, {amount} is already with the bank, from an earlier invoice.",
            amount=_money(_, statement, abs(invoice.under_way_cents)),
        )
    if not statement.asked_cents:
        yield _("There is nothing to pay.")
    elif invoice.ordered_cents > 0 and invoice.mandate:
        yield _(
            "Please do not transfer anything. We will collect {amount} from your account {iban} by "
            "SEPA direct debit on {day}. Mandate: {mandate}. Creditor id: {creditor}.",
            amount=amount,
            iban=iban,
            day=day,
            mandate=invoice.mandate.reference,
            creditor=invoice.mandate.creditor_id,
        )
    elif due_cents > 0:
        yield _(
            "Please transfer {amount} by {day}, with the reference below.", amount=amount, day=day
        )
    elif statement.recipient.iban:
        yield _("We will transfer {amount} to your account {iban}.", amount=amount, iban=iban)
    else:
        yield _("Your credit is carried forward. To have it paid out, please tell us your IBAN.")


def _transfer(_: Words, statement: Statement) -> list[tuple[str, str]]:
    if (invoice := statement.invoice) is None:
        return []
    reference = (_("Reference"), in_groups(invoice.reference))
    if statement.account.due_cents <= 0:
        return [reference]
    iban = in_groups(invoice.issuer.iban or "")
    return [(_("Payee"), invoice.issuer.name), ("IBAN", iban), reference]


def _check(_: Words, statement: Statement, audit_command: str) -> Section:
    sentences = [_("On the ledger you are member {number}.", number=statement.member)]
    tables = [] if statement.invoice else sums.ledger_tables(_, statement)
    if statement.invoice:
        sentences.append(_("It lists this document as {hash}.", hash=statement.invoice.hash))
    elif not tables:
        sentences.append(_("Your balance there is the amount above."))
    sentences.append(_("This command checks every signature and recomputes every bill:"))
    paragraph = " ".join(sentences)
    return Section(_("Check it yourself"), [paragraph], command=audit_command, tables=tables)

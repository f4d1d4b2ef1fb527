"""Whose money each transfer on a bank statement is. What leaves any doubt is matched to nobody."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from commonwatt.inputs.bank.transfer import Transfer
from commonwatt.inputs.tables.words import listed, unaccented
from commonwatt.reports.statements import sepa
from commonwatt.reports.statements.content import Statement

_BATCH_WORDS = re.compile(
    "samm(el|ler)|einzug|lastschrift|batch|bulk|collecti|direct debit|prelevement|remise|groupe"
    "|distinta|incass|remesa|adeudo|sdd",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?<![\d-])\d{4}-\d{4,}(?![\d-])")
_BATCH_BOOKED_WITHIN = timedelta(days=14)


@dataclass(frozen=True)
class Match:
    """A transfer, or a part of one."""

    transfer: Transfer
    member: str | None
    reason: str
    """How the member was found, or why none was."""


class Matcher:
    def __init__(
        self,
        invoices: Sequence[Statement],
        ibans: Sequence[tuple[str, str]],
        owed_cents: Mapping[str, int],
    ) -> None:
        """`ibans` pairs each with its member, and `owed_cents` is what each owes today."""
        self._by_reference = {one.issued.reference: one for one in invoices}
        self._by_number = {one.issued.number: one for one in invoices}
        self._lengths = set(map(len, self._by_reference))
        self._owed_cents = dict(owed_cents)
        self._holders: dict[str, set[str]] = defaultdict(set)
        for iban, member in ibans:
            self._holders[iban].add(member)
        self._invoices: dict[str, list[Statement]] = defaultdict(list)
        months = defaultdict(list)
        for one in invoices:
            self._invoices[one.label.id].append(one)
            months[one.heading].append(one)
        self._batches: dict[int, list[list[Statement]]] = defaultdict(list)
        for batch in (batch for one in months.values() for batch in sepa.batches(one).values()):
            self._batches[sum(one.issued.ordered_cents for one in batch)].append(batch)

    def match(self, transfer: Transfer) -> list[Match]:
        texts = [_bare(text) for text in transfer.texts]
        # A bank cuts a long text into lines wherever it likes.
        named = self._named([*texts, "".join(texts)])
        batches = self._batches.get(transfer.amount_cents, [])
        if batch := self._batch(transfer, texts, named, batches):
            return _split(transfer, [(one, one.issued.ordered_cents) for one in batch], "batch")
        if transfer.is_batch:
            return [Match(transfer, None, "a batch: import the bank's camt.054, which lists it")]
        members = {one.label.id for one in named}
        if len(members) > 1:
            if sum(one.asked_cents for one in named) == transfer.amount_cents:
                return _split(transfer, [(one, one.asked_cents) for one in named], "reference")
            reason = f"it names invoices of {listed(sorted(members))}, and is not their sum"
            return [Match(transfer, None, reason)]
        if members:
            return self._of_member(transfer, named[0].label.id, named, "reference")
        if len(numbered := self._numbered(transfer)) == 1:
            return [Match(transfer, numbered[0].label.id, "number and amount")]
        holders = {member for iban in transfer.ibans for member in self._holders.get(iban, ())}
        if len(holders) == 1:
            member = holders.pop()
            return self._of_member(transfer, member, self._invoices[member], "IBAN")
        if holders:
            reason = f"it has no reference, and its IBAN is that of {listed(sorted(holders))}"
        elif batches:
            reason = f"if it is the batch {sepa.batch_id(batches[-1])}, add that to its text"
        else:
            reason = "no known reference or IBAN"
        return [Match(transfer, None, reason)]

    def count(self, match: Match) -> int:
        """Take note of one that is recorded. Returns what its member then owes."""
        assert match.member is not None
        owed_cents = self._owed_cents.get(match.member, 0) - match.transfer.amount_cents
        self._owed_cents[match.member] = owed_cents
        return owed_cents

    def _named(self, texts: Sequence[str]) -> list[Statement]:
        starts = ((text, at.start()) for text in texts for at in re.finditer("(?=RF|0{12})", text))
        codes = {text[at : at + length] for text, at in starts for length in self._lengths}
        return [self._by_reference[code] for code in sorted(codes & self._by_reference.keys())]

    def _numbered(self, transfer: Transfer) -> list[Statement]:
        """An invoice's number has no check digits, so the amount must fit as well."""
        numbers = set(_NUMBER.findall(" ".join(transfer.texts))) & self._by_number.keys()
        named = (self._by_number[number] for number in numbers)
        return [one for one in named if one.asked_cents == transfer.amount_cents > 0]

    def _batch(
        self,
        transfer: Transfer,
        texts: Sequence[str],
        named: Sequence[Statement],
        fitting: Sequence[list[Statement]],
    ) -> list[Statement] | None:
        """One of our files, booked as its sum: by its id, or as the only batch of that amount."""
        for batch in fitting:
            if any(_bare(sepa.batch_id(batch)) in text for text in texts):
                return batch
        is_said = transfer.is_batch or _BATCH_WORDS.search(unaccented(" ".join(transfer.texts)))
        if not is_said or transfer.is_return or transfer.ibans & self._holders.keys():
            return None
        timely = [
            batch
            for batch in fitting
            if _was_over(batch[0], transfer.day)
            and transfer.day <= batch[0].issued.due_on + _BATCH_BOOKED_WITHIN
            and all(one in batch for one in named)
        ]
        return timely[0] if len(timely) == 1 else None

    def _of_member(
        self, transfer: Transfer, member: str, invoices: Sequence[Statement], how: str
    ) -> list[Match]:
        """Money that goes out is the member's only if it was owed to it, or comes back to it.

        Its expenses are none of its account's, and nor is what the bank charges for a return.
        """
        out_cents = -transfer.amount_cents
        if out_cents < 0:
            return [Match(transfer, member, how)]
        earlier = [one for one in invoices if _was_over(one, transfer.day)]
        debits = [one.issued.ordered_cents for one in earlier if one.issued.ordered_cents > 0]
        is_in_credit = out_cents <= -self._owed_cents.get(member, 0)
        if out_cents in debits and (transfer.is_return or not is_in_credit):
            return [Match(replace(transfer, is_return=True), member, how)]
        if not transfer.is_return:
            credits = {
                -cents for one in earlier for cents in (one.asked_cents, one.account.due_cents)
            }
            if is_in_credit or out_cents in credits:
                return [Match(transfer, member, how)]
            return [Match(transfer, None, f"it went to {member!r}, who was not owed that")]
        if how == "IBAN" or len(debits) != 1 or out_cents < debits[0]:
            return [Match(transfer, None, f"a return or a charge, but none of {member!r}'s debits")]
        charge = replace(transfer, amount_cents=debits[0] - out_cents)
        return [
            Match(replace(transfer, amount_cents=-debits[0]), member, how),
            Match(charge, None, f"the bank's charge for the debit that {member!r} returned"),
        ]


def _was_over(invoice: Statement, day: date) -> bool:
    """Whether its month was."""
    return invoice.heading.month.plus(1).first_day <= day


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text).upper()


def _split(transfer: Transfer, parts: Sequence[tuple[Statement, int]], how: str) -> list[Match]:
    return [
        Match(replace(transfer, amount_cents=amount, bank_id=None), one.label.id, how)
        for one, amount in parts
        if amount
    ]

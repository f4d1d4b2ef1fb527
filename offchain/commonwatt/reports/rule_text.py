"""The rule in force, in the words that reports, statements and the dashboard share."""

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.rule import KeyName
from commonwatt.model.units import Ints, total
from commonwatt.reports import wording

KEYS: dict[KeyName, str] = {
    "dynamic": "everyone who draws at a given moment takes a proportional part from everyone who "
    "feeds in",
    "static": "each member may take a fixed share of what is fed in at a given moment. What it "
    "does not use goes to the grid, not to another member",
    "operator": "the grid operator decides how much each member takes and gives, and the bills "
    "follow its figures",
}
"""How each key divides the pool, to follow "the pool, where"."""


def pool_points(results: Results) -> list[str]:
    """How the pool divides and prices energy, and what that saves."""
    rule, in_use = results.rule, results.enrolled.any(axis=0)
    fixed = results.tariff.is_fixed[in_use]
    points = [f"The pool uses the “{rule.key}” key: {KEYS[rule.key]}."]
    if fixed.any():
        price = _span(results.tariff.shared_micro[in_use][fixed])
        where = "" if fixed.all() else f"In {wording.count(int(fixed.sum()), 'slot')}, "
        points.append(
            f"{where}{'s' if where else 'S'}hared energy has a price that the community fixed: "
            f"{price} {results.currency} per kWh. Sellers get it, and buyers pay it plus any fee."
        )
    if not fixed.all():
        points.append(
            f"{'Otherwise' if fixed.any() else 'In the pool'}, sellers get {rule.seller_share}% of "
            "the gap between the grid's two prices, after any fee or premium, and buyers "
            f"{100 - rule.seller_share}%."
        )
    if rule.key == "dynamic" and not fixed.any():
        points.append(
            "Without flexible devices, every market mechanism saves the community the same "
            "amount: the energy shared, times that gap. A mechanism changes who gets the saving, "
            "and what batteries and thermostats do."
        )
    return points


def price_paragraphs(results: Results) -> list[str]:
    """What the prices of shared energy mean for the two sides."""
    rule, tariff, in_use = results.rule, results.tariff, results.enrolled.any(axis=0)
    sentences = []
    if tariff.is_fixed[in_use].any():
        sentences.append("The community has fixed the price of shared energy.")
    elif (tariff.import_micro > tariff.export_micro).any():
        sentences.append(
            "The grid charges more for a kWh than it pays for one. Neighbours meet in between, so "
            "that both sides gain."
        )
    if (tariff.fee_micro > 0).any():
        sentences.append("Buyers pay the community's fee on top of the prices in the chart.")
    if (tariff.fee_micro < 0).any():
        sentences.append(
            "Each shared kWh earns a premium. Buyers get it off the prices in the chart, and "
            "pass a part on to sellers through those prices."
        )
    if rule.has_use_charges:
        sentences.append("These prices are before the rule's charges on heavy use of the grid.")
    paragraphs = [" ".join(sentences)] if sentences else []

    def slots(count: int) -> str:
        return f"In {wording.count(count, 'slot')} of {in_use.sum():,}"

    if outside := int((in_use & tariff.is_outside_band).sum()):
        paragraphs.append(
            f"{slots(outside)} the fixed price was worse than the grid's for buyers or for sellers."
        )
    if closed := int((in_use & ~tariff.is_open).sum()):
        outcome = (
            "but the grid operator's allocation was billed all the same"
            if rule.key == "operator"
            else "so nothing was shared"
        )
        paragraphs.append(
            f"{slots(closed)} the grid's prices left no room for both sides to gain, {outcome}."
        )
    return paragraphs


def causes_of_loss(results: Results) -> list[str]:
    """Why a member can pay more than with the grid alone, to follow "this community's rule"."""
    rule, tariff, sharing = results.rule, results.tariff, results.bills.shared_wh > 0
    causes = {
        "charges for the community's net exchange with the grid": rule.tie_line_micro > 0,
        "puts more of the pooled cost on those who draw most": rule.exponent > 1,
        "fixes a price that was at times worse than the grid's": (
            tariff.is_outside_band & sharing
        ).any(),
        "bills the grid operator's allocation even where the grid's prices were better": (
            ~tariff.is_open & sharing
        ).any(),
    }
    return [cause for cause, applies in causes.items() if applies]


def community_account(results: Results) -> list[str]:
    """Sentences on what the bills left in the community's own account, or took from it."""
    bills, kept_nano = results.bills, total(results.bills.community_nano)
    amount = wording.money(abs(kept_nano), results.currency)
    sentences = []
    if wording.cents(kept_nano) > 0:
        sentences.append(
            f"The bills include {amount} in fees and charges, which went to the community's own "
            "account."
        )
    elif wording.cents(kept_nano) < 0:
        until = " until the premium is paid to it" if (results.tariff.fee_micro < 0).any() else ""
        sentences.append(f"The community's own account bears {amount} of the saving{until}.")
    taken_wh, given_wh = int(bills.shared_wh.sum()), int(bills.given_wh.sum())
    if taken_wh != given_wh:
        sentences.append(
            f"The grid operator allocated {wording.kwh(taken_wh, 3)} kWh to members and "
            f"{wording.kwh(given_wh, 3)} kWh from them. The community's account bears the "
            "difference."
        )
    return sentences


def _span(price_micro: Ints) -> str:
    lowest, highest = (wording.price(int(end(price_micro))) for end in (np.min, np.max))
    return lowest if lowest == highest else f"from {lowest} to {highest}"

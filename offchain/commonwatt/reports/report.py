"""report.html: a run's results, for the neighbours."""

from collections.abc import Sequence

from commonwatt.audit.verdict import Verdict
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.registry import MARKETS
from commonwatt.model.results import Results
from commonwatt.model.totals import MemberTotals, estimated_totals, member_totals
from commonwatt.reports import rule_text, wording
from commonwatt.reports.page import render_page
from commonwatt.reports.section import Section
from commonwatt.reports.time_axis import time_axis
from commonwatt.reports.topics.energy import energy_section
from commonwatt.reports.topics.flows import flows_section
from commonwatt.reports.topics.gaps import estimates_section, gaps_section
from commonwatt.reports.topics.prices import prices_section
from commonwatt.reports.topics.savings import headline_facts, savings_section
from commonwatt.reports.topics.verdict import alarm_section, verdict_section

_CHAINS = {
    "tester": "a private test chain (eth-tester)",
    "anvil": "a private test chain (anvil)",
    "ganache": "a private test chain (Ganache)",
}


def render_report(
    results: Results, chain: ChainUse, verdict: Verdict | None, sections: Sequence[Section]
) -> str:
    """`verdict` is None if no chain was used.

    `sections` come from the market and the devices. They are for specialists, so they come last.
    """
    totals, axis = member_totals(results), time_axis(results.timeline, results.zone)
    first, last = (
        results.timeline.local(slot, results.zone).date()
        for slot in (0, results.timeline.slots - 1)
    )
    return render_page(
        results.name,
        f"Energy sharing among {wording.count(len(totals), 'member')}, {wording.days(first, last)}",
        [
            *([alarm_section(verdict)] if verdict and not verdict.clean else []),
            _summary(results, totals, verdict),
            savings_section(results, totals),
            energy_section(results, axis),
            prices_section(results, axis),
            flows_section(results),
            gaps_section(results, axis),
            *filter(None, [estimates_section(results)]),
            _method(results),
            _audit(chain, verdict),
            *sections,
        ],
    )


def _summary(results: Results, totals: Sequence[MemberTotals], verdict: Verdict | None) -> Section:
    def outcome(nano: int) -> str:
        return f"{'earned' if nano < 0 else 'paid'} {wording.money(abs(nano), results.currency)}"

    whole = sum(totals, MemberTotals())
    story = (
        f"All together, members {outcome(whole.bill_nano)} for their electricity. For the same "
        f"meter readings with the grid alone, they would have {outcome(whole.grid_only_nano)}."
    )
    paragraphs = [" ".join([story, *rule_text.community_account(results)])]
    if missing := whole.missing_slots:
        paragraphs.append(f"These figures leave out {wording.count(missing, 'missing reading')}.")
    if estimated := sum(own.slots for own in estimated_totals(results).values()):
        paragraphs.append(f"These figures include {wording.count(estimated, 'estimated reading')}.")
    if verdict is None:
        paragraphs.append("This is a study: nothing was settled on a chain, and no audit was run.")
    elif verdict.clean:
        paragraphs.append("Every bill was computed on a ledger, and confirmed by an audit.")
    facts = headline_facts(totals, int(results.bills.shared_wh.sum()), results.currency)
    return Section("In short", paragraphs, facts=facts)


def _method(results: Results) -> Section:
    market = MARKETS[results.market]
    pooled = " Whatever could still be shared once the meters were read went through a common pool."
    return Section(
        "How it works",
        points=[
            f"Meters are read in slots of {wording.duration(results.timeline.slot_seconds)}, and "
            f"each slot is billed by itself. Times are those of {results.zone.key}.",
            f"The market was “{results.market}”. {market.description}{pooled * market.has_orders}",
            *rule_text.pool_points(results),
        ],
    )


def _audit(chain: ChainUse, verdict: Verdict | None) -> Section:
    if verdict is None:
        paragraph = (
            "This run used --chain none. It applied the same rule as the contracts do, and gives "
            "the same bills, but there is no ledger, so there is nothing to audit. Run it again "
            "without that option for bills that anyone can check."
        )
        return Section("Nothing was settled", [paragraph], tone="caution")
    place = _CHAINS.get(chain.kind, "a chain")
    return verdict_section(
        verdict,
        f"Contracts on {place} computed every bill. The ledger is in this report's folder.",
        "commonwatt audit .",
    )

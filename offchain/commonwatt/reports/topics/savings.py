"""What the market saved, in all and for each member."""

from collections.abc import Sequence

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.totals import MemberTotals
from commonwatt.model.units import NANO
from commonwatt.reports import charts, rule_text, wording
from commonwatt.reports.charts import Series
from commonwatt.reports.section import Fact, Figure, Section, Table

_MOST_BARS = 30


def headline_facts(totals: Sequence[MemberTotals], shared_wh: int, currency: str) -> list[Fact]:
    import_wh = sum(member.import_wh for member in totals)
    export_wh = sum(member.export_wh for member in totals)
    saving_nano = sum(member.saving_nano for member in totals)
    return [
        Fact(
            "Saved together", wording.money(saving_nano, currency), "against using the grid alone"
        ),
        Fact("Energy shared", f"{wording.kwh(shared_wh)} kWh", "from neighbour to neighbour"),
        Fact(
            "Demand met locally",
            wording.percent(shared_wh, import_wh),
            f"of the {wording.kwh(import_wh)} kWh that members drew",
        ),
        Fact(
            "Surplus used locally",
            wording.percent(sum(member.shared_out_wh for member in totals), export_wh),
            f"of the {wording.kwh(export_wh)} kWh that members fed in",
        ),
    ]


def savings_section(results: Results, totals: Sequence[MemberTotals]) -> Section:
    paragraphs = [
        "A member's saving is what the same meter readings would have cost with the grid alone, "
        "less its bill in the community. A negative bill is money earned.",
        _spread(results, totals),
    ]
    if results.rule.grid_billed_by == "retailer":
        paragraphs.append(
            "Each member's retailer bills its grid energy. The bills here are the whole cost, with "
            "that energy at the community's tariff; a statement asks only for the shared part."
        )
    return Section(
        "Savings for each member", paragraphs, [_chart(results, totals)], [_table(results, totals)]
    )


def _spread(results: Results, totals: Sequence[MemberTotals]) -> str:
    savings = sorted(member.saving_nano for member in totals)
    losers = sum(wording.cents(saving) < 0 for saving in savings)
    least, most = (wording.money(savings[end], results.currency) for end in (0, -1))
    spread = f"Savings range from {least} to {most}."
    if least == most:
        spread = f"Every member saved {most}."
    if not losers:
        return f"Nobody paid more than with the grid alone. {spread}"
    causes = rule_text.causes_of_loss(results)
    cause = f", because this community's rule {wording.listing(causes)}" if causes else ""
    return f"{wording.count(losers, 'member')} paid more than with the grid alone{cause}. {spread}"


def _chart(results: Results, totals: Sequence[MemberTotals]) -> Figure:
    saving = np.array([member.saving_nano / NANO for member in totals])
    order = np.argsort(-saving, kind="stable")
    names = [results.members[member] for member in order]
    colours = [charts.GREEN if amount >= 0 else charts.RED for amount in saving[order]]
    series = [Series("Saved", saving[order], colours)]
    title = "Saving against the grid alone"
    if len(names) <= _MOST_BARS:
        return charts.bar_chart(title, results.currency, names, series)
    ranks = np.arange(1, len(names) + 1)
    figure = charts.stacked_chart(title, results.currency, ranks, series)
    figure["data"][0] |= {
        "customdata": names,
        "hovertemplate": "%{customdata}: %{y:,.2f}<extra></extra>",
    }
    figure["layout"]["xaxis"] = {"title": {"text": "Members, from the largest saving down"}}
    return figure


def _table(results: Results, totals: Sequence[MemberTotals]) -> Table:
    def row(name: str, members: Sequence[MemberTotals], in_wh: int, out_wh: int) -> list[str]:
        return [
            name,
            wording.money(sum(member.saving_nano for member in members)),
            wording.money(sum(member.bill_nano for member in members)),
            wording.money(sum(member.grid_only_nano for member in members)),
            wording.kwh(sum(member.import_wh for member in members)),
            wording.kwh(in_wh),
            wording.kwh(sum(member.export_wh for member in members)),
            wording.kwh(out_wh),
        ]

    shared_wh = int(results.bills.shared_wh.sum())
    return Table(
        header=[
            "Member",
            *(f"{name} ({results.currency})" for name in ("Saved", "Bill", "Grid alone")),
            *(f"{name} (kWh)" for name in ("Drawn", "From neighbours", "Fed in", "To neighbours")),
        ],
        rows=[
            row(name, [member], member.shared_in_wh, member.shared_out_wh)
            for name, member in zip(results.members, totals, strict=True)
        ],
        caption="Bills and energy, each figure rounded by itself",
        footer=row("Everyone", totals, shared_wh, int(results.bills.given_wh.sum())),
    )

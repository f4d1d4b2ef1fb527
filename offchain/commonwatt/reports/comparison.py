"""The page of a comparison, and its tables, which the terminal shows too."""

from collections.abc import Sequence

import numpy as np

from commonwatt.reports import wording
from commonwatt.reports.charts import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    PURPLE,
    TEAL,
    Series,
    bar_chart,
    line_chart,
)
from commonwatt.reports.comparison_figures import (
    GRID_ONLY,
    OPTIMUM,
    Comparison,
    Trial,
    self_sufficiency,
)
from commonwatt.reports.section import Fact, Figure, Section, Table

_COLOURS = {
    GRID_ONLY: GREY,
    "pool": GREEN,
    "auction": AMBER,
    "equilibrium": BLUE,
    "dispatch": PURPLE,
    OPTIMUM: INK,
}
_MOST_MEMBERS_NAMED = 16


def render_comparison(comparison: Comparison) -> str:
    from commonwatt.reports.page import render_page

    sections = [_outcome(comparison), _members(comparison), _tie_line(comparison.trials[0])]
    if same := sameness(comparison):
        sections.insert(0, Section("The markets are equal", same))
    if len(comparison.trials) > 1:
        sections.append(_sweep(comparison))
    if points := all_notes(comparison):
        sections.append(Section("What to keep in mind", points=points))
    return render_page(f"{comparison.name}: the markets compared", subtitle(comparison), sections)


def subtitle(comparison: Comparison) -> str:
    foresight = {"history": "forecasts from the past", "perfect": "perfect forecasts"}
    days = wording.days(comparison.first_day, comparison.last_day)
    return f"{days}, with {foresight[comparison.forecast]}. Nothing was settled."


def sameness(comparison: Comparison) -> list[str]:
    """A sentence if every market saves the same to the cent, which is then the main finding."""
    trial = comparison.trials[0]
    markets = _markets(trial)
    savings_nano = [trial.saving_nano(name) for name in markets]
    if len(markets) < 2 or max(savings_nano) - min(savings_nano) >= wording.CENT_NANO:
        return []
    by_member = zip(*(trial.gains_nano(name).values() for name in markets), strict=True)
    shifted_nano = max(max(gains) - min(gains) for gains in by_member)
    saved, shifted = (
        wording.money(n, comparison.currency) for n in (savings_nano[0], shifted_nano)
    )
    division = (
        f"They only divide it differently, by at most {shifted} for a member."
        if shifted_nano >= wording.CENT_NANO
        else "They also divide it alike."
    )
    return [f"All markets save this community the same: {saved}. {division}"]


def all_notes(comparison: Comparison) -> list[str]:
    left_out = [f"{name} is left out: {why}" for name, why in comparison.left_out.items()]
    return [*left_out, *comparison.notes]


def case_table(comparison: Comparison) -> Table:
    trial = comparison.trials[0]
    header = (
        "Case",
        f"Bill, {comparison.currency}",
        "Of the best saving",
        "Self-sufficiency",
        "Peak in, kW",
        "Peak out, kW",
        "Swing, kW",
        "Gain",
        "Lose",
    )
    rows = [
        (
            name,
            wording.money(case.bill_nano),
            _percent(trial.share_of_best(name)),
            _percent(self_sufficiency(case)),
            *map(wording.kwh, (case.peak_import_w, case.peak_export_w, case.swing_w)),
            *_gainers_and_losers(trial, name),
        )
        for name, case in trial.cases.items()
    ]
    return Table(header, rows)


def sweep_table(comparison: Comparison) -> Table:
    trials = comparison.trials
    keys, names = list(trials[-1].changes), list(trials[0].cases)
    rows = [
        (
            *(trial.changes.get(key, "as in the file") for key in keys),
            str(trial.seed),
            *(
                wording.money(trial.cases[name].bill_nano)
                if name in trial.cases
                else wording.NO_VALUE
                for name in names
            ),
        )
        for trial in trials
    ]
    return Table((*keys, "Seed", *names), rows, f"The bill, {comparison.currency}")


def _outcome(comparison: Comparison) -> Section:
    trial, currency = comparison.trials[0], comparison.currency
    best = max(_markets(trial), key=lambda name: wording.cents(trial.saving_nano(name)))
    share = trial.share_of_best(best)
    facts = [
        Fact("The grid alone costs", wording.money(trial.cases[GRID_ONLY].bill_nano, currency)),
        Fact(
            "Every market saves" if sameness(comparison) else f"The {best} saves",
            wording.money(trial.saving_nano(best), currency),
            "" if share is None else f"{_percent(share)} of the best saving",
        ),
    ]
    if OPTIMUM in trial.cases:
        most = wording.money(trial.saving_nano(OPTIMUM), currency)
        facts.append(Fact("The optimum saves", most, "one planner who knows the future"))
    paragraphs = [
        "Every case replays the same readings. Under the grid alone nothing is shared, and each "
        "device serves its owner at the grid's prices. Self-sufficiency is the part of the "
        "members' need that was not bought from the grid. Swing adds up the changes in the "
        "community's power from each slot to the next. Gain and Lose count the members who pay "
        "at least a cent less, or more, than under the grid alone."
    ]
    names = [name for name in trial.cases if name != GRID_ONLY]
    savings = [trial.saving_nano(name) / 1e9 for name in names]
    series = Series("Saving", savings, [_COLOURS.get(name, TEAL) for name in names])
    figure = bar_chart("The saving against the grid alone", currency, names, [series])
    return Section("What each market saves", paragraphs, [figure], [case_table(comparison)], facts)


def _members(comparison: Comparison) -> Section:
    trial, currency = comparison.trials[0], comparison.currency
    gains = {name: trial.gains_nano(name) for name in _markets(trial)}
    alone = trial.cases[GRID_ONLY].members or {}
    table = Table(
        ("Member", "Bill under the grid alone", *(f"Saving, {name}" for name in gains)),
        [
            (member, wording.money(bill), *(wording.money(gain[member]) for gain in gains.values()))
            for member, bill in alone.items()
        ],
        f"In {currency}. A negative saving is a loss.",
        (
            "All",
            wording.money(sum(alone.values())),
            *(wording.money(sum(gain.values())) for gain in gains.values()),
        ),
    )
    text = "An owner's figure includes its share of a shared battery, and its generator's fuel."
    return Section("Who gains and who loses", [text], [_gains_chart(gains, currency)], [table])


def _gains_chart(gains: dict[str, dict[str, int]], currency: str) -> Figure:
    members = list(next(iter(gains.values())))
    named = len(members) <= _MOST_MEMBERS_NAMED
    series = []
    for name, gain in gains.items():
        values = np.array([gain[member] / 1e9 for member in members])
        series.append(
            Series(name, values if named else np.sort(values)[::-1], _COLOURS.get(name, TEAL))
        )
    if named:
        return bar_chart("Each member's saving", currency, members, series)
    figure = line_chart("Members' savings, ranked", currency, range(1, len(members) + 1), series)
    figure["layout"]["xaxis"] = {"title": {"text": "members, from the one who saves most"}}
    return figure


def _tie_line(trial: Trial) -> Section:
    series = [
        Series(name, case.duration_kw, _COLOURS.get(name, TEAL), dashed=name == OPTIMUM)
        for name, case in trial.cases.items()
    ]
    share = np.linspace(0, 100, len(trial.cases[GRID_ONLY].duration_kw))
    figure = line_chart("The community's net import, highest first", "kW", share, series)
    figure["layout"]["xaxis"] = {"title": {"text": "percent of the time"}}
    text = (
        "Sharing changes the bills but not the flows, so cases whose devices act alike lie on one "
        "line. The optimum seeks the least cost: its line is that of one best schedule among many."
    )
    return Section("The tie-line", [text], [figure])


def _sweep(comparison: Comparison) -> Section:
    trials = comparison.trials
    swept = [trial for trial in trials if trial.changes]
    if swept:
        key = next(iter(swept[0].changes))
        groups = _grouped(swept, [trial.changes[key] for trial in swept])
    else:
        key, groups = "seed", _grouped(trials, [str(trial.seed) for trial in trials])
    series = [
        Series(
            name,
            [_mean_saving(group, name) for group in groups.values()],
            _COLOURS.get(name, TEAL),
            dashed=name == OPTIMUM,
        )
        for name in trials[0].cases
        if name != GRID_ONLY
    ]
    title = f"The saving against the grid alone, by {key}"
    figure = line_chart(title, comparison.currency, list(groups), series)
    figure["layout"]["xaxis"] = {"title": {"text": key}, "type": "category"}
    for trace in figure["data"]:
        trace["mode"] = "lines+markers"
    paragraphs = ["The chart shows the mean over the seeds."] * (len(swept) > len(groups))
    return Section("The sweep", paragraphs, [figure], [sweep_table(comparison)])


def _grouped(trials: Sequence[Trial], labels: Sequence[str]) -> dict[str, list[Trial]]:
    groups: dict[str, list[Trial]] = {}
    for trial, label in zip(trials, labels, strict=True):
        groups.setdefault(label, []).append(trial)
    return groups


def _mean_saving(trials: Sequence[Trial], name: str) -> float:
    savings = [trial.saving_nano(name) if name in trial.cases else np.nan for trial in trials]
    return sum(savings) / len(savings) / 1e9


def _markets(trial: Trial) -> list[str]:
    return [name for name in trial.cases if name not in (GRID_ONLY, OPTIMUM)]


def _gainers_and_losers(trial: Trial, name: str) -> tuple[str, ...]:
    if name not in _markets(trial):
        return wording.NO_VALUE, wording.NO_VALUE
    gains = trial.gains_nano(name).values()
    return tuple(f"{sum(side * gain >= wording.CENT_NANO for gain in gains):,}" for side in (1, -1))


def _percent(share: float | None) -> str:
    return wording.NO_VALUE if share is None else f"{wording.decimal(round(1000 * share), 1)}%"

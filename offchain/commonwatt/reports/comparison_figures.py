"""What a comparison found, and compare.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from commonwatt.model.units import Floats

FORMAT = 1
FIGURES, PAGE = "compare.json", "compare.html"
GRID_ONLY, OPTIMUM = "grid_only", "optimum"


@dataclass(frozen=True)
class Case:
    bill_nano: int
    """All bills, with the generators' running costs."""
    running_cost_nano: int
    members: Mapping[str, int] | None
    """The optimum has none: it says nothing of who pays."""
    need_wh: int
    """The recorded import, and what the thermostats drew."""
    from_grid_wh: int
    """The import that was not shared."""
    peak_import_w: int
    peak_export_w: int
    swing_w: int
    duration_kw: Floats
    """The tie-line's power at even steps from the highest to the lowest."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Trial:
    """Every case, under one choice of settings and one seed."""

    changes: Mapping[str, str]
    seed: int
    cases: Mapping[str, Case]

    def saving_nano(self, name: str) -> int:
        return self.cases[GRID_ONLY].bill_nano - self.cases[name].bill_nano

    def share_of_best(self, name: str) -> float | None:
        """None if not even the optimum saves a thousandth of the currency."""
        best_nano = self.saving_nano(OPTIMUM) if OPTIMUM in self.cases else 0
        return self.saving_nano(name) / best_nano if best_nano >= 10**6 else None

    def gains_nano(self, name: str) -> dict[str, int]:
        """What each member saves against the grid alone."""
        alone, bills = self.cases[GRID_ONLY].members or {}, self.cases[name].members or {}
        return {member: alone[member] - bill for member, bill in bills.items()}


@dataclass(frozen=True)
class Comparison:
    name: str
    currency: str
    first_day: date
    last_day: date
    forecast: str
    trials: Sequence[Trial]
    """The first has the file's own settings and the first seed."""
    left_out: Mapping[str, str]
    """By case, the reason."""
    notes: Sequence[str]


def self_sufficiency(case: Case) -> float | None:
    return 1 - case.from_grid_wh / case.need_wh if case.need_wh else None


def comparison_json(comparison: Comparison) -> dict[str, Any]:
    first = comparison.trials[0]
    return {
        "format": FORMAT,
        "name": comparison.name,
        "currency": comparison.currency,
        "first_day": comparison.first_day.isoformat(),
        "last_day": comparison.last_day.isoformat(),
        "forecast": comparison.forecast,
        "seed": first.seed,
        "cases": _cases_json(first),
        "left_out": dict(comparison.left_out),
        "notes": list(comparison.notes),
        "sweep": [
            {"settings": dict(trial.changes), "seed": trial.seed, "cases": _cases_json(trial)}
            for trial in comparison.trials[1:]
        ],
    }


def _cases_json(trial: Trial) -> dict[str, Any]:
    return {
        name: {
            "bill_nano": case.bill_nano,
            "running_cost_nano": case.running_cost_nano,
            "share_of_best_saving": _rounded(trial.share_of_best(name)),
            "self_sufficiency": _rounded(self_sufficiency(case)),
            "peak_import_w": case.peak_import_w,
            "peak_export_w": case.peak_export_w,
            "swing_w": case.swing_w,
            **({} if case.members is None else {"members": dict(case.members)}),
        }
        for name, case in trial.cases.items()
    }


def _rounded(share: float | None) -> float | None:
    return None if share is None else round(share, 6)

"""What an audit has to say."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple


class Fault(NamedTuple):
    """What a check yields. The auditor adds the period and the member's name."""

    problem: str
    member: int | None = None


@dataclass(frozen=True)
class Finding:
    """A discrepancy, with the period and the member that it concerns where it has them."""

    problem: str
    period: int | None = None
    member: str | None = None

    def __str__(self) -> str:
        places = [] if self.period is None else [f"period {self.period}"]
        places += [] if self.member is None else [f"member {self.member}"]
        return f"{', '.join(places)}: {self.problem}" if places else self.problem


@dataclass(frozen=True)
class Verdict:
    findings: tuple[Finding, ...]
    checked: Mapping[str, int]
    """How many of each kind of thing were checked, by its plural name."""
    notes: tuple[str, ...]
    """What is within the rules but worth knowing, such as a period that nobody cleared."""
    limits: tuple[str, ...]
    """What this audit cannot prove."""

    @property
    def clean(self) -> bool:
        return not self.findings

    def as_json(self) -> dict[str, Any]:
        return {
            "format": 1,
            "clean": self.clean,
            "findings": [asdict(finding) for finding in self.findings],
            "checked": dict(self.checked),
            "notes": list(self.notes),
            "limits": list(self.limits),
        }

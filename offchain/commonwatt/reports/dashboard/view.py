"""The dashboard's sections, from one audit after another."""

from dataclasses import replace

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.sources import Audit
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.model.results import Results
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.totals import MemberTotals
from commonwatt.reports import wording
from commonwatt.reports.dashboard.conduct import conduct_section
from commonwatt.reports.dashboard.lifetime import Lifetime
from commonwatt.reports.dashboard.market import clock, market_section
from commonwatt.reports.dashboard.members import dues_section, members_section
from commonwatt.reports.dashboard.months import MonthSums, books_section, latest_months
from commonwatt.reports.section import Section
from commonwatt.reports.time_axis import time_axis
from commonwatt.reports.topics.energy import energy_section
from commonwatt.reports.topics.prices import prices_section
from commonwatt.reports.topics.savings import headline_facts
from commonwatt.reports.topics.verdict import alarm_section, verdict_section

_RECENT_SECONDS = 35 * DAY_SECONDS
_RECENT_PERIODS = 360


class View:
    """What follows from the settlements is worked out again only when they have changed."""

    def __init__(self, audit_command: str, is_live: bool) -> None:
        self._audit_command, self._is_live = audit_command, is_live
        self._lifetime = Lifetime()
        self._drawn_from: object = None
        self._totals: list[MemberTotals] = []
        self._months: list[MonthSums] = []
        self._settled: dict[str, Section] = {}

    def sections(self, audit: Audit) -> dict[str, Section]:
        """By id, in the order shown."""
        sections = {} if audit.verdict.clean else {"alarm": alarm_section(audit.verdict)}
        if (ledger := audit.ledger) is not None:
            self._refresh(ledger)
            if ledger.mirror.has_orders:
                sections["market"] = market_section(ledger, self._is_live)
                sections["totals"] = self._settled["totals"]
                sections["members"] = members_section(ledger, self._totals)
            else:
                sections["market"] = books_section(ledger, self._months)
                sections["members"] = dues_section(ledger, self._totals, self._months)
            sections |= self._settled
            if ledger.mirror.genome_records:
                sections["conduct"] = conduct_section(ledger)
        introduction = "Contracts computed every bill."
        return sections | {
            "audit": verdict_section(audit.verdict, introduction, self._audit_command)
        }

    def _refresh(self, ledger: AuditedLedger) -> None:
        mirror = ledger.mirror
        models = list(GenomeMirror(mirror).networks().values())
        settlements = sum(len(state.versions) for state in mirror.periods.values())
        source = (mirror, settlements, len(mirror.members), len(models))
        if source == self._drawn_from:
            return
        self._drawn_from = source
        self._totals, shared_wh = self._lifetime.totals(ledger)
        self._months = [] if mirror.has_orders else latest_months(ledger)
        if not settlements:
            self._settled = {"totals": Section("So far", ["Nothing has been settled yet."])}
            return
        recent = _recent(ledger)
        axis = time_axis(recent.timeline, recent.zone)
        facts = headline_facts(self._totals, shared_wh, recent.currency)
        since = clock(ledger, mirror.terms.schedule.start(ledger.settled_periods[0]))
        stretch = (
            f"From {clock(ledger, recent.timeline.start)} to {clock(ledger, recent.timeline.end)}."
        )
        charted = {"energy": energy_section(recent, axis), "prices": prices_section(recent, axis)}
        if models:
            from commonwatt.reports.dashboard.feeder import ledger_feeder_section

            charted["feeder"] = ledger_feeder_section(ledger, models[-1], recent)
        periods = wording.count(len(ledger.settled_periods), "period")
        extent = f"{periods} settled since {since}." if mirror.has_orders else f"Since {since}."
        self._settled = {"totals": Section("So far", [extent], facts=facts)}
        for key, section in charted.items():
            self._settled[key] = replace(section, paragraphs=[stretch, *section.paragraphs])


def _recent(ledger: AuditedLedger) -> Results:
    settled = ledger.settled_periods
    most = min(
        max(_RECENT_SECONDS // ledger.mirror.terms.schedule.period_seconds, 1), _RECENT_PERIODS
    )
    first = next(period for period in settled if period > settled[-1] - most)
    return ledger.results(range(first, settled[-1] + 1))

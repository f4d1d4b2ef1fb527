"""Flags and bans in the genome pool."""

from collections import Counter
from itertools import chain

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.ledger.state import genomes
from commonwatt.reports import wording
from commonwatt.reports.dashboard.market import clock
from commonwatt.reports.section import Section, Table


def conduct_section(ledger: AuditedLedger) -> Section:
    title = "Flags and bans"
    records = list(chain.from_iterable(ledger.mirror.genome_records.values()))
    flags = [record for record in records if isinstance(record, genomes.Flagged)]
    bans = [record for record in records if isinstance(record, genomes.Banned)]
    if not flags and not bans:
        return Section(title, ["No member has been flagged or banned."])

    schedule = ledger.mirror.terms.schedule
    raised, received = (
        Counter(flag.member for flag in flags),
        Counter(flag.author for flag in flags),
    )
    times_banned = Counter(ban.member for ban in bans)
    banned_until = {
        ban.member: clock(ledger, schedule.start(ban.free_from))
        for ban in bans
        if ledger.closing.time < schedule.commit_from(ban.free_from)
    }
    rows = [
        [
            ledger.labels.member(member).id,
            *(f"{counts[member]:,}" for counts in (received, raised, times_banned)),
            f"Banned until {banned_until[member]}" if member in banned_until else "May take part",
        ]
        for member in sorted({*raised, *received, *times_banned})
    ]
    explanation = (
        "Members propose settings for the feeder, and flag a proposal whose claimed cost is false. "
        f"Flags from a quorum ban its author for a while. "
        f"So far: {wording.count(len(flags), 'flag')} and {wording.count(len(bans), 'ban')}."
    )
    table = Table(["Member", "Flags against it", "Flags it raised", "Bans", "Now"], rows)
    return Section(
        title, [explanation], tables=[table], tone="caution" if banned_until else "plain"
    )

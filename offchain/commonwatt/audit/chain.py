"""Auditing a whole chain: each community on it, and the blocks that it is expected to hold."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.sources import NodeAudit
from commonwatt.audit.verdict import Finding, Verdict
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.files.labels import Labels
from commonwatt.model.progress import Progress


def audit_chain(
    communities: Sequence[tuple[Deployment, Labels | None]],
    expected: Sequence[bytes],
    progress: Progress,
    also: Callable[[Deployment, AuditedLedger], Iterable[Verdict]] = lambda *_: (),
) -> Verdict:
    """`expected` are blocks' hashes. The communities are all on one chain.

    `also` holds other files against each community's records.
    """
    node = communities[0][0].node
    blocks = node.check_hashes()
    # Every record comes from the chain itself, and none from a local copy.
    verdicts = []
    for deployment, labels in communities:
        audit = NodeAudit(replace(deployment, log_copy=None), labels).poll(progress)
        verdicts += [audit.verdict, *(also(deployment, audit.ledger) if audit.ledger else ())]
    findings = [finding for verdict in verdicts for finding in verdict.findings]
    notes = [note for verdict in verdicts for note in verdict.notes]
    checked = Counter({"block hashes": blocks} if blocks else {})
    for verdict in verdicts:
        checked.update(verdict.checked)
    for hash_ in expected:
        if (block := node.find_block(hash_)) is None:
            problem = (
                f"the chain has no block 0x{hash_.hex()}: unless that is mistyped, these books are "
                "older than the statement, or their history was rewritten"
            )
            findings.append(Finding(problem))
        else:
            notes.append(
                f"The expected block is number {block.number:,}, of "
                f"{datetime.fromtimestamp(block.time, UTC):%Y-%m-%d}: nothing up to it has changed."
            )
    limits = dict.fromkeys(limit for verdict in verdicts for limit in verdict.limits)
    return Verdict(tuple(findings), dict(checked), tuple(notes), tuple(limits))

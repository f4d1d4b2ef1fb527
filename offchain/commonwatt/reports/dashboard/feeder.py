"""The feeder, from the ledger's network model and settled readings."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.grid.network import Labels, Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.grid.stress import Stress
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.markets.dispatch.task import SlotProblem, Task
from commonwatt.model.results import Results
from commonwatt.model.units import Ints
from commonwatt.reports import wording
from commonwatt.reports.parts.grid import FeederRun, feeder_section
from commonwatt.reports.section import Section

_TITLE = "The feeder"


def ledger_feeder_section(ledger: AuditedLedger, model: bytes, results: Results) -> Section:
    """The report's section on the feeder, as far as the ledger can tell it."""
    try:
        flow = PowerFlow(Network.from_bytes(model))
    except ValueError as error:
        return Section(
            _TITLE, [f"The ledger's network model is unusable: {error}."], tone="caution"
        )
    network, timeline = flow.network, results.timeline
    connected = len(network.connection_node)
    if not network.branches:
        return Section(_TITLE, ["The ledger's network model has no lines, and so no limits."])

    net_wh = np.zeros((connected, timeline.slots), np.int64)
    net_wh[: len(results.members)] = results.readings.net_wh[:connected]
    load_va = flow.metered_va(
        net_wh.T, _reactive_varh(ledger, flow, results).T, timeline.slot_seconds
    )
    outcome = Stress(network, timeline.slots)
    edges = np.flatnonzero(np.diff(results.enrolled.any(axis=0), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        outcome.add(slice(first, stop), flow.solve(load_va[first:stop]))

    run = FeederRun(
        timeline=timeline,
        zone=results.zone,
        members=tuple(ledger.labels.member(number).id for number in range(connected)),
        labels=_numbered(network),
        planned=Stress(network, timeline.slots),
        outcome=outcome,
        curtailed_wh=np.zeros(net_wh.shape, np.int32),
        infeasible_slots=0,
        unmeasured_slots=0,
    )
    story = "An AC power flow of the settled readings, on the ledger's model of the network."
    if gaps := int(results.missing.any(axis=0).sum()):
        story += f" In {wording.count(gaps, 'slot')} it lacks a member whose reading is missing."
    if (unplaced := len(results.members) - connected) > 0:
        story += f" The model has no place for {wording.count(unplaced, 'member')}."
    return replace(feeder_section(run), paragraphs=[story])


def _reactive_varh(ledger: AuditedLedger, flow: PowerFlow, results: Results) -> Ints:
    """[connection, slot]. No meter records it, so it is taken to be what the winners set."""
    book, schedule = GenomeMirror(ledger.mirror), ledger.mirror.terms.schedule
    varh = np.zeros((len(flow.network.connection_node), results.timeline.slots), np.int64)
    for first in range(0, results.timeline.slots, schedule.period_slots):
        period = schedule.period_at(results.timeline.time_of(first))
        for slot, contest in book.contests(period).items():
            # The audit reports a task that cannot be used.
            with suppress(ValueError):
                if contest.winner is not None:
                    problem = SlotProblem(flow, Task.from_bytes(contest.opened.task))
                    set_points = problem.task.set_points(problem.genes_of(contest.winner))
                    # Members who were admitted later are not in the task.
                    varh[: len(problem.task.net_wh), first + slot] = set_points.reactive_varh
    return varh


def _numbered(network: Network) -> Labels:
    """The parts' own names are not on the ledger."""
    kinds = ["Transformer" if is_one else "Line" for is_one in network.is_transformer]
    return Labels(
        tuple(f"Node {node}" for node in range(network.nodes)),
        tuple(f"{kind} {a}–{b}" for kind, (a, b) in zip(kinds, network.ends, strict=True)),
    )

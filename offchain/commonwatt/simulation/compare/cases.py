"""One case of a comparison: the grid alone, a market or the optimum. It may run anywhere."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from commonwatt.devices.battery.owners import with_shares
from commonwatt.inputs.community import Community
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Ints
from commonwatt.reports.comparison_figures import GRID_ONLY, OPTIMUM, Case
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, Scenario, make_scenario

_DURATION_POINTS = 201


@dataclass(frozen=True)
class CaseSettings:
    """All that differs between cases. The readings do not, so a cluster gets them only once."""

    name: str
    settings: Settings
    tariff: Tariff
    options: Options


def run_case(community: Community, job: CaseSettings) -> Case | None:
    """None if no optimum was found."""
    community = replace(community, settings=job.settings, tariff=job.tariff)
    if job.name in (GRID_ONLY, OPTIMUM):
        community = _under_the_dynamic_key(community)
    if job.name == OPTIMUM:
        return _optimum_case(make_scenario(community, job.options))
    market = job.name
    if job.name == GRID_ONLY:
        community, market = without_sharing(community), "pool"
    with _warnings_kept() as warnings:
        case = _market_case(make_scenario(community, replace(job.options, market=market)))
    return replace(case, notes=tuple(f"{job.name}: {warning}" for warning in warnings))


def _under_the_dynamic_key(community: Community) -> Community:
    """The same readings, with no fixed price, share or allocation to say what is shared."""
    settings, tariff = community.settings, community.tariff
    dynamic = settings.settlement.model_copy(update={"key": "dynamic"})
    return replace(
        community,
        settings=settings.model_copy(update={"settlement": dynamic}),
        readings=settings.settlement.rule.billable(community.readings),
        tariff=Tariff(tariff.import_micro, tariff.export_micro, tariff.fee_micro),
    )


def without_sharing(community: Community) -> Community:
    """A fee above the spread closes every slot, so each device sees only the grid's prices."""
    settings, tariff = community.settings, community.tariff
    fee_micro = np.maximum(tariff.import_micro - tariff.export_micro + 1, 0)
    plain = settings.settlement.model_copy(update={"tie_line": Decimal(0), "exponent": 1})
    thermal = settings.thermal
    if thermal and thermal.objective != "setpoint":
        thermal = thermal.model_copy(update={"objective": "grid-tariff"})
    return replace(
        community,
        settings=settings.model_copy(update={"settlement": plain, "thermal": thermal}),
        tariff=replace(tariff, fee_micro=fee_micro),
    )


def _market_case(scenario: Scenario) -> Case:
    simulation, members, net_wh, from_grid_wh = Simulation(scenario), scenario.roster.members, [], 0
    for outcome in simulation:
        net_wh.append(outcome.readings.net_wh.sum(axis=0))
        from_grid_wh += int(outcome.readings.import_wh.sum() - outcome.bills.shared_wh.sum())
    summary, bills_nano = simulation.summary(), simulation.bill_nano

    fuel = {
        owner: unit["running_cost_nano"] for owner, unit in summary.get("generators", {}).items()
    }
    rooms = summary.get("thermostats", {}).get("rooms", ())
    consumed_wh = sum(room["energy_wh"] - room["unmetered_wh"] for room in rooms)
    cars = summary.get("cars", {}).get("units", ())
    consumed_wh += sum(car["charged_wh"] - car["unmetered_wh"] for car in cars)
    costs = {
        member: bill + fuel.get(member, 0) for member, bill in zip(members, bills_nano, strict=True)
    }
    bills = with_shares(costs, scenario.settings.batteries)
    case = _flows_case(scenario, np.concatenate(net_wh), from_grid_wh, consumed_wh)
    return replace(
        case, bill_nano=sum(bills.values()), running_cost_nano=sum(fuel.values()), members=bills
    )


def _optimum_case(scenario: Scenario) -> Case | None:
    from commonwatt.simulation.compare.optimum import optimum_notes, optimum_of

    if (best := optimum_of(scenario)) is None:
        return None
    import_wh, export_wh = best.readings.import_wh.sum(axis=0), best.readings.export_wh.sum(axis=0)
    shared_wh = np.minimum(import_wh, export_wh) * scenario.tariff.at(scenario.span).is_open
    from_grid_wh = int((import_wh - shared_wh).sum())
    return replace(
        _flows_case(scenario, import_wh - export_wh, from_grid_wh, best.consumed_wh),
        bill_nano=best.cost_nano,
        running_cost_nano=best.running_cost_nano,
        notes=optimum_notes(scenario, best),
    )


def _flows_case(scenario: Scenario, net_wh: Ints, from_grid_wh: int, consumed_wh: int) -> Case:
    """A case that costs nothing yet."""
    power_w = net_wh / scenario.timeline.slot_hours
    return Case(
        bill_nano=0,
        running_cost_nano=0,
        members=None,
        need_wh=int(scenario.recorded.import_wh[:, scenario.span].sum()) + consumed_wh,
        from_grid_wh=from_grid_wh,
        peak_import_w=round(power_w.max(initial=0)),
        peak_export_w=round(-power_w.min(initial=0)),
        swing_w=round(np.abs(np.diff(power_w)).sum()),
        duration_kw=np.quantile(power_w / 1000, np.linspace(1, 0, _DURATION_POINTS)).round(3),
    )


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """A worker has no terminal, and a warning means little without its case: they become notes."""
    warnings: list[str] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            warnings.append(record.getMessage())
        return False

    handler = logging.Handler(logging.WARNING)
    handler.addFilter(keep)
    logger = logging.getLogger("commonwatt")
    logger.addHandler(handler)
    try:
        yield warnings
    finally:
        logger.removeHandler(handler)

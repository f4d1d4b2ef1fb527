"""From settings, tariffs and past weather to what the thermostat game needs."""

from collections.abc import Sequence

import numpy as np

from commonwatt.devices.thermostat.costs import COMMUNITY, GRID_TARIFF, OWN_BILL, StageCosts
from commonwatt.devices.thermostat.rooms import Rooms
from commonwatt.household.forecast import MEMORY_DAYS, usual_day
from commonwatt.household.simulator import EnergyCounter
from commonwatt.inputs.settings.thermostat import Objective, ThermostatSettings
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS, STAGE_SECONDS, Timeline
from commonwatt.model.units import Floats, Ints

STAGES_PER_DAY = DAY_SECONDS // STAGE_SECONDS


def rooms_of(units: Sequence[ThermostatSettings], step_seconds: int = STAGE_SECONDS) -> Rooms:
    """The exact solution of each room's heat balance over one step at constant power."""
    loss_kw_per_c = np.array([unit.loss_kw_per_c for unit in units])
    mass_kwh_per_c = np.array([unit.mass_kwh_per_c for unit in units])
    rated_w = np.floor([round(unit.power_kw * 1000, 6) for unit in units])
    settling = -np.expm1(-loss_kw_per_c / mass_kwh_per_c * step_seconds / 3600)
    return Rooms(
        retention=1 - settling,
        gain_c_per_w=settling * [unit.cop for unit in units] / (loss_kw_per_c * 1000),
        least_w=-rated_w * [unit.mode != "heat" for unit in units],
        most_w=rated_w * [unit.mode != "cool" for unit in units],
        setpoint_c=np.array([unit.setpoint_c for unit in units], np.float64),
        band_c=np.array([unit.band_c for unit in units], np.float64),
    )


def stage_means(by_slot: Ints | Floats, slots: Timeline, stages: Timeline) -> Floats:
    """Average [..., slot] values over each stage. The last slot goes on if the stages do."""
    minutes = np.arange(stages.start, stages.end, 60)
    slot = np.minimum((minutes - slots.start) // slots.slot_seconds, slots.slots - 1)
    by_minute = by_slot[..., slot].reshape(*by_slot.shape[:-1], stages.slots, -1)
    return np.ascontiguousarray(by_minute.mean(axis=-1), np.float64)


def stage_power_w(energy_wh: Ints | Floats, slots: Timeline, stages: Timeline) -> Floats:
    """Each stage's mean power in whole watts, from [..., slot] energy."""
    return np.rint(stage_means(energy_wh, slots, stages) / slots.slot_hours)


def slot_energy_wh(power_w: Ints | Floats, stages: Timeline, slots: Timeline) -> Ints:
    """[room, slot]: what each device draws at whole watts. The stages must cover the slots."""
    edges = np.append(stages.start, slots.edges())
    return EnergyCounter().count(np.rint(np.abs(power_w)), stages, edges)[:, 1:]


def stage_costs(
    objective: Objective, rule: Rule, tariff: Tariff, slots: Timeline, stages: Timeline
) -> StageCosts:
    """`tariff` runs over `slots`. Rooms that hold their set point play no game, on any terms."""
    prices = np.stack((tariff.import_micro, tariff.export_micro, tariff.fee_micro))
    import_micro, export_micro, fee_micro = stage_means(prices, slots, stages)
    return StageCosts(
        objective={"own-bill": OWN_BILL, "grid-tariff": GRID_TARIFF}.get(objective, COMMUNITY),
        import_micro=import_micro,
        export_micro=export_micro,
        fee_micro=fee_micro,
        tie_line_per_w2=rule.tie_line_micro * slots.slot_hours / 1000,
        seller_share=rule.seller_share / 100,
        exponent=rule.exponent,
    )


def forecast_outdoor_c(past_c: Floats, stages: int) -> Floats:
    """The latest temperature, and those of the stages that follow: they move as on a usual day.

    `past_c` holds one temperature for each stage, and ends with the latest.
    """
    past_c = past_c[-MEMORY_DAYS * STAGES_PER_DAY - 1 :]
    latest = len(past_c) - 1
    past_mc = np.rint(past_c[None, :latest] * 1000).astype(np.int64)
    seen = np.ones_like(past_mc, np.bool_)
    usual_mc, informed = usual_day(past_mc, seen, latest + np.arange(stages), STAGES_PER_DAY)
    change_c = (usual_mc[0] - usual_mc[0, 0]) / 1000 * informed.all()
    return np.asarray(past_c[-1] + change_c, np.float64)

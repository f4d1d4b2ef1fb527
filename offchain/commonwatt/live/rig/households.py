"""The household.toml that connects one of a community's members to the plant."""

from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from commonwatt.household.device import Device
from commonwatt.inputs.household import SINGLE_TABLES
from commonwatt.inputs.settings.market import HomePrices
from commonwatt.live.topics import HomeTopics
from commonwatt.model.registry import BATTERIES, THERMOSTATS


def household_text(
    number: int,
    prices: HomePrices,
    devices: Iterable[Device],
    head: Mapping[str, object],
    has_power: bool = False,
) -> str:
    """`devices` are the whole community's. `head` has the keys that say how to reach it."""

    def source(device: str, path: str) -> dict[str, str]:
        return {"topic": HomeTopics.usual(number).measured(device), "path": path, "time": "time"}

    registers = {side: source("meter", f"{side}_wh") for side in ("import", "export")}
    tables: dict[str, Any] = {
        "meter": {**registers, "unit": "Wh"},
        "prices": prices.model_dump(include=set(HomePrices.model_fields), exclude_none=True),
    }
    for device in devices:
        for row, unit, topic in zip(device.rows, device.settings, device.topics, strict=True):
            if row != number:
                continue
            table = unit.model_dump(
                exclude={"member", "name", "owners", "stays"}, exclude_none=True
            )
            for sensor in filter(None, (device.sensor, device.timer)):
                table[sensor.key] = source(topic, sensor.field)
            for key in table.keys() & {"arrives", "leaves"}:
                table[key] = "{:02d}:{:02d}".format(*divmod(table[key], 60))
            if device.name == BATTERIES:
                table["shared"] = unit.shared
            if device.name in SINGLE_TABLES:
                tables[SINGLE_TABLES[device.name]] = table
            else:
                tables.setdefault(device.name, []).append(table)
    if has_power:
        tables["power"] = source("power", "net_w")
    if head.get("curtail"):
        tables["curtailed"] = source("inverter", "curtailed_w")
    if THERMOSTATS in tables:
        tables["outdoor"] = source("outdoor", "temperature_c")
    return tomli_w.dumps({**head, **tables})

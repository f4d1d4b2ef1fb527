"""The household.toml that connects one of a community's members to the plant."""

import json
from collections.abc import Mapping
from decimal import Decimal

from pydantic import BaseModel

from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.market import HomePrices
from commonwatt.live.topics import HomeTopics


def household_text(
    settings: Settings, member: str, topics: HomeTopics, head: Mapping[str, object]
) -> str:
    """`head` has the keys that say how to reach the community."""

    def source(device: str, path: str) -> dict[str, str]:
        return {"topic": topics.measured(device), "path": path, "time": "time"}

    registers = {side: source("meter", f"{side}_wh") for side in ("import", "export")}
    tables: list[tuple[str, Mapping[str, object]]] = [("[meter]", {**registers, "unit": "Wh"})]
    for entry in settings.members:
        if entry.id == member:
            tables.append(("[prices]", entry.model_dump(include=set(HomePrices.model_fields))))
    for battery in settings.batteries:
        if member in (battery.member, battery.name):
            own = {"shared": bool(battery.name), "charge": source("battery", "charge_percent")}
            tables.append(("[battery]", {**_device(battery), **own}))
    tables += [("[generator]", _device(one)) for one in settings.generators if one.member == member]
    rooms = [unit for unit in settings.thermostats if unit.member == member]
    for number, room in enumerate(rooms, 1):
        sensor = {"temperature": source(f"room{number}", "temperature_c")}
        tables.append(("[[thermostats]]", {**_device(room), **sensor}))
    outdoor = source("outdoor", "temperature_c") if rooms else None
    return "\n".join(
        (
            _lines({**head, "outdoor": outdoor}),
            *(f"{name}\n{_lines(keys)}" for name, keys in tables),
        )
    )


def _device(settings: BaseModel) -> dict[str, object]:
    return settings.model_dump(exclude={"member", "name", "owners"})


def _lines(keys: Mapping[str, object]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in keys.items() if value is not None)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(one)}" for key, one in value.items()) + " }"
    return str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)

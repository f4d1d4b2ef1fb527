"""`--sweep KEY=A,B,C`: a community's settings with one key changed."""

import tomllib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from decimal import Decimal
from typing import Any

from pydantic import ValidationError

from commonwatt.inputs.community import Community
from commonwatt.inputs.files import decode
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.errors import InputError
from commonwatt.model.registry import DEVICES

# Every case replays the same readings, so nothing that decides how they are read can change.
_FIXED = (
    "format",
    "name",
    "timezone",
    "currency",
    "interval_minutes",
    "meters",
    "deployment",
    "market",
)


def read_sweeps(sweeps: Sequence[str]) -> list[dict[str, str]]:
    """Each step's changes. Several keys move together, value by value."""
    values: dict[str, list[str]] = {}
    for sweep in sweeps:
        key, _, listed = (part.strip() for part in sweep.partition("="))
        texts = [text.strip() for text in listed.split(",")]
        if not (key and all(texts)):
            raise InputError(
                f"--sweep {sweep}: write a key and its values, as in batteries.capacity_kwh=5,10,20"
            )
        if key in values:
            raise InputError(f"--sweep {key}: this key is given twice: list its values once")
        if key.partition(".")[0] in _FIXED:
            raise InputError(
                f"--sweep {key}: this must be the same in every case: "
                "sweep a price, a device or a market's setting"
            )
        values[key] = texts
    if len({len(texts) for texts in values.values()}) > 1:
        raise InputError("--sweep: several keys move together: give each as many values")
    return [dict(zip(values, step, strict=True)) for step in zip(*values.values(), strict=True)]


def changed(community: Community, changes: Mapping[str, str]) -> Community:
    path = community.path
    document = tomllib.loads(decode(path, path.read_bytes()), parse_float=Decimal)
    for key, text in changes.items():
        _set(document, key.split("."), _value(text), key)
    try:
        settings = Settings.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = "no such key: spell it as in the file, after its table and a dot"
        elif fault["type"] == "missing":
            cause = f"this needs {'.'.join(map(str, fault['loc']))} too: add it to {path}"
        given = ", ".join(f"{key}={text}" for key, text in changes.items())
        raise InputError(f"--sweep {given}: {cause}") from None
    tariff = community.tariff
    if settings.tariff != community.settings.tariff:
        tariff = read_tariff(settings, path, community.timeline)
    return replace(community, settings=settings, tariff=tariff)


def _value(text: str) -> Any:
    """As in TOML, but a word needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}", parse_float=Decimal)["value"]
    except ValueError:
        return text


def _set(table: Any, steps: Sequence[str], value: Any, key: str) -> None:
    """A key under a list of tables is set in all of them."""
    if isinstance(table, list) and table:
        for entry in table:
            _set(entry, steps, value, key)
    elif not isinstance(table, dict):
        raise InputError(
            f"--sweep {key}: the file has no table there: name a key of one that it has"
        )
    elif len(steps) == 1:
        table[steps[0]] = deepcopy(value)
    else:
        listed = steps[0] in (*DEVICES, "members", "links")
        _set(table.setdefault(steps[0], [] if listed else {}), steps[1:], value, key)

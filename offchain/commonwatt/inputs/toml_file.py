"""A TOML file checked against a pydantic model, with one clear message for the first fault."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.model.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_MAX_BYTES = 10 * 2**20


def read_toml(path: Path, model: type[Model]) -> Model:
    return validated(str(path), model, read_document(path))


def read_document(path: Path) -> dict[str, Any]:
    """Numbers with a point arrive as `Decimal`, so that prices are exact."""
    text = decode(path, read_bytes(path, _MAX_BYTES))
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: this is not valid TOML: {_syntax_fault(error, text)}") from None


def validated(place: str, model: type[Model], document: dict[str, Any]) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{place}: {_explain(fault, model, document)}") from None


def _syntax_fault(error: Exception, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return str(error)
    line = text.split("\n")[int(place[1]) - 1].strip()
    if "\\" in line:
        mend = "write a path with / or between single quotes"
    elif re.search(r"=\s*-?\d+,\d+\s*(#.*)?$", line):
        mend = "write numbers with a decimal point"
    else:
        mend = 'write key = "text" or key = 1.5, each key once'
    return f"{error}, in {line[:80]!r}: {mend}"


def _explain(fault: ErrorDetails, model: type[BaseModel], document: Any) -> str:
    steps = _steps_in(document, fault)
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]
    if fault["type"] == "extra_forbidden":
        known = _keys_beside(model, steps)
        nearest = difflib.get_close_matches(str(steps[-1]).lower(), known, n=1)
        mend = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
        return f"{key}: unknown key: {mend}"
    if fault["type"] == "missing":
        return f"{key}: this key is missing: add it"
    cause = {
        "tuple_type": "should be a list: give each table double brackets, as in [[name]]",
        "model_type": "should be a table, as in [name]",
        "zoneinfo_str": "should name a time zone, such as Europe/Vienna",
    }.get(fault["type"], re.sub(r"^(Value error, |(Decimal i|I)nput )", "", fault["msg"]))
    given = fault["input"]
    if not isinstance(given, dict | list):
        cause += f" (it is {given!r})" if isinstance(given, str) else f" (it is {given})"
    return f"{key}: {cause}" if key else cause


def _steps_in(document: Any, fault: ErrorDetails) -> list[str | int]:
    """The fault's place in the file, without the steps that pydantic adds for a union's arms."""
    steps: list[str | int] = []
    for step in fault["loc"]:
        if step in (range(len(document)) if isinstance(document, list) else _keys(document)):
            steps.append(step)
            document = document[step]
    return [*steps, fault["loc"][-1]] if fault["type"] == "missing" else steps


def _keys(value: Any) -> list[str]:
    return list(value) if isinstance(value, dict) else []


def _keys_beside(model: type[BaseModel], steps: list[str | int]) -> list[str]:
    models = [model]
    for step in steps[:-1]:
        if isinstance(step, str):
            models = [
                inner
                for outer in models
                for name, field in outer.model_fields.items()
                if step == (field.alias or name)
                for inner in _models_in(field.annotation)
            ]
    return [field.alias or name for table in models for name, field in table.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type(BaseModel)):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)

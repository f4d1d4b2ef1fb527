"""The columns and labels that a `[[meters]]` entry names. They overrule what is found."""

from collections.abc import Collection

from commonwatt.inputs.meters.labels import Labels
from commonwatt.inputs.meters.unknown.flows import Doubt, Selection, refuse_twins
from commonwatt.inputs.meters.vocabulary import is_other_commodity, name_in, without_unit
from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.table import Column, Table, is_called
from commonwatt.inputs.tables.words import squash


def stated_columns(table: Table, entry: MeterSettings) -> dict[Column, Direction | None]:
    keys: dict[str, Direction | None] = {
        "value_column": None,
        "import_column": "import",
        "export_column": "export",
    }
    stated: dict[Column, Direction | None] = {}
    for key, direction in keys.items():
        for name in getattr(entry, key):
            if (column := table.named(name, key)) in stated:
                raise table.source.error(
                    f"{name!r} is named twice in {table.source.entry}: keep one"
                )
            stated[column] = direction
    return stated


def apply_settings(
    table: Table, entry: MeterSettings, labels: Labels, selection: Selection
) -> bool:
    """Correct the candidates by the settings, and tell whether that leaves nothing to choose."""
    columns = stated_columns(table, entry)
    for one in selection.kept if columns else ():
        # Whatever its heading says, the column is wanted. Rows of gas still are not.
        is_other = is_other_commodity(one.label_text) or labels.units[one.label] == "other"
        one.correct(is_other=is_other, part=name_in(one.label_text).part)
    if entry.labels:
        _apply_labels(entry, labels, selection)
    if not columns or (
        len(columns) == 1 and entry.value_column and not entry.labels and len(labels.cells) > 1
    ):
        return False
    selection.drop([one for one in selection.kept if one.name.is_other], "not electricity")
    if not selection.kept:
        return False
    for one in selection.kept:
        direction, label = columns[one.column], name_in(one.label_text)
        heading = squash(one.column.heading) or str(one.column.number)
        if direction is None:
            owner = without_unit(one.column.heading) or str(one.column.number)
            one.correct(owner=owner if len(columns) > 1 else "")
        elif label.direction not in (None, direction) and len(set(columns.values())) == 1:
            raise Doubt([one], f"{{}} is not {direction}, by its label")
        else:
            is_one = list(columns.values()).count(direction) == 1
            tariff = " ".join(filter(None, (label.tariff, "" if is_one else heading)))
            one.correct(direction=direction, owner="", tariff=tariff)
    if len(labels.cells) > 1 and not entry.labels:
        refuse_twins(selection.kept)
    _tell_of_other_direction(table, columns, selection)
    return True


def _tell_of_other_direction(
    table: Table, stated: Collection[Column], selection: Selection
) -> None:
    for column in table.columns:
        name = name_in(column.heading)
        is_lacking = name.direction in {"import", "export"} - selection.directions
        if is_lacking and name.place == "grid" and not name.is_other and column not in stated:
            table.source.assume(f"{column.heading!r} is not read", f"{name.direction}_column")


def _apply_labels(entry: MeterSettings, labels: Labels, selection: Selection) -> None:
    unlisted = []
    for one in selection.kept:
        text = labels.cells[one.label][0]
        meaning = next((m for name, m in entry.labels.items() if is_called(text, name)), None)
        if meaning == "ignore":
            selection.drop([one], "ignored, as the entry says")
        elif meaning:
            is_one = list(entry.labels.values()).count(meaning) == 1 and len(labels.columns) == 1
            one.correct(
                direction=meaning,
                place="grid",
                part="flow",
                owner=name_in(one.column.heading).owner,
                tariff="" if is_one else one.label_text,
                is_other=labels.units[one.label] == "other"
                or (name_in(one.column.heading).is_other and not entry.value_column),
            )
            one.is_owner_named = True
        elif not one.name.is_other:
            unlisted.append(one)
    if unlisted:
        raise Doubt(unlisted, "labels does not say what {} is")

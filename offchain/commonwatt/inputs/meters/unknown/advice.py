"""What the reader made of a table's columns, and the `[[meters]]` keys that would say the same."""

from collections.abc import Sequence

from commonwatt.inputs.meters.labels import Labels
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.unknown.candidates import Candidate
from commonwatt.inputs.meters.unknown.columns import Roles
from commonwatt.inputs.meters.unknown.flows import Doubt, Selection
from commonwatt.inputs.meters.vocabulary import without_unit
from commonwatt.inputs.settings.sources import OPEN_CHOICE
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns
from commonwatt.inputs.tables.words import listed
from commonwatt.model.errors import InputError

_SOLAR = "a guess from which column rests at night: check it"


def note_time(table: Table, time: TimeColumns) -> None:
    roles = dict.fromkeys(table.columns, "not read")
    roles |= dict.fromkeys(time.unused, "a time that is not used")
    roles |= dict.fromkeys(time.stamp, "the time") | ({time.end: "the end"} if time.end else {})
    for column, role in roles.items():
        _note(table, column, role)


def note_roles(table: Table, roles: Roles) -> None:
    for columns, role in (
        ([roles.meter], "the member"),
        (roles.labels, "what each row holds"),
        ([roles.unit], "the unit"),
        (roles.quality, "marks of estimates"),
        ([roles.substitute], "substitute values"),
    ):
        for column in filter(None, columns):
            _note(table, column, role)


def note_values(table: Table, selection: Selection, unclear: Sequence[Candidate] = ()) -> None:
    def role(one: Candidate) -> str:
        name = one.name
        flow = name.direction or "energy"
        words = flow if name.part == "flow" else f"the community's part of the {flow}"
        words += f" of {name.owner!r}" * bool(name.owner) + f" in {name.unit}" * bool(name.unit)
        words = "unclear" if one in unclear else selection.left_out.get(one, words)
        return f"{words} where {one.label_text[:40]!r}" if one.label_text else words

    every = sorted([*selection.kept, *selection.left_out], key=lambda one: one.label)
    for column, own in grouped(every, lambda one: one.column).items():
        _note(table, column, "; ".join(map(role, own[:6])) + "; …" * (len(own) > 6))


def refusal(table: Table, labels: Labels, selection: Selection, doubt: Doubt) -> InputError:
    note_values(table, selection, doubt.unclear)
    columns = {one.column for one in selection.flows}
    if len(columns) == 1 and (place := _telling_column(labels)) is not None:
        keys = _label_keys(table, labels, place, selection, doubt.unclear)
        mend = "labels, or member_column"
    elif _has_members(selection, doubt.unclear):
        keys, mend = _member_keys(table, selection, doubt.unclear), "value_column"
    else:
        keys = _column_keys(table, selection, doubt.unclear)
        mend = "import_column and export_column, or value_column"
    return table.source.error(f"{doubt}: {table.source.setting(mend)}", 0, **keys)


def _note(table: Table, column: Column, role: str) -> None:
    if column.number:
        table.source.advice.columns[column.number] = column.heading, role


def _telling_column(labels: Labels) -> int | None:
    """The place of the file's own label column with the most texts."""
    places = [place for place, column in enumerate(labels.columns) if column.number]
    return max(places, key=lambda n: len({cells[n] for cells in labels.cells}), default=None)


def _label_keys(
    table: Table, labels: Labels, place: int, selection: Selection, unclear: list[Candidate]
) -> dict[str, object]:
    column = selection.flows[0].column
    hint = '"import", "export" or "ignore"; if these are members, set member_column instead'
    meanings: dict[str, object] = dict.fromkeys((cells[place] for cells in labels.cells), "ignore")
    for one in selection.flows:
        is_clear = one not in unclear and one.name.direction in ("import", "export")
        meanings[labels.cells[one.label][place]] = one.name.direction if is_clear else Choice(hint)
    return {
        "value_column": table.name_of(column),
        "label_column": table.name_of(labels.columns[place]),
        "labels": meanings,
        **dict.fromkeys(("direction", "import_column", "export_column")),
    }


def _has_members(selection: Selection, unclear: list[Candidate]) -> bool:
    clear = [one for one in selection.flows if one not in unclear]
    owners = {one.name.owner for one in (*clear, *unclear) if one in clear or one.name.direction}
    return bool(clear) and len(owners - {""}) > 1


def _member_keys(table: Table, selection: Selection, unclear: list[Candidate]) -> dict[str, object]:
    """Each of a list of columns is a meter, so `member` joins a member's two directions."""
    clear = [one for one in selection.flows if one not in unclear]
    hint = f"add those of {listed(map(str, unclear), 12)} that are members', and take out the ?"
    members = {without_unit(one.column.heading): one.name.owner for one in clear}
    return {
        "value_column": Choice(hint, [*(table.name_of(one.column) for one in clear), OPEN_CHOICE]),
        "member": {meter: member for meter, member in members.items() if member not in ("", meter)},
    }


def _column_keys(table: Table, selection: Selection, unclear: list[Candidate]) -> dict[str, object]:
    """What is clear is filled in. Unclear columns are named beside each key that is open."""
    clear = grouped([o for o in selection.flows if o not in unclear], lambda o: o.name.direction)
    keys: dict[str, object] = {"direction": None}
    choices = listed(dict.fromkeys(one.column.heading or str(one) for one in unclear), 12)
    guesses = grouped(unclear, lambda one: "export" if one.is_solar else "import")
    is_plain = "export" in guesses and all(len(own) == 1 for own in guesses.values())
    is_plain = is_plain and sorted(map(str, [*guesses, *clear])) == ["export", "import"]
    for direction in ("import", "export"):
        if direction in clear:
            names = (table.name_of(one.column) for one in clear[direction])
            keys[f"{direction}_column"] = list(dict.fromkeys(names))
        elif is_plain:
            keys[f"{direction}_column"] = Choice(
                _SOLAR, table.name_of(guesses[direction][0].column)
            )
        else:
            keys[f"{direction}_column"] = Choice(f"any of {choices}; or take this line out")
    if is_plain:
        return keys
    if not clear.keys() & {"import", "export"}:
        hint = "if each is a member's, list them here in place of the two lines above"
        keys["value_column"] = Choice(hint)
    elif clear.keys() >= {"import", "export"}:
        hint = f"add those of {choices} that are the grid's flow, here or below, and take out the ?"
        imports = dict.fromkeys(table.name_of(one.column) for one in clear["import"])
        keys["import_column"] = Choice(hint, [*imports, OPEN_CHOICE])
    return keys

"""Telling an older download from a correction: it would put back what the ledger held before."""

from collections.abc import Iterator

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.ledger.state import cells
from commonwatt.model.readings import ROUNDING_WH, Readings
from commonwatt.model.units import Bools, Ints


def undoing(books: Books, period: int, before: Readings, offered: Readings, new: Bools) -> Bools:
    """[member]: those for which every revised slot would return to one earlier version."""
    revised = new & before.present
    undone = np.zeros(len(revised), np.bool_)
    for member in np.flatnonzero(revised.any(axis=1)).tolist():
        slots = revised[member]
        offered_wh = _energies(offered)[:, member, slots]
        from_present_wh = np.abs(offered_wh - _energies(before)[:, member, slots])
        for earlier in _earlier(books, period, member):
            from_earlier_wh = np.abs(offered_wh - _energies(earlier)[:, 0, slots])
            is_alike = earlier.present[0, slots].all() and from_earlier_wh.max() <= ROUNDING_WH
            undone[member] |= is_alike and (from_earlier_wh < from_present_wh).any()
    return undone


def _earlier(books: Books, period: int, member: int) -> Iterator[Readings]:
    state = books.mirror.period(period)
    settled = (one.inputs.reading_rows[member : member + 1] for one in state.versions)
    rows = {state.first_rows[member], *(row for own in settled for row in own if row)}
    return (cells.unpack_readings([row], books.terms.allocated) for row in rows)


def _energies(readings: Readings) -> Ints:
    """[kind, member, slot]"""
    allocation_wh = () if readings.allocated is None else readings.allocation_wh
    return np.array([readings.import_wh, readings.export_wh, *allocation_wh])

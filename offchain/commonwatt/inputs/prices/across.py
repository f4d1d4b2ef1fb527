"""A day's prices with the periods across and a row for each series, turned into columns."""

import re

from commonwatt.inputs.tables.dates import date_seconds, is_date
from commonwatt.inputs.tables.table import Sheet

_PERIOD = re.compile(r"H?(\d{1,3})(?:Q([1-4]))?", re.IGNORECASE)
_PERIODS_OF_A_DAY = (23, 24, 25, 92, 96, 100)


def upright(sheet: Sheet) -> Sheet:
    """The sheet as it is, unless it has that shape and a cell above with nothing but the day."""
    for place, row in enumerate(sheet.head[:10]):
        count = _periods(row[1:])
        title = [cell for above in sheet.head[:place] for cell in above]
        days = {cell for cell in title if is_date(cell) and date_seconds(cell, True) is not None}
        if count and len(days) == 1:
            series = [row for row in sheet.head[place + 1 :] if row[0]]
            header = ["Delivery day", "Period", *(row[0] for row in series)]
            rows = [[*days, str(n), *(row[n] for row in series)] for n in range(1, count + 1)]
            return Sheet.of_rows([header, *rows], sheet.decimal)
    return sheet


def _periods(headings: list[str]) -> int:
    """How many there are, if they count a day's from 1: as numbers, or as H1Q1 to H24Q4."""
    found = [_PERIOD.fullmatch(heading) for heading in headings if heading]
    numbers = [
        one and (4 * int(one[1]) + int(one[2]) - 4 if one[2] else int(one[1])) for one in found
    ]
    is_day = len(numbers) in _PERIODS_OF_A_DAY and numbers == list(range(1, len(numbers) + 1))
    return len(numbers) * is_day

from datetime import date

import pytest

from commonwatt.reports import wording


@pytest.mark.parametrize(
    ("nano", "text"),
    [(5_000_000, "0.01"), (-5_000_000, "−0.01"), (-4_999_999, "0.00"), (10**21, f"{10**12:,}.00")],
)
def test_money_rounds_halves_away_from_zero_and_has_no_negative_zero(nano, text):
    assert wording.money(nano) == text


@pytest.mark.parametrize(
    ("part", "whole", "text"),
    [(0, 0, "–"), (0, 9, "0%"), (1, 999, "<1%"), (998, 999, ">99%"), (9, 9, "100%"), (1, 3, "33%")],
)
def test_a_percentage_is_all_or_nothing_only_when_it_is(part, whole, text):
    assert wording.percent(part, whole) == text


@pytest.mark.parametrize(
    ("last", "text"),
    [
        (date(2023, 11, 3), "3 November 2023"),
        (date(2023, 11, 9), "3 to 9 November 2023"),
        (date(2023, 12, 9), "3 November to 9 December 2023"),
        (date(2024, 11, 3), "3 November 2023 to 3 November 2024"),
    ],
)
def test_a_range_of_days(last, text):
    assert wording.days(date(2023, 11, 3), last) == text

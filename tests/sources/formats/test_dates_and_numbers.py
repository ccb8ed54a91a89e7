from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.sources.formats.cells import AmbiguousError, BadCellError
from stream.sources.formats.dates import DateParser, possible_orders
from stream.sources.formats.numbers import NumberParser, decimal_marks


def hours(cell, others=(), decimal=None, comma_separated=False):
    marks = decimal_marks([cell, *others])
    mark = {".": "point", ",": "comma"}.get(decimal) or (marks.pop() if len(marks) == 1 else None)
    return NumberParser(mark, of_programs=comma_separated).hours(cell, "hours")


def moment(cell, others=(), order=None):
    orders = possible_orders([cell, *others])
    return DateParser(order or (orders[0] if len(orders) == 1 else None)).read(cell).isoformat()


@pytest.mark.parametrize(
    "cell",
    [
        *[
            "1234.5",
            "1234,5",
            "1,234.5",
            "1.234,5",
            "1 234,5",
            "1\u202f234,50",
            "1'234.5",
            "1234.500",
            "1234,500",
        ],
        *[
            "1.2345E+03",
            "1,2345E+03",
            "+1234.5",
            "１２３４.５",
            "1234:30",
            "1234:30:00",
            "1 234:30",
            "1234.5 h",
        ],
        *["1 234,5 м/ч", "1234 ч 30 мин", "1234h30m", "74070 min", "PT1234H30M00S", "P51DT10H30M"],
        1234.5,
        timedelta(days=51, hours=10, minutes=30),
    ],
)
def test_spellings_of_hours(cell):
    assert hours(cell) == 1234.5


@pytest.mark.parametrize(
    "cell",
    [
        "NaN",
        "inf",
        "1_000",
        "12 34",
        "1,23,4",
        "1.2.3",
        "12:75",
        "5 km",
        "about 5",
        "#REF!",
        "P",
        True,
        date(2026, 3, 2),
    ],
)
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(BadCellError):
        hours(cell)


@pytest.mark.parametrize(
    ("cell", "settings", "expected"),
    [
        ("1,234", {"others": ["12.5"]}, 1234),
        ("1,234", {"others": ["$1,234,567"]}, 1234),
        ("1,234", {"others": ["12,5"]}, 1.234),
        ("1,234", {"others": ["0,500"]}, 1.234),
        ("1.234", {"others": ["12,5"]}, 1234),
        ("1.234", {"comma_separated": True}, 1.234),
        ("1,234", {"decimal": "."}, 1234),
        ("1,234", {"decimal": ","}, 1.234),
    ],
)
def test_the_other_numbers_or_the_option_settle_a_mark(cell, settings, expected):
    assert hours(cell, **settings) == expected


@pytest.mark.parametrize(
    ("cell", "settings"),
    [
        ("1,234", {"comma_separated": True}),
        ("1.234", {"others": ["987"]}),
        ("1,234", {"others": ["1.5", "1,5"]}),
    ],
)
def test_a_mark_that_nothing_settles_stops_the_job(cell, settings):
    with pytest.raises(AmbiguousError, match=r"ambiguous.*--decimal"):
        hours(cell, **settings)


@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=4),
    st.integers(0, 3),
    st.sampled_from([",.", ".,", " ,"]),
)
def test_formatted_numbers_are_read_right_or_not_at_all(wholes, places, marks):
    values = [whole / 10**places for whole in wholes]
    cells = [f"{value:,.{places}f}".translate(str.maketrans(",.", marks)) for value in values]
    try:
        assert [hours(cell, cells) for cell in cells] == values
    except AmbiguousError:
        assert places in (0, 3)


@pytest.mark.parametrize(
    ("expected", "cells"),
    {
        "2026-03-02T00:00:00": [
            *[
                "2026-03-02",
                "2026/3/2",
                "2026.03.02",
                "20260302",
                "20260302.0",
                "02.03.2026",
                "2.3.26",
                "02.03.2026 г.",
                "46083",
            ],
            *["2 Mar 2026", "02-MAR-26", "March 2nd, 2026", "Mar. 2, 2026", "Monday, March 2, 2026"],
            *["2 марта 2026 г.", "02 мар. 2026", "2026-03-01 24:00", "2026-03-02 12:00 AM", date(2026, 3, 2)],
        ],
        "2026-03-02T16:05:00": [
            *["2026-03-02 16:05", "2026-03-02T16:05:00.000", "02.03.2026 16:05", "02.03.2026, 16.05"],
            *[
                "2026-03-02 04:05 PM",
                "2026-03-02 04:05:00.000 pm",
                "Mar 2, 2026 at 4:05 p.m.",
                "202603021605",
            ],
            *["46083,670139", 46083.670139],
        ],
        "2026-03-02T16:00:00+00:00": [
            *["2026-03-02T16:00:00Z", "2026-03-02t16:00:00z", "2026-03-02 16:00 UTC", "1772467200"],
            *["1772467200000", "Mon, 02 Mar 2026 16:00:00 GMT", "20260302T160000Z", 1772467200.0],
        ],
        "2026-03-02T16:00:00+03:00": [
            *["2026-03-02 16:00:00 +0300", "02.03.2026 16:00 МСК", "2026-03-02 16:00 UTC+3"],
            *["2026-03-02 04:00 PM +03:00", "2026-03-02 04:00:00.000 PM +03:00"],
        ],
    }.items(),
)
def test_spellings_of_dates(expected, cells):
    assert {cell: moment(cell) for cell in cells} == dict.fromkeys(cells, expected)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-02-30",
        "0001-01-01T00:00:00",
        "9999-12-31",
        "0026-03-02",
        "31.04.2026",
        "March 2026",
        "02.03",
        "16:00",
        "327",
        "2026-03-02 25:00",
        "2026-03-02 16:00 IST",
        "1.77247E+09",
        time(4),
    ],
)
def test_what_is_no_whole_date_is_refused(cell):
    with pytest.raises(BadCellError):
        moment(cell)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"others": ["13/04/2026"]}, "04-03"),
        ({"others": ["04/13/2026"]}, "03-04"),
        ({"order": "mdy"}, "03-04"),
    ],
)
def test_the_other_dates_or_the_option_settle_the_order(settings, expected):
    assert moment("03/04/2026", **settings) == f"2026-{expected}T00:00:00"


@pytest.mark.parametrize(
    ("cell", "others"),
    [
        ("03/04/2026", ["05/04/2026"]),
        ("03/04/2026", ["13/04/2026", "04/13/2026"]),
        ("26-03-02", ["26-03-20"]),
        ("26-03-02", []),
    ],
)
def test_an_order_that_nothing_settles_stops_the_job(cell, others):
    with pytest.raises(AmbiguousError, match=r"ambiguous.*--date-order"):
        moment(cell, others)


@given(
    st.lists(st.dates(date(1990, 1, 1), date(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]),
)
def test_formatted_dates_are_read_right_or_not_at_all(days, form):
    cells = [day.strftime(form) for day in days]
    try:
        assert [datetime.fromisoformat(moment(cell, cells)).date() for cell in cells] == days
    except AmbiguousError:
        assert all(day.day <= 12 for day in days)

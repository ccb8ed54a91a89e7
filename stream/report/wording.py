"""Numbers and lists as a person would write them."""

from collections.abc import Sequence


def figure(value: float | None) -> str:
    """Three significant digits, but never fewer than the whole number has.

    >>> [figure(value) for value in (45.647, 345.0, 20217.4, 0.012345, None)]
    ['45.6', '345', '20,217', '0.0123', '–']
    """
    if value is None:
        return "–"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "failure"), counted(1200, "machine")
    ('1 failure', '1,200 machines')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(items: Sequence[str], most: int = 10) -> str:
    """The first few of a list.

    >>> some_of(["A", "B", "C"], most=2)
    'A, B and 1 more'
    """
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown

"""Formats numbers, lists and advice as a person would write them."""

from collections.abc import Sequence

AGAINST_NORM = {"above": "worse", "within": "within", "below": "better"}
"""For people, to whom "above the norm" sounds like praise."""
_HINT = " (in scripts: "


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


def delay(hours: float) -> str:
    """A length of time, in days if it is whole days.

    >>> delay(36), delay(1080)
    ('36 h', '45 days')
    """
    return f"{figure(hours)} h" if hours % 24 else counted(int(hours // 24), "day")


def some_of(items: Sequence[str], most: int = 10) -> str:
    """The first few of a list.

    >>> some_of(["A", "B", "C"], most=2)
    'A, B and 1 more'
    """
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def with_hint(advice: str, hint: str) -> str:
    """Advice that holds in any front end, ending with the keys, flags or commands that follow it.

    >>> with_hint("Correct it.", "send a higher revision")
    'Correct it (in scripts: send a higher revision).'
    """
    return f"{advice.removesuffix('.')}{_HINT}{hint})." if hint else advice


def without_hint(message: str) -> str:
    """A message for a page, which gives a link in place of the hint.

    >>> without_hint(with_hint("Correct it.", "send a higher revision")), without_hint("Wait.")
    ('Correct it.', 'Wait.')
    """
    advice, marker, _ = message.rpartition(_HINT)
    return f"{advice}." if marker and message.endswith(").") else message

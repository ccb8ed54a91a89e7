"""Recognises the rows of a table that hold no data: rules, comments, totals and footers."""

import re

from stream.sources.formats.cells import Cell, as_text, word_key
from stream.sources.formats.dates import looks_like_date
from stream.sources.formats.spellings import SUMMARIES, TOTALS

FULL_SHEETS = (2**16 - 1, 2**20 - 1)
"""The rows that fit under a header in an xls and in an xlsx sheet."""
_DECORATION = re.compile(r"# .*|#|//.*|```.*|[-=_:+ ]{3,}")
_FOOTER = re.compile(
    r"\(?\d+ (rows?|records?|row\(s\))( affected| selected| returned| found| in set.*)?[.)]?"
    r"|(applied filters|completion time|(report )?(generated|printed|exported) (on|at|by))\b.*"
    r"|no filters applied|\W*end of report\W*",
    re.IGNORECASE | re.DOTALL,
)
_CUT_SHORT = re.compile(
    r"exported data (exceeded|limited)|(data|rows|records) (may|might) have been omitted"
    r"|\b(results?|output|export|report|list) (was |were |has been |is )?truncated"
    r"|\b(limited to|(only|showing|displaying)( the)? (first|top)) [\d,. ]+(rows|records|results)"
    r"|\b(row|record) limit (was )?(reached|exceeded)",
    re.IGNORECASE,
)


def is_decoration(row: list[Cell]) -> bool:
    """Whether a row is a comment, a rule or a footer.

    >>> [is_decoration(row) for row in (["(2 rows)", ""], ["---", "--"], ["2 rows", "5"])]
    [True, True, False]
    """
    first = as_text(next((cell for cell in row if cell != ""), ""))
    if first[:1] in "#/`-=_:+" and _DECORATION.fullmatch(first):
        return not any(as_text(cell)[:1].isdigit() for cell in row)
    return bool(_FOOTER.fullmatch(_lone_text(row)))


def speaks_of_totals(text: str) -> bool:
    """Whether the text names a total, as "Grand total", "Total for March" and "Loader 1 Total" do."""
    return len(text) < 200 and not TOTALS.isdisjoint(
        map(word_key, (text, *text.split()[:1], *text.split()[-1:]))
    )


def is_total(row: list[Cell]) -> bool:
    """Whether a row begins or ends with a word for totals, and has no date that would make it an event."""
    first = as_text(next((cell for cell in row if cell != ""), ""))
    is_named = speaks_of_totals(first) or word_key(as_text(row[-1])[:50]) in TOTALS
    return is_named and (word_key(first) in TOTALS - {"total"} or not any(map(looks_like_date, row)))


def is_summary(machine: str, row: list[Cell]) -> bool:
    """Whether a row with no date has a word such as "Average" or "A Total" in the place of its machine."""
    return (word_key(machine[:50]) in SUMMARIES or speaks_of_totals(machine)) and not any(
        map(looks_like_date, row)
    )


def says_cut_short(row: list[Cell]) -> str:
    """The line, if it says that rows are missing from the export."""
    text = _lone_text(row)
    return text if _CUT_SHORT.search(text) else ""


def _lone_text(row: list[Cell]) -> str:
    return "".join(map(as_text, row))[:1_000] if row.count("") == len(row) - 1 else ""

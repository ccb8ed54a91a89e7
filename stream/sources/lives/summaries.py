"""Finds the rows of a table of lives that sum up the others, such as a total or a mean, by arithmetic."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from stream.sources.formats.cells import as_text, word_key
from stream.sources.formats.spellings import SUMMARIES
from stream.sources.lives.columns import LifeColumn
from stream.sources.lives.layout import LifeLayout
from stream.sources.recipe import BLANK
from stream.stats.history import Floats

_LONGEST_FOOTER = 12
_SELDOM_CHANCE, _NO_CHANCE = 5, 8
"""A life is seldom the sum or the mean of so many others by chance, and hardly ever their exact sum."""


def summary_rows(layout: LifeLayout, columns: Sequence[LifeColumn]) -> dict[int, bool]:
    """By its place, each row that may be a summary, and whether it surely is one.

    A row is surely one if its age is worked out from the others', and the rest of it is no life's.
    """
    ages, flag = layout.age.figures, layout.flag
    is_flagged = layout.has_plus | layout.is_counted
    first = max(len(ages) - _LONGEST_FOOTER, len(ages) // 3, 2)
    if flag:
        repeated = [code for code, rows in Counter(flag.codes[:first]).items() if rows > 1]
        is_flagged |= np.isin(flag.codes, [*layout.marks, *repeated, "0", "1"])
    sums = _sums(ages, _numbered(layout))
    found = {at: not is_flagged[at] and is_exact for at, is_exact in sums if is_exact or not is_flagged[at]}
    failures, is_life = layout.outcomes(lambda it: it.figures)[0], ages >= 0
    is_life[[*found]] = False
    left = columns[: columns.index(layout.age)]
    labels = [each for each in columns if each is not layout.age and each is not flag]
    for start in range(first, len(ages)):
        if len(body := np.flatnonzero(is_life[:start])) < 2:
            continue
        lives, footer = ages[body], dict[int, bool]()
        worked_out = [lives.sum(), lives.mean(), lives.sum() / max(failures[body].sum(), 1)]
        others = [lives.std(), lives.std(ddof=1), len(lives), lives.min(), lives.max(), np.median(lives)]
        above = {each: {each.codes[at] for at in body[-200:]} for each in labels}
        for at in range(start, len(ages)):
            is_labelled = any(_is_label(each, above[each], at) for each in labels)
            is_nameless = any(it.codes[at] == BLANK and BLANK not in above[it] for it in left if it in above)
            is_worked_out = _is_among(ages[at], worked_out) and ages[at] not in lives
            is_figure = is_worked_out or _is_among(ages[at], others)
            is_bare = is_worked_out and len(body) >= _SELDOM_CHANCE
            is_odd = is_labelled and is_figure
            if not is_flagged[at]:
                is_odd = is_labelled or is_bare or (is_figure and (is_nameless or at > start))
            if not (is_odd or at in found):
                break
            is_sure = (is_labelled and is_figure) or (is_worked_out and (is_nameless or bool(flag)))
            footer[at] = (is_sure and not is_flagged[at]) or found.get(at, False)
        else:
            return found | footer
    return found


def _numbered(layout: LifeLayout) -> list[bool]:
    """Whether each row has a serial number. The list is empty unless most rows do."""
    codes = layout.owners[-1].codes if layout.owners else []
    numbered = [any(map(str.isdigit, code)) for code in codes]
    return numbered if 2 * sum(numbered) > len(numbered) else []


def _sums(ages: Floats, numbered: Sequence[bool]) -> Iterator[tuple[int, bool]]:
    """Each row whose age is a total or a subtotal, and whether chance is ruled out."""
    below = float(np.nansum(ages[1:])), len(ages) - 1
    block = above = 0.0, 0
    for at, age in enumerate(ages.tolist()):
        stands_out = bool(numbered) and not numbered[at]
        for total, size in (block, above) if at else (below,):
            if size >= (2 if stands_out else _SELDOM_CHANCE) and abs(age - total) < 1e-3 * total:
                is_exact = abs(age - total) < 1e-9 * total
                yield at, is_exact and (stands_out if numbered else size >= _NO_CHANCE)
                block = 0.0, 0
                break
        else:
            if age >= 0:
                block, above = (block[0] + age, block[1] + 1), (above[0] + age, above[1] + 1)


def _is_among(age: float, figures: Sequence[float]) -> bool:
    """Whether the age is one of the figures, rounded."""
    digits = next((each for each in range(6) if round(age, each) == age), 6)
    return any(abs(age - each) <= min(0.5 / 10**digits, age / 200) for each in figures)


def _is_label(column: LifeColumn, above: set[str], at: int) -> bool:
    """Whether a cell names a figure, or is a word where the lives have their numbers or an empty margin."""
    code = column.codes[at]
    if code == BLANK or code in above:
        return False
    if word_key(as_text(column.cells[at])[:50]) in SUMMARIES or (not column.title and above == {BLANK}):
        return True
    is_numbered = len(above) > 2 and all(any(map(str.isdigit, each)) for each in above)
    is_word = not any(map(str.isdigit, code)) or (" " in code and not any(" " in each for each in above))
    is_word |= all(map(str.isdigit, above)) and code[:1].isalpha()
    return is_numbered and is_word and column.meaning not in ("harmless", "mode")

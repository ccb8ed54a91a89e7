"""Words a batch's parts, modifications and emerging failure modes for a terminal."""

from collections.abc import Iterator, Sequence

from stream.report.remedy import DuePart, PartLife, Remedies
from stream.report.wording import counted, figure
from stream.sources.questions import printable

HOW_TO_BEGIN = "To learn how long each part lasts, name the failed part in a column or field called part."
_MOST_SHOWN = 5
_MOST_NAMED = 10


def remedy_lines(found: Remedies) -> Iterator[str]:
    """A few indented lines for each. There are none for a batch that has nothing of the kind."""
    for line in _lines(found):
        yield printable(f"  {line}")


def _lines(found: Remedies) -> Iterator[str]:
    for mode in found.emerging[:_MOST_SHOWN]:
        yield f"Emerging failure mode: {mode.sentence}"
    yield from _more(len(found.emerging) - _MOST_SHOWN, "more emerging mode")
    shown = [
        each
        for at, each in enumerate(found.parts)
        if at < _MOST_SHOWN or each.specified_b10 or each.cost_ratio or each.wears_out
    ]
    for part in shown:
        yield f"Part {part.part}: {part.sentence}"
        yield from (f"  {line}" for line in (*_renewals(part), *part.notes))
    yield from _more(found.part_count - len(shown), "more part")
    for fix in found.modifications[:_MOST_SHOWN]:
        yield f"Modification {fix.name}: {fix.sentence}"
        if fix.to_modify:
            yield f"  Still to modify: {_first(fix.to_modify, fix.to_modify_count)}."
        yield from (f"  {line}" for line in fix.notes)
    yield from _more(found.modification_count - _MOST_SHOWN, "older modification")


def _renewals(part: PartLife) -> Iterator[str]:
    if part.cost_ratio is None and (ages := [each for each in part.replacement_ages if each.hours]):
        listed = (f"{figure(it.hours)} h at {figure(it.cost_ratio)} (saves {it.saving:.0%})" for it in ages)
        yield f"Replacement age by cost ratio: {', '.join(listed)}."
    for title, is_overdue, count in (
        ("Past its replacement age", True, part.overdue_count),
        ("Near its replacement age", False, part.due_count - part.overdue_count),
    ):
        if count:
            names = [_due(each) for each in part.due if each.overdue == is_overdue]
            yield f"{title}: {_first(names, count) if names else f'{count:,} more'}."


def _due(due: DuePart) -> str:
    age = f"{'at least ' * due.at_least}{figure(due.age_hours)} h"
    return f"{due.machine} ({', '.join(filter(None, (due.position, age)))})"


def _first(names: Sequence[str], count: int) -> str:
    shown = names[:_MOST_NAMED]
    return ", ".join(shown) + f" and {count - len(shown):,} more" * (count > len(shown))


def _more(count: int, noun: str) -> Iterator[str]:
    if count > 0:
        yield f"{counted(count, noun)} {'is' if count == 1 else 'are'} not shown here. See --json."

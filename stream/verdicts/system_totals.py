"""Adds up each system's failures, cost and downtime."""

from collections import defaultdict
from collections.abc import Iterable
from math import fsum

from stream.report.analysis import SystemTotals
from stream.timeline.life_data import LifeData
from stream.verdicts.indicators import MOST_SYSTEMS, OTHERS
from stream.verdicts.subsystems import tally


def system_totals(evidence: LifeData) -> list[SystemTotals]:
    """The systems, the dearest first. Those past `MOST_SYSTEMS` in that order are added up as `OTHERS`."""
    failures = evidence.failures
    spellings = {name.casefold(): name for name in tally(each.system for each in failures)}
    members: defaultdict[str | None, list[int]] = defaultdict(list)
    for index, failure in enumerate(failures):
        members[spellings.get((failure.system or "").casefold())].append(index)

    def totals(system: str | None, indices: list[int]) -> SystemTotals:
        costs = _given(failures[each].cost for each in indices)
        hours = _given(evidence.open_repairs.get(each, failures[each].repair_hours) for each in indices)
        return SystemTotals(
            system=system,
            failures=len(indices),
            cost=fsum(costs) if costs else None,
            costed_failures=len(costs),
            downtime_hours=fsum(hours) if hours else None,
            timed_failures=len(hours),
        )

    rows = sorted((totals(*each) for each in members.items()), key=_dearest_first)
    if rest := {each.system for each in rows[MOST_SYSTEMS:]} - {None}:
        others = totals(OTHERS, [index for name in rest for index in members[name]])
        return [*(each for each in rows if each.system not in rest), others]
    return rows


def _given(amounts: Iterable[float | None]) -> list[float]:
    return [each for each in amounts if each is not None]


def _dearest_first(row: SystemTotals) -> tuple[float, float, int, str]:
    return -(row.cost or 0), -(row.downtime_hours or 0), -row.failures, row.system or ""

"""Merges the sums of all batches into a period's report."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from stream.config.batch import BatchKeys
from stream.errors import InputError
from stream.ledger.time_units import HOUR
from stream.metrics.refresh_cache import giving_way
from stream.periods.days import Days
from stream.periods.measures import COST_UNITS, Measure
from stream.periods.sentences import notes_on, sentences_on
from stream.periods.sums import (
    COMPARED,
    GROUPINGS,
    MOST_RANKED,
    BatchEvidence,
    BatchSums,
    Sums,
    ranked,
    sum_batch,
)
from stream.report.period import (
    PeriodDays,
    PeriodFigures,
    PeriodMonth,
    PeriodReport,
    PeriodRow,
    PeriodShare,
    Ranking,
    RateChange,
)
from stream.report.wording import some_of
from stream.stats.confidence import mtbf_limits
from stream.stats.history import Floats
from stream.stats.rate_change import holm, rate_change
from stream.timeline.attributes import attribute_key

FALSE_ALARM_RISK = 0.05
_MOST_BACKDATED = 0.1
"""The share of a period's hours that may have assumed dates, if its rate is to be compared."""
_Row = tuple[str, Floats]


def sum_batches(batches: Iterable[BatchEvidence], days: Days | None, by: str) -> list[BatchSums]:
    return [sum_batch(each, days, by) for each in giving_way(batches)]


def report_period(
    batches: Sequence[BatchEvidence], days: Days | None, by: str = "fleet", sort: Ranking | None = None
) -> PeriodReport:
    """The report on batches that are all at hand. Without a period, that of `last_whole_month`."""
    days = days or last_whole_month(sum_batches(batches, None, by))
    return merged_report(sum_batches(batches, days, by), days, by, sort)


def last_whole_month(parts: Iterable[BatchSums]) -> Days:
    """The last month that the evidence reaches the end of, or else the one that it lies in."""
    reaches = [(each.first_day, each.last_day) for each in parts if each.first_day and each.last_day]
    if not reaches:
        return Days.around(datetime.now(UTC).date()).moved(-1)
    month = Days.around(newest := max(last for _, last in reaches))
    before = month.moved(-1)
    has_evidence = any(first <= before.last and before.first <= last for first, last in reaches)
    return before if newest < month.last and has_evidence else month


def merged_report(
    parts: Iterable[BatchSums], days: Days, by: str, sort: Ranking | None, unplanned: Sequence[str] = ()
) -> PeriodReport:
    """The report from each batch's sums. ``unplanned`` names the batches that have no plan, and so no sums.

    Raises:
        InputError: if no machine has the attribute.
    """
    every = sorted(parts, key=lambda each: each.batch)
    dated, spans = [each for each in every if each.dated], days.spans()
    names = {attribute_key(name): name for name in sorted(name for each in dated for name in each.attributes)}
    attributes = {key: names[key] for key in sorted(names) if key not in GROUPINGS}
    if (key := attribute_key(by)) not in (*GROUPINGS, *attributes):
        raise InputError(
            f"no machine has the attribute {by[:60]!r}. A report can be by "
            f"{some_of([*GROUPINGS[1:], *attributes.values()], 50)}. Machines get attributes from a "
            "register's columns, from events, or on their own pages"
        )
    levels = {each.confidence for each in dated}
    confidence = levels.pop() if len(levels) == 1 else BatchKeys().confidence
    total = sum((np.array(each.total) for each in dated), np.zeros((len(spans), len(Measure))))
    order = sort or (
        "cost" if total[0, Measure.COST] else "downtime" if total[0, Measure.DOWN] else "failures"
    )
    systems = ranked(_joined((each.systems for each in dated), "(no system)"), order)
    for _, sums in systems:
        sums[:, : Measure.STOPPED] = total[:COMPARED, : Measure.STOPPED]
    whole = ("fleet", total)
    rows = {"fleet": [whole], "system": systems}.get(key)
    if rows is None:
        rows = _rows(dated, key, attributes.get(key, key))
        rows = ranked(rows, order) if sort or key == "machine" else sorted(rows, key=_by_name)
    leaders = [(name, each.batch, np.array(sums)) for each in dated for name, sums in each.machines.items()]
    first = ranked(((f"{name}\0{batch}", sums) for name, batch, sums in leaders), order)[:MOST_RANKED]
    period, previous, year = (
        PeriodDays(first_day=each.first, last_day=each.last, name=str(each)) for each in spans[:COMPARED]
    )
    report = PeriodReport(
        period=period,
        previous=previous,
        last_twelve_months=year,
        batches=tuple(each.batch for each in dated),
        by=attributes.get(key, key),
        sort=order,
        confidence=confidence,
        provisional=any(each.late_until or each.unread or each.is_missing_records for each in dated),
        sentences=(),
        notes=tuple(notes_on(every, total[0], attributes.get(key, key), unplanned)),
        total=_compared([("fleet", total)], confidence)[0],
        rows=_compared(rows, confidence),
        months=tuple(
            PeriodMonth(month=f"{month.first:%Y-%m}", **_figures(sums, confidence))
            for month, sums in zip(spans[COMPARED:], total[COMPARED:], strict=True)
        ),
        systems=tuple(_share(sums, total, name) for name, sums in systems if sums[0, Measure.DOWN :].any()),
        machines=tuple(_share(sums, total, *name.split("\0")) for name, sums in first),
        attributes=tuple(attributes.values()),
    )
    return report.model_copy(update={"sentences": tuple(sentences_on(report))})


def _rows(parts: Sequence[BatchSums], key: str, title: str) -> list[_Row]:
    if key == "batch":
        return [(each.batch, np.array(each.total)) for each in parts]
    if key != "machine":
        return _joined((each.rows for each in parts), f"(no {title.lower()})")
    batches = Counter(name for each in parts for name in each.rows)
    return [
        (name if batches[name] == 1 else f"{name} ({each.batch})", np.array(sums))
        for each in parts
        for name, sums in each.rows.items()
    ]


def _joined(tables: Iterable[dict[str, Sums]], nameless: str) -> list[_Row]:
    """Add up the rows whose names differ at most in letter case, under the spelling that has the most."""
    alike: dict[str, list[_Row]] = {}
    for name, sums in (row for table in tables for row in table.items()):
        alike.setdefault((name or nameless).casefold(), []).append((name or nameless, np.array(sums)))
    return [
        (
            max(rows, key=lambda row: (row[1][2, Measure.FAILURES], row[1][2, Measure.OPERATED]))[0],
            np.sum([sums for _, sums in rows], axis=0),
        )
        for rows in alike.values()
    ]


def _by_name(row: _Row) -> tuple[bool, str]:
    """Numbers in a name sort by value, and the row with no value comes last."""
    return row[0].startswith("(no "), re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), row[0].casefold())


def _figures(sums: Floats, confidence: float) -> dict[str, Any]:
    of = dict(zip(Measure, sums.tolist(), strict=True))
    hours, calendar, failures = (
        of[Measure.OPERATED] / HOUR,
        of[Measure.CALENDAR] / HOUR,
        int(of[Measure.FAILURES]),
    )
    cost = of[Measure.COST] / COST_UNITS if of[Measure.COSTED] or not failures else None
    is_known = of[Measure.DOWN] or of[Measure.TIMED] or not failures
    down, limits = of[Measure.DOWN] / HOUR if is_known else None, mtbf_limits(hours, failures, confidence)
    return {
        "operating_hours": hours,
        "failures": failures,
        "cost": cost,
        "downtime_hours": down,
        "mtbf": limits.estimate,
        "mtbf_lower": limits.lower,
        "mtbf_upper": limits.upper,
        "calendar_hours": calendar,
        "availability": max(1 - down / calendar, 0) if calendar and down is not None else None,
        "mean_repair_hours": of[Measure.REPAIR] / HOUR / of[Measure.TIMED] if of[Measure.TIMED] else None,
        "cost_per_hour": cost / hours if hours and cost is not None else None,
        "stopped_hours": of[Measure.STOPPED] / HOUR,
        "open_repairs": int(of[Measure.OPEN]),
        "failures_without_cost": failures - int(of[Measure.COSTED]),
        "failures_without_repair_time": int(of[Measure.UNTIMED]),
    }


def _compared(rows: Sequence[_Row], confidence: float) -> tuple[PeriodRow, ...]:
    tests = {at: test for at, (_, sums) in enumerate(rows) if (test := _test(sums))}
    changes = {
        at: RateChange(
            verdict="chance"
            if p_value > FALSE_ALARM_RISK
            else "better"
            if ratio is not None and ratio < 1
            else "worse",
            ratio=ratio,
            p_value=p_value,
        )
        for (at, (ratio, _)), p_value in zip(tests.items(), holm([p for _, p in tests.values()]), strict=True)
    }
    return tuple(
        PeriodRow(
            group=name,
            **_figures(sums[0], confidence),
            previous=PeriodFigures(**_figures(sums[1], confidence)),
            last_twelve_months=PeriodFigures(**_figures(sums[2], confidence)),
            change=changes.get(at) or RateChange(verdict=None),
        )
        for at, (name, sums) in giving_way(enumerate(rows))
    )


def _test(sums: Floats) -> tuple[float | None, float] | None:
    """The ratio of the rates and its p-value. Failures whose hours are not in yet are left out."""
    hours, earlier_hours = sums[:2, Measure.OPERATED].tolist()
    failures, earlier = (sums[:2, Measure.FAILURES] - sums[:2, Measure.UNMETERED]).tolist()
    is_dated = (sums[:2, Measure.BACKDATED] <= _MOST_BACKDATED * sums[:2, Measure.OPERATED]).all()
    if not (hours and earlier_hours and failures + earlier and is_dated):
        return None
    # The year shows the usual bursts, and the two periods any of their own.
    burst = 1 + 2 * max(
        0, *(each[Measure.BUNCHED] / max(each[Measure.FAILURES], 1) for each in (sums[0] + sums[1], sums[2]))
    )
    ratio = failures / hours / (earlier / earlier_hours) if earlier else None
    return ratio, rate_change(failures, hours, earlier, earlier_hours, burst)


def _share(sums: Floats, total: Floats, name: str, batch: str | None = None) -> PeriodShare:
    own = _figures(sums[0], 0.9)

    def part(measure: Measure, field: str) -> float | None:
        return (
            sums[0, measure] / total[0, measure] if total[0, measure] > 0 and own[field] is not None else None
        )

    return PeriodShare(
        group=name,
        batch=batch,
        **{field: own[field] for field in ("failures", "cost", "downtime_hours")},
        failure_share=part(Measure.FAILURES, "failures"),
        cost_share=part(Measure.COST, "cost"),
        downtime_share=part(Measure.DOWN, "downtime_hours"),
    )

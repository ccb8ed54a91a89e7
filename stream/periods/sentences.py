"""Puts a period's report into sentences, and says what its figures lack."""

from collections.abc import Iterator, Sequence

from stream.ledger.time_units import HOUR
from stream.periods.days import in_words
from stream.periods.measures import Measure
from stream.periods.sums import BatchSums
from stream.report.base import Notice
from stream.report.period import PeriodFigures, PeriodReport, PeriodRow, PeriodShare
from stream.report.wording import counted, figure, some_of
from stream.stats.history import Floats

_MOST_NAMED = 100


def share(value: float | None) -> str:
    """A share in whole per cent.

    >>> share(0.451), share(0.001), share(None)
    ('45%', '<1%', '–')
    """
    return figure(None) if value is None else "<1%" if 0 < value < 0.005 else f"{value:.0%}"


def availability(figures: PeriodFigures) -> str:
    """The availability in per cent, marked where it is only an upper bound. It never rounds up to 100%."""
    if (value := figures.availability) is None:
        return figure(None)
    return (
        "≤ " * bool(figures.failures_without_repair_time)
        + f"{value if value == 1 else min(value, 0.999):.1%}"
    )


def sentences_on(report: PeriodReport) -> Iterator[str]:
    total, name = report.total, report.period.name
    if not (total.operating_hours or total.failures or total.downtime_hours):
        yield f"No work and no failure is on record for {name}."
        return
    seen = (
        f"The machines worked {figure(total.operating_hours)} h and had {counted(total.failures, 'failure')}"
    )
    yield seen + (f", one every {figure(total.mtbf)} h." if total.mtbf else ".")
    yield from _change(report)
    if total.failures and total.cost is not None:
        hourly = f", or {figure(total.cost_per_hour)} for each operating hour" * bool(total.operating_hours)
        yield f"Repairs cost {'at least ' * bool(total.failures_without_cost)}{figure(total.cost)}{hourly}."
    if total.downtime_hours:
        yield (
            f"Machines were down for {'at least ' * bool(total.failures_without_repair_time)}"
            f"{figure(total.downtime_hours)} h, and available "
            f"{availability(total).replace('≤', 'at most')} of the time."
        )
    if len(report.systems) > 1:
        yield _leader(report.systems[0], report)
    for verdict, pace in (("worse", "more"), ("better", "less")):
        names = [row.group for row in report.rows if row.change.verdict == verdict]
        if names and len(report.rows) > 1:
            yield f"Failures became {pace} frequent, beyond chance, for {some_of(names, 5)}."


def _change(report: PeriodReport) -> Iterator[str]:
    total, name = report.total, report.previous.name
    before = f"{name} ({_rate(total)})"
    if total.change.verdict == "chance":
        yield f"The difference from {before} is within chance."
    elif total.change.verdict:
        so_far = ", unless late failures close the gap" * (
            report.provisional and total.change.verdict == "better"
        )
        yield f"That is {total.change.verdict} than {before} by more than chance{so_far}."
    elif not total.previous.operating_hours:
        yield f"There are no hours in {name} to compare it with."


def _rate(row: PeriodRow) -> str:
    before = row.previous
    return (
        f"one every {figure(before.mtbf)} h" if before.mtbf else f"none in {figure(before.operating_hours)} h"
    )


def _leader(first: PeriodShare, report: PeriodReport) -> str:
    shares = {"cost": first.cost_share, "downtime": first.downtime_share, "failures": first.failure_share}
    known = [name for name in dict.fromkeys((report.sort, "failures")) if shares[name] is not None]
    parts = [f"{share(shares[name])} of the {name}" for name in known]
    lead = "Failures with no system" if first.group == "(no system)" else f"Among the systems, {first.group}"
    return f"{lead} came first{', with ' * bool(parts)}{' and '.join(parts)}."


def notes_on(parts: Sequence[BatchSums], sums: Floats, by: str, unplanned: Sequence[str]) -> Iterator[Notice]:
    """What a reader must know before quoting the figures. ``sums`` are the period's."""

    def named(field: str) -> tuple[str, ...]:
        return tuple(name for each in parts for name in getattr(each, field))

    def note(code: str, message: str, machines: Sequence[str] = ()) -> Notice:
        return Notice(code=code, message=message, machines=tuple(machines[:_MOST_NAMED]))

    failures = int(sums[Measure.FAILURES])
    if unread := named("unread"):
        loose = int(sums[Measure.UNMETERED])
        yield note(
            "hours_incomplete",
            f"The hours of {counted(len(unread), 'machine')} are not yet known to the period's end "
            f"({some_of(unread, 5)})."
            + f" The MTBF is too low until they are, since it counts {counted(loose, 'later failure')}."
            * bool(loose),
            unread,
        )
    if late := [each.late_until for each in parts if each.late_until]:
        yield note(
            "late_failures",
            f"Late failures of this period may still come, until the records reach {in_words(max(late))}.",
        )
    if ended := [each.batch for each in parts if each.has_ended]:
        yield note("records_ended", f"The records of {some_of(ended, 5)} end well before this period.")
    if missing := [each.batch for each in parts if each.is_missing_records]:
        yield note(
            "missing_records", f"Records of {some_of(missing, 5)} were refused or lost, and may be failures."
        )
    if in_repair := named("in_repair"):
        yield note(
            "open_repairs",
            f"The downtime includes {counted(len(in_repair), 'open repair')} ({some_of(in_repair, 5)}), "
            "up to the end of the evidence.",
            in_repair,
        )
    for code, count, what, effect in (
        ("no_cost", failures - int(sums[Measure.COSTED]), "cost", "The cost leaves"),
        ("no_repair_time", int(sums[Measure.UNTIMED]), "repair time", "Downtime and availability leave"),
    ):
        if count == failures > 0:
            yield note(code, f"No failure has a {what} on record.")
        elif count:
            yield note(
                code, f"{effect} out {count:,} of the {failures:,} failures, with no {what} on record."
            )
    if backdated := sums[Measure.BACKDATED] / HOUR:
        yield note(
            "backdated_hours",
            f"{figure(backdated)} h were worked before the machines' first meter values, on unknown dates. "
            "They are placed just before those values.",
        )
    if apportioned := int(sums[Measure.APPORTIONED]):
        yield note(
            "apportioned_counts",
            "Counts for periods that reach past this one are spread evenly, "
            f"which puts {counted(apportioned, 'failure')} in it.",
        )
    if disputed := named("disputed"):
        yield note(
            "attribute_disputed",
            f"The {by.lower()} of {some_of(disputed, 5)} is given two values from the same time, so the row "
            "names both. Give the later one its date, or set it on the machine's page.",
            disputed,
        )
    if undated := [*(each.batch for each in parts if not each.dated), *named("undated")]:
        yield note("undated", f"Left out, with ages but no dates: {some_of(undated, 5)}.")
    if unplanned:
        yield note("no_plan", f"Left out, with no plan yet: {some_of(unplanned, 5)}.")

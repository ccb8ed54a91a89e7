"""Prints reports and descriptions as tables in a terminal."""

from collections.abc import Iterable, Sequence

from stream.cli.output import console, note, table
from stream.cli.remedy_lines import remedy_lines
from stream.report.batch import Summary, worst_first
from stream.report.description import Description
from stream.report.verdicts import NormCurveReport
from stream.report.wording import AGAINST_NORM, figure, some_of

_VERDICTS = {"accept": "accepted", "reject": "REJECTED", "continue": "undecided"}


def print_summaries(summaries: Iterable[Summary]) -> None:
    """A row and a sentence per batch, worst first. Warnings go to standard error."""
    ordered = sorted(summaries, key=worst_first)
    rows = table(
        "Batch",
        "Status",
        "Test",
        "Against norm",
        "Drift",
        "Machines",
        "Hours",
        "Failures",
        "MTBF, h",
        text_columns=5,
    )
    for summary in ordered:
        test = summary.sequential
        rows.add_row(
            summary.batch,
            summary.status.replace("_", " "),
            _VERDICTS[test.verdict] + " (provisional)" * (test.decided_at is not None and not test.confirmed),
            _against(summary.norm_curve),
            "ALARM" if summary.drift.alarm else "none",
            f"{summary.machines:,}",
            figure(summary.operating_hours),
            f"{summary.failures:,}",
            figure(summary.mtbf.estimate),
        )
    output = console()
    output.print(rows)
    output.print()
    for summary in ordered:
        output.print(f"{summary.batch}: {summary.sentence}")
        for line in remedy_lines(summary):
            output.print(line)
        output.print(f"  Next step: {summary.next_step}")
    for summary in ordered:
        for warning in summary.warnings:
            note(f"Warning, {summary.batch}: {warning.message}")


def print_descriptions(descriptions: Sequence[Description]) -> None:
    """A row per batch that has no norm, and then its sentence, its systems and its outliers."""
    rows = table("Batch", "Machines", "Hours", "Failures", "MTBF, h", "Lower limit", "Upper limit")
    for each in descriptions:
        amounts = each.operating_hours, each.failures, each.mtbf.estimate, each.mtbf.lower, each.mtbf.upper
        rows.add_row(each.batch, f"{each.machines:,}", *map(figure, amounts))
    output = console()
    output.print(rows)
    for each in descriptions:
        output.print(f"\n{each.batch}: {each.sentence}")
        systems = sorted(each.indicators.failures_by_system.items(), key=lambda pair: -pair[1])
        if systems:
            output.print(
                f"  Failures by system: {some_of([f'{name} {count:,}' for name, count in systems])}."
            )
        if each.outliers:
            names = some_of([outlier.machine for outlier in each.outliers])
            output.print(f"  Machines that fail more often than their hours and age explain: {names}.")
        for line in remedy_lines(each):
            output.print(line)
    for each in descriptions:
        for warning in each.warnings:
            note(f"Warning, {each.batch}: {warning.message}")


def _against(norm: NormCurveReport) -> str:
    if norm.ratio is None:
        return figure(None)
    is_provisional = norm.verdict != "within" and not norm.confirmed
    return f"{AGAINST_NORM[norm.verdict]} (x{norm.ratio:.2f}{', provisional' * is_provisional})"

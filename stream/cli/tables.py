"""Reports as a person reads them in a terminal."""

from collections.abc import Iterable

from stream.cli.output import console, note, table
from stream.report.batch import Summary, worst_first
from stream.report.wording import figure

_VERDICTS = {"accept": "accepted", "reject": "REJECTED", "continue": "undecided"}


def print_summaries(summaries: Iterable[Summary]) -> None:
    """A row and a sentence per batch, worst first. Warnings go to standard error."""
    ordered = sorted(summaries, key=worst_first)
    rows = table(
        "Batch", "Test", "Norm curve", "Drift", "Machines", "Hours", "Failures", "MTBF, h", text_columns=4
    )
    for summary in ordered:
        test, norm = summary.sequential, summary.norm_curve
        rows.add_row(
            summary.batch,
            _VERDICTS[test.verdict] + " (provisional)" * (test.decided_at is not None and not test.confirmed),
            norm.verdict + ("" if norm.ratio is None else f" (x{norm.ratio:.2f})"),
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
    for summary in ordered:
        for warning in summary.warnings:
            note(f"Warning, {summary.batch}: {warning.message}")

"""Renders the acceptance report, which has the pages of all batches in one self-contained, printable file."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from stream.report.batch import worst_first
from stream.report.listings import History
from stream.report.remedy import PartDetail
from stream.verdicts.chart_data import Observed
from stream.verdicts.listings import Listing
from stream.verdicts.plan_history import plan_change_rows, unrecorded
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.without_norm import describe
from stream.web.rendering import render

_MOST_PLOTTED = 3


class _Input(NamedTuple):
    """An input file as the report lists it.

    Size and digest are None for a pipe, which cannot be read again.
    """

    name: str
    size: int | None = None
    sha256: str | None = None


def acceptance_report(
    snapshots: Sequence[VerdictSnapshot],
    inputs: Sequence[Path] = (),
    at: str = "",
    history: History | None = None,
) -> str:
    """One HTML file with no script and no link to anything outside it.

    ``at`` is the date up to which the events were judged, if later ones were left out. ``history`` is that
    of the one batch up to today, so that no voided failure or later plan is hidden from those who sign.
    """
    plan_changes = {
        each.batch: history.plan_changes if history else plan_change_rows(each.timeline.statements)
        for each in snapshots
    }
    return render(
        "document.html",
        reports=sorted((snapshot.report() for snapshot in snapshots), key=worst_first),
        observed={snapshot.batch: Observed.of(snapshot) for snapshot in snapshots},
        listings={snapshot.batch: Listing(snapshot) for snapshot in snapshots},
        plotted={snapshot.batch: _plotted(snapshot) for snapshot in snapshots},
        at=at,
        corrections=history.mends if history else (),
        plan_changes=plan_changes,
        unrecorded={each.batch: unrecorded(plan_changes[each.batch], each.plan) for each in snapshots},
        inputs=[_describe(path) for path in inputs],
        written=datetime.now(UTC),
        version=version("fleetverdict"),
    )


def description_report(snapshots: Sequence[VerdictSnapshot], inputs: Sequence[Path] = ()) -> str:
    """As `acceptance_report`, for batches that have no norm."""
    return render(
        "description.html",
        batches=[(describe(each), each.report(), Observed.of(each), _plotted(each)) for each in snapshots],
        inputs=[_describe(path) for path in inputs],
        written=datetime.now(UTC),
        version=version("fleetverdict"),
    )


def _plotted(snapshot: VerdictSnapshot) -> list[PartDetail]:
    """The parts whose charts are printed: those that are specified, and then those that wear out."""
    fitted = [each for each in snapshot.summary.parts if each.shape and (each.verdict or each.wears_out)]
    first = sorted(fitted, key=lambda each: (each.verdict != "missed", each.verdict is None))[:_MOST_PLOTTED]
    return [detail for each in first if (detail := snapshot.parts.detail(each.part))]


def _describe(path: Path) -> _Input:
    name = str(path).encode(errors="replace").decode()
    if not path.is_file():
        return _Input("standard input" if name == "-" else name)
    with path.open("rb") as file:
        return _Input(name, path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest())

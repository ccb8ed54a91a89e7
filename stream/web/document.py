"""The acceptance report: the pages of all batches as one self-contained, printable file."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream.report.batch import Report, worst_first
from stream.verdicts.snapshot import Snapshot
from stream.web.curves import Observed
from stream.web.views import render


class _Input(NamedTuple):
    """Size and digest are None for a pipe, which cannot be read again."""

    name: str
    size: int | None = None
    sha256: str | None = None


def acceptance_report(
    reports: Sequence[Report], inputs: Sequence[Path], snapshots: Sequence[Snapshot] = ()
) -> str:
    """One HTML file with no script and no link to anything outside it.

    Args:
        snapshots: those of the reports. They say exactly which ages were observed. Without them, the
            norm curve of machines that join in mid-life starts at an edge of the interval table.
    """
    exact = {snapshot.batch: Observed.of(snapshot) for snapshot in snapshots}
    return render(
        "document.html",
        reports=sorted(reports, key=worst_first),
        observed={report.batch: exact.get(report.batch) or _from_intervals(report) for report in reports},
        inputs=[_describe(path) for path in inputs],
        written=datetime.now(UTC),
        version=version("fleetverdict"),
    )


def _from_intervals(report: Report) -> Observed:
    rows = [row for row in report.intervals if row.machines]
    starts, ends = np.array([row.start for row in rows]), np.array([row.end for row in rows])
    if rows:
        # The oldest machine is at least as old as the last failure, and as an even share of the last hours.
        last = rows[-1]
        share = (last.end - last.start) * last.machines / report.machines
        ends[-1] = max([last.start + share, *(point.hours for point in report.mcf[-1:])])
    return Observed(starts, ends)


def _describe(path: Path) -> _Input:
    name = str(path).encode(errors="replace").decode()
    if not path.is_file():
        return _Input("standard input" if name == "-" else name)
    with path.open("rb") as file:
        return _Input(name, path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest())

"""Renders reports and plans as HTML for a notebook, with the templates of the pages."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from stream.report.batch import Report, worst_first
from stream.report.description import Description
from stream.report.life_table import FittedLife
from stream.report.plan import PlanStudy
from stream.verdicts import chart_data
from stream.verdicts.listings import Listing
from stream.web.plot import Axis, Plot


def report_html(report: Report, listing: Listing | None) -> str:
    """A report as HTML. Without ``listing`` there are no charts."""
    observed = listing and chart_data.Observed.of(listing.snapshot)
    return str(_macros().report(report, observed))


def list_html(reports: Iterable[Report]) -> str:
    return str(_macros().batches(sorted(reports, key=worst_first)))


def description_html(description: Description, listing: Listing | None) -> str:
    """A description as HTML. Without ``listing`` there are no charts."""
    snapshot = listing and listing.snapshot
    drawn = (snapshot.report(), chart_data.Observed.of(snapshot)) if snapshot else (None, None)
    return str(_macros().description(description, *drawn))


def descriptions_html(descriptions: Iterable[Description]) -> str:
    return str(_macros().descriptions(list(descriptions)))


def lives_html(lives: Sequence[FittedLife]) -> str:
    return str(_macros().lives(lives))


def notes_html(notes: Sequence[str]) -> str:
    return str(_macros().notes(notes))


def plan_html(plan: PlanStudy) -> str:
    return str(_macros().plan(plan, _boundaries(plan), _characteristic(plan)))


@cache
def _macros() -> Any:
    from stream.web.rendering import TEMPLATES

    return TEMPLATES.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8")).module


def _boundaries(plan: PlanStudy) -> Plot:
    across = "Operating hours of all machines" if plan.unit == "hours" else "Failures that the norm expects"
    plot = Plot(
        "The accept and reject boundaries",
        Axis(across, 0, plan.max_hours),
        Axis("Failures", 0, plan.max_failures, room=0.1, least_step=1),
    )
    plot.draw("line accept", chart_data.accept_line(plan), "Accept")
    plot.draw("line reject", chart_data.reject_line(plan), "Reject")
    return plot


def _characteristic(plan: PlanStudy) -> Plot:
    points = [
        (each.multiple_of_norm, 100 * each.accept_probability) for each in plan.operating_characteristic
    ]
    plot = Plot(
        "The chance of acceptance by the true MTBF",
        Axis("True MTBF, times the norm", points[0][0], points[-1][0]),
        Axis("Accepted, %", 0, 100),
    )
    plot.draw("line batch", points)
    return plot

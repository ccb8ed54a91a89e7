"""Draws the charts of a batch's page and of a machine's."""

from collections.abc import Sequence

import numpy as np

from stream.report.batch import Report
from stream.report.listings import FailureRow, MachineRecord
from stream.report.verdicts import Sequential
from stream.report.wording import counted, figure
from stream.stats.history import evenly_picked
from stream.verdicts import chart_data
from stream.web.links import Links
from stream.web.plot import Axis, DateAxis, Plot

_AGE = "Machine age, operating hours"
_MOST_STEPS = 400
_DAY_SECONDS = 86_400
_PHASES = {"run_in": "Run-in", "normal": "Normal", "wear_out": "Wear-out"}


def sequential_chart(test: Sequential, tested: Sequence[FailureRow] = (), links: Links | None = None) -> Plot:
    """The step line between the boundaries. With ``links``, each step leads to its failure."""
    plan, path = test.plan, chart_data.step_line(test)
    accept, reject = chart_data.accept_line(plan), chart_data.reject_line(plan)
    across = "Operating hours of all machines" if plan.unit == "hours" else "Failures that the norm expects"
    plot = Plot(
        "The sequential test: failures against the accept and reject boundaries",
        Axis(across, 0, plan.max_hours, room=0.1),
        Axis("Failures", 0, plan.max_failures, room=0.15, least_step=1),
    )
    right, top = plot.across.high, plot.up.high
    plot.draw("area reject", [*reject, (right, plan.max_failures), (right, top), (0, top)])
    plot.draw("area accept", [*accept, (right, plan.max_failures), (right, 0)])
    plot.draw("line reject", reject)
    plot.draw("line accept", accept)
    plot.mark("region reject", right * 0.13, top * 0.9, "Reject")
    plot.mark("region accept", right * 0.84, top * 0.07, "Accept")
    reached, failures = path[-1]
    ending = {"accept": "Accepted", "reject": "Rejected", "continue": "Now"}[test.verdict]
    where = f"{figure(reached)} h" if plan.unit == "hours" else f"{figure(reached)} expected"
    has_room_beside = test.verdict != "reject" and reached < 0.7 * right and failures > 0
    plot.mark("dot beside" if has_room_beside else "dot", reached, failures, ending)
    plot.draw("line batch", path, f"This batch: {counted(int(failures), 'failure')} at {where}")
    if links and len(tested) <= _MOST_STEPS:
        for row, step in zip(tested, test.path, strict=False):
            number = row.test_number or 0
            link = links.to("/failures", show="test", sort="test_number", page=(number - 1) // 100 + 1)
            day = f"{row.time:%Y-%m-%d}" if row.time else None
            about = ", ".join(filter(None, [row.machine, day, row.system]))
            plot.pin(
                "step", step.exposure, step.failures, f"Failure {number}: {about}", f"{link}#test-{number}"
            )
    return plot


def mcf_chart(report: Report, observed: chart_data.Observed, *, normed: bool = True) -> Plot | None:
    """Cumulative failures per machine, with their band, against the norm curve."""
    if not observed.starts.size:
        return None
    smooth, valid_to = observed.evenly(100), report.norm_curve.valid_to
    if valid_to and smooth[0] < valid_to < smooth[-1]:
        smooth = np.union1d(smooth, [valid_to])
    steps = np.array([point.hours for point in report.mcf])
    ages = np.union1d(steps[evenly_picked(steps.size, _MOST_STEPS)], smooth[[0, -1]])
    mcf, norm = chart_data.mcf_at(report, ages), chart_data.norm_at(report.norm_curve, observed, smooth)
    stairs = {
        name: np.column_stack([ages.repeat(2)[1:], values.repeat(2)[:-1]]) for name, values in mcf.items()
    }
    plot = Plot(
        "Cumulative failures per machine by age" + ", against the norm curve" * normed,
        Axis(_AGE, ages[0], ages[-1]),
        Axis("Failures per machine", 0, np.nanmax([*mcf["mean"], *mcf["upper"], *norm * normed])),
    )
    band = np.concatenate([stairs["upper"], stairs["lower"][::-1]])
    plot.draw("area band", band[~np.isnan(band[:, 1])], f"{report.band_confidence:.0%} band")
    if normed:
        plot.draw("line norm", np.column_stack([smooth, norm]), "Norm")
    plot.draw("line batch", stairs["mean"], "This batch")
    return plot


def flow_chart(report: Report, observed: chart_data.Observed, *, normed: bool = True) -> Plot | None:
    """The failure rate in a sliding window of age, in all and by group."""
    if not (report.flow and observed.starts.size):
        return None
    smooth = observed.evenly(100)
    norm = chart_data.norm_flow_at(report.norm_curve, smooth)
    ages, rates = chart_data.flow_line(report.flow, observed)
    plot = Plot(
        "The failure flow by age" + ", against the norm" * normed,
        Axis(_AGE, smooth[0], smooth[-1]),
        Axis(
            f"Failures per {chart_data.FLOW_HOURS:,} h", 0, np.nanmax([0, *rates, *norm * normed]), room=0.15
        ),
    )
    top = plot.up.high
    for phase in report.phases:
        start, end = np.clip([phase.start, phase.end], smooth[0], smooth[-1])
        if phase.name != "normal":
            plot.draw("area phase", [(start, 0), (end, 0), (end, top), (start, top)])
        plot.mark("phase", (start + end) / 2, top * 0.94, _PHASES[phase.name])
    for name, windows in reversed(report.flow_by_group.items()):
        plot.draw(
            f"line group-{name}", np.column_stack(chart_data.flow_line(windows, observed)), f"Group {name}"
        )
    if normed:
        plot.draw("line norm", np.column_stack([smooth, norm]), "Norm")
    plot.draw("line batch", np.column_stack([ages, rates]), "This batch")
    return plot


def meter_chart(record: MachineRecord) -> Plot | None:
    """What the meter showed over time. Values that were set aside do not stretch the axes."""
    values = [
        (row.time.timestamp(), row.hours, row) for row in record.meter if row.time and row.hours is not None
    ]
    line = np.array([(time, hours) for time, hours, row in values if row.standing == "believed"])
    if not len(line):
        return None
    set_aside = [each for each in values if each[2].standing == "set_aside"]
    failures = [(row.time.timestamp(), row) for row in record.failures if row.time]
    (first, least), (last, most) = line.min(axis=0), line.max(axis=0)
    reach = max(last - first, 30 * _DAY_SECONDS)
    pinned = [time for time, _, _ in set_aside] + [time for time, _ in failures]
    near = [time for time in pinned if first - reach <= time <= last + reach]
    plot = Plot(
        f"The hour meter of {record.machine.machine} over time",
        DateAxis("Date, UTC", min([first, *near]), max([last, *near])),
        Axis("Meter, h", max(least - (most - least) * 0.05, 0), most, room=0.1),
    )
    plot.draw("line batch", line[evenly_picked(len(line), 4 * _MOST_STEPS)], "Values in use")
    for index in evenly_picked(len(failures), _MOST_STEPS):
        time, failure = failures[index]
        about = ", ".join(filter(None, [f"{failure.time:%Y-%m-%d}", failure.system, failure.why]))
        style = "failure" if failure.counts else "uncounted"
        plot.pin(style, time, float(np.interp(time, line[:, 0], line[:, 1])), about)
        plot.pin_names[style] = "Failure" if failure.counts else "Failure that does not count"
    for index in evenly_picked(len(set_aside), _MOST_STEPS):
        time, hours, value = set_aside[index]
        link = Links(record.batch).correction("correct", key=value.key)
        plot.pin("aside", time, hours, f"Set aside: {figure(hours)} h on {value.time:%Y-%m-%d}", link)
        plot.pin_names["aside"] = "Set aside (on the edge if off the scale)"
    return plot

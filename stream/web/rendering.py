"""Renders the Jinja templates, and defines their filters and helpers."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import starmap
from typing import NamedTuple

import jinja2

from stream.report.analysis import SystemTotals
from stream.report.batch import Overview, Summary
from stream.report.verdicts import NormComparison, with_norms
from stream.report.wording import AGAINST_NORM, counted, delay, figure, without_hint
from stream.web.charts import flow_chart, mcf_chart, meter_chart, sequential_chart
from stream.web.life_charts import cost_chart, probability_plot
from stream.web.links import Links, batch_path
from stream.web.remedies import remedies


class Badge(NamedTuple):
    """The badge that shows a batch's state at a glance. Each tone has its own colour and its own shape."""

    tone: str
    words: str


class FailureShare(NamedTuple):
    """The failures of one system, group or cause."""

    name: str
    failures: int
    norm: NormComparison | None


STATUS = {
    "failing": Badge("reject", "Failing"),
    "watch": Badge("watch", "Watch"),
    "no_data": Badge("continue", "No data"),
    "testing": Badge("continue", "Testing"),
    "meeting": Badge("accept", "Meeting its norm"),
}


def standing(summary: Summary) -> Badge:
    return STATUS[summary.status]


def statuses(summaries: Iterable[Summary | Overview]) -> Counter[str]:
    return Counter(summary.status for summary in summaries)


def shares(counts: Mapping[str, int], norms: Mapping[str, NormComparison]) -> list[FailureShare]:
    """Everything that has failed or has a norm, most failures first."""
    return sorted(starmap(FailureShare, with_norms(counts, norms)), key=lambda share: -share.failures)


def system_rows(
    totals: Sequence[SystemTotals], norms: Mapping[str, NormComparison]
) -> list[tuple[str, int, NormComparison | None, SystemTotals | None]]:
    """Each system's name, failures, norm and totals in their order, and then the norms with no failure."""
    by_name = {each.system or "": each for each in totals}
    rows = with_norms({name: each.failures for name, each in by_name.items()}, norms)
    return [(name, failures, norm, by_name.get(name)) for name, failures, norm in rows]


def ratio_place(ratio: float, widest: float = 4) -> float:
    """Per cent along a logarithmic scale that has the norm in its middle.

    >>> [ratio_place(ratio) for ratio in (0, 0.5, 1, 9)]
    [0.0, 25.0, 50.0, 100.0]
    """
    return round(50 + 50 * math.log(min(max(ratio, 1 / widest), widest), widest), 1)


def hours(value: float | None) -> str:
    return figure(value) + ("" if value is None else " h")


def precise(value: float) -> str:
    """A plan's number, which a contract may quote, to five digits.

    >>> [precise(value) for value in (114.8, 248.66667, 1064.83, 70.0, 123456.7)]
    ['114.8', '248.67', '1,064.8', '70', '123,457']
    """
    return f"{value:,.5g}" if value < 10_000 else figure(value)


def percent(value: float | None) -> str:
    """A share in per cent. It never rounds up to a perfect 100%.

    >>> [percent(value) for value in (0.2, 0.22006, 0.99996, 1, None)]
    ['20%', '22%', '>99.9%', '100%', '–']
    """
    if value is None:
        return figure(None)
    return ">99.9%" if 0.9995 <= value < 1 else f"{value * 100:.3g}%"


def moment(time: datetime | None) -> str:
    return figure(None) if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def days_later(time: datetime, days: float) -> date:
    return (time + timedelta(days=days)).astimezone(UTC).date()


def meter(value: float | None) -> str:
    """A meter's value, with the decimals that it showed.

    >>> [meter(value) for value in (1204.5, 16777215.0, None)]
    ['1,204.5', '16,777,215', '–']
    """
    return figure(None) if value is None else f"{round(value, 2):,.15g}"


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("stream.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_FILTERS = (figure, counted, hours, delay, precise, percent, moment, meter, without_hint, days_later)
_CHARTS = (sequential_chart, mcf_chart, flow_chart, meter_chart, probability_plot, cost_chart)
TEMPLATES.filters.update({each.__name__: each for each in _FILTERS})
for _each in (standing, statuses, shares, system_rows, remedies, ratio_place, batch_path, Links, *_CHARTS):
    TEMPLATES.globals[_each.__name__] = _each
TEMPLATES.globals.update(STATUS=STATUS, AGAINST_NORM=AGAINST_NORM)


def render(template: str, **values: object) -> str:
    return TEMPLATES.get_template(template).render(values)

"""Lays out a plot's axes and shapes in per cent of its area. The `chart` macro turns them into SVG.

The Python libraries that write SVG lay text out for one fixed size and colour, so it shrinks past reading
on a phone, and matplotlib takes longer to load than the whole service. Here only the shapes stretch.
"""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stream.stats.history import Floats

_MOST_STEPS = 7
_MOST_DATES = 5
_HOUR_STEPS = (1, 3, 6, 12, 24, 48, 96, 168, 336)
_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.9, 0.99)
_WIDE_SHARES = (1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.99)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Axis:
    """A numeric axis, with a tick at each round number and a little room past the highest value.

    >>> Axis("Age, h", 0, 1000).ticks
    [(0.0, '0'), (19.05, '200'), (38.1, '400'), (57.14, '600'), (76.19, '800'), (95.24, '1,000')]
    """

    def __init__(
        self, title: str, low: float, high: float, *, room: float = 0.05, least_step: float = 0
    ) -> None:
        length = ((high - low) or 1) * (1 + room)
        self.title, self._low, self.high = title, low, low + length
        rough = max(length / _MOST_STEPS, least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        values = np.arange(math.ceil(low / step), math.floor(self.high / step) + 1) * step
        decimals = max(-math.floor(math.log10(step)), 0)
        labels = [
            f"{value / 1000:,.0f}k" if step >= 10_000 and value else f"{value:,.{decimals}f}"
            for value in values
        ]
        self.ticks = list(zip(self.place(values).tolist(), labels, strict=True))

    def place(self, values: ArrayLike) -> Floats:
        places: Floats = (np.asarray(values, dtype=float) - self._low) / (self.high - self._low) * 100
        return places.round(2)


class DateAxis(Axis):
    """An axis of seconds since the epoch, with ticks at round times of the UTC calendar.

    >>> [label for _, label in DateAxis("Date", 1767225600, 1767225600 + 200 * 86400).ticks]
    ['Jan 2026', 'Mar 2026', 'May 2026', 'Jul 2026']
    """

    def __init__(self, title: str, low: float, high: float) -> None:
        super().__init__(title, low, max(high, low + 3600), room=0.02)
        first = _EPOCH + timedelta(seconds=low)
        rough = (self.high - low) / 3600 / _MOST_DATES
        moments: list[datetime]
        if hours := next((step for step in _HOUR_STEPS if step >= rough), None):
            midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
            moments = [midnight + timedelta(hours=hours * step) for step in range(24 + _MOST_DATES)]
            form = "%d %b" if hours >= 24 else "%H:%M"
        else:
            months = next(
                (step for step in (1, 2, 3, 6) if step * 730 >= rough), 12 * math.ceil(rough / 8760)
            )
            counts = range(
                first.year * 12, min(first.year * 12 + 12 + months * (_MOST_DATES + 1), 120_000), months
            )
            moments = [datetime(count // 12, count % 12 + 1, 1, tzinfo=UTC) for count in counts]
            form = "%b %Y" if months < 12 else "%Y"
        self.ticks = [
            (float(self.place(each.timestamp())), f"{each:{form}}")
            for each in moments
            if low <= each.timestamp() <= self.high
        ]


class LogAxis(Axis):
    """A logarithmic axis, with ticks as close as a phone can show them.

    >>> [label for _, label in LogAxis("Age, h", 80, 3000).ticks]
    ['100', '200', '500', '1,000', '2,000']
    """

    def __init__(self, title: str, low: float, high: float) -> None:
        self.title, self._low, self.high = title, low, high
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for factors in ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
            values = [it for power in powers for each in factors if low <= (it := each * 10.0**power) <= high]
            if len(values) < _MOST_STEPS:
                break
        self.ticks = [
            (float(self.place(value)), _short(value)) for value in values[:: len(values) // _MOST_STEPS + 1]
        ]

    def place(self, values: ArrayLike) -> Floats:
        low, high = self.scaled([self._low, self.high])
        places: Floats = (self.scaled(values) - low) / (high - low) * 100
        return places.round(2)

    @staticmethod
    def scaled(values: ArrayLike) -> Floats:
        logs: Floats = np.log(np.asarray(values, dtype=float))
        return logs


def _short(value: float) -> str:
    return f"{value / 1e6:,g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e4 else f"{value:,g}"


class WeibullAxis(LogAxis):
    """The share F that has failed, placed by ln(−ln(1 − F)), so that a Weibull life is a straight line."""

    def __init__(self, title: str, low: float, high: float) -> None:
        self.title, self._low, self.high = title, low, high
        shares = [each for each in (_SHARES if low >= _SHARES[0] else _WIDE_SHARES) if low <= each <= high]
        self.ticks = [(float(self.place(each)), f"{100 * each:g}") for each in shares]

    @staticmethod
    def scaled(values: ArrayLike) -> Floats:
        return LogAxis.scaled(-np.log1p(-np.asarray(values, dtype=float)))


class Shape(NamedTuple):
    """A line or an area, as an SVG path.

    ``style`` is a class of the style sheet. A shape with a name is in the legend.
    """

    style: str
    path: str
    name: str


class PlotLabel(NamedTuple):
    """Text at a place, with a dot if its style begins with `dot`."""

    style: str
    across: float
    down: float
    text: str


class Pin(NamedTuple):
    """A small symbol that stands for one event. Its text shows on hovering."""

    style: str
    across: float
    down: float
    text: str
    link: str


@dataclass
class Plot:
    """One chart: its axes, and the shapes, labels and pins on them."""

    description: str
    across: Axis
    up: Axis
    shapes: list[Shape] = field(default_factory=list)
    marks: list[PlotLabel] = field(default_factory=list)
    pins: list[Pin] = field(default_factory=list)
    pin_names: dict[str, str] = field(default_factory=dict)
    """By style, what the legend calls the pins."""

    def draw(self, style: str, points: ArrayLike, name: str = "") -> None:
        """Add a line, or an area if the style fills it. A NaN breaks the line."""
        pairs = np.asarray(points, dtype=float).reshape(-1, 2)
        commands, pen = [], "M"
        for across, up in zip(self.across.place(pairs[:, 0]), self.up.place(pairs[:, 1]), strict=True):
            if math.isnan(up):
                pen = "M"
            else:
                # "h0" lets a round cap show a point that stands alone.
                commands.append(f"{pen}{across:g} {100 - up:g}{'h0' * (pen == 'M')}")
                pen = "L"
        if commands:
            self.shapes.append(Shape(style, "".join(commands), name))

    def mark(self, style: str, across: float, up: float, text: str) -> None:
        self.marks.append(
            PlotLabel(style, float(self.across.place(across)), float(100 - self.up.place(up)), text)
        )

    def pin(self, style: str, across: float, up: float, text: str, link: str = "") -> None:
        """Add a pin. One that lies outside the plot stands on its edge."""
        left, down = np.clip([self.across.place(across), 100 - self.up.place(up)], 0, 100).round(2).tolist()
        self.pins.append(Pin(style, left, down, text, link))

"""Axes and shapes, placed in per cent of a plot's area. The `chart` macro turns them into SVG.

The Python libraries that write SVG lay text out for one fixed size and colour, so it shrinks past reading
on a phone, and matplotlib takes longer to load than the whole service. Here only the shapes stretch.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stream.stats.history import Floats

_MOST_STEPS = 7


class Axis:
    """Has a tick at each round number, and a little room past the highest value.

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


class Shape(NamedTuple):
    """``style`` is a class of the style sheet. A shape with a name is in the legend."""

    style: str
    path: str
    name: str


class Mark(NamedTuple):
    """Text at a place, with a dot if its style begins with `dot`."""

    style: str
    across: float
    down: float
    text: str


@dataclass
class Plot:
    description: str
    across: Axis
    up: Axis
    shapes: list[Shape] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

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
        self.marks.append(Mark(style, float(self.across.place(across)), float(100 - self.up.place(up)), text))

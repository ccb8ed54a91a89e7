"""The click types of options that take a number."""

import math
from typing import Any

import click


class NumberRange(click.ParamType):
    """One of click's ranges, but closed to NaN, and with its bounds kept out of the help."""

    def __init__(self, bounds: click.FloatRange | click.IntRange) -> None:
        self._bounds = bounds
        self.name = bounds.name.removesuffix(" range")

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = self._bounds.convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


HOURS = NumberRange(click.FloatRange(0.001, 1e9))
MEAN_FAILURES = NumberRange(click.FloatRange(1e-9, 1e9))
CONFIDENCE = NumberRange(click.FloatRange(0.5, 0.999999, min_open=True))

two_sided_option = click.option(
    "--confidence", type=CONFIDENCE, default=0.95, show_default=True, help="Of the two-sided limits."
)

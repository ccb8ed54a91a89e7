"""Draws a part's Weibull probability plot and its cost curve."""

import numpy as np

from stream.report.remedy import PartDetail
from stream.report.wording import figure
from stream.web.plot import Axis, LogAxis, Plot, WeibullAxis

_AGE = "Age of the part, operating hours"
_MARGIN = 1.5
_HIGHEST_COST = 160
_SAMPLE_RATIOS = {20.0: "group-II", 5.0: "batch", 2.0: "group-I"}


def probability_plot(part: PartDetail) -> Plot | None:
    """The observed shares that failed by each age, with the fitted line and its limits."""
    if not (part.shape and part.scale and part.b10 and part.quantiles):
        return None
    marked = [part.b10, *filter(None, [part.specified_b10]), *(each.hours for each in part.points)]
    left, right = min(marked) / _MARGIN, max(marked) * _MARGIN
    seen = [0.1, *(each.failed for each in part.points)]
    low = next((share for share in (0.01, 0.003, 0.001, 1e-4) if share <= min(seen)), 1e-5)
    high = 0.99 if max(seen) > 0.45 else 0.5
    plot = Plot(
        f"Weibull probability plot of {part.part}",
        LogAxis(_AGE, left, right),
        WeibullAxis("Failed by that age, %", low, high),
    )
    bottom, top = WeibullAxis.scaled([low, high])
    known = WeibullAxis.scaled([each.failed for each in part.quantiles])
    heights = np.linspace(max(bottom, known[0]), top, 120)

    def limit(ages: list[float]) -> list[tuple[float, float]]:
        between = np.exp(np.interp(heights, known, np.log(ages)))
        return list(zip(between.clip(left, right), -np.expm1(-np.exp(heights)), strict=True))

    lower = limit([each.lower or left for each in part.quantiles])
    upper = limit([each.upper or right for each in part.quantiles])
    plot.draw("area band", [*lower, *reversed(upper)], "95% limits")
    if specified := part.specified_b10:
        plot.draw("line norm", [(specified, low), (specified, high)], f"Specified B10, {figure(specified)} h")
    ends = (part.scale * np.exp(np.array([bottom, top]) / part.shape)).clip(left, right)
    shares = -np.expm1(-((ends / part.scale) ** part.shape))
    plot.draw("line batch", np.column_stack([ends, shares]), f"Fitted, shape {figure(part.shape)}")
    for point in (each for each in part.points if low <= each.failed <= high):
        about = f"{figure(100 * point.failed)}% by {figure(point.hours)} h"
        plot.pin("life", point.hours, point.failed, about)
        plot.pin_names["life"] = "Failures"
    side = "before" if plot.across.place(part.b10) > 30 else "beside"
    plot.mark(f"dot {side}", part.b10, 0.1, f"B10 {figure(part.b10)} h")
    return plot


def cost_chart(part: PartDetail) -> Plot | None:
    """The cost per hour by replacement age, at the part's cost ratio or else at a few."""
    styles = {part.cost_ratio: "batch"} if part.cost_ratio else _SAMPLE_RATIOS
    curves = {each.cost_ratio: each for each in part.cost_curves}
    if not curves:
        return None
    oldest = part.cost_curves[0].hours[-1]
    plot = Plot(
        f"The cost per hour of {part.part} by its replacement age",
        Axis("Replacement age, operating hours", 0, oldest, room=0.01),
        Axis("Cost per hour, % of running to failure", 0, _HIGHEST_COST, room=0),
    )
    plot.draw("line norm", [(0, 100), (plot.across.high, 100)], "Run to failure")
    for best in reversed([each for each in part.replacement_ages if each.cost_ratio in styles]):
        curve = curves[best.cost_ratio]
        points = [(age, 100 * cost) for age, cost in zip(curve.hours, curve.relative_cost, strict=True)]
        if best.hours and best.saving and best.hours <= oldest:
            points.append(least := (best.hours, 100 * (1 - best.saving)))
            plot.mark("dot below", *least, f"{'Best: ' * bool(part.cost_ratio)}{figure(best.hours)} h")
        shown = sorted(each for each in points if each[1] <= _HIGHEST_COST)
        plot.draw(f"line {styles[best.cost_ratio]}", shown, f"Cost ratio {figure(best.cost_ratio)}")
    return plot

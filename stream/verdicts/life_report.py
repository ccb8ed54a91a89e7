"""Describes a set of lives as a report does: the fit, the verdict on its B10 and the replacement age."""

from collections.abc import Iterator
from math import log
from numbers import Real

import numpy as np

from stream.config.batch import PartKeys
from stream.errors import InputError
from stream.report.life_table import FittedLife
from stream.report.remedy import (
    CostCurve,
    LifePoint,
    LifeQuantile,
    PartDetail,
    PartLife,
    PartVerdict,
    ReplacementAge,
)
from stream.report.wording import counted, figure
from stream.stats.history import evenly_picked
from stream.stats.replacement import relative_cost, replacement_age
from stream.stats.weibull import (
    DECISIVE_Z,
    ENOUGH_FAILURES,
    LARGEST_AGE,
    SMALLEST_AGE,
    Lives,
    b10_z,
    fit_weibull,
    life_quantiles,
    plotting_positions,
    shape_bounds,
)

COST_RATIOS = (2.0, 3.0, 5.0, 10.0, 20.0)
_LEAST_SAVING = 0.01
_MOST_POINTS = 400
_SHARES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.632, 0.8, 0.9, 0.99)


def verdict_of(z: float) -> PartVerdict:
    return "met" if z >= DECISIVE_Z else "missed" if z <= -DECISIVE_Z else "undecided"


def life_of(part: str, lives: Lives, keys: PartKeys, unit: str = "h") -> PartLife:
    """The figures that the lives give, if they are complete. The sentence gives ages in ``unit``."""
    z = None if keys.b10_hours is None else b10_z(lives, keys.b10_hours)
    life = PartLife(
        part=part,
        sentence="",
        failures=lives.failures,
        suspensions=lives.suspensions,
        specified_b10=keys.b10_hours,
        z=z,
        verdict=None if z is None else verdict_of(z),
        cost_ratio=keys.cost_ratio,
    )
    if (fit := fit_weibull(lives)) is None:
        return worded(life.model_copy(update={"reason": "None has failed, so there is no estimate."}), unit)
    if fit.shape.estimate == (least := shape_bounds(ENOUGH_FAILURES)[0]):
        reason = f"These lives would take a Weibull shape below {least:g}, so there is no estimate."
        return worded(life.model_copy(update={"reason": reason}), unit)
    ratios = sorted({*COST_RATIOS, *filter(None, [keys.cost_ratio])}) if fit.wears_out else []
    ages = {ratio: _best_age(fit.shape.estimate, fit.scale, ratio) for ratio in ratios}
    chosen = ages.get(keys.cost_ratio or 0)
    figures = {
        "shape": fit.shape.estimate,
        "shape_lower": fit.shape.lower,
        "shape_upper": fit.shape.upper,
        "scale": fit.scale,
        "b10": fit.b10.estimate,
        "b10_lower": fit.b10.lower,
        "b10_upper": fit.b10.upper,
        "wears_out": fit.wears_out,
        "replacement_ages": tuple(ages.values()),
        "replace_at_hours": chosen and chosen.hours,
        "saving": chosen and chosen.saving,
    }
    return worded(life.model_copy(update=figures), unit)


def fitted_life(
    part: str, lives: Lives, unit: str | None, b10: float | None, cost_ratio: float | None
) -> FittedLife:
    """All that is said of a part in a plain table, whose ages may be in any unit."""
    keys = PartKeys.model_construct(b10_hours=b10 and float(b10), cost_ratio=cost_ratio and float(cost_ratio))
    detail, fit = with_charts(life_of(part, lives, keys, unit or ""), lives), fit_weibull(lives)
    return FittedLife(
        **dict(detail) | {"notes": tuple(_cautions(detail, lives))},
        unit=unit,
        log_likelihood=fit.log_likelihood if fit and detail.shape else None,
    )


def check_specification(b10: float | None, cost_ratio: float | None) -> None:
    """Raise `InputError` for a specified B10 or a cost ratio that cannot be."""
    if b10 is not None and not (isinstance(b10, Real) and SMALLEST_AGE <= b10 <= LARGEST_AGE):
        raise InputError(f"--b10 should be an age from {SMALLEST_AGE:g} to {LARGEST_AGE:g}, not {b10!r}")
    if cost_ratio is not None and not (isinstance(cost_ratio, Real) and 1 < cost_ratio <= 1e6):
        raise InputError(
            f"--cost-ratio is a failure's cost over a planned replacement's, so it should be above 1 and at "
            f"most 1,000,000, not {cost_ratio!r}"
        )


def worded(life: PartLife, unit: str = "h") -> PartLife:
    """The life with a sentence that agrees with its figures."""
    sentences = (
        life.reason or _estimate(life, unit),
        _assumed_shape(life),
        _verdict(life, unit),
        _advice(life, unit),
    )
    return life.model_copy(update={"sentence": " ".join(filter(None, sentences))})


def with_charts(life: PartLife, lives: Lives) -> PartDetail:
    """Add the points of the probability plot, and a cost curve for each replacement age."""
    if life.shape is None or life.scale is None:
        return PartDetail(**dict(life))
    ages, shares = plotting_positions(lives, life.shape, life.scale)
    shown = evenly_picked(len(ages), _MOST_POINTS)
    hours = life.scale * log(100) ** (1 / life.shape) * np.linspace(0.02, 1, 99) if life.wears_out else ages
    return PartDetail(
        **dict(life),
        points=tuple(
            LifePoint(hours=age, failed=at) for age, at in zip(ages[shown], shares[shown], strict=True)
        ),
        quantiles=tuple(
            LifeQuantile(failed=share, hours=each.estimate, lower=each.lower, upper=each.upper)
            for share, each in zip(_SHARES, life_quantiles(lives, _SHARES), strict=True)
        ),
        cost_curves=tuple(
            CostCurve(
                cost_ratio=each.cost_ratio,
                hours=tuple(hours.tolist()),
                relative_cost=tuple(relative_cost(hours, life.shape, life.scale, each.cost_ratio).tolist()),
            )
            for each in life.replacement_ages
        ),
    )


def _best_age(shape: float, scale: float, ratio: float) -> ReplacementAge:
    best = replacement_age(shape, scale, ratio)
    if best is None or best.saving < _LEAST_SAVING:
        return ReplacementAge(cost_ratio=ratio, hours=None, saving=None)
    return ReplacementAge(cost_ratio=ratio, hours=best.age, saving=best.saving)


def between(lower: float | None, upper: float | None) -> str:
    if lower is None or upper is None:
        return (
            f"at least {figure(lower)}" if lower else f"at most {figure(upper)}" if upper else "no limits yet"
        )
    return f"{figure(lower)} to {figure(upper)}"


def _estimate(life: PartLife, unit: str) -> str:
    return (
        f"On {counted(life.failures, 'failure')}, its B10 life is {figure(life.b10)} {unit}".rstrip()
        + f" ({between(life.b10_lower, life.b10_upper)}), and its Weibull shape is {figure(life.shape)} "
        f"({between(life.shape_lower, life.shape_upper)})."
    )


def _assumed_shape(life: PartLife) -> str:
    """Where the lives set no limit to the shape, the B10's limits rest on the bounds of the fit."""
    if life.shape is None or None not in (life.shape_lower, life.shape_upper):
        return ""
    least, most = shape_bounds(life.failures)
    bounds = between(None if life.shape_lower else least, None if life.shape_upper else most)
    return f"The lives leave the shape open, so these figures assume that it is {bounds}."


def _cautions(life: PartLife, lives: Lives) -> Iterator[str]:
    if life.b10 is None:
        return
    if life.failures > 1 and np.ptp(lives.age[lives.failed]) == 0:
        yield "All failures have one age. If they were only found then, and came earlier, the fit is wrong."
    if not lives.entry.min() <= life.b10 <= lives.age.max():
        yield "The B10 lies outside the ages that were observed, so it rests on the Weibull form."


def _verdict(life: PartLife, unit: str) -> str:
    outcome = {"met": "is met", "missed": "is missed", "undecided": "is neither met nor missed yet"}
    specified = f"{figure(life.specified_b10)} {unit}".rstrip()
    return f"The specified B10 of {specified} {outcome[life.verdict]}." if life.verdict else ""


def _advice(life: PartLife, unit: str) -> str:
    if life.shape is None:
        return ""
    if life.failures < ENOUGH_FAILURES:
        return f"It takes {ENOUGH_FAILURES} failures to show wear-out, so no replacement age is advised."
    if not life.wears_out:
        return "Wear-out is not shown, so no replacement age is advised."
    if life.cost_ratio is None:
        return "It wears out. Its best replacement age depends on how much more a failure costs."
    cost = f"a failure costs {figure(life.cost_ratio)} times a planned replacement"
    if life.replace_at_hours is None:
        return f"It wears out, but renewing it early saves next to nothing where {cost}."
    age = f"{figure(life.replace_at_hours)} {unit}".rstrip()
    return f"It wears out. Renewing it at {age} saves an estimated {life.saving:.0%} where {cost}."

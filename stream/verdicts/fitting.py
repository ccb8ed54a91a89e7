"""Fits a norm curve to the history of some batches, in a form that the configuration accepts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pydantic import ValidationError

from stream.config.norms import NormCurve
from stream.errors import InputError
from stream.report.wording import figure
from stream.stats.curve import IntervalEstimate, derive_norm, fit_curve
from stream.stats.history import History
from stream.stats.intervals import interval_table
from stream.stats.least_squares import LeastSquares, fit_least_squares
from stream.timeline.life_data import LifeData
from stream.verdicts.subsystems import by_group, by_system, history_of

Method = Literal["likelihood", "least-squares"]

MOST_SYSTEMS = 50
LEAST_FAILURES_FOR_BEND = 10


@dataclass(frozen=True)
class ScopeFit:
    """Holds both fits for the whole machine, one system or one group. `a` and `b` are the Poisson fit's."""

    failures: int
    a: IntervalEstimate
    b: IntervalEstimate
    least_squares: LeastSquares | None


@dataclass(frozen=True)
class FleetFit:
    """The fits of pooled batches, over the ages up to `valid_to`."""

    machines: int
    operating_hours: float
    youngest_hours: float
    oldest_hours: float
    valid_to: float
    confidence: float
    machine: ScopeFit
    systems: dict[str, ScopeFit]
    groups: dict[str, ScopeFit]


def fit_fleet(
    batches: Iterable[LifeData],
    *,
    confidence: float = 0.95,
    interval_hours: float = 300,
    valid_to: float | None = None,
    valid_at_least_to: float = 0,
) -> FleetFit:
    """Pool the batches, and fit the machine, the 50 systems that fail most, and each group.

    Raises:
        InputError: if there is nothing to fit.
    """
    batches = list(batches)
    if not batches:
        raise InputError("the files hold no events, so there is nothing to fit")
    whole = History.pooled([history_of(batch) for batch in batches])
    failures = [failure for batch in batches for failure in batch.failures]
    limit = valid_to or max(whole.span[1], valid_at_least_to)

    def fit(history: History) -> ScopeFit | None:
        history = history.until(limit)
        curve = fit_curve(history, confidence, limit)
        if curve is None:
            return None
        classical = fit_least_squares(interval_table(history, interval_hours), limit)
        return ScopeFit(history.failure_hours.size, curve.limits(1, 0), curve.limits(0, 1), classical)

    def fit_each(histories: dict[str, History]) -> dict[str, ScopeFit]:
        return {name: found for name, history in histories.items() if (found := fit(history))}

    used, machine = whole.until(limit), fit(whole)
    if machine is None:
        lack = "failure" if used.span[1] else "operating hours"
        raise InputError(
            f"there is nothing to fit: no {lack}" + (f" up to {valid_to:,g} h" if valid_to else "")
        )
    return FleetFit(
        machines=int(((used.hours > 0) | (used.counts > 0)).sum()),
        operating_hours=float(used.hours.sum()),
        youngest_hours=used.span[0],
        oldest_hours=used.span[1],
        valid_to=limit,
        confidence=confidence,
        machine=machine,
        systems=fit_each(by_system(whole, failures, MOST_SYSTEMS)),
        groups=fit_each(by_group(whole, failures)),
    )


def norm_from(
    fit: FleetFit, method: Method = "likelihood", specified: tuple[float, float] | None = None
) -> tuple[NormCurve, list[str]]:
    """The norm curve, and what its user should know of it.

    ``specified`` is a count of failures per machine and the control age by which it is reached. The
    machine's curve then keeps its b and meets that count, and those of the parts shrink or grow with it.

    Raises:
        InputError: if the method cannot fit these data, or no rising curve meets the count.
    """
    notes: list[str] = []

    def chosen(name: str, scope: ScopeFit) -> tuple[float, float]:
        if scope.failures < LEAST_FAILURES_FOR_BEND:
            notes.append(f"Too few failures show no bend, so the curve of {name} is a straight line.")
            return 0.0, scope.failures / fit.operating_hours
        if method == "likelihood":
            return scope.a.estimate, scope.b.estimate
        if scope.least_squares is None:
            raise InputError("least squares needs three intervals of age or more; lower --interval-hours")
        return scope.least_squares.a, scope.least_squares.b

    a, b = chosen("the machine", fit.machine)
    valid_to, scale = fit.valid_to, 1.0
    if min(b, b + 2 * a * valid_to) <= 1e-9 * (b + a * valid_to):
        notes.append(
            "The best curve would fall, so it is held level at one end, where it allows next to no failure. "
            "A quadratic may not suit this fleet: look at its failure flow."
        )
    if specified:
        failures, age = specified
        if age > valid_to:
            raise InputError(f"the control age, {age:,g} h, is past the end of the curve, {valid_to:,g} h")
        scale = failures / ((a * age + b) * age)
        a = derive_norm(b, failures, age)
        if b + 2 * a * valid_to < 0:
            valid_to = max(math.floor(-b / (2 * a)), age)
            notes.append(f"The derived curve would fall after {figure(valid_to)} h, so it ends there.")
    if valid_to > fit.oldest_hours:
        notes.append(f"No machine was seen past {figure(fit.oldest_hours)} h; the rest is extrapolated.")

    def parts(kind: str, scopes: dict[str, ScopeFit]) -> dict[str, dict[str, float]]:
        curves = {name: chosen(f"{kind} {name}", scope) for name, scope in scopes.items()}
        return {name: _rounded(a * scale, b * scale, valid_to) for name, (a, b) in curves.items()}

    keys = {
        "valid_to": valid_to,
        "systems": parts("system", fit.systems),
        "groups": parts("group", fit.groups),
    }
    try:
        return NormCurve.model_validate({**_rounded(a, b, valid_to), **keys}), notes
    except ValidationError:
        raise InputError(
            f"the curve (a = {a:.3g}, b = {b:.3g}) is too steep for a norm; are the ages in hours?"
        ) from None


def _rounded(a: float, b: float, valid_to: float) -> dict[str, float]:
    """Six digits, with room left so that rounding cannot make a level end fall."""
    b = float(f"{b:.6g}")
    return {"a": float(f"{max(a, -b / (2 * valid_to) * (1 - 1e-5)):.6g}") + 0.0, "b": b}

"""Finds the age at which it is cheapest to renew a part that wears out (Barlow and Hunter, 1960)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, gammainc

from stream.stats._roots import root
from stream.stats.history import Floats

_LARGEST_HAZARD = 30.0
"""Hardly a part reaches the age with this cumulative hazard, so renewing later saves nothing."""


@dataclass(frozen=True)
class BestAge:
    """The cheapest replacement age, and the share of the cost per hour that it saves."""

    age: float
    saving: float


def relative_cost(age: ArrayLike, shape: float, scale: float, cost_ratio: float) -> Floats:
    """The cost per hour of renewing at an age or at failure, over that of renewing only at failure.

    Args:
        cost_ratio: the cost of a failure over that of a planned replacement.
    """
    hazard = (np.asarray(age, float) / scale) ** shape
    with np.errstate(divide="ignore"):  # Renewing at the age 0 costs without bound.
        result: Floats = (1 - (cost_ratio - 1) * np.expm1(-hazard)) / cost_ratio / gammainc(1 / shape, hazard)
    return result


def replacement_age(shape: float, scale: float, cost_ratio: float) -> BestAge | None:
    """The cheapest age for a Weibull law. None if running to failure is cheapest.

    >>> best = replacement_age(2.5, 1000, 5)
    >>> round(best.age, 1), round(best.saving, 3)
    (493.0, 0.386)
    """
    if shape <= 1 or cost_ratio <= 1:
        return None

    def slope(log_hazard: float) -> float:
        hazard = np.exp(log_hazard)
        worked = gamma(1 + 1 / shape) * gammainc(1 / shape, hazard)
        return float(shape * hazard ** (1 - 1 / shape) * worked + np.expm1(-hazard) - 1 / (cost_ratio - 1))

    if slope(latest := np.log(_LARGEST_HAZARD)) <= 0:
        return None
    age = scale * float(np.exp(root(slope, -100, latest) / shape))
    return BestAge(age, 1 - float(relative_cost(age, shape, scale, cost_ratio)))

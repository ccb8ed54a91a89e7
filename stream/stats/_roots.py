"""Finds a function's root without keeping the function's data alive."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import brentq


def root(function: Callable[[float], float], low: float, high: float, **tolerances: Any) -> float:
    """The root between two bounds.

    scipy puts the function that it is given into a reference cycle, but not that function's arguments.
    """
    return float(brentq(lambda x, actual: actual(x), low, high, args=(function,), **tolerances))

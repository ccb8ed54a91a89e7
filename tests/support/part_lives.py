"""A part's life in a report, and its check against scipy's censored fit."""

import numpy as np
import pytest
from scipy.stats import CensoredData, weibull_min

from tests.support.core import report_of


def pump(events, **keys):
    return next(each for each in report_of(events, **keys).parts if each.part.lower() == "pump")


def assert_fits(life, lives):
    ages, failed = np.array(lives).T
    shape, _, scale = weibull_min.fit(CensoredData.right_censored(ages, failed == 0), floc=0)
    assert (life.failures, life.suspensions) == (failed.sum(), len(lives) - failed.sum())
    assert (life.shape, life.scale) == pytest.approx((shape, scale), rel=1e-4)

"""Checks of sequential plans that share no code or method with the product."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import poisson


def simulate(accept, reject, true_mtbf, runs, seed):
    """Run a plan on random failure times. Gives whether each run accepted, and how long it took."""
    generator = np.random.default_rng(seed)
    clock, duration = np.zeros(runs), np.full(runs, np.nan)
    accepted = np.zeros(runs, dtype=bool)
    for accept_at, next_rejects_at in zip(accept, [*reject[1:], np.inf], strict=True):
        clock += generator.exponential(true_mtbf, runs)
        passes = np.isnan(duration) & (clock >= accept_at)
        duration[passes], accepted[passes] = accept_at, True
        fails = np.isnan(duration) & (clock <= next_rejects_at)
        duration[fails] = clock[fails]
    return accepted, duration


def least_mean_time(ratio, producer_risk, consumer_risk, max_failures, max_time, steps=400):
    """A lower bound on the mean expected time of any plan with these risks and this truncation.

    It is the Lagrangian dual, by backward induction over a grid of times with the posterior
    probability of a good batch as the state. Any prices give a bound, and the best are sought.
    Looking only at grid times adds up to half a step to a test, so half a step is taken off.
    """
    step = max_time / steps
    reach = int(poisson.isf(1e-12, step)) + 2
    counts = np.arange(max_failures + reach)
    times = step * np.arange(steps + 1)[:, None]
    good = 1 / (1 + np.exp(np.clip(counts * np.log(ratio) - times * (1 - 1 / ratio), -600, 600)))
    if_good, if_bad = (poisson.pmf(np.arange(reach), step / mtbf) for mtbf in (ratio, 1))

    def bound(log_prices):
        reject_price, accept_price = np.exp(log_prices)
        rejecting = reject_price * good
        stopping = np.where(
            counts < max_failures, np.minimum(rejecting, accept_price * (1 - good)), rejecting
        )
        # No plan rejects a batch that has not failed.
        stopping[:, 0] = accept_price * (1 - good[:, 0])
        cost = stopping[-1]
        for index in reversed(range(steps)):
            share = good[index, :max_failures]
            ahead = share * np.correlate(cost, if_good)[:-1] + (1 - share) * np.correlate(cost, if_bad)[:-1]
            cost = stopping[index].copy()
            cost[:max_failures] = np.minimum(cost[:max_failures], step + ahead)
        return cost[0] - (reject_price * producer_risk + accept_price * consumer_risk) / 2

    start = np.log(max_time / np.sqrt(max_failures) / np.array([producer_risk, consumer_risk]))
    options = {
        "initial_simplex": start + np.array([[0, 0], [1, 0], [0, 1]]),
        "xatol": 0.02,
        "fatol": step / 20,
    }
    return (
        -minimize(lambda prices: -bound(prices), start, method="Nelder-Mead", options=options).fun - step / 2
    )

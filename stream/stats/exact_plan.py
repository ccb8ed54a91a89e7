"""Finds the shortest sequential test that has the risks asked for.

Put a price on each wrong verdict, in units of test time. Backward induction over the failure count
then gives the plan with the least mean expected time plus expected price, and no other plan with
the same risks and truncation is shorter. The two prices are moved until the true risks are right.
Time is in multiples of the rejectable MTBF, as in `stream.stats.sequential`.
"""

from collections.abc import Callable
from functools import cache
from math import ceil, exp, expm1, floor, inf, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import fsolve
from scipy.special import gammainccinv, pdtr, pdtrc

from stream.errors import InputError
from stream.stats._roots import root
from stream.stats.sequential import Boundaries, least_failures, performance, reachable

# The true risks are aimed this share under those asked for, so that no rounding lifts them over.
_MARGIN = 1e-5
_SMALLEST_RISK = 1e-6
_CELLS_PER_FAILURE = 16
_LOG_PRICES = (-8.0, 28.0)


class _Request(NamedTuple):
    ratio: float
    producer_risk: float
    consumer_risk: float
    max_failures: int
    max_time: float


def exact_plan(
    ratio: float,
    producer_risk: float,
    consumer_risk: float,
    *,
    max_failures: int | None = None,
    max_time: float | None = None,
) -> Boundaries:
    """The plan with these true risks and the least mean of the two expected times.

    Without `max_failures` it is cut off at a quarter more failures than `least_failures`. Where
    rejecting at the first failure already holds both risks, nothing is shorter, and the producer's
    risk is less than was asked for.

    >>> plan = exact_plan(1.64, 0.2, 0.2)
    >>> plan.max_failures, [round(value, 3) for value in performance(plan, 1.64)[:2]]
    (15, [0.2, 0.2])
    """
    fewest = least_failures(ratio, producer_risk, consumer_risk)
    if min(producer_risk, consumer_risk) < _SMALLEST_RISK:
        raise InputError(
            f"an exact plan needs risks of at least {_SMALLEST_RISK:g}; the wald plan takes less"
        )
    if max_failures is not None and max_failures < fewest:
        raise InputError(
            f"no plan holds these risks with max_failures = {max_failures}; "
            f"the least that would do is {fewest}"
        )
    shortest = shortest_plan(ratio, producer_risk, consumer_risk)
    if max_time is not None and not max_time >= shortest.accept[-1]:
        raise InputError(
            f"no plan holds these risks with max_time = {max_time:g}; "
            f"the least that would do is {ceil(shortest.accept[-1] * 1000) / 1000}"
        )
    if fewest == 1:
        return shortest
    # Failures beyond four times the fewest are too rarely reached to shorten the test.
    failures = min(max_failures or ceil(1.25 * fewest), 4 * fewest + 4)
    request = _Request(ratio, producer_risk, consumer_risk, failures, max_time or inf)
    # Should the search find no room under a cap, the plan of fixed length still holds the risks.
    return _search(request) or shortest


def shortest_plan(ratio: float, producer_risk: float, consumer_risk: float) -> Boundaries:
    """The plan whose longest time is the least that can hold both risks.

    It is Neyman and Pearson's test of fixed length. That test tosses a coin at one failure count;
    here the time of that failure stands in for the coin.

    >>> round(shortest_plan(1.64, 0.2, 0.2).accept[-1], 2)
    14.72
    """
    failures = least_failures(ratio, producer_risk, consumer_risk)
    last = failures - 1
    # A wider margin than the search's, which then has room even at this length.
    producer_risk, consumer_risk = producer_risk * (1 - 2 * _MARGIN), consumer_risk * (1 - 2 * _MARGIN)
    time = float(gammainccinv(failures, consumer_risk))

    def share_rejected(length: float) -> float:
        """Of the tests that end on the last count, the share to reject for the consumer's risk."""
        at_most = pdtr(last, length)
        return float(np.clip((at_most - consumer_risk) / (at_most - pdtr(last - 1, length)), 0, 1))

    def excess_risk(length: float) -> float:
        beyond, reached = pdtrc(last, length / ratio), pdtrc(last - 1, length / ratio)
        return float(beyond + share_rejected(length) * (reached - beyond) - producer_risk)

    if last == 0 or excess_risk(time) >= 0:
        return Boundaries((time,) * failures, (0.0,) * failures)
    time = root(excess_risk, float(gammainccinv(last, consumer_risk)), time, xtol=1e-13)
    return reachable([time] * failures, [0.0] * last + [time * share_rejected(time) ** (1 / last)])


def _search(request: _Request) -> Boundaries | None:
    """Find the logarithms of the two prices at which the true risks are those asked for."""
    asked = np.array([request.producer_risk, request.consumer_risk])

    @cache
    def attempt(reject_price: float, accept_price: float) -> tuple[Boundaries, NDArray[np.float64]]:
        plan = _cheapest_plan(request, *np.exp(np.clip([reject_price, accept_price], *_LOG_PRICES)))
        risks = np.maximum(performance(plan, request.ratio)[:2], 1e-300)
        misses = np.log(risks / asked) + _MARGIN
        return plan, misses if np.abs(misses).max() > _MARGIN / 2 else np.zeros(2)

    def newton(prices: Callable[[float, float], tuple[float, float]], *start: float) -> Boundaries | None:
        def missed_by(position: NDArray[np.float64]) -> NDArray[np.float64]:
            return attempt(*prices(*position))[1]

        found = fsolve(missed_by, start, full_output=True, maxfev=40, epsfcn=1e-8, factor=0.5)[0]
        plan, misses = attempt(*prices(*found))
        return None if misses.any() else plan

    def balanced(level: float, difference: float) -> tuple[float, float]:
        """Under a tight time limit both prices soar, and only their difference at the last count matters."""
        count = least_failures(request.ratio, request.producer_risk, request.consumer_risk) - 1
        log_odds = request.max_time * (1 - 1 / request.ratio) - count * log(request.ratio)
        return level - log_odds + difference * exp(-max(level, 0)), level

    guess = -np.log(asked * (log(request.ratio) - 1 + 1 / request.ratio))
    if plan := newton(lambda *prices: prices, *guess):
        return plan
    if request.max_time < inf and (plan := newton(balanced, guess[1] + 2, 0.5)):
        return plan

    # Slower, but sure: each risk falls as its own price rises, also with the other risk held.
    def accept_price_for(reject_price: float) -> float:
        return _falling_root(lambda price: attempt(reject_price, price)[1][1], reject_price, 1e-10)

    reject_price = _falling_root(lambda price: attempt(price, accept_price_for(price))[1][0], guess[0], 1e-6)
    plan, misses = attempt(reject_price, accept_price_for(reject_price))
    return plan if (misses <= _MARGIN).all() else None


def _falling_root(function: Callable[[float], float], start: float, tolerance: float) -> float:
    """Where a falling function of a log price meets 0, or the end of the range if it never does."""
    rising = function(start) > 0
    step = 0.5 if rising else -0.5
    while (function(start + step) > 0) == rising:
        start, step = start + step, 2 * step
        if not _LOG_PRICES[0] < start < _LOG_PRICES[1]:
            return start
    return root(function, start, start + step, xtol=tolerance)


def _cheapest_plan(request: _Request, reject_price: float, accept_price: float) -> Boundaries:
    """Backward induction, from the last failure count to 0.

    The grid is of the log odds of good against bad, which rise with time and drop a whole number of
    cells at a failure. Costs are per unit of the bad batch's likelihood, so rejecting costs
    `reject_price` times the odds, accepting costs `accept_price`, and time costs (1 + odds)/2.
    """
    climb, jump = 1 - 1 / request.ratio, log(request.ratio)
    cell = jump / _CELLS_PER_FAILURE
    lowest = log(min(0.25, accept_price) / reject_price) - 2
    highest = max(log(2 * accept_price), lowest) + 2 * cell
    # Cell 0 is the time limit at no failures, so the limit falls on a cell at every count.
    limited = request.max_time * climb < highest + request.max_failures * jump
    origin = request.max_time * climb if limited else 0.0
    cells = np.arange(floor((lowest - origin) / cell), ceil((highest - origin) / cell) + 1)
    log_odds = origin + cells * cell
    odds = np.exp(log_odds)
    time_cost, reject_cost = (1 + odds) / 2, reject_price * odds

    # The weights of a cell's two ends in the mean over the next failure's time, exact for a cost
    # that is linear in the odds.
    step = cell / climb
    within = -expm1(-step)
    far = (-request.ratio * expm1(-step / request.ratio) - within) / expm1(cell)
    elapsed = step * np.arange(len(cells))

    accept, reject = np.full((2, request.max_failures), request.max_time)
    cost = reject_cost
    for count in reversed(range(request.max_failures)):
        size = min(len(cells), 1 - count * _CELLS_PER_FAILURE - cells[0]) if limited else len(cells)
        if size < 2:
            continue
        after_failure = np.concatenate([reject_cost[:_CELLS_PER_FAILURE] / request.ratio, cost])[:size]
        going_on = time_cost[:size] + after_failure
        accept_at = np.interp(accept_price, going_on, log_odds[:size])
        size = min(size, int(np.searchsorted(going_on, accept_price)) + 1)
        going_on = np.minimum(going_on[:size], accept_price)
        terms = np.append((within - far) * going_on[:-1] + far * going_on[1:], accept_price)
        sums = np.logaddexp.accumulate((np.log(terms) - elapsed[:size])[::-1])[::-1]
        waiting = np.full(len(cells), accept_price)
        waiting[:size] = np.exp(sums + elapsed[:size])
        reject_at = _last_crossing(log_odds, waiting - reject_cost)
        cost = np.minimum(waiting, reject_cost)
        accept[count], reject[count] = (accept_at + count * jump) / climb, (reject_at + count * jump) / climb
    reject[0] = 0
    accept = np.maximum.accumulate(accept.clip(1e-9, request.max_time))
    return reachable(accept.tolist(), np.maximum.accumulate(reject).tolist())


def _last_crossing(positions: NDArray[np.float64], values: NDArray[np.float64]) -> float:
    """Where the values turn negative for good."""
    last = len(values) - 1 - int((values[::-1] >= 0).argmax())
    if last == len(values) - 1:
        return float(positions[last] if values[last] >= 0 else positions[0])
    share = values[last] / (values[last] - values[last + 1])
    return float(positions[last] + share * (positions[last + 1] - positions[last]))

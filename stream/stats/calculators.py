"""Engineering formulas of reliability. Each refuses impossible input with an `InputError`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtr, ndtri

from stream.errors import InputError


def failure_free_probability(mtbf: float, hours: float) -> float:
    """The chance of no failure in so many hours, under the exponential law.

    >>> round(failure_free_probability(mtbf=100, hours=100), 4)
    0.3679
    """
    _positive(mtbf=mtbf)
    _not_negative(hours=hours)
    return math.exp(-hours / mtbf)


def gamma_percent_hours(mtbf: float, gamma_percent: float) -> float:
    """The hours that this percentage of machines work with no failure, under the exponential law.

    >>> round(gamma_percent_hours(mtbf=1000, gamma_percent=90), 1)
    105.4
    """
    _positive(mtbf=mtbf)
    return -mtbf * math.log(_share_of(gamma_percent))


def wear_survival(mean_life: float, sd: float, hours: float) -> float:
    """The chance that a part with a normally distributed life outlasts so many hours.

    >>> round(wear_survival(mean_life=1000, sd=200, hours=600), 4)
    0.9772
    """
    _positive(mean_life=mean_life, sd=sd)
    _not_negative(hours=hours)
    return float(ndtr((mean_life - hours) / sd))


def wear_life(mean_life: float, sd: float, gamma_percent: float) -> float:
    """The life that this percentage of such parts reach.

    >>> round(wear_life(mean_life=1000, sd=200, gamma_percent=90), 1)
    743.7
    """
    _positive(mean_life=mean_life, sd=sd)
    life = mean_life - float(ndtri(_share_of(gamma_percent))) * sd
    if life <= 0:
        raise InputError(
            f"with an sd of {sd:g} about a mean of {mean_life:g}, the {gamma_percent:g}% life would not be "
            "above 0: the normal law does not fit so wide a scatter"
        )
    return life


def series(reliabilities: Sequence[float], copies: int = 1) -> float:
    """The reliability of a system that needs every element. It has ``copies`` of each.

    >>> round(series([0.99], copies=100), 3)
    0.366
    """
    _elements(reliabilities, copies)
    return math.prod(reliabilities) ** copies


def parallel(reliabilities: Sequence[float], copies: int = 1) -> float:
    """The reliability of a system that needs any one element.

    >>> round(parallel([0.9, 0.9]), 4)
    0.99
    """
    _elements(reliabilities, copies)
    return 1 - series([1 - reliability for reliability in reliabilities], copies)


@dataclass(frozen=True)
class Line:
    """A line's reliability without buffers and with them."""

    rigid: float
    buffered: float
    gain: float | None


def buffered_line(reliability: float, stations: int, sections: int) -> Line:
    """A line of equal stations that buffers cut into sections. It stops only when every section has.

    >>> round(buffered_line(0.9, stations=12, sections=4).gain, 2)
    3.52
    """
    _positive(stations=stations, sections=sections)
    if sections > stations:
        raise InputError(f"{stations} stations cannot be cut into {sections} sections")
    rigid = series([reliability], stations)
    buffered = parallel([reliability ** (stations / sections)], sections)
    return Line(rigid, buffered, buffered / rigid if rigid else None)


def stress_strength(safety_factor: float, strength_variation: float, load_variation: float) -> float:
    """The chance that a normal strength exceeds a normal load, given their means' ratio and their scatter.

    >>> round(stress_strength(1.3, strength_variation=0.1, load_variation=0.1), 4)
    0.9663
    """
    _positive(safety_factor=safety_factor)
    _not_negative(strength_variation=strength_variation, load_variation=load_variation)
    scatter = math.hypot(safety_factor * strength_variation, load_variation)
    if scatter == 0:
        raise InputError("the strength variation and the load variation cannot both be 0")
    return float(ndtr((safety_factor - 1) / scatter))


def cheapest_life(price: float, cost_factor: float, exponent: float) -> float:
    """The life t with the least cost per hour, when upkeep adds up to cost_factor·t ** exponent.

    >>> round(cheapest_life(price=5000, cost_factor=0.0005, exponent=2))
    3162
    """
    _positive(price=price, cost_factor=cost_factor)
    if not 1 < exponent < math.inf:
        raise InputError(f"exponent must be above 1, not {exponent:g}: else a longer life is always cheaper")
    return math.pow(price / cost_factor / (exponent - 1), 1 / exponent)


def cheapest_repairs(price: float, repair_cost: float) -> float:
    """The number of repairs with the least cost per repair, when the n-th costs n·repair_cost.

    >>> round(cheapest_repairs(price=100, repair_cost=15), 2)
    3.65
    """
    _positive(price=price, repair_cost=repair_cost)
    return math.sqrt(2 * price / repair_cost)


def life_gain(cost_factor: float, life_factor: float) -> float:
    """The share of spending saved by a part that costs so many times more and lasts so many times longer.

    >>> round(life_gain(cost_factor=1.25, life_factor=1.5), 3)
    0.167
    """
    _positive(cost_factor=cost_factor, life_factor=life_factor)
    return 1 - cost_factor / life_factor


def within_tolerance(mean: float, sd: float, lower: float, upper: float) -> float:
    """The share of a normally distributed size that lies between its limits.

    >>> round(within_tolerance(mean=20, sd=0.01, lower=19.97, upper=20.03), 4)
    0.9973
    """
    _positive(sd=sd)
    if not math.isfinite(mean):
        raise InputError(f"mean must be a finite number, not {mean:g}")
    if not lower < upper:
        raise InputError(f"the lower limit ({lower:g}) must be under the upper one ({upper:g})")
    return float(ndtr((upper - mean) / sd) - ndtr((lower - mean) / sd))


@dataclass(frozen=True)
class Process:
    """A chain of operations. Times are in the unit of the cycle times."""

    failure_rate: float
    time_between_failures: float | None
    good_share: float


def process(scrap_shares: Sequence[float], cycle_times: Sequence[float]) -> Process:
    """Add up operations, each with its share of scrap and its cycle time.

    >>> process([0.01], [1]).time_between_failures
    100.0
    """
    if not scrap_shares or len(scrap_shares) != len(cycle_times):
        raise InputError("each operation needs one scrap share and one cycle time")
    rate = 0.0
    for scrap, cycle in zip(scrap_shares, cycle_times, strict=True):
        _probability("a scrap share", scrap)
        _positive(cycle_time=cycle)
        rate += scrap / cycle
    return Process(rate, 1 / rate if rate else None, series([1 - scrap for scrap in scrap_shares]))


@dataclass(frozen=True)
class Inspection:
    """How well an inspection sorts parts."""

    judged_rightly: float
    good_among_accepted: float | None


def inspection(
    good_accepted: float, bad_rejected: float, good_rejected: float, bad_accepted: float
) -> Inspection:
    """From the counts, or the shares, of an inspection's four outcomes.

    >>> inspection(good_accepted=90, bad_rejected=0, good_rejected=0, bad_accepted=10).judged_rightly
    0.9
    """
    _not_negative(good_accepted=good_accepted, bad_rejected=bad_rejected)
    _not_negative(good_rejected=good_rejected, bad_accepted=bad_accepted)
    accepted = good_accepted + bad_accepted
    parts = accepted + good_rejected + bad_rejected
    if parts == 0:
        raise InputError("no part was inspected")
    return Inspection((good_accepted + bad_rejected) / parts, good_accepted / accepted if accepted else None)


def inspection_gain(operations: int) -> float:
    """Work lost to scrap with one final inspection, over that with one after each operation.

    >>> round(inspection_gain(10), 2)
    1.82
    """
    _positive(operations=operations)
    return 2 * operations / (operations + 1)


def _positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name.replace('_', ' ')} must be a finite number above 0, not {value:g}")


def _not_negative(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name.replace('_', ' ')} must be a finite number of 0 or more, not {value:g}")


def _probability(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value:g}")


def _elements(reliabilities: Sequence[float], copies: int) -> None:
    _positive(elements=len(reliabilities), copies=copies)
    for reliability in reliabilities:
        _probability("a reliability", reliability)


def _share_of(gamma_percent: float) -> float:
    if not 0 < gamma_percent / 100 < 1:
        raise InputError(f"gamma percent must be between 0 and 100, not {gamma_percent:g}")
    return gamma_percent / 100

"""The `fleetverdict calc` commands, which are the engineering calculators."""

import functools
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from stream.cli.number_types import CONFIDENCE, HOURS, MEAN_FAILURES, NumberRange
from stream.cli.output import console, json_option, print_json, table
from stream.errors import InputError
from stream.stats import calculators
from stream.stats.availability import time_shares
from stream.stats.confidence import hours_to_accept, limits_verdict, mtbf_limits
from stream.stats.curve import derive_norm
from stream.stats.one_shot import one_shot_reliability

Results = dict[str, float | str | None]
Calculator = Callable[..., Results]

COUNT = NumberRange(click.IntRange(0, 10**12))
AMOUNT = NumberRange(click.FloatRange(0, 1e15))


@click.group()
def command() -> None:
    """Reliability calculators. Each has --help with an example, and --json."""


def calculator(name: str, example: str, *parameters: Callable[[Any], Any]) -> Callable[[Calculator], None]:
    """Make a function that returns named results into a subcommand that prints them."""

    def register(function: Calculator) -> None:
        @functools.wraps(function)
        def run(as_json: bool, **arguments: Any) -> None:
            _show(function(**arguments), as_json)

        for parameter in reversed([*parameters, json_option]):
            parameter(run)
        command.command(name, epilog=f"\b\nExample:\n  fleetverdict calc {name} {example}")(run)

    return register


def needed(flag: str, text: str, kind: Any = float) -> Callable[[Any], Any]:
    """An option that must be given."""
    return click.option(flag, type=kind, required=True, help=text)


def optional(flag: str, text: str, kind: Any = float, default: float | None = None) -> Callable[[Any], Any]:
    """An option that may be left out."""
    return click.option(flag, type=kind, default=default, show_default=True, help=text)


def _show(results: Results, as_json: bool) -> None:
    for name, value in results.items():
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{name.replace('_', ' ')} is too large to compute; check the numbers' units")
    if as_json:
        print_json(results)
        return
    rows = table("Result", "Value")
    for name, value in results.items():
        rows.add_row(name.replace("_", " "), _written(value))
    console().print(rows)


def _written(value: float | str | None) -> str:
    """Five digits, and more where they would round a reliability up to 1."""
    if value is None or isinstance(value, str):
        return value or "–"
    if 0.999 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 16)}f}"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"


confidence_option = optional("--confidence", "Of each limit, one-sided.", CONFIDENCE, 0.9)
gamma_option = optional("--gamma-percent", "The percentage that should last.", default=90)
copies_option = optional("--copies", "How many of each element there are.", COUNT, 1)
price_option = needed("--price", "Of the new machine.")
reliabilities_argument = click.argument("reliabilities", nargs=-1, required=True, type=float)


@calculator(
    "limits",
    "--hours 200 --failures 2 --mtbf-norm 50",
    needed("--hours", "Operating hours of all machines together.", HOURS),
    needed("--failures", "Failures in those hours.", COUNT),
    confidence_option,
    click.option("--ends-on-failure", is_flag=True, help="The test was stopped at its last failure."),
    optional("--mtbf-norm", "Judge the limits against this MTBF.", HOURS),
    optional("--mission-hours", "Give the chance of working so long with no failure.", HOURS),
)
def _limits(
    hours: float,
    failures: int,
    confidence: float,
    ends_on_failure: bool,
    mtbf_norm: float | None,
    mission_hours: float | None,
) -> Results:
    """Confidence limits of the MTBF, from totals."""
    limits = mtbf_limits(hours, failures, confidence, ends_on_failure=ends_on_failure)
    results: Results = {**limits._asdict()}
    if mtbf_norm:
        verdict = limits_verdict(limits, mtbf_norm)
        more = 0.0 if verdict == "accept" else hours_to_accept(hours, failures, mtbf_norm, confidence)
        results |= {"verdict": verdict, "hours_to_accept": more}
    if mission_hours:
        for name, mtbf in limits._asdict().items():
            results[f"failure_free_{name}"] = mtbf and calculators.failure_free_probability(
                mtbf, mission_hours
            )
    return results


@calculator(
    "test-time",
    "--mtbf-norm 50 --confidence 0.9",
    needed("--mtbf-norm", "The MTBF to be shown.", HOURS),
    optional("--failures", "Failures so far, or to be allowed.", COUNT, 0),
    optional("--hours", "Operating hours so far.", AMOUNT, 0),
    optional("--machines", "Machines that share the test.", NumberRange(click.IntRange(1, 10**12)), 1),
    confidence_option,
)
def _test_time(mtbf_norm: float, failures: int, hours: float, machines: int, confidence: float) -> Results:
    """Failure-free hours needed to show an MTBF."""
    more = hours_to_accept(hours, failures, mtbf_norm, confidence)
    return {"hours_to_accept": more, "hours_per_machine": more / machines}


@calculator(
    "one-shot",
    "--demands 50 --failures 3 --fixed 2",
    needed("--demands", "Trials.", COUNT),
    needed("--failures", "Trials that failed.", COUNT),
    optional("--fixed", "Failures whose cause has been designed out.", COUNT, 0),
    confidence_option,
)
def _one_shot(demands: int, failures: int, fixed: int, confidence: float) -> Results:
    """Reliability of a system that works once, on demand."""
    return asdict(one_shot_reliability(demands, failures, fixed, confidence))


@calculator(
    "exponential",
    "--mtbf 1000 --hours 100",
    needed("--mtbf", "Mean time between failures."),
    optional("--hours", "Give the chance of working so long with no failure."),
    gamma_option,
)
def _exponential(mtbf: float, hours: float | None, gamma_percent: float) -> Results:
    """Failure-free work at a constant failure rate."""
    asked = {} if hours is None else {"probability": calculators.failure_free_probability(mtbf, hours)}
    return {**asked, "gamma_percent_hours": calculators.gamma_percent_hours(mtbf, gamma_percent)}


@calculator(
    "availability",
    "--hours 900 --repair-hours 100 --maintenance-hours 200",
    needed("--hours", "Operating hours, or the MTBF.", HOURS),
    needed("--repair-hours", "Hours under repair, or the MTTR.", AMOUNT),
    optional("--maintenance-hours", "Hours under planned maintenance.", AMOUNT),
    optional("--organisational-hours", "Hours idle for want of work, material or crew.", AMOUNT),
)
def _availability(hours: float, **stops: float | None) -> Results:
    """Availability and both utilisation factors."""
    return asdict(time_shares(hours, **stops))


@calculator(
    "norm",
    "--b 0.01785 --failures 80.7 --control-hours 3000",
    needed("--b", "The linear coefficient, which is kept.", AMOUNT),
    needed("--failures", "Specified per machine by the control age.", MEAN_FAILURES),
    optional("--control-hours", "The control age.", HOURS, 3000),
)
def _norm(b: float, failures: float, control_hours: float) -> Results:
    """The norm curve a·t² + b·t that meets a specified count."""
    a = derive_norm(b, failures, control_hours)
    return {"a": a, "b": b, "mtbf": control_hours / failures, "falls_after": -b / (2 * a) if a < 0 else None}


@calculator(
    "wear-out",
    "--mean-life 1000 --sd 200 --hours 600",
    needed("--mean-life", "In hours."),
    needed("--sd", "The life's standard deviation."),
    optional("--hours", "Give the chance of outlasting this."),
    gamma_option,
)
def _wear_out(mean_life: float, sd: float, hours: float | None, gamma_percent: float) -> Results:
    """Survival and gamma-percent life under normal wear."""
    asked = {} if hours is None else {"probability": calculators.wear_survival(mean_life, sd, hours)}
    return {**asked, "gamma_percent_life": calculators.wear_life(mean_life, sd, gamma_percent)}


@calculator("series", "0.99 --copies 100", reliabilities_argument, copies_option)
def _series(reliabilities: tuple[float, ...], copies: int) -> Results:
    """Reliability of a system that needs every element."""
    return {"reliability": calculators.series(reliabilities, copies)}


@calculator("parallel", "0.9 0.9", reliabilities_argument, copies_option)
def _parallel(reliabilities: tuple[float, ...], copies: int) -> Results:
    """Reliability of a system that needs any one element."""
    return {"reliability": calculators.parallel(reliabilities, copies)}


@calculator(
    "buffered-line",
    "--reliability 0.9 --stations 12 --sections 4",
    needed("--reliability", "Of one station."),
    needed("--stations", "In the whole line.", COUNT),
    needed("--sections", "Into which buffers cut it.", COUNT),
)
def _buffered_line(reliability: float, stations: int, sections: int) -> Results:
    """What buffers add to a production line."""
    return asdict(calculators.buffered_line(reliability, stations, sections))


@calculator(
    "stress-strength",
    "--safety-factor 1.3 --strength-variation 0.1 --load-variation 0.1",
    needed("--safety-factor", "Mean strength over mean load."),
    needed("--strength-variation", "The strength's standard deviation over its mean."),
    needed("--load-variation", "The load's standard deviation over its mean."),
)
def _stress_strength(**numbers: float) -> Results:
    """The chance that strength exceeds load."""
    return {"reliability": calculators.stress_strength(**numbers)}


@calculator(
    "cheapest-life",
    "--price 5000 --cost-factor 0.0005 --exponent 2",
    price_option,
    needed("--cost-factor", "The k of an upkeep that adds up to k·tⁿ by age t."),
    needed("--exponent", "Its n, above 1."),
)
def _cheapest_life(**numbers: float) -> Results:
    """The service life with the least cost per hour."""
    return {"hours": calculators.cheapest_life(**numbers)}


@calculator(
    "cheapest-repairs",
    "--price 100 --repair-cost 15",
    price_option,
    needed("--repair-cost", "Of the first repair. The n-th costs n times as much."),
)
def _cheapest_repairs(price: float, repair_cost: float) -> Results:
    """The number of repairs worth making."""
    return {"repairs": calculators.cheapest_repairs(price, repair_cost)}


@calculator(
    "life-gain",
    "--cost-factor 1.25 --life-factor 1.5",
    needed("--cost-factor", "The new part's cost over the old one's."),
    needed("--life-factor", "Its life over the old one's."),
)
def _life_gain(cost_factor: float, life_factor: float) -> Results:
    """The share saved by a dearer part that lasts longer."""
    return {"gain": calculators.life_gain(cost_factor, life_factor)}


@calculator(
    "tolerance",
    "--mean 20 --sd 0.01 --lower 19.97 --upper 20.03",
    needed("--mean", "Of the size."),
    needed("--sd", "Its standard deviation."),
    needed("--lower", "The least size allowed."),
    needed("--upper", "The greatest size allowed."),
)
def _tolerance(**numbers: float) -> Results:
    """The share of parts within their tolerance."""
    good = calculators.within_tolerance(**numbers)
    return {"good_share": good, "scrap_share": 1 - good}


@calculator(
    "process",
    "--operation 0.01 1 --operation 0.02 4",
    click.option(
        "--operation",
        "operations",
        type=(float, float),
        multiple=True,
        required=True,
        metavar="SCRAP CYCLE",
        help="An operation's share of scrap and its cycle time; repeat for each.",
    ),
)
def _process(operations: tuple[tuple[float, float], ...]) -> Results:
    """Failure rate and yield of a chain of operations."""
    scrap_shares, cycle_times = zip(*operations, strict=True)
    return asdict(calculators.process(scrap_shares, cycle_times))


@calculator(
    "inspection",
    "--good-accepted 900 --bad-rejected 60 --good-rejected 15 --bad-accepted 25",
    needed("--good-accepted", "Good parts that passed."),
    needed("--bad-rejected", "Bad parts that were caught."),
    needed("--good-rejected", "Good parts that were thrown out."),
    needed("--bad-accepted", "Bad parts that passed."),
)
def _inspection(**parts: float) -> Results:
    """How well an inspection sorts parts."""
    return asdict(calculators.inspection(**parts))


@calculator("inspection-gain", "--operations 10", needed("--operations", "In the process.", COUNT))
def _inspection_gain(operations: int) -> Results:
    """Work lost with a final inspection, over that with one at each step."""
    return {"gain": calculators.inspection_gain(operations)}

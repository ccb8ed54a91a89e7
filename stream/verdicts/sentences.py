"""Puts verdicts into sentences for reports and alerts."""

from stream.report.verdicts import Covers, Drift, Mtbf, NormComparison, NormCurveReport, SequentialSummary
from stream.report.wording import counted, delay, figure, some_of
from stream.stats.confidence import mtbf_limits
from stream.verdicts.design import design_sentence

_NEAR_THE_NORM = 0.75
_ONE_LOOK = 0.9
_PLAIN_LOOK = 0.9999
_SHARES = {75: "three times in four", 80: "four times in five", 90: "nine times in ten"}


def batch_sentence(
    test: SequentialSummary, mtbf: Mtbf, norm: NormCurveReport, drift: Drift, unmetered: int
) -> str:
    """Summarise a batch, current state first: the SPRT decides once, so its verdict may be out of date.

    Args:
        unmetered: the failures that are not counted because their machines have no meter value.
    """
    now, rejected = [], test.verdict == "reject" and not test.lifted
    if norm.verdict == "above" and not rejected:
        now.append(norm_sentence(norm))
    if drift.alarm and not rejected:
        now.append(drift_sentence(drift))
    if test.lifted == "recovered":
        now.append(recovery_sentence(norm))
    parts = [*now, verdict_sentence(test, mtbf.estimate, outdated=bool(now))]
    if test.lifted == "closed":
        parts.append("An engineer has closed the rejection.")
    if rejected and norm.verdict != "below" and _sits_at_norm(test):
        parts.append(_rejected_at_norm(test))
    if unmetered and not rejected:
        parts.append(f"This leaves out {counted(unmetered, 'failure')} of machines that have no meter value.")
    if test.plan.mtbf_norm is None and not now:
        parts.append(
            f"{counted(norm.failures, 'failure')} against {figure(norm.expected_failures)} by the norm curve."
        )
    if norm.design.verdict == "above":
        parts.append(design_sentence(norm.design))
    worse = worse_parts(norm)
    if shown := [name for name, part in worse.items() if part.verdict == "above"]:
        parts.append(f"Failures are worse than their own norms for {some_of(shown)}.")
    if likely := [
        f"{name} ({figure(part.ratio)} times)" for name, part in worse.items() if name not in shown
    ]:
        parts.append(f"Failures seem worse than their own norms for {some_of(likely)}.")
    return " ".join(parts)


def looks_worse(failures: int, expected: float, confidence: float = _ONE_LOOK) -> bool:
    """Whether a fixed-sample test finds too many failures. That can withhold praise, but is no verdict."""
    return (mtbf_limits(expected, failures, confidence).upper or 1) < 1


def worse_parts(norm: NormCurveReport) -> dict[str, NormComparison]:
    """The systems and groups that are worse than their own norms, or plainly look so."""
    parts = norm.by_system | {f"group {name}": part for name, part in norm.by_group.items()}
    return {
        name: part
        for name, part in parts.items()
        if part.verdict == "above" or looks_worse(part.failures, part.expected_failures, _PLAIN_LOOK)
    }


def verdict_sentence(test: SequentialSummary, mtbf: float | None, *, outdated: bool = False) -> str:
    """The test's decision, the machines and ages that it covers, and what holds it back.

    Args:
        outdated: it follows a sentence that says otherwise.
    """
    at, opening = test.decided_at, {"continue": "Undecided", "reject": "Rejected", "accept": "Accepted"}
    if outdated:
        opening = {
            "continue": "The acceptance test is undecided",
            "reject": "The acceptance test had rejected it",
            "accept": "The acceptance test had passed it",
        }
    hours, failures = figure((at or test).operating_hours), (at or test).failures
    if test.verdict == "reject":
        parts = [f"{opening[test.verdict]} at failure {failures}, after {hours} h."]
    else:
        scope = f" for {_covered(test.covers)}," if at and test.covers else ""
        parts = [f"{opening[test.verdict]}{scope} after {hours} h and {counted(failures, 'failure')}."]
    if test.test_from is not None:
        parts.append(f"The test began on {test.test_from:%Y-%m-%d}.")
        mtbf = test.operating_hours / test.failures if test.failures and test.operating_hours else None
    if mtbf is not None and test.plan.mtbf_norm is not None:
        parts.append(f"MTBF {figure(mtbf)} h against a norm of {figure(test.plan.mtbf_norm)} h.")
    if test.verdict == "reject" and test.covers:
        parts.append(f"The rejection is for {_covered(test.covers)}.")
    if test.waiting is not None:
        parts.append(test.waiting.sentence)
    elif test.assumed_delay_hours is not None and not outdated:
        within = f"within {delay(test.assumed_delay_hours)}" if test.assumed_delay_hours else "at once"
        parts.append(f"This assumes that failures are reported {within}.")
    if test.outlook is not None:
        rejecting = f"{counted(test.outlook.failures_to_reject, 'more failure')} now would reject."
        if test.outlook.hours_to_accept is not None:
            rejecting = (
                f"{figure(test.outlook.hours_to_accept)} h without a failure would accept; {rejecting}"
            )
        parts.append(rejecting)
    return " ".join(parts)


def _covered(covers: Covers) -> str:
    who = (
        f"these {covers.machines:,} machines" if covers.machines > 1 else f"the one machine {covers.names[0]}"
    )
    if covers.idle_machines:
        whole = covers.machines + covers.idle_machines
        who = f"{covers.machines:,} of {whole:,} machines ({some_of(covers.names, 3)})"
    return f"{who}, at ages {figure(covers.from_hours)} to {figure(covers.to_hours)} h"


def norm_sentence(norm: NormCurveReport, *, resolved: bool = False) -> str:
    if resolved:
        return f"No longer worse than the norm: {_against(norm)}."
    opening = "Provisionally worse" if norm.verdict == "above" and not norm.confirmed else "Worse"
    return f"{opening} than the norm: {_against(norm)}, or {figure(norm.ratio)} times as many."


def recovery_sentence(norm: NormCurveReport) -> str:
    return f"Now better than the norm: {_against(norm)}."


def drift_sentence(drift: Drift) -> str:
    if not drift.alarm:
        return "The failure rate is back at the norm."
    since = f" since {drift.since:%Y-%m-%d}" if drift.since else ""
    return f"Drift alarm{since}: recent failures come faster than the norm allows."


def _against(norm: NormCurveReport) -> str:
    return f"{counted(norm.failures, 'failure')} against {figure(norm.expected_failures)} expected"


def _sits_at_norm(test: SequentialSummary) -> bool:
    expected = test.exposure / (test.plan.mtbf_norm or 1)
    if not test.failures or not _NEAR_THE_NORM <= expected / test.failures <= 1 / _NEAR_THE_NORM:
        return False
    return (mtbf_limits(expected, test.failures, _ONE_LOOK).upper or 1) >= 1


def _rejected_at_norm(test: SequentialSummary) -> str:
    plan, percent = test.plan, 100 * (1 - test.plan.true_consumer_risk)
    often = _SHARES.get(5 * round(percent / 5), f"in {percent:.0f}% of cases")
    passing = (
        f"{figure(plan.mtbf_accept)} h"
        if plan.mtbf_accept
        else f"{plan.discrimination_ratio:.3g} times the norm's"
    )
    return (
        f"The batch is near its norm, and the test rejects a batch that is just at its norm {often}. "
        f"It is made to pass an MTBF of {passing}."
    )

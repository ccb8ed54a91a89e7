"""Verdicts in words."""

from stream.report.verdicts import Drift, NormCurveReport, SequentialSummary
from stream.report.wording import counted, figure, some_of


def batch_sentence(test: SequentialSummary, mtbf: float | None, norm: NormCurveReport, drift: Drift) -> str:
    """The test's verdict and why, and whatever else calls for attention."""
    parts = [verdict_sentence(test, mtbf)]
    if norm.verdict == "above" and test.verdict != "reject":
        parts.append(
            norm_sentence(norm.failures, norm.expected_failures, above=True, confirmed=norm.confirmed)
        )
    elif test.plan.mtbf_norm is None:
        parts.append(
            f"{counted(norm.failures, 'failure')} against {figure(norm.expected_failures)} by the norm curve."
        )
    scopes = [name for name, part in norm.by_system.items() if part.verdict == "above"]
    scopes += [f"group {name}" for name, part in norm.by_group.items() if part.verdict == "above"]
    if scopes:
        parts.append(f"Above their own norms: {some_of(scopes)}.")
    if drift.alarm and test.verdict != "reject":
        parts.append(drift_sentence(drift))
    return " ".join(parts)


def verdict_sentence(test: SequentialSummary, mtbf: float | None) -> str:
    """Such as "Rejected at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h." """
    at = test.decided_at
    if at is None:
        parts = [f"Undecided after {figure(test.operating_hours)} h and {counted(test.failures, 'failure')}."]
    elif test.verdict == "reject":
        parts = [f"Rejected at failure {at.failures}, after {figure(at.operating_hours)} h."]
    else:
        parts = [f"Accepted after {figure(at.operating_hours)} h and {counted(at.failures, 'failure')}."]
    if test.test_from is not None:
        parts.append(f"The test began on {test.test_from:%Y-%m-%d}.")
        mtbf = test.operating_hours / test.failures if test.failures and test.operating_hours else None
    if mtbf is not None and test.plan.mtbf_norm is not None:
        parts.append(f"MTBF {figure(mtbf)} h against a norm of {figure(test.plan.mtbf_norm)} h.")
    if at is not None and not test.confirmed:
        parts.append("Provisional until all hours and failures up to then are in.")
    if test.outlook is not None:
        rejecting = f"{counted(test.outlook.failures_to_reject, 'more failure')} now would reject."
        if test.outlook.hours_to_accept is not None:
            rejecting = (
                f"{figure(test.outlook.hours_to_accept)} h without a failure would accept; {rejecting}"
            )
        parts.append(rejecting)
    return " ".join(parts)


def norm_sentence(failures: int, expected: float, *, above: bool, confirmed: bool = True) -> str:
    standing = "No longer above" if not above else "Above" if confirmed else "Provisionally above"
    return f"{standing} the norm curve: {counted(failures, 'failure')} against {figure(expected)} expected."


def drift_sentence(drift: Drift) -> str:
    if drift.since is None:
        return "The failure rate is back at the norm."
    return f"Drift alarm since {drift.since:%Y-%m-%d}: recent failures come faster than the norm allows."

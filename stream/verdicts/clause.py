"""Writes a plan as the acceptance clause of a contract, from which the test can be run by hand."""

from collections.abc import Iterator
from math import log

from stream.config.batch import BatchPlan
from stream.report.plan import PlanReport
from stream.report.wording import counted, delay
from stream.verdicts.plan_history import curve_words, local_time, number
from stream.verdicts.sprt_path import OVERTURNING, accept_line


def acceptance_clause(plan: BatchPlan, design: PlanReport) -> str:
    """Plain text in numbered paragraphs. Only the rows of its table end in line breaks of their own."""
    paragraphs = {
        "Requirement": _requirement(plan, design),
        "Test time": _test_time(plan),
        "Failures": _failures(plan),
        "Decision": _decision(design),
        "Least hours for each machine": _least_hours(plan, design),
        "Records by period": _by_period(design),
        "When the decision is final": _finality(plan),
        "Changes": iter(["The plan and the causes that do not count are fixed before the test starts."]),
    }
    written = [(title, text) for title, sentences in paragraphs.items() if (text := " ".join(sentences))]
    numbered = (f"{place}. {title}. {text}" for place, (title, text) in enumerate(written, 1))
    return "\n\n".join(["Reliability acceptance test", *numbered])


def boundary_rows(design: PlanReport) -> Iterator[tuple[str, str, str]]:
    """The failure count, the reject boundary and the accept boundary, to five digits of the longest test."""
    decimals = max(1, 5 - len(f"{design.max_hours:.0f}"))
    for count, (reject, accept) in enumerate(zip(design.reject_hours, design.accept_hours, strict=True)):
        yield str(count), "–" if reject is None else f"{reject:,.{decimals}f}", f"{accept:,.{decimals}f}"
    yield str(design.max_failures), "always", "–"


def _requirement(plan: BatchPlan, design: PlanReport) -> Iterator[str]:
    if design.mtbf_norm and design.mtbf_accept:
        bad = f"an MTBF of {number(design.mtbf_norm)} h"
        good = f"an MTBF of {number(design.mtbf_accept)} h"
        yield (
            f"The specified mean time between failures (MTBF) is {number(design.mtbf_norm)} operating hours, "
            f"and the acceptable MTBF is {number(design.mtbf_accept)} operating hours."
        )
    else:
        bad, good = "the norm's failure rate", f"1/{number(plan.ratio)} of that rate"
        yield f"The norm is y(t) = {curve_words(plan.norm)}, where t is a machine's age in operating hours."
    yield (
        f"The batch is accepted or rejected by the sequential test below. A batch with {bad} is accepted "
        f"with a probability of {100 * design.true_consumer_risk:.3g}% (the consumer's risk), and one with "
        f"{good} is rejected with a probability of {100 * design.true_producer_risk:.3g}% (the producer's "
        "risk), if failures are independent and repairs leave the failure rate unchanged."
    )


def _test_time(plan: BatchPlan) -> Iterator[str]:
    if plan.mtbf_norm:
        yield "The test time T is the sum of the operating hours of all machines, by their hour meters."
    else:
        yield "The test time T is the failures that the norm expects: the sum of each machine's rise in y(t)."
        if plan.norm.valid_to:
            yield f"Hours and failures past an age of {number(plan.norm.valid_to)} h are left out."
    first = "0 h" if plan.observed_from == "new" else "its first meter reading"
    yield f"Each machine's hours and failures count from {first} until it is retired."
    if plan.test_from:
        yield f"The test starts at {local_time(plan.test_from)}, and nothing earlier counts."
    yield "Between two readings, a machine is taken to have run its hours first and then to have stood."
    yield f"Dates and times are in the time zone {plan.timezone.key}."


def _failures(plan: BatchPlan) -> Iterator[str]:
    yield "Every failure counts, unless the parties exclude it and record the reason."
    if plan.exclude_causes:
        causes = ", ".join(f'"{each}"' for each in plan.exclude_causes)
        yield f"Failures with these causes, in any letter case, do not count: {causes}."
        wildcards = {"*": "any text", "?": "any one character", "[": "the start of a choice of characters"}
        yield from (
            f"There, {sign} stands for {words}." for sign, words in wildcards.items() if sign in causes
        )
    if plan.code_quiet_hours:
        yield (
            "Reports of one fault code on one machine are one failure until the machine has worked "
            f"{number(plan.code_quiet_hours)} h without that code."
        )
    if plan.same_failure_hours:
        yield (
            f"A report within {number(plan.same_failure_hours)} operating hours of a counted failure of the "
            "same machine is that same failure."
        )


def _decision(design: PlanReport) -> Iterator[str]:
    unit = ", h" * (design.unit == "hours")
    heads = ("Failures", f"Reject at or before T{unit}", f"Accept at T{unit}")
    rows = ("  ".join(map(str.rjust, row, map(len, heads))) for row in (heads, *boundary_rows(design)))
    yield (
        "The batch is accepted as soon as T reaches the accept value for the number of failures so far. It "
        "is rejected as soon as a failure comes at or before the reject value for the number that it makes. "
        f"The first of these decides, at the latest at T = {number(design.max_hours, 5)}{unit[1:]} or "
        f"{counted(design.max_failures, 'failure')}.\n\n" + "\n".join(rows)
    )


def _least_hours(plan: BatchPlan, design: PlanReport) -> Iterator[str]:
    if not plan.min_hours_per_machine:
        return
    # `sprt_path.overturns`, solved for T.
    odds = OVERTURNING * max(design.true_consumer_risk / max(design.true_producer_risk, 1e-12), 1)
    slope = _slope(design)
    hours, offset = number(plan.min_hours_per_machine), number(slope * log(odds) / log(plan.ratio))
    yield (
        f"The batch is not accepted until every machine in service has run {hours} h in the test. If T "
        "reaches an accept value before that, the test goes on, past the table's end if need be. The table's "
        "reject values then lapse, and failure number r rejects the batch if T is at most "
        f"{number(slope)} × r − {offset}. The batch is accepted once the machines have their hours and T is "
        f"at or past the accept value. {_past_the_end(design)} A machine that joins more than "
        f"{delay(plan.report_delay)} after an acceptance does not undo it. This paragraph can raise the "
        "producer's risk by a twentieth of itself, and does not raise the consumer's."
    )


def _by_period(design: PlanReport) -> Iterator[str]:
    yield (
        "Failures that are known only as a count for a period enter the test with its hours at its end. If "
        "that passes the table's end, the batch is rejected unless T has reached the accept value."
    )
    yield _past_the_end(design)


def _finality(plan: BatchPlan) -> Iterator[str]:
    if plan.report_delay_hours is None:
        yield (
            "An acceptance is final when every machine's hours up to it are in, and the records reach "
            f"{delay(plan.report_delay)} past the readings that it rests on, so that late failures are in."
        )
    else:
        later = f"{delay(plan.report_delay)} past it" if plan.report_delay else "up to it"
        yield f"No decision is final until every machine's hours are known {later}."
    yield (
        "A rejection is final only if it would stand had each machine whose hours are missing worked 24 h a "
        f"day. A machine that has sent no reading for {delay(plan.silence)} is not waited for. These waits "
        "end when the records are declared complete. No acceptance is final while records that may hold "
        "failures are lost or unreadable. If a record is corrected, the test is worked out again."
    )


def _slope(design: PlanReport) -> float:
    return accept_line(design, design.max_failures + 1) - design.max_hours


def _past_the_end(design: PlanReport) -> str:
    most = design.max_failures
    line = f"{number(design.max_hours)} + {number(_slope(design))} × (r − {most})"
    return f"For r failures, from {most} on, that value is {line}."

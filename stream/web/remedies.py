"""Gives each warning, hold and next step the links that do what it advises."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from stream.report.wording import with_hint
from stream.verdicts.holds import HOLD_OF_STEP
from stream.verdicts.status import NextStep
from stream.web.links import Links


class Remedy(NamedTuple):
    """A link that follows some advice."""

    words: str
    address: Callable[[Links, str], str]
    """From the batch's links and the one machine concerned, if only one is. Empty where there is no link."""
    writes: bool = True


def _form(words: str, action: str) -> Remedy:
    return Remedy(words, lambda links, machine: links.correction(action, machine=machine))


def _list(words: str, path: str, **parameters: str) -> Remedy:
    return Remedy(words, lambda links, _: links.to(path, **parameters), writes=False)


def _card(words: str, card: str, **parameters: str) -> Remedy:
    """A part of the machine's page. Several machines are each named with a link anyway."""
    return Remedy(words, lambda links, machine: machine and f"{links.machine(machine, **parameters)}#{card}")


def _tab(words: str, card: str) -> Remedy:
    return Remedy(words, lambda links, _: f"{links.parts()}#{card}", writes=False)


_ADD = Remedy("Add files", lambda links, _: links.to("/upload"))
_FILES = Remedy("Replace a file", lambda links, _: links.to("/imports"))
_PLAN = Remedy("Open the plan", lambda links, _: links.correction("plan"))
_PLAN_IF_OPEN = Remedy(_PLAN.words, lambda links, _: links.correction("plan") * links.replannable)
_NOTICES = Remedy("Open the notices", lambda links, _: f"{links.now.to('/history')}#declarations", False)
_SYSTEMS = Remedy("See the systems", lambda links, _: f"{links.overview()}#systems", False)
_FAILURES = Remedy(
    "Go through the failures", lambda links, machine: links.to("/failures", machine=machine), False
)
_READING, _RETIRE = _form("Enter a reading", "reading"), _form("Take a machine out of service", "retired")
_METER_CHANGE = _form("Record the new meter", "meter_change")
_VALUES = _card("Correct the meter values", "values")
_RANKING = _list("Compare the machines", "/machines", sort="relative_rate", order="desc")
_OUTLIERS = _list("See the machines", "/machines", show="outliers")

REMEDIES: dict[str, tuple[Remedy, ...]] = {
    "clock_ahead": (_ADD, _RETIRE, _card("Check its dates", "failures")),
    "events_due": (_ADD,),
    "evidence_lost": (_ADD, _NOTICES),
    "failure_outside_observation": (_READING, _PLAN_IF_OPEN),
    "failure_without_group": (_FILES,),
    "failure_without_system": (_list("See those failures", "/failures", show="no_system"), _FILES),
    "failures_begin_late": (_ADD,),
    "failures_cluster": (_FAILURES, _PLAN_IF_OPEN),
    "failures_end_early": (_ADD,),
    "failures_unmetered": (_READING, _FAILURES),
    "first_readings_due": (_ADD,),
    "flawed_detail": (_FILES,),
    "hours_due": (_ADD, _RETIRE),
    "id_conflict": (_FAILURES, _FILES),
    "machine_silent": (_ADD, _READING, _RETIRE),
    "machines_differ": (_RANKING,),
    "meter_restarted": (_METER_CHANGE,),
    "meter_rolled_over": (_METER_CHANGE,),
    "meter_stuck": (_VALUES, _FAILURES),
    "meter_unit": (_FILES, _VALUES),
    "min_hours": (_RETIRE,),
    "no_hours": (_ADD, _READING),
    "not_exponential": (_FAILURES,),
    "past_norm_range": (_PLAN,),
    "ran_after_retirement": (_card("Remove the retirement", "events"),),
    "reading_set_aside": (_card("Open those values", "values", show="set_aside"),),
    "records_refused": (_ADD, _NOTICES, Remedy("Dismiss them", lambda links, _: links.correction("dismiss"))),
    "used_meters": (_READING, _PLAN),
    "wrong_clock": (_card("Correct the dates", "failures"),),
    NextStep.SEND_HOURS: (_ADD,),
    NextStep.CHECK_REJECTION: (_list("See those failures", "/failures", show="test", sort="test_number"),),
    NextStep.BLAME_DESIGN: (_list("Print it for the maker", "/acceptance-report"),),
    NextStep.INSPECT_BOTH: (_OUTLIERS, _SYSTEMS),
    NextStep.INSPECT_SYSTEMS: (_SYSTEMS,),
    NextStep.FIND_CHANGE: (_list("See the latest failures", "/failures", order="desc"),),
    NextStep.TEST_AGAIN: (_PLAN,),
    NextStep.INSPECT_OUTLIERS: (_OUTLIERS,),
    NextStep.INSPECT_PARTS: (_SYSTEMS,),
}
"""By the code of a warning or a hold, or by a next step."""
_OF_SUBJECTS = {
    "part": (_tab("See the parts", "parts"),),
    "modification": (_tab("See the modifications", "modifications"),),
    "emerging": (_tab("See the machines that have it", "emerging"),),
}
_PLAN_HINTS = tuple(with_hint("", hint) for hint in ("test_from", "positions", "positions = 1"))


def remedies(about: str, links: Links, machines: Sequence[str]) -> list[tuple[str, str]]:
    """The words and the address of each link. A plan that the pages cannot change has words alone.

    Args:
        about: a key of `REMEDIES`, a `next_step_about`, or advice on a part or a fix, with its hint.
    """
    machine, found = machines[0] if len(machines) == 1 else "", []
    known = REMEDIES.get(HOLD_OF_STEP.get(about, about)) or _OF_SUBJECTS.get(about)
    for remedy in known or (_PLAN,) * about.endswith(_PLAN_HINTS):
        if remedy.writes and (links.at or not links.may_write):
            continue
        if remedy is _PLAN and not links.replannable:
            found.append(("Whoever runs this service can change the plan", ""))
        elif address := remedy.address(links, machine):
            found.append((remedy.words, address))
    return found

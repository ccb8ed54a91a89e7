"""The files in examples/remedy tell their story when their rows come as events."""

import csv

from stream.config.file import load_config
from tests.support.core import Service
from tests.support.paths import ROOT

FOLDER = ROOT / "examples" / "remedy"


def events_of(name, kind):
    with (FOLDER / f"{name}.csv").open() as file:
        return [{"type": kind, "time": row.pop("date"), **row} for row in csv.DictReader(file)]


def test_a_rejection_the_part_behind_it_and_a_retrofit_that_works():
    service, failures = Service(load_config(FOLDER / "plan.toml")), events_of("failures-1", "failure")
    first = service.send([*events_of("readings-1", "reading"), *failures]).report()
    assert (first.sequential.verdict, first.sequential.confirmed) == ("reject", True)
    pump = first.parts[0]
    assert (pump.part, pump.verdict, pump.wears_out) == ("hydraulic pump", "missed", True)
    assert pump.failures == sum(each["part"] == pump.part for each in failures)
    assert first.next_step_about == "part" and first.modifications == ()

    later = [*events_of("readings-2", "reading"), *events_of("failures-2", "failure")]
    second = service.send([*later, *events_of("retrofit", "modification")]).report()
    (fix,) = second.modifications
    assert (fix.verdict, fix.modified_count, fix.to_modify_count) == ("worked", 12, 12)
    assert second.next_step_about == "modification"

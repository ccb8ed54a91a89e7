"""Whatever columns come together, a table is read or refused, and answering its questions comes to an end."""

import random

import pytest

from stream.config.file import Config
from stream.errors import InputError
from stream.sources.evaluation import judge
from stream.sources.importer import Importer
from stream.sources.questions import QuestionsError
from stream.sources.read_options import ReadOptions
from stream.sources.reader_types import MemoryTable

DATES = ["2026-01-05", "2026-02-01", "13/02/2026", "03/04/2026", "2026-03-01T08:00Z", "2026-03", ""]
AMOUNTS = ["0", "8", "120", "450", "1,250", "2000", "", "n/a"]
FLAGS = ["0", "1", "1", "yes", "no", ""]
SLOTS = [
    (0.95, ["Machine", "Machine", "Unit", "System", "id", "Kone"], ["A1", "B2", "C3"]),
    (0.7, ["Date", "Month", "Time", "Datum", "To", "In service", "Delivered"], DATES),
    (0.1, ["From", "Out of service", "Created on"], DATES),
    (0.8, ["Hours", "Hours worked", "TBF", "Hours since last change", "Age", "Value", "End hours"], AMOUNTS),
    (0.15, ["Start hours", "Duration", "Cost", "Repair time", "Year"], AMOUNTS),
    (0.3, ["Failures", "Cumulative failures", "Frequency", "count"], ["0", "1", "3", ""]),
    (0.3, ["Event", "Work type", "Status", "Reason"], ["CM", "PM", "ZK", "start", "stop", "CAN", "1", ""]),
    (0.4, ["Censor", "Failed", "Void", "Deleted", "Preventive", "Censored", "Valid", "Event"], FLAGS),
    (0.15, ["UOM", "Meter name", "Measuring point"], ["h", "km", "min", "Engine hours", "301", ""]),
    (0.3, ["Component", "Work order", "Fault code", "Batch"], ["pump", "belt", "7", ""]),
    (0.4, ["Tunnit", "Luku"], [*AMOUNTS, "900+"]),
    (0.3, ["Rikki", "Laji"], ["0", "1", "002", "x", "km", "J-4001", "PM-12", "BD-13", ""]),
    (0.15, ["Alku", "Start time"], ["06:00", "14:00", "23:59", ""]),
    (0.3, ["Part", "Part name", "Retrofit"], ["pump", "belt", "7", ""]),
    (0.15, ["Position", "Name", "Location"], ["left", "right", ""]),
    (0.15, ["Type"], ["failure", "replacement", "modification", "PM", "reading"]),
    (0.15, ["Loppu"], ["06:00", "14:00", "24:00", "x"]),
]
OPTIONS = [("hours_per_day", "8"), ("timezone", "Europe/Berlin"), ("start", "2026-01-01"), ("batch", "b")]
CONFIG = Config().overridden(mtbf_norm=70, observed_from="first_reading")


def any_table(chance, name):
    columns = [
        (chance.choice(titles), chance.sample(values, chance.randint(1, min(4, len(values)))))
        for share, titles, values in SLOTS
        if chance.random() < share
    ]
    rows = [[chance.choice(values) for _, values in columns] for _ in range(chance.randint(1, 6))]
    return MemoryTable(name, [title for title, _ in columns], rows)


def answer_all(seed):
    """True if it came to reports."""
    chance = random.Random(seed)
    tables = [any_table(chance, name) for name in chance.sample(["log", "failures", "assets"], 1 + seed % 2)]
    settings = [each for each in OPTIONS if chance.random() < 0.3]
    for _ in range(12):
        try:
            inputs = Importer(tables, True, ReadOptions(tuple(settings)).check(), asks_of_codes=True)
            return all(snapshot.report() for snapshot in judge(inputs, CONFIG))
        except QuestionsError as error:
            closed = [[one for one in each.answers if not one.is_open] for each in error.questions]
            if not all(closed):
                return False
            chosen = map(chance.choice, closed)
            answers = [setting for each in chosen for setting in each.settings]
            assert not set(answers) <= set(settings), (seed, tables, settings, error)
            settings += answers
        except InputError:
            return False
    pytest.fail(f"the questions do not end: {seed} {tables} {settings}")


def test_any_table():
    assert sum(map(answer_all, range(300))) > 150

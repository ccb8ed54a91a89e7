"""Files as a depot exports them month after month, with the changes that they go through."""

import json

from click.testing import CliRunner

from stream.cli.main import main
from tests.support.paths import ROOT

SKIDDERS = (ROOT / "examples" / "skidders.csv").read_text()
# One date is corrected and one failure is deleted, which leaves four.
CORRECTED = SKIDDERS.replace("2026-03-04 15:10", "2026-03-05 15:10").replace(
    "TB-01,2026-03-11 10:05,failure,57,hydraulics\n", ""
)
ORDER_TITLES = "Machine,Date,Work order,Type,Status,System,Cost\n"
METER_TITLES = "Machine,Date,Hour meter\n"


def meters(*months, machines=("A", "B"), day_first=False):
    """Each machine works 4 h a day, and is read on four days of each month."""
    return METER_TITLES + "".join(
        f"{name},{f'{day:02}/{month:02}/2026' if day_first else f'2026-{month:02}-{day:02}'} 18:00,"
        f"{4 * (28 * month + day)}\n"
        for month in months
        for day in (1, 4, 8, 12)
        for name in machines
    )


def orders(*months, machines=("A", "B")):
    """Three breakdowns in each month. Every depot numbers its orders in the same way."""
    return ORDER_TITLES + "".join(
        f"{machines[day % 2]},2026-{month:02}-{day:02} 09:00,W{month}{day:02},Breakdown,Closed,engine,100\n"
        for month in months
        for day in (3, 6, 10)
    )


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def written(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return [folder / name for name in files]


def evaluated(folder, files, *options, batch="b"):
    """The report of `evaluate`, which knows nothing of imports but these files."""
    plan = ["--batch", batch, "--mtbf-norm", 70, "--observed-from", "first_reading", "--json"]
    result = run("evaluate", *written(folder / "evaluated", files), *plan, *options)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["batches"][batch]

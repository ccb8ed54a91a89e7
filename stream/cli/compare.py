"""The `fleetverdict compare` command, which tests whether one batch fails less often than another."""

from dataclasses import asdict, replace

import click

from stream.cli.file_options import TerminalImporter
from stream.cli.ledger_options import ledger_options
from stream.cli.number_types import two_sided_option
from stream.cli.output import console, json_option, print_json, table
from stream.config.file import Config
from stream.errors import InputError
from stream.report.wording import figure, some_of
from stream.sources.ledger_sink import DEFAULT_BATCH
from stream.sources.life_data import load_histories, usable
from stream.stats.history import evenly_picked
from stream.stats.two_sample import Comparison, compare_batches
from stream.timeline.life_data import LifeData
from stream.verdicts.analysis import rows
from stream.verdicts.subsystems import history_of, shared_machines

ROWS_FOR_PEOPLE = 10


@click.command()
@click.option("--batches", nargs=2, metavar="FIRST SECOND", help="Needed where the files hold more than two.")
@two_sided_option
@json_option
@ledger_options
def command(
    inputs: TerminalImporter,
    config: Config,
    batches: tuple[str, str] | None,
    confidence: float,
    as_json: bool,
) -> None:
    """Test whether one batch fails less often than another at the same ages.

    \b
    Examples:
      fleetverdict compare last-year.csv this-year.csv
      fleetverdict compare history.csv --batches 2025 2026
    """
    histories = _histories(inputs, config)
    names = _pair(batches, list(histories))
    _check_apart(names, *(histories[name] for name in names))
    first, second = (history_of(usable(name, histories[name])) for name in names)
    result = compare_batches(first, second, confidence)
    totals = [
        {
            "batch": name,
            "machines": history.end_hours.size,
            "operating_hours": float(history.hours.sum()),
            "failures": history.failure_hours.size,
        }
        for name, history in zip(names, (first, second), strict=True)
    ]
    better = {"first": names[0], "second": names[1], None: None}[result.better]
    sentence, curve = _sentence(result, names, confidence), rows(vars(result.curve))
    tests = {"constant": result.constant, "linear": result.linear}
    if as_json:
        print_json(
            {
                "first": totals[0],
                "second": totals[1],
                "better": better,
                "sentence": sentence,
                "confidence": confidence,
                "rate_ratio": result.rate_ratio,
                "oldest_hours": result.oldest_hours,
                "tests": {weight: asdict(test) for weight, test in tests.items()},
                "difference": curve,
            }
        )
        return

    sizes = table("Batch", "Machines", "Hours", "Failures")
    for total in totals:
        name, machines, hours, failures = total.values()
        sizes.add_row(str(name), f"{machines:,}", f"{hours:,.0f}", f"{failures:,}")
    scores = table("Weight of ages", "χ²", "p for many machines", "Cautious p")
    for weight, test in tests.items():
        chi_squared = "–" if test.chi_squared is None else f"{test.chi_squared:.4g}"
        scores.add_row(weight, chi_squared, figure(test.p_value), figure(test.cautious_p_value))
    gaps = table("Age, h", *(f"Batch {name}" for name in names), "Difference", "from", "to", text_columns=0)
    for at in evenly_picked(len(curve), ROWS_FOR_PEOPLE):
        gaps.add_row(*(figure(value) for column, value in curve[at].items() if column != "se"))
    screen = console()
    screen.print(sentence, "", sizes, "", scores, sep="\n")
    if curve:
        screen.print(f"\nFailures per machine, with {confidence * 100:g}% limits at each age alone:", gaps)


def _histories(inputs: TerminalImporter, config: Config) -> dict[str, LifeData]:
    """Each batch's life data. Two files that name no batch are a batch each."""
    histories = load_histories(inputs, config)
    if list(histories) != [DEFAULT_BATCH] or len(inputs.paths) != 2:
        return histories
    return {
        str(path): evidence
        for path in inputs.paths
        for evidence in load_histories(replace(inputs, paths=[path]), config).values()
    }


def _pair(asked: tuple[str, str] | None, found: list[str]) -> tuple[str, str]:
    if len(found) < 2:
        raise InputError(
            f"two batches are needed, and the files hold {f'only {found[0]!r}' if found else 'none'}; give "
            "each row its batch in a `batch` column, or name each batch's machines in --config"
        )
    if asked is None:
        if len(found) > 2:
            raise InputError(f"the files hold {some_of(found)}; choose two with --batches FIRST SECOND")
        return found[0], found[1]
    for name in asked:
        if name not in found:
            raise InputError(f"the files hold no batch {name!r}; they hold {some_of(found)}")
    if asked[0] == asked[1]:
        raise InputError(f"--batches names {asked[0]!r} twice")
    return asked


def _check_apart(names: tuple[str, str], first: LifeData, second: LifeData) -> None:
    """Refuse batches that share hours.

    The test takes the batches to be independent, so no hour may be in both.
    """
    if shared := shared_machines(first, second):
        raise InputError(
            f"{some_of(shared)} would count the same hours in both {names[0]!r} and {names[1]!r}, "
            "which makes the "
            "later batch look better than it is. Give --observed-from first_reading, "
            "so that each batch has only "
            "the hours that it recorded, and keep each reading in one batch. If they are different machines, "
            "give them different names"
        )


def _sentence(result: Comparison, names: tuple[str, str], confidence: float) -> str:
    first, second = names
    level = f"at {confidence * 100:g}% confidence"
    if result.better is None:
        sentence = f"Neither batch is better beyond chance, {level}. That does not show them to be equal."
    else:
        better, worse = names if result.better == "first" else (second, first)
        early = result.constant.cautious_p_value >= (1 - confidence) / 2
        where = " early in life; over all ages together the gap may be chance" if early else ""
        sentence = f"Batch {better} is better than batch {worse}, {level}: it fails less often{where}."
    if result.rate_ratio:
        sentence += (
            f" Up to {figure(result.oldest_hours)} h, batch {first} fails {figure(result.rate_ratio)} times "
            f"as often as batch {second}."
        )
    return sentence

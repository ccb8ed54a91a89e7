"""The `fleetverdict life` command, which fits a Weibull law to a plain table of lives."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from stream.cli.output import console, json_option, note, print_json, table
from stream.cli.read_options import Command, parsed_option
from stream.config.inputs import OPTIONS
from stream.report.life_table import FittedLife
from stream.report.wording import figure
from stream.sources.lives.columns import FIELDS
from stream.sources.lives.figures import UNNAMED
from stream.sources.lives.table import RECIPE_OPTIONS, LifeOptions, read_lives
from stream.sources.read_options import options_of
from stream.verdicts.life_report import between, check_specification


def _pairs(texts: Sequence[str]) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise ValueError(f"{wrong[0]!r} should have the form NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in (text.rpartition("=") for text in texts)}


def _recipe_options(command: Command) -> Command:
    for name in reversed(RECIPE_OPTIONS):
        metavar, text = OPTIONS[name]
        metavar, text = metavar.rpartition("]")[2], str(text).removesuffix(" [default: all]")
        command = click.option(f"--{name}", metavar=metavar, help=text, multiple=True)(command)
    return command


@click.command("life")
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@click.option("--b10", type=float, metavar="AGE", help="The specified age by which a tenth fail.")
@click.option("--cost-ratio", type=float, metavar="K", help="A failure's cost over a planned replacement's.")
@json_option
@click.option("--unit", metavar="NAME", help="What to call the unit of the ages, such as h or km.")
@parsed_option("--column", "FIELD=NAME", _pairs, f"Of {', '.join(FIELDS)}.", multiple=True)
@parsed_option("--value", "TEXT=KIND", _pairs, "What a code marks: failure or suspension.", multiple=True)
@click.option("--kind", metavar="failure", help="Every part failed, in a table with no column to say so.")
@click.option("--skip-rows", metavar="N,...", default="", help="The rows that hold no lives, or none.")
@_recipe_options
def command(
    path: Path,
    b10: float | None,
    cost_ratio: float | None,
    as_json: bool,
    unit: str | None,
    column: dict[str, str],
    value: dict[str, str],
    kind: str | None,
    skip_rows: str,
    **keys: Any,
) -> None:
    """Fit a Weibull law to a table of lives, and give the B10 life and the best replacement age.

    Each row has an age, in any unit, and says whether the part failed then or was still working. It may
    also have the age at which observation began (entry), a count of like parts, and the part's name or
    the mode in which it failed.

    \b
    Example:
      fleetverdict life lives.csv --b10 2000 --cost-ratio 5
    """
    check_specification(b10, cost_ratio)
    lives = read_lives(path, LifeOptions(options_of(keys).recipe(), column, value, kind, unit, skip_rows))
    for line in lives.notes:
        note(line)
    fits = lives.fitted(b10, cost_ratio)
    if as_json:
        print_json({"parts": [each.model_dump(mode="json") for each in fits]})
    else:
        _print(fits, f", {lives.unit}" if lives.unit else "")


def _print(fits: Sequence[FittedLife], in_unit: str) -> None:
    named = [each.part for each in fits] != [UNNAMED]
    titles = (
        "Failures",
        "Suspensions",
        "Shape",
        "95% limits",
        f"Scale{in_unit}",
        f"B10{in_unit}",
        "95% limits",
    )
    rows = table(*["Part"] * named, *titles, text_columns=named)
    for each in fits:
        shape, b10 = (
            ("–", "–")
            if each.reason
            else (between(each.shape_lower, each.shape_upper), between(each.b10_lower, each.b10_upper))
        )
        figures = figure(each.shape), shape, figure(each.scale), figure(each.b10), b10
        rows.add_row(*[each.part] * named, f"{each.failures:,}", f"{each.suspensions:,}", *figures)
    output = console()
    output.print(rows)
    for each in fits:
        output.print(f"\n{f'{each.part}: ' * named}{each.sentence}")
        for line in each.notes:
            output.print(f"  {line}")
        if each.replacement_ages and each.cost_ratio is None:
            ages = table("Cost ratio", f"Replace at{in_unit}", "Estimated saving", text_columns=0)
            for age in each.replacement_ages:
                saving = "under 1%" if age.saving is None else f"{age.saving:.0%}"
                ages.add_row(figure(age.cost_ratio), figure(age.hours), saving)
            output.print()
            output.print(ages)

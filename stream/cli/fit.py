"""The `fleetverdict fit` command, which fits norm curves to a fleet's history."""

import json
from dataclasses import asdict

import click

from stream.cli.file_options import TerminalImporter
from stream.cli.ledger_options import ledger_options
from stream.cli.number_types import HOURS, MEAN_FAILURES, two_sided_option
from stream.cli.output import console, json_option, print_json, table
from stream.config.file import Config
from stream.config.norms import NormCurve
from stream.errors import InputError
from stream.report.wording import counted, figure, some_of
from stream.sources.life_data import load_histories, usable
from stream.stats.curve import IntervalEstimate
from stream.verdicts.fitting import FleetFit, Method, fit_fleet, norm_from

DEFAULT_CONTROL_HOURS = 3000.0


@click.command()
@click.option("--only", multiple=True, metavar="BATCH", help="Fit this batch; repeat to pool. [default: all]")
@click.option(
    "--method",
    type=click.Choice(["likelihood", "least-squares"]),
    default="likelihood",
    show_default=True,
    help="Which of the two fits becomes the norm.",
)
@click.option("--failures", type=MEAN_FAILURES, help="Specified per machine by the control age.")
@click.option("--control-hours", type=HOURS, help="The control age of --failures. [default: 3000]")
@click.option("--valid-to", type=HOURS, help="Fit the ages up to this. [default: the oldest seen]")
@click.option("--interval-hours", type=HOURS, default=300.0, show_default=True, help="For least squares.")
@two_sided_option
@json_option
@ledger_options
def command(
    inputs: TerminalImporter,
    config: Config,
    only: tuple[str, ...],
    method: Method,
    failures: float | None,
    control_hours: float | None,
    valid_to: float | None,
    interval_hours: float,
    confidence: float,
    as_json: bool,
) -> None:
    """Fit y = a·t² + b·t failures per machine by age t, for the machine, each system and each group.

    The output is TOML, with the statistics as comments. Paste its last line into a batch's table.

    \b
    Examples:
      fleetverdict fit history.csv
      fleetverdict fit history.csv --failures 80.7 --control-hours 3000
    """
    if control_hours and not failures:
        raise InputError("--control-hours needs --failures, the count that is specified by that age")
    histories = load_histories(inputs, config)
    if missing := [name for name in only if name not in histories]:
        raise InputError(f"the files hold no batch {missing[0]!r}; they hold {some_of(list(histories))}")
    names = sorted(set(only or histories))
    specified = (failures, control_hours or DEFAULT_CONTROL_HOURS) if failures else None
    fit = fit_fleet(
        [usable(name, histories[name]) for name in names],
        confidence=confidence,
        interval_hours=interval_hours,
        valid_to=valid_to,
        valid_at_least_to=specified[1] if specified else 0,
    )
    norm, notes = norm_from(fit, method, specified)
    if as_json:
        chosen = {"method": method, "norm_curve": norm.model_dump(), "toml": _toml(norm), "notes": notes}
        print_json({"batches": names, **asdict(fit), **chosen})
        return
    origin = f"The norm is the {method} fit"
    if specified:
        origin += f", with a set so that a machine has {specified[0]:g} failures by {specified[1]:,g} h"
    for line in [*_statistics(fit, names), "", f"{origin}.", *notes]:
        click.echo(f"# {line}".rstrip())
    click.echo(_toml(norm))


def _statistics(fit: FleetFit, batches: list[str]) -> list[str]:
    scopes = {
        "machine": fit.machine,
        **{f"system {name}": scope for name, scope in fit.systems.items()},
        **{f"group {name}": scope for name, scope in fit.groups.items()},
    }
    poisson = table("Scope", "Failures", "a·10⁶", "from", "to", "b·10³", "from", "to")
    classical = table("Scope", "a·10⁶", "b·10³", "R", "F", "t of a", "t of b")
    for name, scope in scopes.items():
        poisson.add_row(name, f"{scope.failures:,}", *_scaled(scope.a, 1e6), *_scaled(scope.b, 1e3))
        if line := scope.least_squares:
            tests = map(figure, (line.f_statistic, line.t_a, line.t_b))
            classical.add_row(
                name, figure(line.a * 1e6), figure(line.b * 1e3), f"{line.correlation:.4f}", *tests
            )
    screen = console()
    screen.width -= len("# ")
    with screen.capture() as captured:
        screen.print(
            f"{some_of(batches)}: {counted(fit.machines, 'machine')}, {figure(fit.operating_hours)} h "
            f"of work at ages from {figure(fit.youngest_hours)} to {figure(fit.oldest_hours)} h."
        )
        screen.print(f"\nBy Poisson likelihood, with {fit.confidence * 100:g}% limits:", poisson)
        if classical.row_count:
            screen.print("\nBy least squares on the cumulative means (R, F and t overstate the certainty):")
            screen.print(classical)
    return captured.get().splitlines()


def _scaled(limits: IntervalEstimate, factor: float) -> list[str]:
    return [figure(round(value * factor, 9) + 0.0) for value in (limits.estimate, limits.lower, limits.upper)]


def _toml(norm: NormCurve) -> str:
    """The curve as an inline TOML table, which must be one line.

    A name's JSON string is a TOML string too.
    """

    def inline(pairs: list[str]) -> str:
        return f"{{ {', '.join(pairs)} }}"

    pairs = [f"a = {norm.a!r}", f"b = {norm.b!r}", f"valid_to = {norm.valid_to!r}"]
    for key, curves in (("systems", norm.systems), ("groups", norm.groups)):
        parts = [
            f"{json.dumps(name, ensure_ascii=False)} = {{ a = {curve.a!r}, b = {curve.b!r} }}"
            for name, curve in curves.items()
        ]
        if parts:
            pairs.append(f"{key} = {inline(parts)}")
    return f"norm_curve = {inline(pairs)}"

"""The `fleetverdict plan` command, which designs a sequential test (SPRT)."""

import json
import tomllib
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError
from rich.table import Table

from stream.cli.output import console, json_option, print_json, table
from stream.config.batch import BatchPlan
from stream.config.error_messages import explain
from stream.config.file import load_config
from stream.errors import InputError
from stream.report.plan import PlanStudy
from stream.report.wording import counted, figure, some_of
from stream.verdicts.clause import boundary_rows
from stream.verdicts.plans import study_plan

_TITLES = {"wald": "Wald's sequential test", "exact": "Exact sequential test", "table": "Typed test plan"}
_MACHINE_ROWS = 30


@click.command("plan")
@click.option("--mtbf-norm", type=float, metavar="HOURS", help="The MTBF that should be rejected.")
@click.option(
    "--mtbf-accept", type=float, metavar="HOURS", help="The MTBF that should pass.  [default: 1.64 x norm]"
)
@click.option("--producer-risk", type=float, metavar="P", help="Of rejecting a good batch.  [default: 0.2]")
@click.option("--consumer-risk", type=float, metavar="P", help="Of accepting a bad batch.  [default: 0.2]")
@click.option(
    "--plan",
    "choice",
    metavar="wald|exact|TABLE",
    help="Wald's classical lines; the shortest plan with exactly these risks; or a table in multiples of "
    "the norm, by failure count from 0.  [default: exact if a risk is given, else wald]",
)
@click.option("--max-failures", type=int, metavar="N", help="End an exact plan by this failure.")
@click.option("--max-hours", type=float, metavar="HOURS", help="End an exact plan by these pooled hours.")
@click.option("--norm-curve", metavar="PRESET", help="A preset norm curve, TB-1M or TDT-55A.")
@click.option("--min-hours-per-machine", type=float, metavar="HOURS", help="Before an acceptance.")
@click.option(
    "--observed-from",
    type=click.Choice(["new", "first_reading"]),
    help="Where each machine's hours begin to count.  [default: new]",
)
@click.option("--test-from", metavar="DATE", help="When the test starts.")
@click.option("--timezone", metavar="ZONE", help="That of the contract's dates.  [default: UTC]")
@click.option("--report-delay-hours", type=float, metavar="HOURS", help="How late failures are reported.")
@click.option(
    "--exclude-cause", "exclude_causes", multiple=True, metavar="PATTERN", help="A cause that does not count."
)
@click.option("--clause", is_flag=True, help="Print only the acceptance clause, to paste into a contract.")
@click.option(
    "--machines",
    type=click.IntRange(1, 200_000),
    default=4,
    metavar="N",
    help="Show hours per machine for 1 to N machines.  [default: 4]",
)
@click.option(
    "--config", "path", type=click.Path(path_type=Path), help="Start from a plan in this TOML file."
)
@click.option("--batch", metavar="NAME", help="The batch in --config, if it has several.")
@json_option
def command(
    choice: str | None,
    machines: int,
    path: Path | None,
    batch: str | None,
    as_json: bool,
    clause: bool,
    **keys: Any,
) -> None:
    """Design a sequential test: its boundaries, true risks, duration and acceptance clause.

    \b
    Examples:
      fleetverdict plan --mtbf-norm 70 --machines 2
      fleetverdict plan --mtbf-norm 70 --plan exact --consumer-risk 0.1
      fleetverdict plan --mtbf-norm 100 --mtbf-accept 200 \\
        --plan '{accept = [1.72, 3.1, 4.5], reject = [0, 0, 0]}'
    """
    keys |= {"plan": _read_choice(choice), "exclude_causes": keys["exclude_causes"] or None}
    if path is None and batch is not None:
        raise InputError("--batch needs --config")
    study = study_plan(_configured(path, batch, keys) if path else _from_options(keys), machines)
    if as_json:
        print_json(study.model_dump(mode="json"))
        return
    if not clause:
        _print(study)
        click.echo("\nFor the contract (--clause prints only this):\n")
    click.echo(study.clause)


def _read_choice(text: str | None) -> object:
    if text is None:
        return None
    if text.strip().lower() in ("wald", "exact"):
        return text.strip().lower()
    try:
        choice = json.loads(text) if '":' in text.replace(" ", "") else tomllib.loads(f"x = {text}")["x"]
    except (ValueError, RecursionError):
        choice = None
    if not isinstance(choice, dict):
        raise InputError(
            f"--plan must be wald, exact or a table such as '{{accept = [1.72, 3.1, 4.5], "
            f"reject = [0, 0, 0]}}', not {text[:60]!r}"
        )
    return choice


def _from_options(keys: dict[str, Any]) -> BatchPlan:
    if keys["mtbf_norm"] is None and keys["norm_curve"] is None:
        raise InputError("give --mtbf-norm HOURS, or --config")
    try:
        given = {name: value for name, value in keys.items() if value is not None}
        return BatchPlan(**{"observed_from": "new", **given})
    except ValidationError as error:
        raise InputError(explain(error, BatchPlan)) from None


def _configured(path: Path, batch: str | None, keys: dict[str, Any]) -> BatchPlan:
    config = load_config(path).overridden(**keys)
    names = list(config.batches)
    if batch is None and len(names) > 1:
        raise InputError(f"{path} has several batches; choose one with --batch: {some_of(names)}")
    if batch is not None and batch not in names:
        raise InputError(f"{path} has no [batches.{batch}]; it has {some_of(names) or 'only [defaults]'}")
    return config.plan_to_design(batch or next(iter(names), ""))


def _print(study: PlanStudy) -> None:
    unit = "h" if study.unit == "hours" else "expected failures"
    if study.unit == "hours":
        good, bad = f"an MTBF of {figure(study.mtbf_accept)} h", f"{figure(study.mtbf_norm)} h"
    else:
        good, bad = f"1/{study.discrimination_ratio:g} of the norm's failures", "the norm itself"
    out = console()
    out.print(f"{_TITLES[study.kind]}: {good} should pass, and {bad} should be rejected.")
    out.print(
        f"It takes {figure(study.expected_hours_good)} {unit} on average for a good batch and "
        f"{figure(study.expected_hours_bad)} for a bad one, all machines together. "
        f"It ends by {figure(study.max_hours)} {unit} or {counted(study.max_failures, 'failure')}."
    )
    for rows in (_risks(study), _boundaries(study, unit), _characteristic(study, unit), _shares(study, unit)):
        out.print()
        out.print(rows)
    excess = max(
        study.true_producer_risk - study.producer_risk, study.true_consumer_risk - study.consumer_risk
    )
    if study.kind == "wald" and excess > 0:
        out.print("\nA true risk is above the one requested. --plan exact holds both.")


def _risks(study: PlanStudy) -> Table:
    rows = table("Risk", "Requested", "True")
    for name, requested, true in (
        ("Producer's: a good batch is rejected", study.producer_risk, study.true_producer_risk),
        ("Consumer's: a bad batch is accepted", study.consumer_risk, study.true_consumer_risk),
    ):
        rows.add_row(name, f"{requested:.2%}", f"{true:.2%}")
    return rows


def _boundaries(study: PlanStudy, unit: str) -> Table:
    rows = table("Failures", f"Reject at or before, {unit}", f"Accept at, {unit}", text_columns=0)
    for row in boundary_rows(study):
        rows.add_row(*row)
    return rows


def _characteristic(study: PlanStudy, unit: str) -> Table:
    rows = table("True MTBF, h", "Times the norm", "Accepted", f"Expected length, {unit}", text_columns=0)
    for point in study.operating_characteristic:
        rows.add_row(
            figure(point.mtbf),
            f"{point.multiple_of_norm:.2f}",
            f"{point.accept_probability:.1%}",
            figure(point.expected_hours),
        )
    return rows


def _shares(study: PlanStudy, unit: str) -> Table:
    rows = table(
        "Machines",
        f"Each, with no failure, {unit}",
        "Expected, good",
        "Expected, bad",
        "Longest",
        text_columns=0,
    )
    most = len(study.hours_per_machine)
    for share in study.hours_per_machine:
        is_round = len(str(share.machines).rstrip("0")) == 1
        if most <= _MACHINE_ROWS or is_round or share.machines == most:
            lengths = (
                share.shortest_hours,
                share.expected_hours_good,
                share.expected_hours_bad,
                share.max_hours,
            )
            rows.add_row(f"{share.machines:,}", *map(figure, lengths))
    return rows

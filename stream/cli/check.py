"""`fleetverdict check`."""

from pathlib import Path

import click

from stream.cli.output import console, table
from stream.config.file import load_config
from stream.config.service import resolve_settings
from stream.report.wording import figure, some_of
from stream.verdicts.fleet import check_plans
from stream.verdicts.plans import design_plan


@click.command("check")
@click.option("--config", "path", required=True, type=click.Path(path_type=Path), help="The TOML file.")
def command(path: Path) -> None:
    """Validate a configuration and the FLEETVERDICT_* variables, and show each batch's plan.

    \b
    Example:
      fleetverdict check --config fleet.toml
    """
    config = load_config(path)
    resolve_settings(config.service)
    rows = table(
        "Batch",
        "Machines",
        "Observed from",
        "Plan",
        "MTBF norm, h",
        "Norm curve",
        "True risks",
        text_columns=4,
    )
    for name, plan in check_plans(config).items():
        design, curve = design_plan(plan), plan.norm_curve
        rows.add_row(
            name or "(any other)",
            some_of(config.batches[name].machines if name else (), 3) or "–",
            plan.observed_from,
            design.kind,
            figure(plan.mtbf_norm),
            f"{curve.a:g} t² + {curve.b:g} t" if curve else "–",
            f"{design.true_producer_risk:.1%}, {design.true_consumer_risk:.1%}",
        )
    console().print(rows)
    click.echo(f"\n{path} is valid.")

"""The `fleetverdict forecast` command, which forecasts failures, spares and cost, or backtests that."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import click
import numpy as np

from stream.cli.file_options import TerminalImporter
from stream.cli.forecast_tables import print_backtests, print_forecasts
from stream.cli.ledger_options import ledger_options
from stream.cli.number_types import NumberRange
from stream.cli.output import json_option, note, print_json
from stream.config.batch import BatchKeys
from stream.config.file import Config
from stream.errors import InputError
from stream.ledger.ledger import Ledger
from stream.report.backtest import Backtest
from stream.report.wording import some_of
from stream.sources.life_data import keys_of, observed, usable
from stream.stats.history import Floats
from stream.timeline.life_data import LifeData
from stream.verdicts.assessment import evidence_until
from stream.verdicts.backtest import backtest_by_age, backtest_by_date, score
from stream.verdicts.forecast import Workload, describe, total, workload
from stream.verdicts.subsystems import history_of
from stream.verdicts.utilisation import PARKED_AFTER_DAYS, hours_per_day, out_of_service

WINDOWS_IN_AGES = 10
"""Without dates or planned hours, a backtest's window is this share of the ages seen."""
_ALL = ""


@dataclass(frozen=True)
class _Batch:
    ledger: Ledger
    keys: BatchKeys
    evidence: LifeData


class _Planned(click.ParamType):
    name = "[NAME=]HOURS"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, hours = value.rpartition("=")
        return name.strip(), NumberRange(click.FloatRange(0, 1e9)).convert(hours, param, ctx)


@click.command("forecast")
@click.option(
    "--days",
    type=NumberRange(click.FloatRange(0.001, 3660)),
    help="How far to look ahead. [default: forecast_days, or 90]",
)
@click.option(
    "--planned-hours",
    type=_Planned(),
    multiple=True,
    metavar="[NAME=]HOURS",
    help="The hours that each machine in use will work, in place of its recent use. "
    "With a NAME, for that batch or machine alone; repeat for several.",
)
@click.option("--only", multiple=True, metavar="BATCH", help="This batch; repeat for several. [default: all]")
@click.option("--backtest", is_flag=True, help="Forecast from earlier dates, and say how often that held.")
@json_option
@ledger_options
def command(
    inputs: TerminalImporter,
    config: Config,
    days: float | None,
    planned_hours: tuple[tuple[str, float], ...],
    only: tuple[str, ...],
    backtest: bool,
    as_json: bool,
) -> None:
    """Forecast the coming failures, spares and cost of each batch, and of all together. No norm is needed.

    \b
    Examples:
      fleetverdict forecast history.csv --observed-from new --days 180
      fleetverdict forecast ages.csv --planned-hours 500 --planned-hours T-17=0
      fleetverdict forecast history.csv --observed-from new --backtest
    """
    planned = dict(planned_hours)
    if len(planned) < len(set(planned_hours)):
        raise InputError("--planned-hours gives two different numbers for the same machines")
    batches = _load(inputs, config, only)
    horizons = {days or batch.keys.forecast_days for batch in batches.values()}
    if len(horizons) > 1:
        raise InputError("the batches differ in forecast_days, so they have no total; give --days")
    (days,) = horizons
    if backtest:
        _backtest(batches, days, planned, as_json)
    else:
        _forecast({name: batch.evidence for name, batch in batches.items()}, days, planned, as_json)


def _load(inputs: TerminalImporter, config: Config, only: tuple[str, ...]) -> dict[str, _Batch]:
    ledgers = inputs.ledgers(config, config.keys_for)
    if not ledgers:
        raise InputError("the files hold no events")
    if unknown := [name for name in only if name not in ledgers]:
        raise InputError(f"the files hold no batch {unknown[0]!r}, only {some_of(list(ledgers))}")
    batches = {}
    for name in only or ledgers:
        keys = keys_of(name, inputs, config)
        batches[name] = _Batch(ledgers[name], keys, usable(name, observed(ledgers[name], keys, inputs)))
    return batches


def _forecast(batches: Mapping[str, LifeData], days: float, planned: dict[str, float], as_json: bool) -> None:
    machines = {machine for evidence in batches.values() for machine in evidence.machines}
    for name in planned.keys() - {_ALL}:
        if (name in batches) == (name in machines):
            known = "both a batch and a machine" if name in batches else "no batch and no machine"
            raise InputError(f"--planned-hours names {name!r}, which is {known} in the files")
    loads = {
        name: workload(evidence, _forecast_hours(name, evidence, days, planned), days)
        for name, evidence in batches.items()
    }
    _note_start({name: each.now for name, each in batches.items() if each.dated and each.now}, loads)
    made = [load for load in loads.values() if isinstance(load, Workload)]
    left_out = [name for name, load in loads.items() if isinstance(load, str)]
    forecasts = {
        name: describe(
            load, days, planned=not planned.keys().isdisjoint([_ALL, name, *batches[name].machines])
        )
        for name, load in loads.items()
    }
    whole = describe(total(made) if made else "No batch has a forecast.", days, planned=bool(planned))
    if made and left_out:
        note(f"Warning: the total leaves out {some_of(left_out)}, for which there is no forecast.")
    if as_json:
        by_batch = {name: forecast.model_dump(mode="json") for name, forecast in forecasts.items()}
        print_json({"batches": by_batch, "total": whole.model_dump(mode="json"), "left_out": left_out})
    else:
        print_forecasts(forecasts, whole)


def _note_start(starts: Mapping[str, datetime], loads: Mapping[str, Workload | str]) -> None:
    if not starts:
        return
    newest = max(starts.values())
    note(f"Each forecast starts at its batch's newest event. The newest of all is on {newest:%Y-%m-%d}.")
    for name, start in starts.items():
        load = loads[name]
        if isinstance(load, Workload) and load.machines and newest - start > timedelta(PARKED_AFTER_DAYS):
            note(
                f"Warning, {name}: its events end on {start:%Y-%m-%d}, and it is taken to work as it did "
                f"then. If it no longer does, leave it out with --only, or give it --planned-hours {name}=0."
            )


def _forecast_hours(batch: str, evidence: LifeData, days: float, planned: dict[str, float]) -> Floats:
    """The hours that each machine will work.

    Its own plan goes before its batch's, that before the one for all, and that before its utilisation.
    """
    hours, retired = hours_per_day(evidence) * days, out_of_service(evidence)
    idle = (evidence.machines[row] for row in np.flatnonzero((hours == 0) & ~retired))
    parked = [name for name in idle if name not in planned]
    if (each := planned.get(batch, planned.get(_ALL))) is not None:
        hours = np.where(hours == 0, 0, each)
    if parked and each != 0:
        note(
            f"Warning, {batch}: machines that are parked or long silent get no hours unless --planned-hours "
            f"names them: {some_of(parked)}."
        )
    for row, machine in enumerate(evidence.machines):
        if machine in planned:
            if retired[row] and planned[machine]:
                raise InputError(f"--planned-hours names {machine!r}, which is retired")
            hours[row] = planned[machine]
    if evidence.dated and (hours > 24 * days * (1 + 1e-9)).any():
        note(f"Warning, {batch}: the planned hours of a machine do not fit into {days:g} days (--days).")
    unplanned = [evidence.machines[row] for row in np.flatnonzero(np.isnan(hours))]
    if unplanned and not planned.keys().isdisjoint(evidence.machines):
        raise InputError(
            f"nothing says how much {some_of(unplanned)} will work; add --planned-hours HOURS for all "
            "machines that are not named"
        )
    return hours


def _backtest(batches: Mapping[str, _Batch], days: float, planned: dict[str, float], as_json: bool) -> None:
    any_dated = any(batch.evidence.dated for batch in batches.values())
    if planned and (set(planned) != {_ALL} or not planned[_ALL] or any_dated):
        raise InputError(
            "with --backtest, --planned-hours is the length of a window in a table with no dates, as one "
            "number above 0; where there are dates, give --days"
        )
    tests: dict[str, Backtest] = {}
    for name, batch in batches.items():
        if batch.evidence.dated:
            earlier = partial(evidence_until, batch.ledger, batch.keys)
            tests[name] = backtest_by_date(batch.evidence, earlier, days)
        else:
            history = history_of(batch.evidence)
            youngest, oldest = history.span
            hours = planned.get(_ALL) or float(f"{(oldest - youngest) / WINDOWS_IN_AGES:.2g}")
            tests[name] = backtest_by_age(history, hours)
    windows = [window for test in tests.values() for window in test.windows]
    together = {
        "at_recent_use": score(window.at_recent_use for window in windows),
        "at_hours_worked": score(window.at_hours_worked for window in windows),
    }
    if as_json:
        print_json(
            {
                "batches": {name: test.model_dump(mode="json") for name, test in tests.items()},
                "total": {name: each and each.model_dump() for name, each in together.items()},
            }
        )
    else:
        print_backtests(tests, **together)

"""Prints forecasts and backtests as tables in a terminal."""

from collections.abc import Mapping

from stream.cli.output import console, table
from stream.report.backtest import Backtest, Score, Trial
from stream.report.forecast import Coming
from stream.report.wording import figure

ALL_BATCHES = "(all)"
_AMOUNTS = {
    "expected_cost": "Cost",
    "expected_repair_hours": "Repair, h",
    "expected_labour_hours": "Labour, h",
}


def print_forecasts(batches: Mapping[str, Coming], whole: Coming) -> None:
    """A row and a sentence for each batch and for their total, then the spares for all together."""
    named = [*batches.items(), *([(ALL_BATCHES, whole)] if len(batches) > 1 else [])]
    made = [(name, forecast) for name, forecast in named if forecast.expected is not None]
    amounts = [key for key in _AMOUNTS if any(getattr(forecast, key) is not None for _, forecast in made)]
    rows = table(
        "Batch", "Machines", "Hours", "Failures", "90% interval", *map(_AMOUNTS.__getitem__, amounts)
    )
    for name, forecast in made:
        rows.add_row(
            name,
            f"{forecast.machines:,}",
            figure(forecast.operating_hours),
            figure(forecast.expected),
            f"{forecast.lower:,} to {forecast.upper:,}",
            *(figure(getattr(forecast, key)) for key in amounts),
        )
    output = console()
    if made:
        output.print(rows, "")
    for name, forecast in named:
        output.print(f"{name}: {forecast.sentence}")
    if whole.by_system:
        spares = table("System", "Failures", "Spares for 95% certainty")
        for name, system in whole.by_system.items():
            spares.add_row(name, figure(system.expected), f"{system.spares:,}")
        output.print("", spares)


def print_backtests(
    batches: Mapping[str, Backtest], at_recent_use: Score | None, at_hours_worked: Score | None
) -> None:
    """Each batch's windows, and how often their intervals held."""
    output = console()
    for name, test in batches.items():
        length = f"{test.days:g} days" if test.days else f"{figure(test.hours)} h of age"
        if not test.windows:
            output.print(f"{name}: There is too little history to try a forecast of {length}.\n")
            continue
        rows = table("From" if test.days else "From age", "Failures", "Expected", "90% interval", "Result")
        for window in test.windows:
            if trial := window.at_recent_use if test.at_recent_use else window.at_hours_worked:
                rows.add_row(f"{window.date:%Y-%m-%d}" if window.date else figure(window.age), *_cells(trial))
        overlap = " They overlap, so they are fewer trials than their number." * test.overlapping
        output.print(f"{name}: Windows of {length}.{overlap}", rows, "")
        for line in _sentences(test.at_recent_use, test.at_hours_worked):
            output.print(f"{name}: {line}")
        output.print()
    if len(batches) > 1:
        for line in _sentences(at_recent_use, at_hours_worked):
            output.print(f"{ALL_BATCHES}: {line}")


def _cells(trial: Trial) -> list[str]:
    result = "held" if trial.held else "more came" if trial.failures > trial.upper else "fewer came"
    return [f"{trial.failures:,}", figure(trial.expected), f"{trial.lower:,} to {trial.upper:,}", result]


def _sentences(at_recent_use: Score | None, at_hours_worked: Score | None) -> list[str]:
    return [
        f"{basis}, the 90% interval held in {each.held} of {each.windows} windows "
        f"({each.held / each.windows:.0%}). Its mean width was {figure(each.mean_width)} failures, around "
        f"{figure(each.expected / each.windows)} expected; {figure(each.failures / each.windows)} came."
        for basis, each in (
            ("At recent use", at_recent_use),
            ("Given the hours then worked", at_hours_worked),
        )
        if each
    ]

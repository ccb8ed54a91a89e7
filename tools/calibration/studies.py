"""The list of studies. Each has its own seed, so it gives the same figures alone as among the others."""

import zlib

import numpy as np

from tools.calibration import (
    acceptance,
    confirmation,
    design,
    emerging,
    forecast,
    modifications,
    monitoring,
    part_life,
)

STUDIES = {
    study.__name__: study
    for study in (
        acceptance.true_risks,
        confirmation.confirmed_risks,
        confirmation.late_failures,
        confirmation.watched_risks,
        confirmation.uncovered_risks,
        confirmation.counted_risks,
        confirmation.least_hours_risks,
        confirmation.alert_delays,
        acceptance.broken_assumptions,
        monitoring.false_alarms,
        monitoring.differing_machines,
        monitoring.frequent_drift_alarms,
        monitoring.interval_coverage,
        monitoring.missing_failures,
        monitoring.detection,
        design.design_risks,
        design.design_power,
        design.design_verdict,
        design.duplicate_orders,
        design.drift_allowance,
        design.drift_verdict,
        design.shrunk_rates,
        forecast.forecast_coverage,
        forecast.public_backtests,
        part_life.part_limits,
        part_life.part_power,
        modifications.useless_fixes,
        modifications.useful_fixes,
        emerging.false_modes,
        emerging.new_modes,
    )
}


def run_study(name, effort):
    return STUDIES[name](np.random.default_rng(zlib.crc32(name.encode())), effort)

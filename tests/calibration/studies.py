"""The list of studies. Each has its own seed, so it gives the same figures alone as among the others."""

import zlib

import numpy as np

from tests.calibration import acceptance, monitoring

STUDIES = {
    study.__name__: study
    for study in (
        acceptance.true_risks,
        acceptance.late_evidence,
        acceptance.broken_assumptions,
        monitoring.false_alarms,
        monitoring.differing_machines,
        monitoring.frequent_drift_alarms,
        monitoring.interval_coverage,
        monitoring.detection,
    )
}


def run_study(name, effort):
    return STUDIES[name](np.random.default_rng(zlib.crc32(name.encode())), effort)

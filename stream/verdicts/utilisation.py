"""Estimates each machine's utilisation, in operating hours a day, for the forecast."""

import numpy as np
from numpy.typing import NDArray

from stream.stats.history import Floats
from stream.timeline.life_data import LifeData

PARKED_AFTER_DAYS = 35
READING_GAPS, FAILURE_GAPS = 2, 4
"""A machine that is seldom read may be silent for so many of its usual gaps. Failures come less evenly."""


def out_of_service(evidence: LifeData) -> NDArray[np.bool_]:
    """The retired machines. In a table of ages every record ends, so only the worn-out ones count."""
    return evidence.retired if evidence.dated else evidence.worn_out


def hours_per_day(evidence: LifeData) -> Floats:
    """Each machine's recent utilisation: 0 if it is retired or parked, and NaN where nothing shows it.

    A machine with a single meter value is taken to work like the mean of those in use.
    """
    if not evidence.dated:
        return np.where(evidence.worn_out, 0, np.nan)
    utilisation = np.where(evidence.retired | _silent(evidence), 0, evidence.recent_hours_per_day())
    if (working := utilisation > 0).any():
        utilisation[np.isnan(utilisation)] = utilisation[working].mean()
    return utilisation


def _silent(evidence: LifeData) -> NDArray[np.bool_]:
    """The machines whose meter is long overdue, unless a recent failure shows that they still work."""
    silent = ~evidence.retired & (evidence.hours_since_end - evidence.lead_hours > 24 * PARKED_AFTER_DAYS)
    if not silent.any():
        return silent
    gap = evidence.calendar_hours / np.maximum(evidence.meter_values - 1, 1)
    silent &= evidence.hours_since_end > np.where(evidence.open_ended, FAILURE_GAPS, READING_GAPS) * gap
    if evidence.now is not None:
        is_recent = evidence.failure_times >= evidence.now.timestamp() - PARKED_AFTER_DAYS * 86_400
        silent[evidence.failure_machine[is_recent]] = False
    return silent

"""Finds the used machines whose meters contradict `observed_from = "new"`.

That setting counts a machine's hours from 0, and so claims that the failures before its first reading are
on record too. Used machines bring those hours without their failures.
"""

import numpy as np
from scipy.special import bdtr

from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, HOUR, NEVER
from stream.timeline.machine_table import Columns, MachineTable

_CHANCE = 0.001
_LONGEST_WAIT = 35 * DAY
"""The wait for a new machine's first reading, or `_STEPS` of its reading intervals if that is longer."""
_STEPS = 3
_LEAST_UTILISATION = 8 * HOUR / DAY
_LONG = _LEAST_UTILISATION * _LONGEST_WAIT


class UsedMeterCheck:
    """Sums the hours before the machines' first readings, and tests whether their failures are on record."""

    def __init__(self) -> None:
        self._hours = self._failures = self._long = 0

    def add(self, columns: Columns, sign: int) -> None:
        self._hours += sign * int(columns.unobserved_age.sum())
        self._failures += sign * int(columns.unobserved_failures.sum())
        self._long += sign * int(np.count_nonzero(columns.unobserved_age > _LONG))

    def used(self, table: MachineTable, operated: int, failures: int, first_failure: int) -> list[str]:
        """The machines that seem to have joined with hours that nobody recorded, in name order.

        Args:
            operated: the batch's operating hours, including those before first readings.
            failures: the number of counted failures.
            first_failure: the time of the earliest, or NEVER.
        """
        share = min(self._hours / max(operated, 1), 1)
        if self._hours and self._failures < failures and bdtr(self._failures, failures, share) < _CHANCE:
            found = table.columns().unobserved_age > (_LONG if self._long else 0)
        elif self._long:
            found = _joined_used(table.columns(), first_failure)
        else:
            return []
        return sorted(map(table.names.__getitem__, found.nonzero()[0].tolist()))


def _joined_used(columns: Columns, first_failure: int) -> Marks:
    """The machines that, at their own utilisation and reading rate, ran long before anything was recorded."""
    age, first = columns.unobserved_age, columns.first_read
    judged = (age > _LONG) & (columns.read_before > -NEVER) & (columns.end_time > first)
    elapsed = np.where(judged, columns.end_time - first, 1)
    steps = np.maximum(columns.meter_values - columns.unobserved_failures - 1, 1)
    wait = np.maximum(_STEPS * elapsed // steps, _LONGEST_WAIT)
    utilisation = ((columns.end_age - age) / elapsed).clip(_LEAST_UTILISATION, 1)
    result: Marks = judged & (age > utilisation * wait) & (first_failure > first - wait)
    return result

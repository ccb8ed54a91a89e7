"""What is believed about a batch at one moment, as arrays that the methods can take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream.events import Demand, Downtime, Failure


@dataclass(frozen=True)
class Evidence:
    """Machines are in name order and failures in calendar order, so sums never depend on arrival.

    Ages are in hours. A machine is observed over the ages (start, end], which may be empty. A failure's
    age lies in [start, end]: it equals start when the meter had not moved since observation began.
    """

    machines: tuple[str, ...]
    start_hours: NDArray[np.float64]
    end_hours: NDArray[np.float64]
    calendar_hours: NDArray[np.float64]
    """Clock time from the start of each machine's observation to its end."""
    worn_out: NDArray[np.bool_]
    """True where observation ended at the limit state. Every other machine's life is censored."""
    failure_machine: NDArray[np.int64]
    """Index into ``machines``."""
    failure_hours: NDArray[np.float64]
    failures: tuple[Failure, ...]
    """The events, for their system, group, cause, durations and cost."""
    downtimes: tuple[Downtime, ...]
    demands: tuple[Demand, ...]

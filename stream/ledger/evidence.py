"""What is believed about a batch at one moment, as arrays that the methods can take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream.events import Demand, Downtime, Failure
from stream.ledger.timeline import ABSENT, WORN_OUT, Belief
from stream.ledger.units import HOUR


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


def evidence_of(belief: Belief) -> Evidence:
    """Put a belief into the order and the units that the methods take."""
    spans = belief.spans
    rows = sorted(np.flatnonzero(spans.state != ABSENT).tolist(), key=belief.machines.__getitem__)
    order = np.array(rows, dtype=np.int64)
    names = tuple(belief.machines[row] for row in rows)
    index = {name: position for position, name in enumerate(names)}
    others = [record.event for name in sorted(belief.others) for record in belief.others[name]]
    return Evidence(
        machines=names,
        start_hours=spans.start_age[order] / HOUR,
        end_hours=spans.end_age[order] / HOUR,
        calendar_hours=(spans.end_time - spans.start_time)[order] / HOUR,
        worn_out=spans.state[order] == WORN_OUT,
        failure_machine=np.array([index[failure.machine] for failure in belief.failures], dtype=np.int64),
        failure_hours=np.array([failure.age for failure in belief.failures], dtype=np.int64) / HOUR,
        failures=tuple(failure.event for failure in belief.failures),
        downtimes=tuple(event for event in others if isinstance(event, Downtime)),
        demands=tuple(event for event in others if isinstance(event, Demand)),
    )

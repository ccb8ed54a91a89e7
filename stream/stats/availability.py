"""Computes availability and utilisation: the shares of its possible time that a fleet works."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimeShares:
    """Availability and the two utilisation factors.

    Each counts one more kind of stop against the fleet, and is None where a duration is unknown.
    """

    availability: float | None
    technical_utilisation: float | None
    overall_utilisation: float | None


def time_shares(
    operating_hours: float,
    repair_hours: float | None,
    maintenance_hours: float | None = None,
    organisational_hours: float | None = None,
) -> TimeShares:
    """Operating hours over those with repairs, then maintenance, then organisational stops added.

    >>> time_shares(900, repair_hours=100, maintenance_hours=200)
    TimeShares(availability=0.9, technical_utilisation=0.75, overall_utilisation=None)
    """

    def share(*stops: float | None) -> float | None:
        if None in stops or operating_hours <= 0:
            return None
        return operating_hours / (operating_hours + sum(stop for stop in stops if stop))

    return TimeShares(
        share(repair_hours),
        share(repair_hours, maintenance_hours),
        share(repair_hours, maintenance_hours, organisational_hours),
    )

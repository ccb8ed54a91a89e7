"""Whether the record contradicts `observed_from = "new"`.

That setting counts a machine's hours from 0, and so claims that the failures before its first reading are
on record too. Used machines bring those hours without their failures.
"""

from collections.abc import Callable

from scipy.special import bdtr

from stream.ledger.units import DAY, HOUR, NEVER
from stream.timeline.machine import Machine, UnobservedStart

_CHANCE = 0.001
_LONGEST_WAIT = 35 * DAY
"""For a new machine's first reading, unless its meter is read more seldom than `_STEPS` times in that."""
_STEPS = 3
_LEAST_USE = 8 * HOUR / DAY


class UsedMeterCheck:
    """The stretches before the machines' first readings, added up."""

    def __init__(self) -> None:
        self._stretches: dict[str, UnobservedStart] = {}
        self._long: dict[str, UnobservedStart] = {}
        self._hours = self._failures = 0

    def exchange(self, name: str, before: UnobservedStart | None, after: UnobservedStart | None) -> None:
        for unread, sign in ((before, -1), (after, 1)):
            if unread:
                self._hours += sign * unread.age
                self._failures += sign * unread.failures
        self._stretches.pop(name, None)
        self._long.pop(name, None)
        if after:
            self._stretches[name] = after
            if after.age > _LEAST_USE * _LONGEST_WAIT:
                self._long[name] = after

    def used(
        self, named: Callable[[str], Machine], operated: int, failures: int, first_failure: int
    ) -> list[str]:
        """The machines that seem to have joined with hours that nobody recorded, in name order.

        Args:
            operated: the batch's hours, with these stretches.
            failures: those that count.
            first_failure: the time of the earliest, or NEVER.
        """
        if self._hours and self._failures < failures:
            share = min(self._hours / max(operated, 1), 1)
            if bdtr(self._failures, failures, share) < _CHANCE:
                return sorted(self._long or self._stretches)
        return sorted(
            name for name, each in self._long.items() if _joined_used(named(name), each, first_failure)
        )


def _joined_used(machine: Machine, unread: UnobservedStart, first_failure: int) -> bool:
    """At its own pace of work and of reading, it ran for long before the batch recorded anything of it."""
    elapsed = machine.end_time - unread.until
    if machine.read_before == -NEVER or elapsed <= 0:
        return False
    wait = max(_LONGEST_WAIT, _STEPS * elapsed // max(machine.meter_values - unread.failures - 1, 1))
    use = min(max((machine.end_age - unread.age) / elapsed, _LEAST_USE), 1)
    return unread.age > use * wait and first_failure > unread.until - wait

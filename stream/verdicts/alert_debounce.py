"""Holding alerts back while history is being loaded.

Half-loaded history gives verdicts that never held. Live events are not delayed.
"""

from stream.report.alert import Rule

_MEMORY_SECONDS = 600
_MOST_DOUBLINGS = 7
_PATIENCE = 10


class AlertDebounce:
    """A change is announced once old events have stopped for a pause, or it has held for ten pauses.

    The pause doubles with each recent announcement of the rule, so a long load raises few alerts.
    """

    def __init__(self, pause: float) -> None:
        self._pause = pause
        self._old_events_at = float("-inf")
        self._waiting: dict[Rule, tuple[str, float]] = {}
        self._announced: list[tuple[Rule, float]] = []

    def holds(self) -> set[str]:
        """The standings that wait to be announced."""
        return {standing for standing, _ in self._waiting.values()}

    def saw_old_events(self, now: float) -> None:
        self._old_events_at = now

    def allows(self, rule: Rule, standing: str, now: float) -> bool:
        """Whether to announce a standing that differs from the announced one."""
        if self._waiting.get(rule, ("",))[0] != standing:
            self._waiting[rule] = standing, now
        self._announced = [each for each in self._announced if now - each[1] < _MEMORY_SECONDS]
        recent = sum(each[0] == rule for each in self._announced)
        pause = self._pause * 2 ** min(recent, _MOST_DOUBLINGS)
        if 0 <= now - self._old_events_at < pause and now - self._waiting[rule][1] < _PATIENCE * pause:
            return False
        self._announced.append((rule, now))
        del self._waiting[rule]
        return True

    def cancel(self, rule: Rule) -> None:
        """The verdict is back at what was announced."""
        self._waiting.pop(rule, None)

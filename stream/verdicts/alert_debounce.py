"""Debounces alerts while history is being loaded.

Half-loaded history gives verdicts that never held. Live events are not delayed.
"""

from stream.report.alert import Rule

_MEMORY_SECONDS = 600
_MOST_DOUBLINGS = 7
_PATIENCE = 10


class AlertDebounce:
    """Delays a change of alert state until old events have stopped for a pause, or for ten pauses at most.

    The pause doubles with each recent announcement of the rule, so a long load raises few alerts.
    """

    def __init__(self, pause: float) -> None:
        self._pause = pause
        self._old_events_at = float("-inf")
        self._waiting: dict[Rule, tuple[str, float]] = {}
        self._announced: list[tuple[Rule, float]] = []

    def holds(self) -> set[str]:
        """The alert states that are waiting to be announced."""
        return {state for state, _ in self._waiting.values()}

    def saw_old_events(self, now: float) -> None:
        self._old_events_at = now

    def allows(self, rule: Rule, state: str, now: float) -> bool:
        """Whether to announce now a state that differs from the announced one."""
        if self._waiting.get(rule, ("",))[0] != state:
            self._waiting[rule] = state, now
        self._announced = [each for each in self._announced if now - each[1] < _MEMORY_SECONDS]
        recent = sum(each[0] == rule for each in self._announced)
        pause = self._pause * 2 ** min(recent, _MOST_DOUBLINGS)
        if 0 <= now - self._old_events_at < pause and now - self._waiting[rule][1] < _PATIENCE * pause:
            return False
        self._announced.append((rule, now))
        del self._waiting[rule]
        return True

    def cancel(self, rule: Rule) -> None:
        """Drop the pending change, since the rule is back in its announced state."""
        self._waiting.pop(rule, None)

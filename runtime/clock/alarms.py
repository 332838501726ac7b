"""An actor's timers and deadlines."""

from collections.abc import Callable
from dataclasses import dataclass

from ..classes.interface import Schedule, When
from ..protocol import Due
from .clocks import Clock


@dataclass
class Alarm:
    method: str
    period_ns: float
    input: str | None  # for a deadline
    due_ns: int | None = None  # None once a deadline has passed, until its input is heard again
    when: When | None = None  # for one that chooses its own times

    @property
    def is_timer(self) -> bool:
        return not (self.input or self.when)


class Alarms:
    """Timers tick on whole multiples of their period, and skip those that are already past."""

    def __init__(self, clock: Clock, ring: Callable[[Alarm], None]) -> None:
        self._clock = clock
        self._ring = ring
        self._alarms: dict[str, Alarm] = {}
        self.deadlines: dict[str, list[Alarm]] = {}  # by input

    def arrange(self, schedule: Schedule, inherited: dict[str, Due] | None = None) -> None:
        """Alarms that stay the same keep their place. `inherited` is another process's `export`."""
        old = self._alarms
        self._alarms = {}
        self.deadlines = {}
        for method, (seconds, port) in schedule.items():
            alarm = old.get(method)
            if callable(seconds):
                if alarm is None or alarm.due_ns != seconds():
                    self._set(alarm := Alarm(method, 0.0, None, when=seconds), self._next(alarm))
            elif alarm is None or (alarm.period_ns, alarm.input) != (seconds * 1e9, port):
                alarm = Alarm(method, seconds * 1e9, port)
                due = (inherited or {}).get(method)
                self._set(alarm, due.time_ns if due and due.period_ns == alarm.period_ns else self._next(alarm))
            self._alarms[method] = alarm
            if port:
                self.deadlines.setdefault(port, []).append(alarm)

    def export(self) -> dict[str, Due]:
        return {method: Due(alarm.period_ns, alarm.due_ns) for method, alarm in self._alarms.items()}

    def clear(self) -> None:
        self._alarms = {}
        self.deadlines = {}

    def heard(self, port: str) -> None:
        for alarm in self.deadlines[port]:
            if alarm.due_ns is None:
                self._set(alarm, self._next(alarm))
            else:  # the wake-up that is under way will find this, and sleep on
                alarm.due_ns = self._next(alarm)

    def is_due(self, alarm: Alarm) -> bool:
        """Asked when the alarm's turn comes."""
        if self._alarms.get(alarm.method) is not alarm:
            return False
        if alarm.input and alarm.due_ns is not None and alarm.due_ns > self._clock.now_ns():
            self._set(alarm, alarm.due_ns)
            return False
        return True

    def done(self, alarm: Alarm) -> int:
        """Set the alarm's next time. Returns the number of a timer's ticks that are skipped on the way there."""
        was_due_ns = alarm.due_ns
        self._set(alarm, None if alarm.input else self._next(alarm))
        if not alarm.is_timer or alarm.due_ns is None or was_due_ns is None:
            return 0
        return max(round((alarm.due_ns - was_due_ns) / alarm.period_ns) - 1, 0)

    def _next(self, alarm: Alarm) -> int | None:
        if alarm.when:
            return alarm.when()
        now = self._clock.now_ns()
        if alarm.input:
            return now + round(alarm.period_ns)
        return round((int((max(now, alarm.due_ns or 0) + 1) / alarm.period_ns) + 1) * alarm.period_ns)

    def _set(self, alarm: Alarm, due_ns: int | None) -> None:
        alarm.due_ns = due_ns
        if due_ns is not None:
            self._clock.call_at(due_ns, lambda: self._ring(alarm))

"""The WSG as its driver presents it: a force reading that needs a tare, and commands that it may drop."""

from collections import deque
from math import inf

from .cell import STROKE
from .limits import Fault
from .wire import GripperCommand, GripperStatus

DEAD_BAND = 6.0  # newtons, with one to spare: the driver drops a target whose force is this near its reading
HOLDING = 2.0  # newtons above the tare, from which the fingers have met something
STILL = 5.0  # mm/s
HOMED_MM = 1000 * STROKE - 2  # the driver's homing leaves the fingers fully open
RESTART_GAP = 0.3  # seconds of silence after which the driver may be a new one. Homing takes longer.
HOLD_REPEATS = 3  # since UDP may lose one
TARE_READINGS, LARGEST_TARE = 3, 15.0  # how many are averaged, and the newtons that are still believed to be nothing
TRANSIT, TRAVEL = 0.009, 300.0  # seconds for a command and a status to pass, and mm/s of a short move
DRIFT_BAND, DRIFT_SHARE = 0.5, 0.01  # the tare follows readings within these newtons, by this share of each


class Gripper:
    def __init__(self, force: float) -> None:
        self._force = force
        self._heard, self._holds_due = -inf, 0
        self._readings: list[float] = []  # since the fingers last moved
        self._reading, self._is_free = 0.0, False
        self._sent: deque[GripperCommand] = deque(maxlen=4)
        self._position_mm = self._target_mm = inf  # by the last status, and what the driver had by then
        self._is_following = False
        self.tare = 0.0  # newtons that it reads with nothing between the fingers

    def hear(self, now: float, status: GripperStatus) -> None:
        if now > self._heard + RESTART_GAP:
            self._sent.clear()
            self._holds_due = HOLD_REPEATS if status.actual_position_mm > HOMED_MM else 0
        self._heard, self._reading = now, abs(status.actual_force)
        # Fingers that close, or open because they are told to, read the force that accelerates them.
        is_forced_open = status.actual_speed_mm_per_s > 0 and status.actual_position_mm > self._target_mm + 1
        self._is_free = is_moving(status) and not is_forced_open
        self._position_mm = status.actual_position_mm
        self._is_following = self._is_free or abs(self._position_mm - self._target_mm) < 1
        newest = next((sent for sent in reversed(self._sent) if sent.utime / 1e6 < now - TRANSIT), None)
        if newest is None:
            self._target_mm = inf
        elif abs(newest.force - self._reading) > DEAD_BAND - 1:
            self._target_mm = newest.target_position_mm
        if is_moving(status):
            self._readings = []
            return
        self._readings = [*self._readings, self._reading][-TARE_READINGS:]
        if abs(self._reading - self.tare) < DRIFT_BAND:  # it drifts with temperature
            self.tare += DRIFT_SHARE * (self._reading - self.tare)

    @property
    def pinch(self) -> float:
        """The force between the fingers, in newtons."""
        return 0.0 if self._is_free else max(self._reading - self.tare, 0.0)

    def opening_mm(self, now: float) -> float:
        """A status is up to 50 ms old. Since then, free fingers have gone to the target that the driver had."""
        if not self._is_following or self.pinch > DRIFT_BAND or self._target_mm == inf:
            return self._position_mm
        reach = TRAVEL * max(now - self._heard - TRANSIT / 2, 0)
        return self._position_mm + min(max(self._target_mm - self._position_mm, -reach), reach)

    def begin(self) -> None:
        """Until the fingers are known to be empty, the present reading is the best guess of the tare."""
        self.tare, self._holds_due = self._reading, 0

    def take_tare(self) -> bool:
        """Call it with the fingers empty. False until they have been still for long enough."""
        if len(self._readings) < TARE_READINGS:
            return False
        tare = sum(self._readings) / TARE_READINGS
        if tare > LARGEST_TARE:
            raise Fault(f"the gripper reads {tare:.0f} N while it should be empty. Clear it, and restart its driver")
        self.tare = tare
        return True

    def hold_open(self, now: float) -> GripperCommand | None:
        """The command that a driver needs once it has homed, or None.

        Until its first command it acts on one of all zeros, so any reading above 5 N shuts the fingers at top speed.
        Fingers that were not found fully open have had a command already, and may hold something.
        """
        if not self._holds_due or now != self._heard:
            return None
        self._holds_due -= 1
        return GripperCommand(round(now * 1e6), 1000 * STROKE, self._reading + DEAD_BAND)

    def command(self, now: float, target_mm: float, status: GripperStatus) -> GripperCommand:
        """Unless it is squeezing already, the force is raised as far as the driver needs to pass the target on."""
        force, is_opening = self._force, target_mm > status.actual_position_mm
        reading = self.tare + self.pinch
        if abs(force - reading) < DEAD_BAND and (is_opening or self.pinch < HOLDING):
            force = reading + DEAD_BAND
        self._sent.append(GripperCommand(round(now * 1e6), target_mm, force))
        return self._sent[-1]


def is_moving(status: GripperStatus) -> bool:
    return abs(status.actual_speed_mm_per_s) > STILL

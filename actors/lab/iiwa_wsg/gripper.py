"""The WSG as its driver presents it: a force reading that needs a tare, and commands that it may drop."""

from collections import deque
from math import inf

from funnelflow.actors.lab.iiwa_wsg.cell import STROKE
from funnelflow.actors.lab.iiwa_wsg.wire import GripperCommand, GripperStatus
from funnelflow.actors.lab.limits import Fault

DEAD_BAND = 6.0  # newtons, with one to spare: the driver drops a target whose force is this near its reading
HOLDING = 2.0  # newtons above the tare, from which the fingers have met something
STILL = 5.0  # mm/s
HOMED_MM = 1000 * STROKE - 2  # the driver's homing leaves the fingers fully open
RESTART_GAP = 0.3  # seconds of silence after which the driver may be a new one. Homing takes longer.
HOLD_REPEATS = 3  # since UDP may lose one
TARE_READINGS = 3  # that are averaged
LARGEST_TARE = 15.0  # newtons that are still believed to be nothing
TRANSIT = 0.009  # seconds for a command and a status to pass
TRAVEL = 300.0  # mm/s of a short move
DRIFT_BAND = 0.5  # newtons, within which the tare follows the readings
DRIFT_SHARE = 0.01  # of each such reading
MOVES_WITHIN = 0.6  # seconds in which a gripper that is off its target must move
OFF_TARGET_MM = 2.0
MOVED_MM = 0.2


class Gripper:
    def __init__(self, force: float) -> None:
        self.status: GripperStatus | None = None
        self.heard = -inf  # when that came
        self.position_mm = inf  # by that status
        self.tare = 0.0  # newtons that it reads with nothing between the fingers
        self._force = force
        self._holds_due = 0
        self._reading = 0.0
        self._readings: list[float] = []  # since the fingers last moved
        self._sent: deque[GripperCommand] = deque(maxlen=4)
        self._target_mm = inf  # what the driver had, by the time of the last status
        self._is_free = False
        self._is_following = False
        self._moved_at = 0.0  # when it last moved, or had no need to
        self._moved_to = inf

    def hear(self, now: float, status: GripperStatus) -> None:
        if now > self.heard + RESTART_GAP:
            self._sent.clear()
            self._holds_due = HOLD_REPEATS if status.actual_position_mm > HOMED_MM else 0
        self.status = status
        self.heard = now
        self._reading = abs(status.actual_force)
        # Fingers that close, or open because they are told to, read the force that accelerates them.
        is_forced_open = status.actual_speed_mm_per_s > 0 and status.actual_position_mm > self._target_mm + 1
        self._is_free = self.is_moving and not is_forced_open
        self.position_mm = status.actual_position_mm
        self._is_following = self._is_free or abs(self.position_mm - self._target_mm) < 1
        newest = next((sent for sent in reversed(self._sent) if sent.utime / 1e6 < now - TRANSIT), None)
        if newest is None:
            self._target_mm = inf
        elif abs(newest.force - self._reading) > DEAD_BAND - 1:
            self._target_mm = newest.target_position_mm
        if self.is_moving:
            self._readings = []
            return
        self._readings = [*self._readings, self._reading][-TARE_READINGS:]
        if abs(self._reading - self.tare) < DRIFT_BAND:  # it drifts with temperature
            self.tare += DRIFT_SHARE * (self._reading - self.tare)

    @property
    def is_moving(self) -> bool:
        return self.status is not None and abs(self.status.actual_speed_mm_per_s) > STILL

    @property
    def pinch(self) -> float:
        """The force between the fingers, in newtons."""
        return 0.0 if self._is_free else max(self._reading - self.tare, 0.0)

    def opening_mm(self, now: float) -> float:
        """A status is up to 50 ms old. Since then, free fingers have gone to the target that the driver had."""
        if not self._is_following or self.pinch > DRIFT_BAND or self._target_mm == inf:
            return self.position_mm
        reach = TRAVEL * max(now - self.heard - TRANSIT / 2, 0)
        return self.position_mm + min(max(self._target_mm - self.position_mm, -reach), reach)

    def begin(self) -> None:
        """Until the fingers are known to be empty, the present reading is the best guess of the tare."""
        self.tare = self._reading
        self._holds_due = 0
        self._moved_to = inf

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
        if not self._holds_due or now != self.heard:
            return None
        self._holds_due -= 1
        return GripperCommand(round(now * 1e6), 1000 * STROKE, self._reading + DEAD_BAND)

    def check_following(self, now: float, target_mm: float) -> None:
        """The driver stamps a dead gripper's last reading as new, so only movement shows that it lives."""
        position = self.position_mm
        is_holding = target_mm < position and self.pinch > HOLDING
        if is_holding or abs(target_mm - position) < OFF_TARGET_MM or abs(position - self._moved_to) > MOVED_MM:
            self._moved_at = now
            self._moved_to = position
        elif self.heard > self._moved_at + MOVES_WITHIN:
            raise Fault(f"the gripper does not follow: it stays at {position:.0f} mm, not {target_mm:.0f}")

    def command(self, now: float, target_mm: float) -> GripperCommand:
        """Unless it is squeezing already, the force is raised as far as the driver needs to pass the target on."""
        force = self._force
        is_opening = target_mm > self.position_mm
        reading = self.tare + self.pinch
        if abs(force - reading) < DEAD_BAND and (is_opening or self.pinch < HOLDING):
            force = reading + DEAD_BAND
        self._sent.append(GripperCommand(round(now * 1e6), target_mm, force))
        return self._sent[-1]

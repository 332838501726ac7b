"""The bridge to any arm: waiting → ready → approaching → running, and from a fault to stopped. It does no I/O."""

from collections import deque
from contextlib import suppress
from typing import Literal, Protocol

import numpy as np
from funnelflow.actors.lab.approach import plan_approach
from funnelflow.actors.lab.kinematics import Posture
from funnelflow.actors.lab.limits import Fault, Limits
from funnelflow.actors.lab.motion import Motion
from funnelflow.actors.lab.tool import Tool
from funnelflow.actors.lab.watch import Astray, Reading, Watch

Phase = Literal["waiting", "ready", "approaching", "running", "stopped"]


class Driver(Protocol):
    """All that the bridge needs of a robot. The robot must hold its last command for as long as no other comes."""

    @property
    def quiet_after(self) -> float:
        """Seconds without a reading, after which the commands pause."""
        ...

    def read(self, now: float) -> Reading:
        """The newest reading, however old. Raises Fault if there is none, or if the robot is not fit to move."""
        ...

    def command(self, now: float, joints: np.ndarray) -> None: ...


class Bridge:
    """Unless it is armed, it moves nothing. `home` is the grip at which the controller takes over, in `start`."""

    def __init__(self, tool: Tool, limits: Limits, driver: Driver, home: np.ndarray, start: Posture) -> None:
        self.tool = tool
        self.limits = limits
        self.home = home
        self.phase: Phase = "waiting"
        self.reason = ""  # why it waits, or has stopped
        self.reading: Reading | None = None
        self.motion = Motion(tool, limits, start, home)
        self._driver = driver
        self._start = start
        self._watch = Watch(tool.arm.model, limits)
        self._way: deque[np.ndarray] = deque()  # what is left of the approach
        self._tare = np.zeros(2)  # what the arm feels with nothing touching it

    @property
    def is_armed(self) -> bool:
        return self.phase in ("approaching", "running")

    def arm(self, now: float) -> None:
        """Raises Fault if it cannot be armed now. A refused request is not kept for later."""
        if self.is_armed:
            return
        reading = self._read(now)
        self._watch.check_still()
        grip = self._prepare()
        self._way = deque(plan_approach(self.tool, self.limits, reading.joints, self._start, grip))
        self.motion = Motion(self.tool, self.limits, self._start, self.home)
        self._watch.begin()
        self.phase = "approaching"
        self.reason = ""

    def disarm(self, now: float, reason: str) -> None:
        """Stop, until someone arms it again."""
        if self.is_armed:
            self._stop(now, Fault(reason))

    def aim(self, grip: np.ndarray, at_goal: bool) -> None:
        if self.phase == "running":
            self.motion.aim(grip)

    def grip(self) -> np.ndarray | None:
        """As measured, if it has been."""
        if self.reading is None:
            return None
        return self.tool.grip(self.tool.arm.posture(self.reading.joints).flange, self.reading.opening)

    def step(self, now: float) -> None:
        """One period."""
        try:
            reading = self._read(now)
            # The commands pause long before silence counts as stale. An arm that is unheard may be deaf too, and
            # would then jump when it hears again.
            if self.is_armed and now - reading.time < self._driver.quiet_after:
                self._command(now, reading, self._next_joints(reading))
            elif self.phase == "waiting":
                self.phase = "ready"
                self.reason = ""
        except Fault as fault:
            if self.is_armed:
                self._stop(now, fault)
            elif self.phase != "stopped":
                self.phase = "waiting"
                self.reason = str(fault)

    def _read(self, now: float) -> Reading:
        reading = self._driver.read(now)
        if np.isfinite(reading.joints).all():
            self.reading = reading
        self._watch.check_reading(now, reading)
        if not self._watch.has_seen_enough:
            raise Fault("seeing that the arm is still")
        return reading

    def _next_joints(self, reading: Reading) -> np.ndarray:
        if self.phase == "running":
            x, y = self._felt(reading) - self._tare
            self._follow((x, y))
        elif self._way:
            return self._way.popleft()
        elif self._is_ready_to_run():
            self.phase = "running"
            self._tare = self._felt(reading)
        return self.motion.posture.joints

    def _command(self, now: float, reading: Reading, joints: np.ndarray) -> None:
        if not np.isfinite(joints).all():
            raise Fault("a command holds a NaN")
        self._watch.check_following(reading, joints)
        self._driver.command(now, joints)

    def _stop(self, now: float, fault: Fault) -> None:
        self.phase = "stopped"
        self.reason = str(fault)
        # The last command would go on pressing, or make the arm jump once it follows again. After any other fault
        # the reading is in doubt, and the driver may be a new one, which must hear nothing.
        if isinstance(fault, Astray) and self.reading:
            with suppress(Fault):
                self._driver.command(now, self.reading.joints)

    def _felt(self, reading: Reading) -> np.ndarray:
        """The force on the tool, in the task's plane."""
        if reading.torques is None:
            return np.zeros(2)
        return self.tool.arm.force(self.motion.posture.joints, reading.torques) @ self.tool.axes[:, :2]

    # A robot with a gripper extends these.

    def _prepare(self) -> np.ndarray:
        """On arming. Returns the grip by which the approach judges the tool's size, or raises Fault."""
        return self.home

    def _is_ready_to_run(self) -> bool:
        """Called in each period after the approach, until it is true."""
        assert self.reading
        miss = np.abs(self.reading.joints - self._start.joints) / self.tool.arm.model.degree
        return bool(miss.max() < self.limits.follow_degrees)

    def _follow(self, force: tuple[float, float]) -> None:
        self.motion.step(force)

"""The robot bridge."""

import numpy as np
from funnelflow.actors.messages import Command, Grip
from funnelflow.runtime import Actor, Output, State, deadline, on

LONGEST_STEP = 0.02  # seconds of motion that one command may cause, however late it is
RAMP = 0.2  # seconds from a standstill to full speed, after commands have been missing


class Robot(Actor):
    """Turns commands into servo targets, within limits of speed and reach. The defaults are the carrot's."""

    speeds: list[float] = [0.25, 0.25, 3.5, 0.42]  # for each number of a grip
    lowest: list[float] = [-0.3, 0.0, 0.8, 0.0]
    highest: list[float] = [0.3, 0.3, 2.8, 0.11]
    stale_after: float = 0.1

    position = State[np.ndarray | None](None)  # the last target
    moved_at = State(0.0)
    pace = State(0.0)  # the share of full speed that is allowed now

    grip = Output(Grip)
    target = Output(Grip)

    def validate(self) -> None:
        if not len(self.speeds) == len(self.lowest) == len(self.highest):
            raise ValueError("speeds, lowest and highest must have one length")
        if min(self.speeds) <= 0 or np.any(np.greater(self.lowest, self.highest)):
            raise ValueError("speeds must be above zero, and lowest must not be above highest")

    @on
    async def reading(self, reading: Grip) -> None:
        if self.position is None:
            self.position = reading.position
        await self.grip.send(reading)

    @on
    async def command(self, command: Command) -> None:
        if self.position is None:
            return
        if command.grip.shape != self.position.shape or not np.isfinite(command.grip).all():
            self.log.warning("holding: the command %s is no grip", command.grip)
            return
        now = self.now()
        seconds = min(now - self.moved_at, LONGEST_STEP)
        self.moved_at = now
        self.pace = min(self.pace + seconds / RAMP, 1.0)
        move = np.clip(command.grip, self.lowest, self.highest) - self.position
        # All axes slow down together, so that the fingers keep to the commanded path.
        needed = np.abs(move / self.speeds).max()
        self.position = self.position + move * min(1, self.pace * seconds / max(needed, 1e-12))
        await self.target.send(Grip(now, self.position))

    @deadline("command", "stale_after")
    async def hold(self) -> None:
        """The last target stands. When commands return, the speed rises from nothing."""
        if self.pace:
            self.log.warning("no command for %g s: holding position", self.stale_after)
        self.pace = 0.0

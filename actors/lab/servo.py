"""Measuring the lag and the delay from a command to the finger, as a scene's `servo` has them."""

from dataclasses import dataclass
from math import pi
from typing import Final

import numpy as np
import shapely
from funnelflow.actors.lab.robot import RobotState
from funnelflow.actors.messages import Command, Grip
from funnelflow.control.contact.scene import Scene, placed
from funnelflow.control.scenes.file import SceneFile
from funnelflow.runtime import Actor, Output, State, on

STROKE = 0.008  # metres
SPEED = 0.08  # m/s, or the scene's if that is less
REST = 0.5  # seconds before and after each stroke
STROKES = 8  # out and back count as two
STEP = 0.001  # seconds, in the simulation of the servo
LONGEST_LAG = 0.3  # seconds, and also the longest delay
WORST_MISFIT = 0.1  # as a share of the stroke


@dataclass(frozen=True)
class ServoFit:
    lag: float
    delay: float
    misfit: float  # metres, as a root mean square


def fit_servo(times: np.ndarray, commands: np.ndarray, positions: np.ndarray, speed: float) -> ServoFit:
    """The servo that best explains the positions along one axis, each of which was read just before its command."""
    from scipy.optimize import least_squares  # only now, since it takes half a second
    from scipy.signal import lfilter

    grid = np.arange(times[0], times[-1] + STEP, STEP)
    held = commands[np.searchsorted(times, grid + STEP / 2) - 1] - commands[0]
    targets = np.zeros(len(grid))
    for k in range(1, len(grid)):
        targets[k] = targets[k - 1] + min(max(held[k - 1] - targets[k - 1], -speed * STEP), speed * STEP)

    def errors(guess: np.ndarray) -> np.ndarray:
        lag, delay = guess
        decay = np.exp(-STEP / lag)
        followed = np.asarray(lfilter([1 - decay], [1, -decay], targets))
        differences = positions - np.interp(times - delay, grid, followed)
        return (differences - differences.mean()) / STROKE

    best = least_squares(errors, [0.03, 0.01], bounds=([STEP, 0], [LONGEST_LAG, LONGEST_LAG]), x_scale=0.01)
    return ServoFit(*best.x.tolist(), misfit=float(STROKE * np.sqrt(np.mean(best.fun**2))))


def clearest_direction(scene: Scene) -> np.ndarray:
    """The unit vector along which a stroke from the finger's start ends furthest from every body."""
    outlines = [placed(np.array(scene.object.outline), scene.start), *(body.outline for body in scene.fixed)]
    bodies = shapely.union_all([shapely.Polygon(outline) for outline in outlines])
    angles = np.arange(8) * pi / 4
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    ends = shapely.points(scene.fingers[0].at + STROKE * directions)
    return directions[np.argmax(shapely.distance(bodies, ends))]


class ServoProbe(Actor):
    """Stands in for the controller. It moves the finger to and fro at its start, and ends the run with the fit."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]

    samples = State[list[tuple[float, float, float]]]([])  # the time, the command and the position along the stroke

    command = Output(Command)

    async def setup(self) -> None:
        scene = self.scene_file.scene
        self._home = np.array(scene.fingers[0].at)
        self._direction = clearest_direction(scene)
        moving = STROKE / min(SPEED, scene.servo.speed)
        self._corner_times = np.cumsum([REST, *[moving, REST] * STROKES])
        self._corners = STROKE * ((np.arange(len(self._corner_times)) + 1) // 2 % 2)

    @on
    async def grip(self, grip: Grip) -> None:
        elapsed = grip.time - self.samples[0][0] if self.samples else 0.0
        along = float(np.interp(elapsed, self._corner_times, self._corners))
        self.samples.append((grip.time, along, float((grip.position - self._home) @ self._direction)))
        await self.command.send(Command(self._home + along * self._direction, grip.time))
        if elapsed > self._corner_times[-1]:
            self._conclude()

    @on
    async def robot(self, state: RobotState) -> None:
        if state.phase == "stopped":
            self.finish(ok=False, failure=f"the robot stopped: {state.reason}")

    def _conclude(self) -> None:
        times, commands, positions = np.array(self.samples).T
        fit = fit_servo(times, commands, positions, self.scene_file.scene.servo.speed)
        failure = None
        if fit.misfit > WORST_MISFIT * STROKE:
            failure = (
                f"no lag and delay explain the motion to better than {1000 * fit.misfit:.1f} mm in {1000 * STROKE:g}. "
                "See that the finger is free, and that the arm follows at all"
            )
        self.finish(
            failure is None, lag=round(fit.lag, 3), delay=round(fit.delay, 3), misfit=fit.misfit, failure=failure
        )

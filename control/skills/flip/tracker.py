"""The tracker of a flip whose estimator calibrates itself. It feels for the object, and yields to a person's hand."""

from dataclasses import dataclass

import numpy as np

from ...funnel.tree import GOAL
from ...paper.policies import PathPolicy
from ...task import Leg
from ...tracking.tracker import Stage
from .. import adapter
from ..adapter import STUCK_FOR, Observation, Settings, TaskTracker
from .fit import Fit
from .gripper import ACROSS, ANGLE, HEIGHT, WIDTH, widened
from .jam import CAUSE, Progress
from .model import THETA, X
from .probe import Moment, Probe
from .scene import ANGLE_ERROR, REACH_ERROR
from .task import Flip
from .tuning import FlipTuning
from .watchdog import DRAGGED

LEGS_DOWN = 5  # the last legs of a flip's approach, on which the hand comes down
LONGEST_STEP = 0.05  # seconds of the probe's motion that one step may cause, however late it is
SURE = 2.0  # standard deviations of the calibration that must be within the certificate's bounds
MOST_MISFIT = 0.001  # metres, past which the calibration does not explain what the camera sees
PRESSING = 0.001  # metres by which the fingers are told to be narrower than they are
FORCED_OPEN = 3e-4  # metres in one step
CLOSING = 1e-4  # metres in one step
CAUGHT_FOR = 0.3  # seconds for which a tilt must last, to show that the object is caught on a finger
HELD_FOR = 0.09  # and to show that it is in someone's hand. A rocking object is still for less than this.


@dataclass
class Memory(adapter.Memory):
    probe: Probe | None = None
    width: float = 0.0  # of the gripper, as last measured
    narrowest: float = np.inf  # since tracking began
    held_up_for: float = 0.0  # seconds for which the gripper has been wider than it is told
    is_ajar: bool = False  # whether it is much wider than the plan asks
    bulge: float = 0.0  # what is added to the width that the plan asks for
    progress: Progress | None = None  # since tracking began
    jams: int = 0


class FlipTracker(TaskTracker):
    """It serves for one `fit`. A command may be `give` lower or narrower than the measured grip, and no more."""

    STAGES = {**TaskTracker.STAGES, "probe": Stage.APPROACH}

    def __init__(
        self, policy: PathPolicy, settings: Settings, memory: Memory, fit: Fit, tuning: FlipTuning, give: float
    ) -> None:
        super().__init__(policy, settings, memory)
        assert isinstance(self.task, Flip)
        self.section = self.task.section
        self.fit = fit
        self.tuning = tuning
        self.give = give

    def cycle(self, now: Observation) -> str:
        branch = super().cycle(now)
        if self.stage is Stage.FOLLOW and branch != "blind" and not self._began_open_loop:
            self._give_way(now)
            branch = self._watch_for_jam(now) or branch
        return branch

    def look(self, now: Observation) -> None:
        super().look(now)
        self._began_open_loop = self.is_open_loop
        if self.is_open_loop:
            return
        fit = self.fit
        self.memory.bulge = fit.bulge
        if fit.fault and self.stage is not Stage.FINISH:
            self.give_up(fit.fault)
        elif fit.sought and fit.trouble == DRAGGED and self._has_been_drawn_along():
            self._back_off_from_jam(DRAGGED)
        elif fit.sought and self.memory.phase in ("approach", "track"):
            self.memory.lose(fit.trouble or "the lab's errors are not known")

    def choose(self, now: Observation) -> None:
        if self.stage is Stage.FINISH:
            return
        super().choose(now)
        if self.memory.phase == "gave_up" and self.fit.suspect:
            self.news += f". {self.fit.suspect}"
        elif self.memory.phase == "approach" and self.fit.sought:
            self.memory.phase = "probe"
            self.memory.probe = Probe(self.section, now.grip, self.settings.patience, margin=self.tuning.sweep_margin)

    def wait(self, now: Observation) -> str:
        if self.memory.probe:
            self.memory.probe.moved_at = now.time
        return super().wait(now)

    def approach(self, now: Observation) -> str:
        return self._probe(now) if self.memory.phase == "probe" else super().approach(now)

    def resume(self, pause: float) -> None:
        super().resume(pause)
        if probe := self.memory.probe:
            probe.moved_at += pause
            probe.level_at += pause

    def begin_following(self, time: float) -> None:
        super().begin_following(time)
        self.memory.progress = None
        self.memory.narrowest = np.inf
        self.memory.held_up_for = 0.0

    def is_trusted(self, now: Observation) -> bool:
        """The calibration must be sure enough of the state, and the newest frame must have borne it out."""
        fit = self.fit
        angle_error = SURE * fit.angle_deviation + fit.surprise
        is_known = angle_error <= ANGLE_ERROR and SURE * fit.reach_deviation <= REACH_ERROR
        return super().is_trusted(now) and is_known and fit.misfit <= MOST_MISFIT

    def legs(self, now: Observation) -> list[Leg]:
        memory = self.memory
        node = self.plan.x[memory.index] + memory.offset
        *way, (grip, seconds) = self.task.approach(memory.origin, node, self._rocking_in_place(now))
        return [*way, (widened(grip, memory.bulge), seconds)]

    def watch_leg(self, now: Observation, legs_left: int) -> None:
        if legs_left < LEGS_DOWN and self._stays_tilted(now, self.tuning.caught_tilt, CAUGHT_FOR):
            self.memory.lose("the object is caught on a finger")

    def may_end_leg(self, now: Observation, legs_left: int) -> bool:
        """Tilted with the fingers clear, the object is in someone's hand, and no finger may come down on that."""
        waited = now.time - self.memory.since
        # A slight tilt that lasts may be a flat spot of the object's own.
        tilt = self.tuning.held_tilt if waited < STUCK_FOR else self.tuning.caught_tilt
        is_held = legs_left == LEGS_DOWN and self._stays_tilted(now, tilt, HELD_FOR)
        if is_held and waited > self.tuning.longest_wait:
            self.give_up("something holds the object")
        return not is_held

    def aim(self, now: Observation, predicted: float) -> float:
        if self.memory.is_ajar:  # one finger alone would only push the object along the table
            return max(predicted - 1, 0)
        return super().aim(now, predicted)

    def grip_for(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return widened(super().grip_for(x, u), self.memory.bulge)

    def _probe(self, now: Observation) -> str:
        memory = self.memory
        memory.index = self.nearest_pose(now)
        if not self.fit.sought:
            self.begin_following(now.time)
            return "probe"
        probe = memory.probe
        probe.tuning = self.tuning
        seconds = min(now.time - memory.stepped_at, LONGEST_STEP)
        memory.command = probe.step(Moment(now.time, seconds, now.age, self._tilt(now), now.grip, self.fit))
        if probe.failure:
            self.give_up(probe.failure)
        return memory.phase

    def _give_way(self, now: Observation) -> None:
        """Someone who holds the object pushes the hand up and open. Follow that at once, not when a frame shows it."""
        memory = self.memory
        seconds = now.time - memory.stepped_at
        width = float(now.grip[WIDTH])
        commanded_width = memory.command[WIDTH]
        memory.is_ajar = bool(width > commanded_width + self.tuning.ajar)

        # A grip that is held up, but has not been forced wider, has met a heavy object and needs more force.
        memory.narrowest = min(memory.narrowest, width)
        is_held_up = width < memory.narrowest + self.give / 2 and width - self.give > commanded_width
        memory.held_up_for = memory.held_up_for + seconds if is_held_up else 0.0
        give = self.give * self.tuning.harder if memory.held_up_for > self.tuning.held_up_for else self.give

        least = np.full(len(now.grip), -np.inf)
        least[[HEIGHT, WIDTH]] = now.grip[[HEIGHT, WIDTH]] - give
        is_resisted = (memory.command < least).any()
        memory.command = np.maximum(memory.command, least)
        if self.plan.funnel:
            self._leave_law_to_yield(now, is_resisted)

        # Giving way also makes an opened gripper close slowly, and contact is not lost while it does.
        if width < memory.width - CLOSING:
            memory.touched_at = min(memory.touched_at + seconds, now.time)
        memory.width = width

    def _leave_law_to_yield(self, now: Observation, is_resisted: bool) -> None:
        """The certified motion has the left fingertip near the object's edge, off which a person could pull it.

        So the hand leaves that motion when it is forced open, and does not join it again while the object resists.
        """
        memory = self.memory
        is_forced_open = now.grip[WIDTH] > memory.width + FORCED_OPEN and now.grip[WIDTH] > memory.narrowest
        if is_forced_open or is_resisted:
            memory.place.overruled_at = now.time
        if is_forced_open and memory.place.node != GOAL:
            memory.command[[ACROSS, HEIGHT]] = now.grip[[ACROSS, HEIGHT]] + self.give / 2
            memory.place.break_promise()

    def _watch_for_jam(self, now: Observation) -> str | None:
        """Return the branch, if a jam ends the tracking. An object that is far enough round is then in a grasp."""
        memory = self.memory
        tuning = self.tuning
        theta = float(now.x[THETA])
        place = float(memory.offset[X])
        progress = memory.progress = memory.progress or Progress(theta, place, place)
        is_pressed = now.mode == 0 and now.grip[WIDTH] > memory.command[WIDTH] + PRESSING
        is_drawn_left = memory.command[ACROSS] < now.grip[ACROSS]
        progress.follow(theta, place, now.time - memory.stepped_at, is_pressed, is_drawn_left)
        stalled_for = progress.stalled_for / self.settings.patience
        dragged = progress.dragged / self.section.half_width
        ahead = now.grip[ANGLE] - theta
        # An object that is dragged still turns a little, so that is borne until the grasp is a good one.
        is_dragged = dragged > (tuning.locked_drag if ahead < tuning.well_locked_within else tuning.jammed_drag)
        if ahead < tuning.locked_within and (stalled_for > tuning.locked_for or is_dragged):
            self.reach_goal("the fingers have locked on the object, short of its flat face")
            return "goal"
        if stalled_for > tuning.jammed_for or is_dragged:
            self._back_off_from_jam("the object has jammed")
        return "gave_up" if memory.phase == "gave_up" else None

    def _has_been_drawn_along(self) -> bool:
        """Return whether the object has slid far to the left since tracking began, whatever the fingers' gaps."""
        progress = self.memory.progress
        most = self.tuning.jammed_drag * self.section.half_width
        return self.memory.phase == "track" and progress is not None and progress.first_place - progress.place > most

    def _back_off_from_jam(self, reason: str) -> None:
        self.memory.jams += 1
        if self.memory.jams > self.tuning.jam_retries:
            self.give_up(CAUSE)
        else:
            self.memory.lose(reason)

    def _rocking_in_place(self, now: Observation) -> np.ndarray:
        """Return the state of the plan's shape, rocking about the object's place of rest. A way to that is steady."""
        _, _, theta, _, _, theta_dot = now.x[:6]
        oversize = self.fit.table + self.fit.depth - self.section.height
        x = self.fit.rest_x - self.section.rolled(theta) - oversize * self._tilt(now)
        y = self.section.extent(theta) + oversize
        return self.task.observe(np.array([x, y, theta]), np.array([0, 0, theta_dot]), now.grip)

    def _tilt(self, now: Observation) -> float:
        """Return how far the object has turned from its rest."""
        _, _, theta = now.x[:3]
        return theta - self.section.rest

    def _stays_tilted(self, now: Observation, angle: float, seconds: float) -> bool:
        return self.fit.still_for > seconds and abs(self._tilt(now)) > angle

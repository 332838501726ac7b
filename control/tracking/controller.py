"""Around a policy: make contact, follow the plan, and start afresh when contact is lost for good."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..funnel.tree import GOAL
from ..paper.policies import PathPolicy, Step
from ..skills.flip.fit import Fit
from ..skills.flip.probe import Moment, Probe
from ..tasks.flip import Flip
from .servo_law import Place

LOST_FOR = 1.0  # seconds out of contact, before backing off
UNSOLVED_FOR = 0.08  # seconds without a solution
STUCK_FOR = 5.0  # seconds without reaching a later node
BLIND_FOR = 5.0  # seconds without a frame, before giving up
HELD_FOR = 30.0  # seconds of waiting for someone to let go of the object, before giving up
HELD_UP_FOR = 0.15  # seconds for which the gripper lags, before it squeezes harder
LEG_TIME = 1.5  # seconds after which a leg of the approach counts as done, though something is in the way
PASSING, ARRIVING = 1 / 3, 1 / 9  # how near the robot must come to a waypoint, and to the last one, in `grip_scale`
LEGS_DOWN = 5  # the last legs of a flip's approach, on which the hand comes down
HELD, CAUGHT = 0.1, 0.3  # radians of tilt at which an object does not stay by itself
AJAR = 0.006  # metres wider than the plan asks, from which the gripper must close before the object is turned


@dataclass(frozen=True)
class Settings:
    lead: int
    squeeze: float
    blind_after: float
    regrasps: int
    patience: float  # stretches the times above, for a slow robot
    give: float
    certified: bool


@dataclass
class Memory:
    phase: Literal["lost", "probe", "approach", "track", "goal", "gave_up"] = "lost"
    reason: str = ""  # why the object was last lost
    approaches: int = 0
    since: float = 0.0  # when this leg of the approach began, or else this phase
    leg: int = 0
    index: int = 0
    aim: float = 0.0  # the node that commands are for, between whole ones
    stepped_at: float = 0.0
    solved_at: float = 0.0
    furthest: int = 0
    advanced_at: float = 0.0
    touched_at: float = 0.0
    origin: np.ndarray | None = None  # the grip from which the approach began
    offset: np.ndarray | None = None  # from the plan to the object
    command: np.ndarray | None = None
    probe: Probe | None = None
    width: float = 0.0  # as last measured
    narrowest: float = np.inf  # since tracking began
    held_up_for: float = 0.0
    is_ajar: bool = False  # the gripper is much wider than the plan asks
    bulge: float = 0.0  # added to the width that the plan asks for
    place: Place = field(default_factory=Place)  # in the certified funnel

    def lose(self, reason: str) -> None:
        if self.phase != "gave_up":
            self.phase, self.reason = "lost", reason


@dataclass(frozen=True)
class Action:
    branch: str
    grip: np.ndarray
    x: np.ndarray  # the state, moved to where the plan is
    u: np.ndarray | None
    news: str | None  # what a person would want to be told
    certified: bool  # a law of the certified funnel gave the command


class Controller:
    def __init__(self, policy: PathPolicy, settings: Settings, memory: Memory) -> None:
        self.policy, self.settings, self.memory = policy, settings, memory
        self.plan, self.task = policy.plan, policy.plan.task
        self._u: np.ndarray | None = None
        self._led: np.ndarray | None = None  # the command of the certified law
        self._news: str | None = None

    def step(
        self, time: float, age: float, x: np.ndarray, grip: np.ndarray, mode: int, fit: Fit | None = None
    ) -> Action:
        """`age` is that of the newest frame. Whenever there is no new command, the last one holds."""
        memory = self.memory
        is_open_loop = memory.phase == "track" and not self.policy.has_feedback
        if memory.offset is None or not is_open_loop:
            memory.offset, memory.bulge = self.task.offset(x), fit.bulge if fit else 0.0
        if memory.command is None:
            memory.command = grip
        if fit and not is_open_loop:
            self._heed(fit)
        elif memory.phase == "probe":
            memory.lose("the estimator no longer calibrates")
        if memory.phase == "lost":
            self._start_again(time, grip, fit)

        x = x - memory.offset
        if memory.phase in ("goal", "gave_up"):
            branch = memory.phase
        elif age > self.settings.blind_after and not is_open_loop:
            branch = self._wait_for_sight(time, age)
        elif memory.phase == "probe" and fit:
            branch = self._probe(time, age, x, grip, fit)
        elif memory.phase == "approach":
            branch = self._approach(time, x, memory.offset, grip, fit)
        else:
            branch = self._track(time, x, memory.offset, grip, mode)
        if fit and memory.phase == "track" and branch != "blind" and not is_open_loop:
            self._give_way(time, grip)
        if self._led is None or not np.array_equal(memory.command, self._led):
            memory.place.node = GOAL
        memory.stepped_at = time
        is_certified = memory.place.node != GOAL and branch == "funnel"
        return Action(branch, memory.command, x, self._u, self._news, is_certified)

    def _heed(self, fit: Fit) -> None:
        memory = self.memory
        if fit.fault and memory.phase not in ("goal", "gave_up"):
            self._give_up(fit.fault)
        elif fit.sought and memory.phase in ("approach", "track"):
            memory.lose(fit.trouble or "the lab's errors are not known")

    def _start_again(self, time: float, grip: np.ndarray, fit: Fit | None) -> None:
        memory = self.memory
        if memory.approaches > (self.settings.regrasps if self.policy.has_feedback else 0):
            advice = f". {fit.suspect}" if fit and fit.suspect else ""
            self._give_up(f"{memory.reason}, on attempt {memory.approaches}, its last{advice}")
            return
        if memory.approaches:
            self._news = f"{memory.reason}: backing off to approach again"
        memory.phase, memory.origin, memory.leg, memory.since = "approach", grip, 0, time
        memory.approaches += 1
        if fit and fit.sought and isinstance(self.task, Flip):
            memory.phase, memory.probe = "probe", Probe(self.task.section, grip, self.settings.patience)

    def _give_up(self, reason: str) -> str:
        self.memory.phase, self._news = "gave_up", reason
        return "gave_up"

    def _wait_for_sight(self, time: float, age: float) -> str:
        self.memory.touched_at = self.memory.solved_at = time
        if self.memory.probe:
            self.memory.probe.moved_at = time
        return self._give_up(f"the tag has not been seen for {BLIND_FOR:g} s") if age > BLIND_FOR else "blind"

    def _probe(self, time: float, age: float, x: np.ndarray, grip: np.ndarray, fit: Fit) -> str:
        memory = self.memory
        assert memory.probe is not None
        memory.index = self._nearest_pose(x)
        if not fit.sought:
            self._begin_tracking(time)
            return "probe"
        seconds = min(time - memory.stepped_at, 0.05)
        memory.command = memory.probe.step(Moment(time, seconds, age, self._tilt(x), grip, fit))
        return self._give_up(memory.probe.failure) if memory.probe.failure else "probe"

    def _nearest_pose(self, x: np.ndarray) -> int:
        weights = self.task.weights * [state in self.task.positions for state in self.task.states]
        return int(np.argmin(np.square((x - self.plan.x[:-1]) * weights).sum(axis=1)))

    def _begin_tracking(self, time: float) -> None:
        memory = self.memory
        memory.phase, memory.furthest, memory.aim = "track", memory.index, memory.index
        memory.touched_at = memory.advanced_at = memory.solved_at = time
        memory.narrowest, memory.held_up_for = np.inf, 0.0
        memory.place = Place()
        memory.since = time - memory.index * self.task.horizon[1]  # open loop goes on from this node

    def _give_way(self, time: float, grip: np.ndarray) -> None:
        """Someone who holds the object pushes the hand up and open. Follow that at once, not when a frame shows it."""
        memory, give = self.memory, self.settings.give
        assert memory.command is not None
        memory.is_ajar = bool(grip[3] > memory.command[3] + AJAR)
        # A grip that is held up, but has not been forced wider, has met a heavy object and needs more force.
        memory.narrowest = min(memory.narrowest, float(grip[3]))
        is_held_up = grip[3] < memory.narrowest + give / 2 and grip[3] - give > memory.command[3]
        memory.held_up_for = memory.held_up_for + time - memory.stepped_at if is_held_up else 0.0
        give *= 3 if memory.held_up_for > HELD_UP_FOR else 1
        memory.command = np.maximum(memory.command, grip - [np.inf, give, np.inf, give])
        # That also makes an opened gripper close slowly, and contact is not lost while it does.
        if grip[3] < memory.width - 1e-4:
            memory.touched_at = min(memory.touched_at + time - memory.stepped_at, time)
        memory.width = float(grip[3])

    def _widened(self, grip: np.ndarray) -> np.ndarray:
        return grip + np.array([0, 0, 0, self.memory.bulge]) if self.memory.bulge else grip

    def _approach(self, time: float, x: np.ndarray, offset: np.ndarray, grip: np.ndarray, fit: Fit | None) -> str:
        """Follow the task's legs to the node that is nearest to the object's own pose."""
        memory, task = self.memory, self.task
        assert memory.origin is not None
        memory.index = self._nearest_pose(x)
        state = self._rocking_in_place(x, grip, fit) if fit else x + offset
        legs = task.approach(memory.origin, self.plan.x[memory.index] + offset, state)
        legs[-1] = self._widened(legs[-1][0]), legs[-1][1]
        (goal, seconds), elapsed = legs[memory.leg], max(time - memory.since, 0.0)
        start = legs[memory.leg - 1][0] if memory.leg else memory.origin
        memory.command = goal if elapsed >= seconds else start + (goal - start) * elapsed / seconds
        legs_left = len(legs) - 1 - memory.leg
        if legs_left < LEGS_DOWN and _stays_tilted(self._tilt(x), fit, CAUGHT, seconds=0.3):
            memory.lose("the object is caught on a finger")
        has_arrived = np.abs((grip - goal) / self.task.grip_scale).max() < (PASSING if legs_left else ARRIVING)
        if elapsed < seconds + (0 if has_arrived else self.settings.patience * LEG_TIME):
            return "approach"

        if memory.leg == 1 and (reason := task.hopeless(x + offset)):
            return self._give_up(reason)
        # Tilted with the fingers clear, it is in someone's hand, and no finger may come down on that.
        # But a slight tilt that lasts may be a flat spot of the object's own.
        if legs_left == LEGS_DOWN and _stays_tilted(
            self._tilt(x), fit, HELD if elapsed < STUCK_FOR else CAUGHT, seconds=0.09
        ):
            return self._give_up("something holds the object") if elapsed > HELD_FOR else "approach"
        memory.leg, memory.since = memory.leg + 1, time
        if not legs_left:
            self._begin_tracking(time)
        return "approach"

    def _rocking_in_place(self, x: np.ndarray, grip: np.ndarray, fit: Fit) -> np.ndarray:
        """The state of the plan's shape, rocking about the object's place of rest. A way to that does not rock."""
        assert isinstance(self.task, Flip)
        section, theta, spin = self.task.section, x[2], x[5]
        swell = fit.table + fit.depth - section.height
        pose = fit.rest_x - section.rolled(theta) - swell * self._tilt(x), section.extent(theta) + swell, theta
        return self.task.observe(np.array(pose), np.array([0, 0, spin]), grip)

    def _tilt(self, x: np.ndarray) -> float:
        """How far an object that is flipped has turned from its rest."""
        return x[2] - self.task.section.rest if isinstance(self.task, Flip) else 0.0

    def _track(self, time: float, x: np.ndarray, offset: np.ndarray, grip: np.ndarray, mode: int) -> str:
        memory, (last, dt) = self.memory, self.task.horizon
        law = self.policy.law if self.settings.certified else None
        lead = law.step(memory.place, time, x + offset, grip, mode) if law else None
        if law is None or lead is None:
            step = self.policy.decide(x, mode, time - memory.since)
        else:
            step = Step(law.branch, self.policy.nearest(x))
        memory.index, self._u = step.index, step.u
        if self.task.reached(x, mode) if self.policy.has_feedback else time - memory.since > last * dt + 0.05:
            memory.phase, self._news = "goal", "the goal region is reached"
            assert memory.command is not None
            memory.command = self.task.rest(x + offset, memory.command)
            return "goal"

        if law and lead is not None:
            memory.command = self._led = grip + lead
            memory.solved_at = memory.touched_at = time
            memory.aim = step.index + law.task.response / dt  # for Algorithm 1, should it take over
        elif step.next_state is None:
            if memory.solved_at >= memory.stepped_at:
                self._news = f"the LP has no solution at node {step.index} in mode {mode}: holding"
        else:
            self._command(time, step.index, step.next_state, offset)
            memory.solved_at = time
            if mode == 0:
                memory.touched_at = time
        if step.index > memory.furthest:
            memory.furthest, memory.advanced_at = step.index, time

        if self.policy.has_feedback and self.settings.regrasps:
            if time > memory.touched_at + self.settings.patience * LOST_FOR:
                memory.lose("contact is lost")
            elif self.task.astray(x) or time > memory.solved_at + self.settings.patience * UNSOLVED_FOR:
                memory.lose("the object is too far from the plan")
            elif time > memory.advanced_at + self.settings.patience * STUCK_FOR:
                memory.lose("the object does not follow")
        return step.branch

    def _command(self, time: float, index: int, next_state: np.ndarray, offset: np.ndarray) -> None:
        """Position servos lag, so the predicted state is carried some nodes further along the plan.

        That aim advances at the plan's own speed, up to `lead` nodes ahead. A fixed lead would feed
        every error of the estimate back into the speed, and the state would shake itself out of the funnel.
        """
        memory, x, (last, dt), lead = self.memory, self.plan.x, self.task.horizon, self.settings.lead

        def along(phase: float) -> np.ndarray:
            node = min(int(phase), last - 1)
            return x[node] + (phase - node) * (x[node + 1] - x[node])

        tangent = self.policy.weights**2 * (x[index + 1] - x[index])
        beyond = tangent @ (next_state - x[index + 1]) / max(tangent @ (x[index + 1] - x[index]), 1e-12)
        reached = min(max(index + 1 + min(max(beyond, -2), 2), 0), last)
        paced = max(memory.aim + (time - memory.stepped_at) / dt, reached - lead / 2)
        memory.aim = min(paced, reached + lead, last)
        if memory.is_ajar:  # one finger alone would only push the object along the table
            memory.aim = max(reached - 1, 0)
        state = next_state + along(memory.aim) - along(reached) + offset
        u = self.plan.u[min(int(memory.aim), last - 1)]
        memory.command = self._widened(self.task.grip(state, u, self.settings.squeeze))


def _stays_tilted(tilt: float, fit: Fit | None, angle: float, seconds: float) -> bool:
    return fit is not None and fit.still_for > seconds and abs(tilt) > angle

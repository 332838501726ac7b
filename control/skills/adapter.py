"""The tracker for any `Task` that defines `observe`, `grip`, `gaps` and `approach`.

It makes contact along the task's own legs, follows the plan, and starts afresh when contact is lost for good.
"""

from dataclasses import dataclass, field

import numpy as np

from ..funnel.tree import GOAL
from ..paper.policies import PathPolicy
from ..task import Leg
from ..tracking.policy import Step
from ..tracking.servo_law import Place
from ..tracking.tracker import Stage, Tracker

# `Settings.patience` stretches these four times, which are in seconds.
LOST_FOR = 1.0  # out of contact, before backing off
UNSOLVED_FOR = 0.08  # without a solution of the LP, before backing off
STUCK_FOR = 5.0  # without reaching a later node, before backing off
LEG_TIME = 1.5  # after which a leg of the approach counts as done, though something is in the way

STALE = 0.18  # seconds: the state from an older frame is not known well enough for a certificate
BLIND_FOR = 5.0  # seconds without a frame, before giving up
PAUSE = 0.5  # seconds between two steps, past which the robot or the tracker must have been stopped
OVERRUN = 0.05  # seconds past the plan's end at which a policy with no feedback takes the goal to be reached
PASSING = 1 / 3  # how near the robot must come to a waypoint, in the task's `grip_scale`
ARRIVING = 1 / 9  # and to the last one
SERVO_RESPONSE = 0.04  # seconds by which commands run ahead, when Algorithm 1 takes over from the certified law
CLEAR_LEG = 1  # at the end of this leg of an approach, the robot is clear of the object
FURTHEST_JUMP = 2  # nodes by which a predicted state may count as being ahead of the next node, or behind it


@dataclass(frozen=True)
class Settings:
    """The actor `Tracker` has these as parameters, and says what each means."""

    lead: int
    squeeze: float
    blind_after: float
    regrasps: int
    patience: float
    certified: bool


@dataclass(frozen=True)
class Observation:
    time: float
    age: float  # of the newest frame
    x: np.ndarray  # the task's state
    grip: np.ndarray
    mode: int


@dataclass
class Memory:
    phase: str = "lost"  # one of the tracker's `STAGES`, or `goal` or `gave_up`
    reason: str = ""  # why the object was last lost
    approaches: int = 0
    since: float = 0.0  # when this leg of the approach began, or else this phase
    leg: int = 0
    index: int = 0  # the node that the object is at
    aim: float = 0.0  # the node that commands are for, between whole ones
    furthest: int = 0  # the latest node since tracking began
    stepped_at: float = 0.0
    solved_at: float = 0.0
    advanced_at: float = 0.0
    touched_at: float = 0.0
    origin: np.ndarray | None = None  # the grip from which the approach began
    offset: np.ndarray | None = None  # from the plan to the object
    command: np.ndarray | None = None
    place: Place = field(default_factory=Place)  # in the certified funnel

    def lose(self, reason: str) -> None:
        """Have the tracker back off and approach again."""
        if self.phase != "gave_up":
            self.phase = "lost"
            self.reason = reason


@dataclass(frozen=True)
class Action:
    """The tracker's answer to one observation."""

    step: Step  # its `certified` says that a law of the certified funnel gave the command
    grip: np.ndarray  # the command. Whenever there is no new one, the last one holds.
    x: np.ndarray  # the state, moved to where the plan is


class TaskTracker(Tracker[Observation, str]):
    """Each stage leaves its command in the memory, and returns the name of its branch."""

    STAGES = {"lost": Stage.LOOK, "approach": Stage.APPROACH, "track": Stage.FOLLOW}

    def __init__(self, policy: PathPolicy, settings: Settings, memory: Memory) -> None:
        self.policy = policy
        self.plan = policy.plan
        self.task = policy.plan.task
        self.settings = settings
        self.memory = memory
        self._u: np.ndarray | None = None  # the input that the policy chose
        self._certified_command: np.ndarray | None = None

    def step(self, now: Observation) -> Action:
        memory = self.memory
        self._u = None
        self._certified_command = None
        if memory.approaches and now.time > memory.stepped_at + PAUSE:
            self.resume(now.time - memory.stepped_at)
        branch = self.cycle(now)
        place = memory.place
        if self.policy.law is None or self._certified_command is None:
            place.node = GOAL
        elif not np.array_equal(memory.command, self._certified_command):
            self.policy.law.overrule(place, memory.command)
        memory.stepped_at = now.time
        is_certified = place.node != GOAL and not place.is_doubted and branch == "funnel"
        step = Step(branch, memory.index, self._u, certified=is_certified, news=self.news or None)
        return Action(step, memory.command, now.x - memory.offset)

    @property
    def is_open_loop(self) -> bool:
        return self.memory.phase == "track" and not self.policy.has_feedback

    def look(self, now: Observation) -> None:
        memory = self.memory
        if memory.offset is None or not self.is_open_loop:
            memory.offset = self.task.offset(now.x)
        if memory.command is None:
            memory.command = now.grip

    def choose(self, now: Observation) -> None:
        memory = self.memory
        if self.stage is Stage.FINISH:
            return
        retries = self.settings.regrasps if self.policy.has_feedback else 0
        if memory.approaches > retries:
            self.give_up(f"{memory.reason}, on attempt {memory.approaches}, its last")
            return
        if memory.approaches:
            self.news = f"{memory.reason}: backing off to approach again"
        memory.phase = "approach"
        memory.approaches += 1
        memory.origin = now.grip
        memory.leg = 0
        memory.since = now.time

    def must_wait(self, now: Observation) -> bool:
        return now.age > self.settings.blind_after and not self.is_open_loop

    def wait(self, now: Observation) -> str:
        self.memory.touched_at = now.time
        self.memory.solved_at = now.time
        if now.age <= BLIND_FOR:
            return "blind"
        self.give_up(f"the tag has not been seen for {BLIND_FOR:g} s")
        return "gave_up"

    def approach(self, now: Observation) -> str:
        """Follow the task's legs to the node that is nearest to the object's own pose."""
        memory = self.memory
        memory.index = self.nearest_pose(now)
        legs = self.legs(now)
        goal, seconds = legs[memory.leg]
        start = legs[memory.leg - 1][0] if memory.leg else memory.origin
        elapsed = max(now.time - memory.since, 0.0)
        memory.command = goal if elapsed >= seconds else start + (goal - start) * elapsed / seconds

        legs_left = len(legs) - 1 - memory.leg
        self.watch_leg(now, legs_left)
        miss = np.abs((now.grip - goal) / self.task.grip_scale).max()
        has_arrived = miss < (PASSING if legs_left else ARRIVING)
        overtime = 0 if has_arrived else self.settings.patience * LEG_TIME
        if elapsed >= seconds + overtime:
            self._end_leg(now, legs_left)
        return "gave_up" if memory.phase == "gave_up" else "approach"

    def follow(self, now: Observation) -> str:
        """Take the certified funnel's law where it holds, and elsewhere the policy's own step."""
        memory = self.memory
        x = now.x - memory.offset
        law = self.policy.law if self.settings.certified else None
        lead = law.step(memory.place, now.time, now.x, now.grip, now.mode, self.is_trusted(now)) if law else None
        if law and lead is not None:
            step = Step(law.branch, self.policy.nearest(x), lead=lead)
        else:
            step = self.policy.decide(x, now.mode, now.time - memory.since)
        memory.index = step.index
        self._u = step.u

        if self._is_at_goal(now):
            self.reach_goal("the goal region is reached")
            memory.command = self.task.rest(now.x, memory.command)
            return "goal"
        self._carry_out(now, step)
        if step.index > memory.furthest:
            memory.furthest = step.index
            memory.advanced_at = now.time
        if trouble := self._trouble(now):
            memory.lose(trouble)
        return step.branch

    def finish(self, now: Observation) -> str:
        return self.memory.phase

    def resume(self, pause: float) -> None:
        """Put off every time limit, since a robot that was stopped for `pause` seconds could make no progress."""
        memory = self.memory
        memory.since += pause
        memory.stepped_at += pause
        memory.solved_at += pause
        memory.advanced_at += pause
        memory.touched_at += pause

    def begin_following(self, time: float) -> None:
        memory = self.memory
        memory.phase = "track"
        memory.furthest = memory.index
        memory.aim = memory.index
        memory.touched_at = time
        memory.advanced_at = time
        memory.solved_at = time
        memory.place = Place()
        _, dt = self.task.horizon
        memory.since = time - memory.index * dt  # a policy that goes by the clock goes on from this node

    def nearest_pose(self, now: Observation) -> int:
        """Return the node at which the object's pose is most like the one that is observed."""
        is_position = [state in self.task.positions for state in self.task.states]
        errors = (now.x - self.memory.offset - self.plan.x[:-1]) * (self.task.weights * is_position)
        return int(np.square(errors).sum(axis=1).argmin())

    # A skill may change these six.

    def is_trusted(self, now: Observation) -> bool:
        """Return whether the errors of the observed state are within the bounds that the certificate assumes."""
        return now.age <= STALE

    def legs(self, now: Observation) -> list[Leg]:
        """Return the way into contact."""
        memory = self.memory
        return self.task.approach(memory.origin, self.plan.x[memory.index] + memory.offset, now.x)

    def watch_leg(self, now: Observation, legs_left: int) -> None:
        """Check, at each step of an approach, that it can go on."""

    def may_end_leg(self, now: Observation, legs_left: int) -> bool:
        """Return whether the robot, at a waypoint, may go on to the next."""
        return True

    def aim(self, now: Observation, predicted: float) -> float:
        """Return the node that the next command is for, when the state is `predicted` to come to this one.

        Position servos lag, so the aim is up to `lead` nodes further along. It advances at the plan's own speed. A
        fixed lead would feed every error of the estimate back into the speed, and shake the state out of the funnel.
        """
        last, dt = self.task.horizon
        lead = self.settings.lead
        paced = self.memory.aim + (now.time - self.memory.stepped_at) / dt
        return min(max(paced, predicted - lead / 2), predicted + lead, last)

    def grip_for(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the command that holds the object in this state."""
        return self.task.grip(x, u, self.settings.squeeze)

    def _end_leg(self, now: Observation, legs_left: int) -> None:
        memory = self.memory
        if memory.leg == CLEAR_LEG and (reason := self.task.hopeless(now.x)):
            self.give_up(reason)
        elif self.may_end_leg(now, legs_left):
            memory.leg += 1
            memory.since = now.time
            if not legs_left:
                self.begin_following(now.time)

    def _is_at_goal(self, now: Observation) -> bool:
        if self.policy.has_feedback:
            return self.task.reached(now.x - self.memory.offset, now.mode)
        steps, dt = self.task.horizon
        return now.time - self.memory.since > steps * dt + OVERRUN

    def _carry_out(self, now: Observation, step: Step) -> None:
        """Turn the policy's step into a command."""
        memory = self.memory
        if self.policy.law and step.lead is not None:
            memory.command = now.grip + step.lead
            self._certified_command = memory.command
            memory.solved_at = now.time
            memory.touched_at = now.time
            _, dt = self.task.horizon
            memory.aim = step.index + SERVO_RESPONSE / dt  # for Algorithm 1, should it take over
        elif step.next_state is not None:
            predicted = self._progress(step.index, step.next_state)
            memory.aim = self.aim(now, predicted)
            state = step.next_state + self._state_at(memory.aim) - self._state_at(predicted) + memory.offset
            memory.command = self.grip_for(state, self.plan.u[self._node_before(memory.aim)])
            memory.solved_at = now.time
            if now.mode == 0:
                memory.touched_at = now.time
        elif memory.solved_at >= memory.stepped_at:  # it is said only once
            self.news = f"the LP has no solution at node {step.index} in mode {now.mode}: holding"

    def _trouble(self, now: Observation) -> str | None:
        """Return why the robot should back off, if it should."""
        memory = self.memory
        patience = self.settings.patience
        if not self.policy.has_feedback or not self.settings.regrasps:
            return None
        if now.time > memory.touched_at + patience * LOST_FOR:
            return "contact is lost"
        if self.task.astray(now.x - memory.offset) or now.time > memory.solved_at + patience * UNSOLVED_FOR:
            return "the object is too far from the plan"
        # A funnel's law has its own measure of progress, and may be making up for a long hold.
        if now.time > memory.advanced_at + patience * STUCK_FOR and self._certified_command is None:
            return "the object does not follow"
        return None

    def _progress(self, index: int, state: np.ndarray) -> float:
        """Return how far along the plan a state is, in nodes. It is one step on from near the node `index`."""
        step = self.plan.x[index + 1] - self.plan.x[index]
        tangent = self.policy.weights**2 * step
        beyond = tangent @ (state - self.plan.x[index + 1]) / max(tangent @ step, 1e-12)
        beyond = min(max(beyond, -FURTHEST_JUMP), FURTHEST_JUMP)
        return min(max(index + 1 + beyond, 0), len(self.plan.u))

    def _state_at(self, progress: float) -> np.ndarray:
        """Return the plan's state, between whole nodes."""
        node = self._node_before(progress)
        before, after = self.plan.x[node : node + 2]
        return before + (progress - node) * (after - before)

    def _node_before(self, progress: float) -> int:
        return min(int(progress), len(self.plan.u) - 1)

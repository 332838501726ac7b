"""The actor round an environment."""

import math
import weakref
from typing import Annotated, Any, Final, Literal

from annotated_types import Gt
from funnelflow.actors.gym.episode import Episode, Outcome, Runner
from funnelflow.actors.gym.messages import Action, Observation, Step
from funnelflow.actors.gym.registry import check_id, import_gymnasium
from funnelflow.actors.gym.spaces import to_action, to_number, to_plain
from funnelflow.actors.messages import Frame
from funnelflow.documents import shown
from funnelflow.runtime import Actor, Output, Refused, State, every, on


class Environment(Actor):
    """Episode k is reset with the run's seed plus k."""

    id: Final[str] = ""  # as `gymnasium.make` takes it
    kwargs: Final[dict[str, Any]] = {}  # for `gymnasium.make`
    options: Final[dict[str, Any] | None] = None  # for `reset`
    render: Final[bool] = False  # whether to send frames
    period: Annotated[float, Gt(0)] = 0.02  # between steps
    wait: bool = True  # for an action before each step. Otherwise the last one is held.
    repeat_after: Annotated[float, Gt(0)] | None = 5.0  # seconds of waiting, after which the observation is sent again
    clip: bool = False  # an action to its Box
    decimals: Final[int | None] = None  # to which rewards, and floats in `info`, are rounded
    episodes: Annotated[int, Gt(0)] | None = 1
    success: Literal["info", "terminated", "truncated"] = "info"

    episode = State[Episode | None](None)
    latest = State[Observation | None](None)
    asked_at = State(0.0)
    pending = State[Action | None](None)
    verdicts = State[list[bool | None]]([])  # of the episodes that have ended
    steps = State(0)
    reward = State(0.0)

    observation = Output(Observation)
    step = Output(Step)
    frame = Output(Frame)

    def make(self) -> Any:
        """A subclass may make an environment of its own, or wrap this one."""
        kwargs = {"render_mode": "rgb_array"} if self.render else {}
        try:
            return import_gymnasium().make(self.id, **kwargs | self.kwargs)
        except (TypeError, ValueError, ImportError, import_gymnasium().error.Error) as error:
            raise Refused(f"cannot make {self.id}: {error}") from None

    def validate(self) -> None:
        if self.id:
            check_id(self.id)
        elif type(self).make is Environment.make:
            raise ValueError("it needs the parameter 'id', such as CartPole-v1, or a subclass that defines make()")

    async def setup(self) -> None:
        self._runner = Runner(env := self.make(), self.options, self.id or type(self).__name__)
        self._left_out: set[Any] = set()
        # Not in stop(): a swap would call that first, and then have no environment to go back to.
        self._close = weakref.finalize(self, env.close)

    async def start(self) -> None:
        if self.episode is None:
            await self._reset()
        elif not self._is_over:
            self._runner.catch_up(self.episode)

    @on
    async def action(self, action: Action) -> None:
        if self.latest and not (self.wait and action.answers not in (None, self.latest.number)):
            self._convert(action)
            self.pending = action

    @every("period")
    async def tick(self) -> None:
        if self._is_over:
            return
        if self.episode is None or self.latest is None:
            await self._reset()
        elif self.pending:
            await self._step(self.episode, self._convert(self.pending))
        elif self.repeat_after and self.now() - self.asked_at >= self.repeat_after:  # a restart may have lost either
            self.log.warning("no action has come for %g s, so the observation is sent again", self.repeat_after)
            await self._ask(self.latest)

    @property
    def _is_over(self) -> bool:
        return self.episodes is not None and len(self.verdicts) >= self.episodes and self.episode is None

    def _convert(self, action: Action) -> Any:
        try:
            return to_action(self._runner.env.action_space, action.value, self.clip)
        except ValueError as error:
            raise Refused(f"{error}.") from None

    async def _reset(self) -> None:
        self.episode, outcome = self._runner.reset(self.run_seed + len(self.verdicts))
        self.pending = None
        await self._show(seen := self._observe(outcome, 0))
        await self._ask(seen)

    async def _step(self, episode: Episode, action: Any) -> None:
        outcome = self._runner.step(episode, action)
        self.pending = None if self.wait else self.pending
        number = len(self.verdicts)
        seen = self._observe(outcome, len(episode.actions))
        self.steps += 1
        self.reward += seen.reward
        ends = outcome.terminated, outcome.truncated
        if any(ends):
            self.episode = None
            self.verdicts.append(self._judge(outcome))
        await self.step.send(Step(number, seen.steps, to_plain(action), seen.value, seen.reward, *ends, seen.info))
        await self._show(seen)
        if not any(ends):
            await self._ask(seen)
        elif self._is_over:
            self._conclude(outcome)

    def _observe(self, outcome: Outcome, steps: int) -> Observation:
        info = {}
        for key, value in outcome.info.items():
            try:
                info[str(key)] = self._rounded(to_plain(value))
            except TypeError as error:
                if key not in self._left_out:
                    self._left_out.add(key)
                    self.log.warning("info[%r] is left out, since %s", key, error)
        number = self.latest.number + 1 if self.latest else 0
        self.latest = Observation(outcome.observation, number, steps, self._rounded(outcome.reward), info)
        return self.latest

    def _rounded(self, value: Any) -> Any:
        return round(value, self.decimals) if type(value) is float and self.decimals is not None else value

    async def _ask(self, observation: Observation) -> None:
        self.asked_at = self.now()
        await self.observation.send(observation)

    async def _show(self, seen: Observation) -> None:
        if self.render:
            image = self._runner.render()
            await self.frame.send(Frame(self.now(), image[..., 2::-1].copy()))

    def _judge(self, outcome: Outcome) -> bool | None:
        if self.success != "info":
            return outcome.terminated == (self.success == "terminated")
        key = next((key for key in ("is_success", "success") if key in outcome.info), None)
        if key is None:
            return None
        number = to_number(outcome.info[key])
        if number is None:
            cause = f"info[{key!r}] is {shown(outcome.info[key])}, which is no boolean or number"
            self.log.warning("%s, so the episode counts as failed. Convert it in a wrapper.", cause)
        return bool(number) and not math.isnan(number)

    def _conclude(self, outcome: Outcome) -> None:
        failures = self.verdicts.count(False)
        success = None if None in self.verdicts and not failures else not failures
        failure = None
        if failures and len(self.verdicts) > 1:
            failure = f"{failures} of {len(self.verdicts)} episodes had no success"
        elif failures:
            ending = "terminated" if outcome.terminated else "truncated"
            failure = f"{ending} after {self.steps} steps, with no success"
        self._close()
        self.finish(not failure, success=success, steps=self.steps, reward=self.reward, failure=failure)

"""An environment's state cannot be saved in general. A seed and the actions so far stand for it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from funnelflow.actors.gym.spaces import to_action, to_number, to_plain
from funnelflow.documents import shown
from funnelflow.runtime import Refused, decode_message, encode_message


@dataclass
class Episode:
    seed: int
    actions: list[bytes] = field(default_factory=list)  # encoded, so that they are quick to save after each step
    digests: list[bytes] = field(default_factory=list)  # of all that had happened by the reset, and by each step


@dataclass(frozen=True)
class Outcome:
    observation: Any
    reward: float
    terminated: bool
    truncated: bool
    info: dict[Any, Any]  # as the environment gave it


class Runner:
    """Plays episodes in an environment, and first brings it to where an episode has got."""

    def __init__(self, env: Any, options: dict[str, Any] | None, name: str) -> None:
        if hasattr(env, "num_envs"):
            fix = "Give one environment. To run many at once, use `funnelflow trials`."
            raise Refused(f"{name} is a vector environment, which ends and resets its episodes by itself. {fix}")
        self.env = env
        self._options = options
        self._name = name
        self._at: bytes | None = None  # the digest of what the environment has been through

    def reset(self, seed: int) -> tuple[Episode, Outcome]:
        self._at = None
        result = self._call(self.env.reset, seed=seed, options=deepcopy(self._options))
        observation, info = self._unpack("reset", result, "observation", "info")
        outcome = Outcome(self._plain(observation), 0.0, False, False, info)
        self._at = _digest(str(seed).encode(), outcome)
        return Episode(seed, [], [self._at]), outcome

    def step(self, episode: Episode, action: Any) -> Outcome:
        """Adds the step to the episode."""
        self.catch_up(episode)
        self._at = None
        encoded = encode_message(action)
        result = self._call(self.env.step, deepcopy(action))
        names = ("observation", "reward", "terminated", "truncated", "info")
        observation, reward, terminated, truncated, info = self._unpack("step", result, *names)
        outcome = Outcome(
            observation=self._plain(observation),
            reward=float(self._number("reward", reward)),
            terminated=terminated is not None and bool(self._number("terminated", terminated)),
            truncated=truncated is not None and bool(self._number("truncated", truncated)),
            info=info,
        )
        self._at = _digest(episode.digests[-1] + encoded, outcome)
        episode.actions.append(encoded)
        episode.digests.append(self._at)
        return outcome

    def render(self) -> Any:
        """The environment's picture, in RGB."""
        image = self._call(self.env.render)
        if getattr(image, "ndim", 0) != 3:
            raise Refused("the environment does not render an image. Make it with render_mode='rgb_array'.")
        return to_plain(image)

    def catch_up(self, episode: Episode) -> None:
        """Raises Refused if the environment does not do as it did."""
        if self._at == episode.digests[-1]:
            return
        again, _ = self.reset(episode.seed)
        for count, digest in enumerate(episode.digests):
            if count:
                self.step(again, to_action(self.env.action_space, decode_message(episode.actions[count - 1]), False))
            if self._at != digest:
                cause = (
                    f"with the same seed and actions, its {f'step {count}' if count else 'reset'} gave another result"
                )
                fix = "Either it has been changed, or it is not deterministic: it must draw only from its `np_random`."
                raise Refused(f"{self._name} cannot be brought back to where it was: {cause}. {fix}")

    def _call(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """An environment imports what draws it only when it first draws, which may be in any of its methods."""
        try:
            return method(*arguments, **keywords)
        except Exception as error:
            missing = error if isinstance(error, ImportError) else error.__cause__ or error.__context__
            if not isinstance(missing, ModuleNotFoundError):
                raise
            fix = "Install it, or do not render." if method.__name__ == "render" else "Install it."
            cause = f"it needs the package {missing.name}, which is not installed"
            raise Refused(f"{self._name} cannot {method.__name__}: {cause}. {fix}") from None

    def _unpack(self, method: str, result: Any, *names: str) -> Sequence[Any]:
        if not (isinstance(result, tuple | list) and len(result) == len(names) and isinstance(result[-1], Mapping)):
            fix = "An environment of the old Gym needs Shimmy's wrapper."
            raise Refused(f"the {method} of {self._name} must return ({', '.join(names)}), with a dict last. {fix}")
        return result

    def _number(self, name: str, value: Any) -> float:
        number = to_number(value)
        if number is None:
            cause = f"`{name}` must be one number or boolean, not {shown(value)}"
            raise Refused(f"in a step of {self._name}, {cause}. Convert it in a wrapper.")
        return number

    def _plain(self, observation: Any) -> Any:
        try:
            return to_plain(observation)
        except TypeError as error:
            raise Refused(f"in an observation of {self._name}, {error}. Convert it in a wrapper.") from None


def _digest(before: bytes, outcome: Outcome) -> bytes:
    """Without `info`, which may hold the time of day, or the last digits of the reward, on which nothing depends."""
    seen = encode_message([outcome.observation, f"{outcome.reward:.6g}", outcome.terminated, outcome.truncated])
    return hashlib.blake2b(before + seen, digest_size=8).digest()

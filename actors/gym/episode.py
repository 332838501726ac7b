"""An environment's state cannot be saved in general. A seed and the actions so far stand for it."""

import hashlib
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from ...runtime.messages import codec
from ...runtime.problems import Refused
from .spaces import to_action, to_plain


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
        self.env, self._options, self._name = env, options, name
        self._at: bytes | None = None  # the digest of what the environment has been through

    def reset(self, seed: int) -> tuple[Episode, Outcome]:
        self._at = None
        observation, info = self.env.reset(seed=seed, options=deepcopy(self._options))
        outcome = Outcome(self._plain(observation), 0.0, False, False, info)
        self._at = _digest(str(seed).encode(), outcome)
        return Episode(seed, [], [self._at]), outcome

    def step(self, episode: Episode, action: Any) -> Outcome:
        """Adds the step to the episode."""
        self.catch_up(episode)
        self._at, encoded = None, codec.encode(action)
        observation, reward, terminated, truncated, info = self.env.step(deepcopy(action))
        outcome = Outcome(self._plain(observation), float(reward), bool(terminated), bool(truncated), info)
        self._at = _digest(episode.digests[-1] + encoded, outcome)
        episode.actions.append(encoded)
        episode.digests.append(self._at)
        return outcome

    def catch_up(self, episode: Episode) -> None:
        """Raises Refused if the environment does not do as it did."""
        if self._at == episode.digests[-1]:
            return
        again, _ = self.reset(episode.seed)
        for count, digest in enumerate(episode.digests):
            if count:
                self.step(again, to_action(self.env.action_space, codec.decode(episode.actions[count - 1]), False))
            if self._at != digest:
                cause = (
                    f"with the same seed and actions, its {f'step {count}' if count else 'reset'} gave another result"
                )
                fix = "Either it has been changed, or it is not deterministic: it must draw only from its `np_random`."
                raise Refused(f"{self._name} cannot be brought back to where it was: {cause}. {fix}")

    def _plain(self, observation: Any) -> Any:
        try:
            return to_plain(observation)
        except TypeError as error:
            raise Refused(f"in an observation of {self._name}, {error}. Convert it in a wrapper.") from None


def _digest(before: bytes, outcome: Outcome) -> bytes:
    """Without `info`, which may hold the time of day, or the last digits of the reward, on which nothing depends."""
    seen = codec.encode([outcome.observation, f"{outcome.reward:.6g}", outcome.terminated, outcome.truncated])
    return hashlib.blake2b(before + seen, digest_size=8).digest()

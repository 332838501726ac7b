"""Between a message's plain values and an environment's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...runtime.problems import shown


def to_action(space: Any, value: Any, clip: bool, what: str = "the action") -> Any:
    """A new object, with the space's own types. Raises ValueError if it is not in the space."""
    from gymnasium import spaces

    def wrong(expected: str) -> ValueError:
        return ValueError(f"{what} must be {expected}, not {shown(value)}")

    if isinstance(space, spaces.Dict):
        if not isinstance(value, dict) or value.keys() != space.keys():
            raise wrong(f"a dict with the keys {', '.join(map(str, space.keys()))}")
        return {key: to_action(part, value[key], clip, f"{what}[{key!r}]") for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        if not isinstance(value, list | tuple) or len(value) != len(space):
            raise wrong(f"a list of {len(space)}")
        return tuple(to_action(part, value[k], clip, f"{what}[{k}]") for k, part in enumerate(space.spaces))
    if not isinstance(space, spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
        if not space.contains(value):
            raise wrong(f"in {space}")
        return value

    try:
        numbers = np.array(value)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "biuf" or numbers.shape != space.shape:
        raise wrong(f"{f'numbers of shape {space.shape}' if space.shape else 'one number'}, for {space}")
    if not np.isfinite(numbers).all():
        raise wrong("finite")
    if clip and isinstance(space, spaces.Box):
        numbers = np.clip(numbers, space.low, space.high)
    with np.errstate(all="ignore"):
        cast = np.array(numbers, space.dtype)
    if not ((cast == numbers).all() if cast.dtype.kind != "f" else np.isfinite(cast).all()) or not space.contains(cast):
        can_clip = isinstance(space, spaces.Box) and not clip
        raise ValueError(f"{wrong(f'in {space}')}{'. To clip it, set `clip: true`' * can_clip}")
    return int(cast) if isinstance(space, spaces.Discrete) else cast


def to_plain(value: Any) -> Any:
    """A copy that a message can hold, since an environment may write to its arrays again. Raises TypeError."""
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OV":
        return np.array(value)
    if isinstance(value, np.generic):
        return to_plain(value.item())
    if isinstance(value, Mapping) and all(isinstance(key, str | int) for key in value):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise TypeError("a message cannot hold an integer of more than 64 bits")
    for kind in (bool, int, float, str, bytes):
        if isinstance(value, kind):
            return kind(value)  # pyright: ignore[reportArgumentType]
    if value is None:
        return None
    if hasattr(value, "__array__") and not isinstance(value, np.ndarray):  # JAX's, or PyTorch's
        return to_plain(np.asarray(value))
    raise TypeError(f"a message cannot hold a {type(value).__name__}")

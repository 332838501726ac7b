"""Between a message's plain values and an environment's own."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from funnelflow.documents import shown


def to_action(space: Any, value: Any, clip: bool, what: str = "the action") -> Any:
    """A new object, with the space's own types. Raises ValueError if it is not in the space."""
    from gymnasium import spaces

    is_list = isinstance(value, list | tuple)
    match space:
        case spaces.Box() | spaces.Discrete() | spaces.MultiDiscrete() | spaces.MultiBinary():
            return _to_numbers(space, value, clip, what)
        case spaces.Dict():
            if not isinstance(value, dict) or value.keys() != space.keys():
                raise _wrong(what, f"a dict with the keys {', '.join(map(str, space.keys()))}", value)
            return {key: to_action(part, value[key], clip, f"{what}[{key!r}]") for key, part in space.items()}
        case spaces.Tuple():
            if not is_list or len(value) != len(space):
                raise _wrong(what, f"a list of {len(space)}", value)
            return tuple(to_action(part, value[k], clip, f"{what}[{k}]") for k, part in enumerate(space.spaces))
        case spaces.Sequence(stack=True):
            return _to_stack(space.feature_space, value, clip, what)
        case spaces.Sequence():
            if not (is_list or np.ndim(value) > 0):
                raise _wrong(what, f"a list, for {space}", value)
            return tuple(to_action(space.feature_space, item, clip, f"{what}[{k}]") for k, item in enumerate(value))
        case spaces.OneOf():
            if not is_list or len(value) != 2:
                raise _wrong(what, "a list of two: which of the spaces, and a value in it", value)
            index = to_action(spaces.Discrete(len(space.spaces)), value[0], False, f"{what}[0]")
            return np.int64(index), to_action(space.spaces[index], value[1], clip, f"{what}[1]")
        case spaces.Graph():
            candidates = [_to_graph(space, value, clip, what)]
        case _:  # text, or a space of the user's own. A message has made any tuple a list.
            candidates = [value, tuple(value)] if is_list else [value]
    for candidate in candidates:
        if space.contains(candidate):
            return candidate
    raise _wrong(what, f"in {space}", value)


def _wrong(what: str, expected: str, value: Any, fix: str = "") -> ValueError:
    return ValueError(f"{what} must be {expected}, not {shown(value)}{fix}")


def _to_numbers(space: Any, value: Any, clip: bool, what: str) -> Any:
    from gymnasium import spaces

    try:
        numbers = np.array(value)
    except ValueError:  # its rows differ in length
        numbers = np.array(None)
    if numbers.size == 0 and 0 in space.shape:  # an empty list has no shape of its own
        return np.zeros(space.shape, space.dtype)
    if numbers.dtype.kind not in "biuf" or numbers.shape != space.shape:
        expected = f"numbers of shape {space.shape}" if space.shape else "one number"
        raise _wrong(what, f"{expected}, for {space}", value)
    if np.isnan(numbers).any():
        raise _wrong(what, "finite", value)

    is_box = isinstance(space, spaces.Box)
    if clip and is_box:
        numbers = np.clip(numbers, space.low, space.high)
    with np.errstate(all="ignore"):
        cast = np.array(numbers, space.dtype)
    is_kept = np.isfinite(cast) == np.isfinite(numbers) if cast.dtype.kind == "f" else cast == numbers
    if not (is_kept.all() and space.contains(cast)):
        fix = ". To clip it, set `clip: true`" if is_box and not clip else ""
        raise _wrong(what, f"in {space}", value, fix)
    return int(cast) if isinstance(space, spaces.Discrete) else cast


def _to_stack(space: Any, value: Any, clip: bool, what: str) -> Any:
    """Any number of the space's values, stacked along a first axis."""
    from gymnasium.vector.utils import batch_space, iterate

    try:
        count = len(list(iterate(batch_space(space, 1), value)))
    except (TypeError, LookupError, ValueError):
        raise _wrong(what, f"a stack of values in {space}", value) from None
    return to_action(batch_space(space, count), value, clip, what)


def _to_graph(space: Any, value: Any, clip: bool, what: str) -> Any:
    from gymnasium import spaces

    if not isinstance(value, list | tuple) or len(value) != 3:
        raise _wrong(what, "a list of three: the nodes, the edges and their links", value)
    nodes, edges, links = value
    nodes = _to_stack(space.node_space, nodes, clip, f"{what}[0]")
    if edges is not None and space.edge_space is not None:
        edges = _to_stack(space.edge_space, edges, clip, f"{what}[1]")
    if links is not None:
        pair = spaces.Box(0, np.iinfo(np.int32).max, (2,), np.int32)
        links = _to_stack(pair, links, False, f"{what}[2]")
    return spaces.GraphInstance(nodes, edges, links)


def to_number(value: Any) -> bool | int | float | None:
    """The boolean or number that this is, or that is all that an array holds. None for anything else."""
    if isinstance(value, Real):
        return value if isinstance(value, bool | int) else float(value)
    try:
        array = np.asarray(value.item() if hasattr(value, "item") else value)
    except (ValueError, RuntimeError):  # it holds several
        return None
    return array.item() if array.size == 1 and array.dtype.kind in "biuf" else None


def to_plain(value: Any) -> Any:
    """A copy that a message can hold, since an environment may write to its arrays again. Raises TypeError."""
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OV":
        return np.array(value)
    if isinstance(value, np.generic):
        return to_plain(value.item())
    if isinstance(value, Mapping) and all(isinstance(key, str | int | np.integer) for key in value):
        return {to_plain(key): to_plain(item) for key, item in value.items()}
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

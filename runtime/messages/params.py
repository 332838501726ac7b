"""Turning YAML values into the types that parameters declare."""

import dataclasses
import operator
import types
from collections.abc import Collection, Iterator
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Union, get_args, get_origin, get_type_hints

from ...documents import Node, user_path
from ...documents.scalars import is_number, read_scalar
from ..problems import BadInput, Problems, Where, shown, unknown
from .arrays import is_array, is_array_scalar, is_array_type, numpy

INTEGERS = range(-(2**63), 2**64)  # those that a message can hold

_WORDS = {"yes": True, "on": True, "no": False, "off": False}
_NAMES = {float: "a number (float)", int: "a whole number (int)", bool: "true or false", str: "text (str)"}
_BOUNDS = {
    "gt": (operator.gt, "above"),
    "ge": (operator.ge, "at least"),
    "lt": (operator.lt, "below"),
    "le": (operator.le, "at most"),
}


def convert_all(
    given: dict[str, Node], kinds: dict[str, Any], required: Collection[str], owner: str, where: Where
) -> dict[str, Any]:
    """The given parameters of `owner`, each as its declared type."""
    problems, values = Problems(), {}
    for name, node in given.items():
        with problems.gather():
            if name not in kinds:
                raise BadInput(node.where, f"{owner}: {unknown('parameter', name, kinds)}")
            values[name] = convert(node, kinds[name], f"{owner}.{name}")
    for name in required:
        if name not in given:
            problems.add(BadInput(where, f"{owner} needs the parameter {name!r}, which has no default"))
    problems.raise_any()
    return values


def convert(node: Node, kind: Any, what: str) -> Any:
    value, origin, arguments = node.value, get_origin(kind) or kind, get_args(kind)

    def wrong(expected: str, fix: str = "") -> BadInput:
        return BadInput(node.where, f"{what} must be {expected}, not {shown(node.plain())}{fix}")

    if origin is Final:
        return convert(node, arguments[0] if arguments else Any, what)
    if origin is Annotated:
        result = convert(node, arguments[0], what)
        for note in arguments[1:]:  # the Gt, Ge, Lt and Le of `annotated_types`
            for name, (holds, words) in _BOUNDS.items():
                if (bound := getattr(note, name, None)) is not None and not _is_within(result, holds, bound):
                    raise wrong(f"{words} {bound}")
        return result
    if kind in (Any, object):
        for leaf in _leaves(node):
            _check_integer(leaf, what)
        return node.plain()
    if origin in (Union, types.UnionType):
        return _convert_union(node, arguments, what)
    if origin is Literal:
        for option in arguments:
            if _is_same(value, option):
                return option
        raise BadInput(node.where, f"{what}: {unknown('value', node.plain(), map(str, arguments))}")
    if kind is bool and isinstance(value, str) and value.lower() in _WORDS:
        return _WORDS[value.lower()]
    if kind in (int, float) and type(value) in (int, float) and value == value:  # NaN is no number
        if kind is float:
            return float(value)
        if float(value).is_integer():
            return _integer(node, what)
    elif kind in _NAMES and type(value) is kind and kind is not float:
        return value
    if kind in _NAMES:
        if kind in (int, float) and isinstance(value, str) and is_number(value):
            raise wrong(_NAMES[kind], ". Remove the quotes.")
        raise wrong(_NAMES[kind], ". Put it in quotes." if kind is str else "")
    if kind is Path:
        return node.where.folder / user_path(node.text(what), node.where)
    if is_array_type(origin):
        try:
            return _array(node, arguments, what)
        except (TypeError, ValueError):
            raise wrong("an array of numbers, with rows of one length") from None
    if origin in (list, tuple):
        fixed = origin is tuple and arguments and arguments[-1] is not ...
        if not isinstance(value, list) or (fixed and len(value) != len(arguments)):
            raise wrong(f"a list of {len(arguments)}" if fixed else "a list")
        kinds = arguments if fixed else [arguments[0] if arguments else Any] * len(value)
        return origin(convert(item, kinds[k], f"{what}[{k}]") for k, item in enumerate(value))
    if origin is dict:
        return _mapping(node, *(arguments or (str, Any)), what=what)
    if isinstance(kind, type) and issubclass(kind, Enum):
        if isinstance(value, str) and value in kind.__members__:  # first, since `to_plain` gives the name
            return kind[value]
        for member in kind:
            if _is_same(value, member.value):
                return member
        raise BadInput(node.where, f"{what}: {unknown('value', node.plain(), kind.__members__)}")
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return convert_dataclass(node, kind, what)
    raise BadInput(node.where, f"{what} has the type {kind}, which a file cannot give. Use a plainer one.")


def convert_dataclass(node: Node, kind: type, what: str) -> Any:
    hints = get_type_hints(kind, include_extras=True)
    fields = [field for field in dataclasses.fields(kind) if field.init]
    required = [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]
    values = convert_all(node.entries(what), {f.name: hints[f.name] for f in fields}, required, what, node.where)
    try:
        return kind(**values)
    except BadInput:
        raise
    except Exception as error:
        cause = error if isinstance(error, ValueError) else f"creating it raised {error!r}"
        raise BadInput(node.where, f"{what}: {cause}") from None


def _is_within(value: Any, holds: Any, bound: Any) -> bool:
    if is_array(value):
        return bool(holds(value, bound).all())
    return value is None or holds(value, bound)


def _is_same(value: Any, option: Any) -> bool:
    """To Python, true equals 1."""
    return value == option and isinstance(value, bool) == isinstance(option, bool)


def _leaves(node: Node) -> Iterator[Node]:
    if isinstance(node.value, list | dict):
        for item in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _leaves(item)
    else:
        yield node


def _check_integer(node: Node, what: str) -> None:
    if type(node.value) is int and node.value not in INTEGERS:
        limits = f"{INTEGERS[0]} to {INTEGERS[-1]}"
        raise BadInput(node.where, f"{what} is past the limits of an integer, {limits}. Give a smaller number.")


def _integer(node: Node, what: str) -> int:
    """Of a whole number, which may be written as 1e9."""
    whole = int(node.value)
    _check_integer(Node(whole, node.where), what)
    is_rounded = isinstance(node.value, float) and abs(whole) >= 2**53 and Decimal(f"{node.value:.15g}") != whole
    if is_rounded:
        raise BadInput(node.where, f"{what} has lost digits as a float. Write it in full, with no point or exponent.")
    return whole


def _array(node: Node, arguments: tuple[Any, ...], what: str) -> Any:
    """Of floats, unless it is declared as of integers or booleans. NumPy alone would read null as NaN, and "1" as 1."""
    np, leaves = numpy(), list(_leaves(node))
    declared = next(iter(get_args(arguments[-1])), arguments[-1]) if arguments else None  # np.dtype[T], or T
    dtype = np.dtype(float)
    with suppress(TypeError):  # such as np.floating, which is no one type
        if isinstance(declared, type) and issubclass(declared, np.integer | np.bool_):
            dtype = np.dtype(declared)
    is_mask = dtype.kind == "b" or all(type(leaf.value) is bool for leaf in leaves)
    numbers = []
    for leaf in leaves:
        if (is_mask and leaf.value in (0, 1)) or (dtype.kind == "f" and isinstance(leaf.value, float)):
            number = leaf.value
        else:
            number = convert(leaf, {"f": float, "b": bool}.get(dtype.kind, int), f"each number of {what}")
        if dtype.kind in "iu":
            is_exact = np.iinfo(dtype).min <= number <= np.iinfo(dtype).max
        else:
            is_exact = type(leaf.value) is not int or number == leaf.value
        if not is_exact:
            fix = "Declare another type, such as NDArray[np.int64]."
            raise BadInput(leaf.where, f"{what} is an array of {dtype}, which cannot hold {leaf.value}. {fix}")
        numbers.append(number)
    return np.array(numbers, dtype).reshape(np.array(node.plain(), float).shape)


def _mapping(node: Node, key_kind: Any, item_kind: Any, what: str) -> dict[Any, Any]:
    """YAML's keys are read as text, unless they are declared as numbers or booleans."""
    found = {}
    for text, item in node.entries(what).items():
        try:
            plain = read_scalar(text) if key_kind in (int, float, bool) and isinstance(text, str) else text
        except ValueError as error:
            raise BadInput(item.where, str(error)) from None
        if (key := convert(Node(plain, item.where), key_kind, f"a key of {what}")) in found:
            raise BadInput(item.where, f"in {what}, {shown(text)} repeats the key {shown(key)}. Remove one of them.")
        found[key] = convert(item, item_kind, f"{what}.{text}")
    return found


def _convert_union(node: Node, options: tuple[Any, ...], what: str) -> Any:
    if node.value is None and type(None) in options:
        return None
    options = tuple(option for option in options if option is not type(None))
    # Dataclasses that each have a `kind` are told apart by it, so the error is the chosen one's.
    by_kind = {option.kind: option for option in options if isinstance(getattr(option, "kind", None), str)}
    if len(by_kind) == len(options) > 1:
        tag = node.entries(what).get("kind", Node(None, node.where))
        options = (by_kind[convert(tag, Literal[*by_kind], f"{what}.kind")],)  # pyright: ignore
    errors = []
    for option in sorted(options, key=lambda option: option is not type(node.value)):
        try:
            return convert(node, option, what)
        except BadInput as error:
            errors.append(error)
    raise errors[0]


def from_plain(value: Any, kind: Any, name: str) -> Any:
    """Turn lists, mappings, numbers and text into a value of the type `kind`, by the rules for a parameter.

    A mistake raises BadInput, which calls the value `name`. For a Node, it also gives the file and the line.
    """
    node = value if isinstance(value, Node) else Node.of(value, Where(""))
    return convert(node, kind, name)


def to_plain(value: Any) -> Any:
    """The YAML value that `from_plain` turns into this one, from any folder."""
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, dict):
        return {to_plain(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if is_array(value) or is_array_scalar(value):
        return value.tolist()
    if isinstance(value, Enum):
        return value.name
    return str(value) if isinstance(value, Path) else value


def nest_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """From {"a.b.c": 1} to {"a": {"b": {".": {"c": 1}}}}. The dot marks a mapping that is changed only in part."""
    actors: dict[str, Any] = {}
    for name, value in settings.items():
        if "." not in name:
            raise BadInput(f"--set {name}", "write it as ACTOR.PARAM=VALUE")
        actor, *keys, last = name.split(".")
        params = actors.setdefault(actor, {})
        for key in keys:
            inner = params.setdefault(key, {".": {}})
            if not isinstance(inner, dict):
                raise BadInput(f"--set {name}", f"{key} has just been set to {shown(inner)}, which is no mapping")
            params = inner.get(".", inner)
        params[last] = value
    return actors


def merge_setting(old: Any, new: Any) -> Any:
    """Apply one parameter of `nest_settings`."""
    if isinstance(new, dict) and list(new) == ["."]:
        old = old if isinstance(old, dict) else {}
        return old | {key: merge_setting(old.get(key), value) for key, value in new["."].items()}
    return new

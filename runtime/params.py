"""Turning YAML values into the types that parameters declare."""

import dataclasses
import operator
import types
from collections.abc import Collection
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Union, get_args, get_origin, get_type_hints

from .arrays import is_array, is_array_type, numpy
from .documents import Node, read_scalar
from .problems import BadInput, Problems, Where, unknown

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
        return BadInput(node.where, f"{what} must be {expected}, not {node.plain()!r}{fix}")

    if origin is Final:
        return convert(node, arguments[0], what)
    if origin is Annotated:
        result = convert(node, arguments[0], what)
        for note in arguments[1:]:  # the Gt, Ge, Lt and Le of `annotated_types`
            for name, (holds, words) in _BOUNDS.items():
                if (bound := getattr(note, name, None)) is not None and not holds(result, bound):
                    raise wrong(f"{words} {bound}")
        return result
    if kind in (Any, object):
        return node.plain()
    if origin in (Union, types.UnionType):
        return _convert_union(node, arguments, what)
    if origin is Literal:
        if value not in arguments:
            raise BadInput(node.where, f"{what}: {unknown('value', node.plain(), map(str, arguments))}")
        return value
    if kind is bool and isinstance(value, str) and value.lower() in _WORDS:
        return _WORDS[value.lower()]
    if kind in (int, float) and type(value) in (int, float) and value == value:  # NaN is no number
        if kind is float or float(value).is_integer():
            return kind(value)
    elif kind in _NAMES and type(value) is kind and kind is not float:
        return value
    if kind in _NAMES:
        if kind in (int, float) and isinstance(value, str) and type(read_scalar(value)) in (int, float):
            raise wrong(_NAMES[kind], ". Remove the quotes.")
        raise wrong(_NAMES[kind], ". Put it in quotes." if kind is str else "")
    if kind is Path:
        return node.where.folder / Path(node.text(what)).expanduser()
    if is_array_type(origin):
        try:
            return numpy().array(node.plain(), dtype=float)
        except (TypeError, ValueError):
            raise wrong("an array of numbers, with rows of one length") from None
    if origin in (list, tuple):
        fixed = origin is tuple and arguments and arguments[-1] is not ...
        if not isinstance(value, list) or (fixed and len(value) != len(arguments)):
            raise wrong(f"a list of {len(arguments)}" if fixed else "a list")
        kinds = arguments if fixed else [arguments[0] if arguments else Any] * len(value)
        return origin(convert(item, kinds[k], f"{what}[{k}]") for k, item in enumerate(value))
    if origin is dict:
        key_kind, item_kind = arguments or (str, Any)
        return {
            convert(Node(_key(key, key_kind), item.where), key_kind, f"a key of {what}"): convert(
                item, item_kind, f"{what}.{key}"
            )
            for key, item in node.entries(what).items()
        }
    if isinstance(kind, type) and issubclass(kind, Enum):
        for member in kind:
            if value in (member.name, member.value):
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
    except ValueError as error:
        raise BadInput(node.where, f"{what}: {error}") from None


def _key(key: Any, kind: Any) -> Any:
    """YAML keys are read as text."""
    return int(key) if kind is int and str(key).lstrip("-").isdigit() else key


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


def to_plain(value: Any) -> Any:
    """The YAML value that `convert` turns into this one, from any folder."""
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, dict):
        return {to_plain(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if is_array(value):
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
            params = params.setdefault(key, {}).setdefault(".", {})
        params[last] = value
    return actors


def merge_setting(old: Any, new: Any) -> Any:
    """Apply one parameter of `nest_settings`."""
    if isinstance(new, dict) and list(new) == ["."]:
        old = old if isinstance(old, dict) else {}
        return old | {key: merge_setting(old.get(key), value) for key, value in new["."].items()}
    return new

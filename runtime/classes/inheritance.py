"""What an actor's class keeps of its base classes' declarations."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

from ..actor import MARK, Actor, AlarmMark, InputMark, PairMark, State

ADDED = "_flow_added"  # the attribute of a class that names the members which `@paired` has added to it


@dataclass(frozen=True)
class Member:
    value: Any
    mark: Any  # what a decorator has said of it, here or in a base class
    declared: Any  # the function that bears the mark


def find_members(cls: type[Actor], warnings: list[str]) -> dict[str, Member]:
    """An override with no decorator keeps its base's. Where it may have been meant to drop it, that is a warning."""
    members: dict[str, Member] = {}
    doubts: dict[str, str] = {}
    for base in (base for base in reversed(cls.__mro__) if base not in (Actor, object)):
        for name, value in list(vars(base).items()):
            if name in vars(base).get(ADDED, ()):
                continue
            old = members.get(name)
            new = Member(value, getattr(value, MARK, None), value)
            doubts.pop(name, None)
            if old and isinstance(old.mark, InputMark | AlarmMark | PairMark) and _is_bare_method(new):
                new, doubts[name] = _override(f"{base.__name__}.{name}", old, value)
            elif old and _is_new_default(old.value, value) and name not in inspect.get_annotations(base):
                new = replace(new, value=State(value))
                new.value.name = name
                setattr(base, name, new.value)
            members[name] = new
    warnings += filter(None, doubts.values())
    return members


def _is_bare_method(member: Member) -> bool:
    return member.mark is None and inspect.isfunction(member.value)


def _override(what: str, old: Member, method: Any) -> tuple[Member, str]:
    """Leaving out the decorator was once the way to drop a handler, and programs that do so must still run."""
    mark = old.mark
    name = what.rpartition(".")[2]
    kind = "an input" if not isinstance(mark, AlarmMark) else "a deadline" if mark.input else "a timer"
    if not _can_stand_in(method, old.declared):
        fix = f"To keep it, write it as `async def` with the same arguments. To drop it, write `{name} = None`."
        return Member(method, None, method), f"{what} is no longer {kind}, as it is in the base class. {fix}"
    code = inspect.unwrap(method).__code__
    if name in code.co_names:  # it calls the method that it overrides, so it extends it
        return Member(method, mark, old.declared), ""
    if isinstance(mark, InputMark) and not mark.optional:
        mark = InputMark(optional=True)
        kind = "an input, which may be left unconnected"
    fix = f"Repeat the base's decorator to confirm that, or write `{name} = None` to drop it."
    return Member(method, mark, old.declared), f"{what} replaces a handler, and so is still {kind}. {fix}"


def _can_stand_in(method: Any, declared: Any) -> bool:
    try:
        inspect.signature(method).bind(*inspect.signature(declared).parameters)
    except TypeError:
        return False
    return inspect.iscoroutinefunction(method)


def _is_new_default(old: Any, value: Any) -> bool:
    """Whether a plain value, in the place of a State, is of the kind that the State holds."""
    if not isinstance(old, State) or value is None:
        return False
    return type(value) is type(old.default) or all(type(it) in (int, float) for it in (value, old.default))

"""A task from its name and parameters, as a Python program gives them. Everything here raises BadTask."""

import dataclasses
import importlib
import inspect
import sys
import zlib
from math import isnan
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

from ..errors import BadTask
from ..task import Task

TASKS: dict[str, type[Task]] = {}  # the shipped ones, by name. The package `tasks` fills it in.


def find_task(task: str | Task | type[Task], params: dict[str, Any]) -> Task:
    """`task` is a shipped name, FILE.py:Class, a class, or a task whose parameters `params` may change."""
    if isinstance(task, str):
        task = _find_class(task)
    kind = complete_class(task if isinstance(task, type) else type(task))
    names = [field.name for field in dataclasses.fields(kind) if field.init]
    if strangers := sorted(set(params) - set(names)):
        raise BadTask(f"{kind.__name__} has no parameter {strangers[0]!r}. It has: {', '.join(names) or 'none'}")
    own = {name: getattr(task, name) for name in names} if isinstance(task, Task) else {}
    hints = get_type_hints(kind, include_extras=True) if params else {}
    try:
        return kind(**own | {name: _convert(name, value, hints[name]) for name, value in params.items()})
    except TypeError as error:
        raise BadTask(str(error)) from None


def complete_class(kind: type[Task]) -> type[Task]:
    """Its annotated attributes become its parameters, whether or not its author made it a dataclass."""
    if not issubclass(kind, Task):
        raise BadTask(f"{kind.__name__} is not a subclass of Task. Make it one.")
    if missing := sorted(kind.__abstractmethods__):
        raise BadTask(f"the task lacks {', '.join(missing)}. Define each in the class.")
    return kind if "__dataclass_fields__" in vars(kind) else dataclasses.dataclass(frozen=True)(kind)


def source_of(kind: type[Task]) -> str:
    """Return what finds the class again. It is empty for a shipped task."""
    if kind in TASKS.values():
        return ""
    module = sys.modules.get(kind.__module__)
    if getattr(module, "__package__", None) or not getattr(module, "__file__", None):
        return f"{kind.__module__}:{kind.__name__}"
    return f"{Path(inspect.getfile(kind)).absolute()}:{kind.__name__}"


def _find_class(name: str) -> type[Task]:
    if name in TASKS:
        return TASKS[name]
    source, _, class_name = name.rpartition(":")
    if not source:
        raise BadTask(f"no task is called {name!r}. Give one of {', '.join(TASKS)}, or FILE.py:Class")
    try:
        module = _import(Path(source).expanduser().resolve()) if source.endswith(".py") else None
        module = module or importlib.import_module(source)
    except (OSError, ImportError, SyntaxError) as error:
        raise BadTask(f"{source} does not import: {error}") from None
    if not isinstance(kind := getattr(module, class_name, None), type):
        raise BadTask(f"{source} has no class {class_name!r}")
    return kind


def _import(path: Path) -> ModuleType:
    """Import the file, afresh after an edit. A script that defines its own task is not run a second time."""
    main = sys.modules["__main__"]
    if Path(getattr(main, "__file__", "")).resolve() == path:
        return main
    source = path.read_bytes()
    name = f"{path.stem.replace('.', '_')}_{zlib.crc32(bytes(path) + source):08x}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the files beside it
        module = ModuleType(name)
        module.__file__ = str(path)
        sys.modules[name] = module
        try:
            exec(compile(source.decode("utf-16") if b"\0" in source else source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _convert(name: str, value: Any, hint: Any) -> Any:
    """Return what the command line would make of the value, so that the two share one cached plan."""
    kind, *bounds = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    if get_origin(kind) is tuple and isinstance(value, list | tuple):
        return tuple(float(item) for item in value) if set(get_args(kind)) <= {float, ...} else tuple(value)
    if kind not in (int, float):
        return np.asarray(value) if kind is np.ndarray else value
    if not isinstance(value, Integral if kind is int else Real) or isnan(value):
        raise BadTask(f"{name} must be a {'whole number' if kind is int else 'number'}, not {value!r}")
    for side, words in {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}.items():
        for bound in (getattr(it, side) for it in bounds if getattr(it, side, None) is not None):
            if not getattr(float(value), f"__{side}__")(bound):
                raise BadTask(f"{name} must be {words} {bound}, not {value}")
    return int(float(value)) if kind is int else float(value)

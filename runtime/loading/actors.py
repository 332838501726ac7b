"""From `use: file.py:Class` or `use: package.module:Class` to the class."""

import importlib
import importlib.util
import inspect
import os
import signal
import sys
import traceback
import zlib
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from ...documents import user_path
from ..actor import Actor
from ..problems import BadInput, Where, how_to_install, unknown
from . import imports

T = TypeVar("T")
_actor_files: set[str] = set()  # the modules that `use` has named by their file


def load_actor(use: str, folder: Path | None, where: Where) -> type[Actor]:
    return load_class(use, Actor, folder, where)


def load_class(use: str, base: type[T], folder: Path | None, where: Where) -> type[T]:
    """Import the class. A relative file, and a module that is not installed, are sought in `folder`."""
    _prepare_for_children()
    source, _, name = use.rpartition(":")
    if not source or not name:
        raise BadInput(where, f"cannot use {use!r}: write file.py:Class or package.module:Class")
    path = ((folder or Path()) / user_path(source, where)).resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        beside = sorted(file.name for file in path.parent.glob("*.py"))
        raise BadInput(where, f"in {path.parent}, {unknown('file', path.name, beside)}")
    try:
        with redirect_stdout(sys.stderr):
            imports.use_folder(path.parent if path else folder)
            module = _import_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise BadInput(where, f"{source} does not import: {_explain(error)}") from None

    members = vars(module) | {name: getattr(module, name, None)}  # a module may load it only when asked
    classes = {k: v for k, v in members.items() if isinstance(v, type) and issubclass(v, base)}
    classes.pop(base.__name__, None)
    if name in classes:
        return classes[name]
    if hasattr(module, name):
        raise BadInput(where, f"{name} in {source} is not a subclass of {base.__name__}. Make it one.")
    raise BadInput(where, f"in {source}, {unknown(f'{base.__name__.lower()} class', name, classes)}")


def is_installed(use: str, folder: Path) -> bool:
    """Whether `use` can be found without `folder`."""
    source = use.rpartition(":")[0]
    top = folder / source.partition(".")[0]
    return not (source.endswith(".py") or any(top.glob("*.py")) or Path(f"{top}.py").is_file())


def source_files(cls: type) -> dict[Path, str]:
    """The file that defines the class, then those of its folder or package that this process has imported.

    With each goes its path from where it is imported, such as tuning/gains.py.
    """
    own, module = inspect.getfile(cls), cls.__module__
    if imports.is_ours(module) or imports.is_library(own):
        return {Path(own): Path(own).name}
    folder = imports.folder_of(own)
    root = folder or imports.import_root(module, own)
    within = folder or f"{root}{module.partition('.')[0]}/"  # a package that is installed in place
    imported = imports.imported_files(within)
    helpers = sorted(file for name, file in imported.items() if name not in _actor_files and file.endswith(".py"))
    return {Path(file): file.removeprefix(root) for file in [own, *helpers]}


class _ForChildren(str):
    """On the import path, which multiprocessing sends to a process that it spawns. There it loads the actors' files."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_in_child, ([sys.modules[name].__file__ for name in _actor_files if name in sys.modules],)


def _load_in_child(files: list[str]) -> str:
    for path in map(Path, files):
        imports.use_folder(path.parent)
        _import_file(path)
    return os.devnull


@cache
def _prepare_for_children() -> None:
    """A forked child must not take over our handling of signals, or a pool that ends it would end us."""

    def reset_signals() -> None:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    sys.path.append(_ForChildren(os.devnull))
    os.register_at_fork(after_in_child=reset_signals)


def _import_file(path: Path) -> ModuleType:
    # Its plain name could be taken: researchers do call their files signal.py or select.py.
    name = f"{path.stem.replace('.', '_')}_{zlib.crc32(bytes(path)):08x}"
    if name not in sys.modules:
        _actor_files.add(name)
        loader = imports.SourceLoader(name, str(path))
        spec = importlib.util.spec_from_file_location(name, path, loader=loader)
        assert spec is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _explain(error: BaseException) -> str:
    """The error, at the innermost line of the user's own code."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}"
    if isinstance(error, ImportError) and (advice := how_to_install(error)):
        return advice
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if imports.folder_of(frame.filename) and not Path(frame.filename).is_relative_to(Path(__file__).parents[1])
    ]
    place = f"{frames[-1].filename}:{frames[-1].lineno}: " if frames else ""
    fix = ". Check the name, or install it." if isinstance(error, ModuleNotFoundError) else ""
    return f"{place}{type(error).__name__}: {error}{fix}"

"""From `use: file.py:Class` or `use: package.module:Class` to the class."""

import importlib
import importlib.util
import sys
import traceback
import zlib
from contextlib import redirect_stdout
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from .actor import Actor
from .documents import read_text
from .problems import BadInput, Where, unknown

_folders: list[Path] = []  # those put on the import path so far


def load_actor(use: str, folder: Path, where: Where) -> type[Actor]:
    """Import the class. A relative file, and a module that is not installed, are sought in `folder`."""
    source, _, name = use.rpartition(":")
    if not source or not name:
        raise BadInput(where, f"cannot use {use!r}: write file.py:Class or package.module:Class")
    path = (folder / Path(source).expanduser()).resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        beside = sorted(file.name for file in path.parent.glob("*.py"))
        raise BadInput(where, f"in {path.parent}, {unknown('file', path.name, beside)}")
    try:
        with redirect_stdout(sys.stderr):
            _search_first(path.parent if path else folder)
            module = _import_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise BadInput(where, f"{source} does not import: {_explain(error)}") from None

    classes = {k: v for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, Actor)}
    classes.pop("Actor", None)
    if name in classes:
        return classes[name]
    if hasattr(module, name):
        raise BadInput(where, f"{name} in {source} is not an actor. Make it a subclass of Actor.")
    raise BadInput(where, f"in {source}, {unknown('actor class', name, classes)}")


class _SourceLoader(SourceFileLoader):
    """Reads UTF-16 too, and skips the bytecode cache, which misses an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        data = self.get_data(self.path)
        return compile(
            read_text(Path(self.path)) if b"\0" in data else data, self.path, "exec", dont_inherit=True
        )


def _import_file(path: Path) -> ModuleType:
    # Its plain name could be taken: researchers do call their files signal.py or select.py.
    name = f"{path.stem.replace('.', '_')}_{zlib.crc32(bytes(path)):08x}"
    if name not in sys.modules:
        loader = _SourceLoader(name, str(path))
        spec = importlib.util.spec_from_file_location(name, path, loader=loader)
        assert spec is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _search_first(folder: Path) -> None:
    """Let imports find this folder's files, even where another actor's folder has files of the same name."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__file__", None)
        if file and (folder / f"{name}.py").is_file() and Path(file).parent in set(_folders) - {folder}:
            del sys.modules[name]
    if folder in _folders:
        sys.path.remove(str(folder))
    _folders.append(folder)
    sys.path.insert(0, str(folder))


def _explain(error: BaseException) -> str:
    """The error, at the innermost line of the user's own code."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if any(Path(frame.filename).is_relative_to(folder) for folder in _folders)
        and "site-packages" not in frame.filename
        and Path(frame.filename).parent != Path(__file__).parent
    ]
    place = f"{frames[-1].filename}:{frames[-1].lineno}: " if frames else ""
    fix = ". Check the name, or install it." if isinstance(error, ModuleNotFoundError) else ""
    return f"{place}{type(error).__name__}: {error}{fix}"

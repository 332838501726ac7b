"""From `use: file.py:Class` or `use: package.module:Class` to the class."""

import importlib
import importlib.util
import inspect
import sys
import traceback
import zlib
from contextlib import redirect_stdout
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, FileFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import TypeVar

from .actor import Actor
from .documents import read_text, user_path
from .problems import BadInput, Where, unknown

T = TypeVar("T")
_folders: list[Path] = []  # those put on the import path so far


def load_actor(use: str, folder: Path | None, where: Where) -> type[Actor]:
    return load_class(use, Actor, folder, where)


def load_class(use: str, base: type[T], folder: Path | None, where: Where) -> type[T]:
    """Import the class. A relative file, and a module that is not installed, are sought in `folder`."""
    source, _, name = use.rpartition(":")
    if not source or not name:
        raise BadInput(where, f"cannot use {use!r}: write file.py:Class or package.module:Class")
    path = ((folder or Path()) / user_path(source, where)).resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        beside = sorted(file.name for file in path.parent.glob("*.py"))
        raise BadInput(where, f"in {path.parent}, {unknown('file', path.name, beside)}")
    try:
        with redirect_stdout(sys.stderr):
            if home := path.parent if path else folder:
                _search_first(home)
            module = _import_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise BadInput(where, f"{source} does not import: {_explain(error)}") from None

    classes = {k: v for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, base)}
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


def source_files(cls: type) -> list[Path]:
    """The file that defines the class, then the files beside it that this process has imported."""
    own = Path(inspect.getfile(cls))
    if own.parent not in _folders:
        return [own]
    files = {Path(file) for module in list(sys.modules.values()) if (file := getattr(module, "__file__", None))}
    helpers = {file for file in files if file.parent == own.parent and file.stem in sys.modules}
    return [own, *sorted(helpers - {own})]


class _SourceLoader(SourceFileLoader):
    """Reads UTF-16 too, and skips the bytecode cache, which misses an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        data = self.get_data(self.path)
        return compile(read_text(Path(self.path)) if b"\0" in data else data, self.path, "exec", dont_inherit=True)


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
    if others := set(_folders) - {folder}:
        for name in {file.stem for file in folder.glob("*.py")} & sys.modules.keys():
            if (file := getattr(sys.modules[name], "__file__", None)) and Path(file).parent in others:
                del sys.modules[name]
    if folder in _folders and str(folder) in sys.path:
        sys.path.remove(str(folder))
    _folders.append(folder)
    sys.path.insert(0, str(folder))
    sys.path_importer_cache[str(folder)] = FileFinder(
        str(folder), (ExtensionFileLoader, EXTENSION_SUFFIXES), (_SourceLoader, [".py"])
    )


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

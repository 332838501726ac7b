"""How the files in a user's folder are imported, and which of them a process has imported."""

import os
import sys
from collections import defaultdict
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from ...documents import read_text

_STANDARD_LIBRARY = f"{Path(os.__file__).parent}/"
_OUR_PACKAGE = __name__.partition(".")[0]
_LOADER = str(Path(__file__).with_name("actors.py"))

_folders: list[str] = []  # as text, for speed, and each with a final slash. The one in use is the last.
_copies: set[str] = set()  # those that hold code from a recording
_set_aside: dict[str, dict[str, ModuleType]] = defaultdict(dict)  # by folder: modules whose names another one needs


class SourceLoader(SourceFileLoader):
    """Reads UTF-16 too, and skips the bytecode cache, which misses an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        data = self.get_data(self.path)
        return compile(read_text(Path(self.path)) if b"\0" in data else data, self.path, "exec", dont_inherit=True)


class _Finder:
    """A user's folder comes first for its own files, and last for libraries: NumPy must not get its numbers.py."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, _folders[::-1]) if path is None else None
        if not (spec and spec.origin and _is_meant(spec.origin)):
            spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and not is_ours(name) and folder_of(spec.loader.path):
            spec.loader = SourceLoader(name, spec.loader.path)
        return spec


def _is_meant(file: str) -> bool:
    """Whether the import under way means this file. One that imports its own name means the library."""
    frame = sys._getframe(2)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("importlib", "_frozen_importlib"):
        frame = frame.f_back
    importer = frame.f_code.co_filename
    if is_ours(frame.f_globals.get("__name__", "")):
        return importer == _LOADER
    return importer != file and bool(folder_of(importer))


def use_folder(folder: Path | None, is_copy: bool = False) -> None:
    """Let imports find this folder's files, even where another actor's folder has files of the same name."""
    home = str(folder.resolve()).rstrip("/") + "/" if folder else ""
    if _folders[-1:] == [home]:
        return
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)
    _copies.update([home] if is_copy else [])
    if _folders or is_copy:
        _set_rivals_aside(home)
    others = [other for other in _folders if other != home and other not in _copies]
    sys.path[:] = [entry for entry in sys.path if entry not in _folders and not _is_in_other_copy(entry, home)]
    _folders[:] = [*others, home] if home else others
    sys.path += reversed(_folders)
    for owner in [home] if home else list(_set_aside.keys() - _copies):
        for name in _set_aside[owner].keys() - sys.modules.keys():
            sys.modules[name] = _set_aside[owner].pop(name)


def _is_in_other_copy(entry: str, home: str) -> bool:
    return any(str(entry).startswith(copy) for copy in _copies - {home})


def _set_rivals_aside(home: str) -> None:
    """Take out of `sys.modules` each package of another folder that this folder has too, and all of a recording's."""
    owners: dict[str, str] = {}
    for name, file in imported_files("").items():
        owner = folder_of(file) or (import_root(name, file) if home in _copies else "")
        if owner in ("", home):
            continue
        if owner in _copies or (home and Path(home, file.removeprefix(owner)).exists()):
            owners[name.partition(".")[0]] = owner
    for name in list(sys.modules) if owners else ():
        if owner := owners.get(name.partition(".")[0]):
            _set_aside[owner][name] = sys.modules.pop(name)


def imported_files(folder: str) -> dict[str, str]:
    """By module, the files under a folder that have been imported, other than those of installed libraries."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = module.__dict__.get("__file__") if type(module) is ModuleType else None  # a lazy one would import
        if file and file.startswith(folder) and not is_library(file) and not is_ours(name) and name != "__main__":
            found[name] = file
    return found


def folder_of(file: str) -> str | None:
    """The user's folder that holds a file: the one in use, or else the latest."""
    return None if is_library(file) else next((it for it in reversed(_folders) if file.startswith(it)), None)


def import_root(module: str, file: str) -> str:
    """The folder from which a file has this module's name."""
    depth = module.count(".") + file.endswith("/__init__.py")
    return file.rsplit("/", depth + 1)[0] + "/"


def is_library(file: str) -> bool:
    return file.startswith(_STANDARD_LIBRARY) or "/site-packages/" in file or "/dist-packages/" in file


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == _OUR_PACKAGE

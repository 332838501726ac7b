"""The code that a file depends on, found by reading its imports. None of it is run."""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
INSTALLED = {"site-packages", "dist-packages"}


def digest_code(files: Iterable[Path]) -> bytes:
    """Return a digest of these files and of all that they import. An installed library counts by date and size."""
    digests = {}
    waiting = [file for file in files if file.is_file()]
    own_folders = {file.parent for file in waiting if file.parent.name not in INSTALLED}
    while waiting:
        if (file := waiting.pop()) in digests:
            continue
        is_installed = INSTALLED & set(file.parts)
        if file.suffix != ".py" or (is_installed and not own_folders & set(file.parents)):
            digests[file] = f"{file.name} {file.stat().st_size} {file.stat().st_mtime_ns}".encode()
        else:
            source = file.read_bytes()
            digests[file] = hashlib.sha256(source).digest()
            waiting += (found for level, name in _imports(source) for found in _locate(file, level, name))
    return hashlib.sha256(b"".join(sorted(digests.values()))).digest()


@lru_cache(maxsize=256)
def _imports(source: bytes) -> set[tuple[int, str]]:
    """Return each import's number of leading dots, and its name. What follows `from … import` may be a module too."""
    found = set()
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source.decode("utf-16") if b"\0" in source else source)):
            if isinstance(node, ast.Import):
                found |= {(0, alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found |= {(node.level, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names}
    return found


def _locate(importer: Path, level: int, name: str) -> Iterator[Path]:
    """Yield the file of each package on the way to a module, and of the module."""
    parts = name.split(".")
    if level:
        folders = [importer.parents[min(level, len(importer.parents)) - 1]]
        if folders[0] != PACKAGE:  # its `__init__` only gathers names, from code that most plans never run
            yield from folders[0].glob("__init__.py")
    elif parts[:2] == ["funnelflow", "control"]:
        folders = [PACKAGE]
        parts = parts[2:]
    else:
        folders = _find_top(importer, parts[0])
    for part in parts:
        files = (file for folder in folders for file in (folder / part / "__init__.py", folder / f"{part}.py"))
        if file := next((file for file in files if file.is_file()), None):
            yield file
        folders = [folder / part for folder in folders]


def _find_top(importer: Path, name: str) -> list[Path]:
    """Return the folders in which an absolute import may find this name."""
    if name in sys.stdlib_module_names or name == "funnelflow":
        return []
    spec = getattr(sys.modules.get(name), "__spec__", None) or PathFinder.find_spec(name)
    places = [*(spec.submodule_search_locations or [spec.origin])] if spec else []
    return [importer.parent, *(Path(place).parent for place in places if place)]

"""What a trial's result was made from, so that it is used again only while all of that is the same.

Funnelflow's own code and the installed libraries are known beforehand. The user's files are not: a trial's process
notes each that it imports, reads or lists, as it goes, so the notes outlast a crash.
"""

import hashlib
import json
import os
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from types import FrameType
from typing import Any

from ...runtime.graph import Graph

PACKAGE = Path(__file__).parents[2]
OWN_FOLDERS = ("documents", "runtime", "control", "actors", "tools/trials")
OWN_PATHS = tuple(str(PACKAGE / folder) for folder in (*OWN_FOLDERS, "tools", "graphs"))
_BORROWED = [folder for folder in sys.path if folder.endswith(("/site-packages", "/dist-packages"))]  # by a .pth file
SITE_FOLDERS = tuple(dict.fromkeys([*site.getsitepackages(), site.getusersitepackages(), *_BORROWED]))
STANDARD_LIBRARY = str(Path(os.__file__).parent)
MOST_HASHED = 64 * 1024**2  # a larger file is known by its size and date
MOST_IN_FOLDER = 1000
CHANGED = "changed while the trial ran"


def own_code() -> str:
    files = [file for folder in OWN_FOLDERS for file in sorted((PACKAGE / folder).rglob("*"))]
    files = [file for file in [*files, PACKAGE / "tools/launch.py"] if file.suffix in (".py", ".xml")]
    return digest_of([digest_file(str(file)) for file in files])


def libraries() -> list[str]:
    """Python's version, and the name and version of everything that is installed."""
    return [
        sys.version,
        *sorted({found.name for folder in SITE_FOLDERS for found in Path(folder).glob("*.dist-info")}),
    ]


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:16]


def digest_file(name: str) -> str:
    """Of a file's content, or of the names in a folder."""
    path = Path(name)
    with suppress(OSError, ValueError):
        if path.is_dir():
            return digest_of(sorted(entry.name for entry in path.iterdir() if entry.name != "__pycache__"))
        if path.is_file() and path.stat().st_size <= MOST_HASHED:
            return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        if path.is_file():
            return digest_of(_stamp(name))
    return "absent"


def read_notes(path: Path) -> dict[str, str]:
    """The digest of each file that was read. Files that trials write are their output, whoever reads them."""
    notes = [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
    written = {place for kind, name, _ in notes if kind == "write" for place in (name, str(Path(name).parent))}
    return {
        name: _digest_once(name, stamp) if stamp == _stamp(name) else CHANGED
        for kind, name, stamp in sorted(notes, key=lambda note: note[1])
        if kind == "read" and name not in written
    }


def _digest_once(name: str, stamp: list[int] | None) -> str:
    """Every trial reads much the same files. A folder, or a file that is absent, has no stamp to go by."""
    return _digest_stamped(name, *stamp) if stamp else digest_file(name)


@cache
def _digest_stamped(name: str, *stamp: int) -> str:
    return digest_file(name)


def take_notes(path: Path, graph: Graph) -> None:
    """In a trial's process. What its earlier trials read counts too, since modules keep what they have loaded."""
    watcher = _watcher()
    watcher.write_to(path)
    for spec in graph.actors.values():  # native code, such as MuJoCo's or OpenCV's, opens files unseen
        for text in _texts(spec.params):
            for folder in {spec.folder, ""}:
                watcher.note_named(Path(folder, text.rpartition(":")[0] if ".py:" in text else text))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str) and value.strip("./"):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _stamp(name: str) -> list[int] | None:
    with suppress(OSError, ValueError):
        status = Path(name).stat()
        return [] if Path(name).is_dir() else [status.st_size, status.st_mtime_ns]
    return None


def _is_in_library(frame: FrameType | None) -> bool:
    """Whether it was a library, or an import, that asked the standard library. They search folders of no interest."""
    while frame:
        file = frame.f_code.co_filename
        if file.startswith(OWN_PATHS) or not file.startswith((*SITE_FOLDERS, STANDARD_LIBRARY, "<frozen")):
            return False
        if "importlib" in file or file.startswith(SITE_FOLDERS):
            return True
        frame = frame.f_back
    return False


class _Watcher:
    def __init__(self) -> None:
        caches = (os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), sys.pycache_prefix)  # noqa: PTH111
        ignored = (
            "/dev",
            "/proc",
            "/sys",
            *SITE_FOLDERS,
            STANDARD_LIBRARY,
            *OWN_PATHS,
            f"{caches[0]}/funnelflow",
            caches[1],
        )
        self._ignored = tuple(f"{folder}/" for folder in ignored if folder)
        self._lines: dict[tuple[str, str], str] = {}
        self._scratch = ""
        self._descriptor = -1

    def write_to(self, path: Path) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._scratch = f"{path.parent}/"
        gone = {name for kind, name in self._lines if kind == "write" and _stamp(name) is None}  # temporary files
        self._lines = {(kind, name): line for (kind, name), line in self._lines.items() if name not in gone}
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        os.write(self._descriptor, "".join(self._lines.values()).encode())

    def note_named(self, path: Path) -> None:
        with suppress(OSError, ValueError):
            for file in islice(path.rglob("*"), MOST_IN_FOLDER) if path.is_dir() else [path]:
                if file.is_file():
                    self._note("read", file)

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python's audit hook."""
        if event == "open" and arguments[0] not in sys.path:  # which Python tries as zip files
            self._note("write" if arguments[2] & (os.O_WRONLY | os.O_CREAT) else "read", arguments[0])
        elif event == "exec":  # of a module, even one that comes from cached bytecode
            self._note("read", getattr(arguments[0], "co_filename", None))
        elif event == "import":  # only a compiled extension has its file here
            self._note("read", arguments[1])
        elif event in ("os.listdir", "os.scandir") and not _is_in_library(sys._getframe(1)):
            self._note("read", arguments[0])
        elif event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir"):
            for name in arguments[:2]:
                self._note("write", name)

    def _note(self, kind: str, file: Any) -> None:
        if not isinstance(file, str | bytes | os.PathLike) or (name := os.fsdecode(file)).startswith("<"):
            return
        with suppress(OSError, ValueError):  # a hook that raised would make the trial's own call fail
            name = os.path.abspath(name)  # noqa: PTH100
            is_ignored = f"{name}/".startswith((*self._ignored, self._scratch)) or "__pycache__" in name
            if not is_ignored and (kind, name) not in self._lines:
                self._lines[kind, name] = line = f"{json.dumps([kind, name, _stamp(name)])}\n"
                os.write(self._descriptor, line.encode())


@cache
def _watcher() -> _Watcher:
    sys.addaudithook((watcher := _Watcher()).hear)
    return watcher

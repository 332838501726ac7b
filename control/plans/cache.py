"""The cache of plans. An entry is named by a digest of the inputs and the code that made it."""

import fcntl
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import BadPlan
from .sources import digest_code

Stored = TypeVar("Stored")


def cache_entry(name: str, inputs: Any, code: Iterable[Path]) -> Path:
    """Return the file in which the cache keeps what `code` makes from `inputs`.

    `name` begins the file's name, for people to read. `inputs` is any nest of dataclasses, dicts, lists, arrays,
    numbers and strings. `code` lists source files, each of which counts with all that it imports.
    """
    digest = hashlib.sha256(digest_code(code))
    digest.update(repr(_exact(inputs)).encode())
    safe_name = re.sub("[^A-Za-z0-9-]", "_", name)[:100]
    root = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111, with no home too
    return root / "funnelflow" / "plans" / f"{safe_name}-{digest.hexdigest()[:20]}.npz"


def cached(
    entry: Path, make: Callable[[], bytes], read: Callable[[bytes], Stored], progress: Callable[[str], None]
) -> Stored:
    """Return `read` of the entry's bytes. If they are missing, or `read` raises BadPlan, `make` gives new ones.

    Nothing is stored if `make` raises. A cache that is damaged or cannot be written only costs time.
    """
    with _locked(entry.with_suffix(".lock")):
        with suppress(OSError, BadPlan):
            stored = read(entry.read_bytes())
            progress("using the cached plan")
            return stored
        data = make()
        try:
            write_whole(entry, data)
        except OSError as error:
            progress(f"cannot cache the plan in {entry.parent}: {error.strerror}")
        return read(data)


def write_whole(path: Path, data: bytes) -> None:
    """Write a file so that readers see the old one or the whole new one, and never a part."""
    partial = path.with_name(f".{path.name:.50}.{os.getpid()}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """Of several processes that want one plan, the first makes it and the others wait."""
    with ExitStack() as stack:
        with suppress(OSError):
            lock.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(lock.open("w"))
            fcntl.flock(file, fcntl.LOCK_EX)
            stack.callback(lock.unlink, missing_ok=True)
        yield


def _exact(value: Any) -> Any:
    """Return the value in a form whose repr leaves nothing out. An array's own repr rounds, and skips numbers."""
    if is_dataclass(value) and not isinstance(value, type):
        return [_exact(getattr(value, field.name, None)) for field in fields(value)]
    if isinstance(value, dict):
        return [(key, _exact(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_exact(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value

"""The source files that a recording holds of each version of an actor, and importing a class from them."""

import ast
import atexit
import importlib.util
import shutil
import sys
import tempfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from ..actor import Actor
from ..graph import ActorSpec
from ..loading import imports
from ..loading.actors import load_actor
from ..problems import BadInput, Where
from ..recording.entries import Version


def spec_of(version: Version) -> ActorSpec:
    return ActorSpec(**{field.name: version[field.name] for field in fields(ActorSpec) if field.name in version})


def sources_by_key(version: Version) -> dict[str, str]:
    """The text of each of its files, by a key that is the same for every actor that has that file."""
    source = version["use"].rpartition(":")[0]
    if source.endswith(".py"):
        root = str(Path(version["folder"], source).parent)
    elif _is_stored_alone(source, version["sources"]):
        root = source.rpartition(".")[0]
    else:
        root = version["folder"]
    return {f"{root}/{file}": text for file, text in version["sources"].items()}


def root_on_disk(version: Version, folder: Path | None) -> Path | None:
    """Where the paths of its sources start today, if its `use` is read in this folder."""
    source = version["use"].rpartition(":")[0]
    if source.endswith(".py"):
        return ((folder or Path()) / source).parent
    if folder:
        return folder
    is_alone = _is_stored_alone(source, version["sources"])
    with suppress(ImportError, ValueError):
        found = importlib.util.find_spec(source if is_alone else source.partition(".")[0])
        if found and found.origin:
            return Path(found.origin).parent if is_alone else Path(imports.import_root(found.name, found.origin))
    return None


def uses_sets(sources: dict[str, str]) -> bool:
    """Whether the code makes a set, whose order may depend on Python's hash seed."""
    with suppress(SyntaxError, ValueError):
        nodes = (node for text in sources.values() for node in ast.walk(ast.parse(text)))
        return any(isinstance(n, ast.Set | ast.SetComp) or getattr(n, "id", "") in ("set", "frozenset") for n in nodes)
    return False


def load_stored(version: Version, root: Path | None) -> tuple[type[Actor], Path | None]:
    """The class as it ran, and the folder from which it imports. What else lies in `root` is found beside it."""
    source, _, name = version["use"].rpartition(":")
    sources = version["sources"]
    where = Where("the recording's code")
    own = Path(next(iter(sources)))
    folder = Path(tempfile.mkdtemp(prefix="funnelflow-code-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # setup() or a handler may yet import from it
    for file, text in sources.items():
        if not (path := (folder / file).resolve()).is_relative_to(folder):
            raise BadInput(where, f"it names a file outside the actor's folder, {file!r}. The recording is damaged.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    if root:
        _link_the_rest(folder, root.absolute())
    if not _is_stored_alone(source, sources):
        imports.use_folder(folder, is_copy=True)
        module = ".".join(own.with_suffix("").parts).removesuffix(".__init__")
        return load_actor(f"{module if len(own.parts) > 1 else own}:{name}", folder, where), folder
    # Its relative imports reach the installed package.
    spec = importlib.util.spec_from_file_location(f"{source}_{abs(hash(sources[own.name]))}", folder / own)
    assert spec and spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name), None


def _is_stored_alone(source: str, sources: dict[str, str]) -> bool:
    """Whether it is a module of an installed package, of which only its own file was stored."""
    return not source.endswith(".py") and "." in source and "/" not in next(iter(sources), "")


def _link_the_rest(copy: Path, original: Path) -> None:
    """Code finds its data through `__file__`, and a handler may import a helper that was not stored."""
    with suppress(OSError):
        for entry in original.iterdir():
            if not (twin := copy / entry.name).exists():
                twin.symlink_to(entry)
            elif twin.is_dir():
                _link_the_rest(twin, entry)

"""Which code runs for an actor in a replay."""

import ast
import atexit
import importlib.util
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..actor import Actor
from ..classes.instance import Instance
from ..classes.interface import inspect_actor
from ..graph import ActorSpec, Graph
from ..loading import imports
from ..loading.actors import is_installed, load_actor
from ..messages import codec
from ..messages.params import merge_setting
from ..messages.schema import difference
from ..problems import BadInput, Where
from ..recording.reader import Recording

Version = dict[str, Any]  # an ActorSpec, with the text of its `sources` by their path in its folder, its own file first


@dataclass
class CodeFinder:
    """The code on disk is used, so that a replay tests it.

    Only a version whose file was edited and swapped during the run comes from the recording itself.
    """

    recording: Recording
    graph: Graph  # with every edge that the run has had
    name: str
    use: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    last_sources: dict[str, str] = field(default_factory=dict)
    is_rewired: bool = False  # by `apply`, so that each version may have had other ports

    def make(self, version: Version) -> Instance:
        spec = codec.builder(ActorSpec)({key: value for key, value in version.items() if key != "sources"})
        if self.use:
            cls = load_actor(self.use, Path.cwd(), Where(f"--use {self.name}={self.use}"))
        elif any(self.last_sources.get(file, text) != text for file, text in version["sources"].items()):
            imports.use_folder(spec.path)  # for a helper that was not stored, since only a handler imports it
            cls = _load_stored(spec.use, version["sources"])
        else:
            cls = self._load_current(spec)
        if cls.owns_device:
            raise BadInput(self.recording.path, f"{self.name} owns a device, which a replay never opens")
        interface = inspect_actor(cls)
        params = {key: value for key, value in spec.params.items() if key in interface.params or not self.use}
        params |= {key: merge_setting(params.get(key), value) for key, value in self.params.items()}
        instance = Instance.load(self.name, replace(spec, params=params), self.recording.graph.seed, cls)
        self._check_inputs(instance)
        return instance

    def _load_current(self, spec: ActorSpec) -> type[Actor]:
        source, here = spec.use.rpartition(":")[0], self.recording.path.resolve().parent
        folders: list[Any] = [spec.path]
        if spec.path:
            moved = here / os.path.relpath(spec.path, self.recording.header["saved_in"] or here)
            folders = [moved.resolve(), spec.path, here, Path.cwd()]
        for folder in folders:
            if folder is None or (
                (folder / source).is_file() if source.endswith(".py") else not is_installed(spec.use, folder)
            ):
                return load_actor(spec.use, folder, Where(self.recording.path))
        if not source.endswith(".py"):
            return load_actor(spec.use, None, Where(self.recording.path))
        fix = f"Put it beside the recording, or name it with --use {self.name}=FILE.py:Class."
        raise BadInput(self.recording.path, f"{self.name} ran {source}, which is no longer in {spec.folder}. {fix}")

    def _check_inputs(self, instance: Instance) -> None:
        graph = self.recording.graph
        for edge in graph.edges:
            if edge.consumer == self.name and edge.kind != "answer":
                port = instance.interface.inputs.get(edge.port)
                if self.is_rewired and not port:
                    continue
                if mismatch := difference(graph.topics[edge.topic], port.schema) if port else "it has no such input":
                    cause = f"{self.name} cannot take the recorded {edge.topic} at {edge.port!r}: {mismatch}"
                    raise BadInput(self.recording.path, cause)


def uses_sets(sources: dict[str, str]) -> bool:
    """Whether the code makes a set, whose order may depend on Python's hash seed."""
    with suppress(SyntaxError, ValueError):
        nodes = (node for text in sources.values() for node in ast.walk(ast.parse(text)))
        return any(isinstance(n, ast.Set | ast.SetComp) or getattr(n, "id", "") in ("set", "frozenset") for n in nodes)
    return False


def _load_stored(use: str, sources: dict[str, str]) -> type[Actor]:
    source, _, name = use.rpartition(":")
    where, own = Where("the recording's code"), Path(next(iter(sources)))
    folder = Path(tempfile.mkdtemp(prefix="funnelflow-code-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # setup() or a handler may yet import from it
    for file, text in sources.items():
        if not (path := (folder / file).resolve()).is_relative_to(folder):
            raise BadInput(where, f"it names a file outside the actor's folder, {file!r}. The recording is damaged.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    if len(own.parts) > 1 or source.endswith(".py") or "." not in source:
        imports.use_folder(folder, is_copy=True)
        module = ".".join(own.with_suffix("").parts).removesuffix(".__init__")
        return load_actor(f"{module if len(own.parts) > 1 else own}:{name}", folder, where)
    # One module of a package that was stored alone: its relative imports reach the installed package.
    spec = importlib.util.spec_from_file_location(f"{source}_{abs(hash(sources[own.name]))}", folder / own)
    assert spec and spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name)

"""Which code runs for an actor in a replay, and with which files."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...documents import read_text
from ..actor import Actor
from ..classes.instance import Instance
from ..classes.interface import Interface, inspect_actor
from ..graph import ActorSpec, Graph
from ..loading import imports
from ..loading.actors import is_installed, load_actor
from ..messages.params import from_plain, merge_setting
from ..messages.schema import difference
from ..problems import BadInput, Where
from ..recording.entries import Version
from ..recording.fingerprints import fingerprint, paths_in
from .sources import load_stored, root_on_disk, sources_by_key, spec_of


@dataclass(frozen=True)
class Role:
    """One actor's part in a replay, as plain data that another interpreter can read."""

    name: str
    recording: str  # its path
    saved_in: str  # the folder in which it was made
    use: str | None = None  # other code that is to play the part
    params: dict[str, Any] = field(default_factory=dict)  # and other parameters
    python: str = ""  # only the stretches that ran with this interpreter and environment are played
    env: dict[str, str] = field(default_factory=dict)
    last_use: str = ""
    last_sources: dict[str, str] = field(default_factory=dict)  # by the keys of `sources_by_key`
    edited_files: dict[str, list[str]] = field(default_factory=dict)  # the texts that each has had in the run
    retained: dict[str, bytes] = field(default_factory=dict)  # by topic, messages from before the file began


class CodeFinder:
    """The code on disk is used, so that a replay tests it.

    A file that had several texts in the run can stand for only one of them: the one that it has now or, if it has been
    edited since, the last. The other versions come from the recording itself.
    """

    def __init__(self, role: Role, graph: Graph) -> None:
        """The `graph` has every edge that the run has had."""
        self.name = role.name
        self.use = role.use
        self.is_changed = bool(role.use or role.params)
        self.path = Path(role.recording)
        self.notes: list[str] = []
        self.role = role
        self._graph = graph
        self._here = self.path.resolve().parent
        self._folders: dict[type[Actor], Path | None] = {}  # from which each class imports
        self._checked_inputs: set[tuple[type[Actor], str, str]] = set()
        self._checked_files: set[tuple[str, str]] = set()

    def runs_here(self, version: Version) -> bool:
        return (version.get("python", ""), version.get("env", {})) == (self.role.python, self.role.env)

    def make(self, version: Version) -> Instance:
        spec = spec_of(version)
        cls = self._load(version, spec)
        if cls.owns_device:
            raise BadInput(self.path, f"{self.name} owns a device, which a replay never opens")
        interface = inspect_actor(cls)
        params = {key: value for key, value in spec.params.items() if key in interface.params or not self.use}
        params = self._relocate_params(interface, spec, params)
        params |= {key: merge_setting(params.get(key), value) for key, value in self.role.params.items()}
        self.check_files(version)
        return Instance.load(self.name, replace(spec, params=params), self._graph.seed, cls)

    def set_params(self, instance: Instance, version: Version, params: dict[str, Any]) -> None:
        """As `set` did, but for those that the replay is to override."""
        interface = instance.interface
        kept = {key: value for key, value in params.items() if key in interface.params and key not in self.role.params}
        instance.set_params(self._relocate_params(interface, spec_of(version), kept), Where(self.path))

    def import_as_for(self, instance: Instance) -> None:
        """Let an instance that comes back in a rollback import its own helpers again."""
        if folder := self._folders.get(instance.interface.cls):
            imports.use_folder(folder)

    def check_input(self, instance: Instance, port: str, topic: str) -> None:
        if (key := (instance.interface.cls, port, topic)) in self._checked_inputs:
            return
        self._checked_inputs.add(key)
        taken = instance.interface.inputs.get(port)
        sent = self._graph.topics.get(topic)
        if mismatch := (sent and difference(sent, taken.schema)) if taken else "it has no such input":
            raise BadInput(self.path, f"{self.name} cannot take the recorded {topic} at {port!r}: {mismatch}")

    def check_files(self, version: Version) -> None:
        """Note each file that a parameter names, if it is not what it was in the run."""
        for name, recorded in version.get("files", {}).items():
            if (name, recorded) in self._checked_files:
                continue
            self._checked_files.add((name, recorded))
            path = self._relocate(Path(name), spec_of(version))
            if (found := fingerprint(path)) != recorded:
                self._note(f"{path}, which a parameter names, {'has changed since the run' if found else 'is gone'}")

    # Code.

    def _load(self, version: Version, spec: ActorSpec) -> type[Actor]:
        if self.use:
            return load_actor(self.use, Path.cwd(), Where(f"--use {self.name}={self.use}"))
        folder = self._find_folder(spec)
        source = spec.use.rpartition(":")[0]
        is_gone = source.endswith(".py") and not ((folder or Path()) / source).is_file()
        root = root_on_disk(version, folder)
        if version["sources"] and ((is_gone and spec.use != self.role.last_use) or self._is_outdated(version, root)):
            imports.use_folder(folder)
            cls, copy = load_stored(version, root)
            self._folders[cls] = copy
            return cls
        if is_gone:
            fix = f"Put it beside the recording, or name it with --use {self.name}=FILE.py:Class."
            raise BadInput(self.path, f"{self.name} ran {source}, which is no longer in {spec.folder}. {fix}")
        cls = load_actor(spec.use, folder, Where(self.path))
        self._folders[cls] = root if spec.folder else None
        return cls

    def _is_outdated(self, version: Version, root: Path | None) -> bool:
        """Whether a file on disk stands for another version than this."""
        for file, (key, text) in zip(version["sources"], sources_by_key(version).items(), strict=True):
            if key not in self.role.edited_files:
                continue
            on_disk = None
            with suppress(BadInput):
                on_disk = read_text(root / file) if root else None
            if on_disk == text:
                continue
            if text != self.role.last_sources.get(key):
                return True
            if on_disk in self.role.edited_files[key]:
                self._note(f"{file} is now another version than it ran last, so that one is taken from the recording")
                return True
        return False

    def _find_folder(self, spec: ActorSpec) -> Path | None:
        """Where the folder in which `use` was written is today."""
        if not spec.path:
            return None
        source = spec.use.rpartition(":")[0]
        for folder in (self._moved_with_recording(spec.path), spec.path, self._here, Path.cwd()):
            if (folder / source).is_file() if source.endswith(".py") else not is_installed(spec.use, folder):
                return folder
        return None

    # Files.

    def _relocate_params(self, interface: Interface, spec: ActorSpec, params: dict[str, Any]) -> dict[str, Any]:
        """A project that has been copied uses its own files."""
        moves: dict[str, str] = {}
        for key, value in params.items():
            with suppress(BadInput):  # which making the instance reports
                for path in paths_in(from_plain(value, interface.params.get(key, Any), key)):
                    moves[str(path)] = str(self._relocate(path, spec))
        return {key: _replace_texts(value, moves) for key, value in params.items()}

    def _relocate(self, path: Path, spec: ActorSpec) -> Path:
        folder = self._find_folder(spec)
        beside_code = _moved(path, spec.path, folder) if spec.path and folder else path
        for moved in (beside_code, self._moved_with_recording(path)):
            if moved != path and moved.exists():
                return moved
        if beside_code == path or not (spec.path and path.is_relative_to(spec.path)):
            return path
        if not path.exists():  # it may be one that the actor writes
            return beside_code
        self._note(f"there is no {beside_code}, so {path} is used")
        return path

    def _moved_with_recording(self, path: Path) -> Path:
        return _moved(path, Path(self.role.saved_in or self._here), self._here)

    def _note(self, text: str) -> None:
        if (note := f"{self.name}: {text}") not in self.notes:
            self.notes.append(note)


def _moved(path: Path, old: Path, new: Path) -> Path:
    """Where a path is, if it has gone along with a folder from `old` to `new`."""
    if old == new or not path.is_absolute():
        return path
    return Path(os.path.normpath(new / os.path.relpath(path, old)))


def _replace_texts(value: Any, replacements: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _replace_texts(item, replacements) for key, item in value.items()}
    if isinstance(value, list):
        return [_replace_texts(item, replacements) for item in value]
    return replacements.get(value, value) if isinstance(value, str) else value

"""From a graph's name and settings to a finished run. `run`, `trials` and `bench` all start here."""

import asyncio
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from subprocess import DEVNULL
from typing import Any, Literal, cast

from .. import graphs
from ..documents import Node
from ..runtime.config.check import check_graph
from ..runtime.config.entries import Entry, GraphFile, Setting, parse_setting, set_parameter
from ..runtime.config.graphfile import find_file, graph_documents, read_graph
from ..runtime.config.hosts import read_secret
from ..runtime.coordinator.options import Options, Share
from ..runtime.graph import RECORDER, Graph
from ..runtime.problems import BadInput, Problems, Where, unknown

LIBRARY = Path(graphs.__file__).parent
BUILDER = "funnelflow.actors.builder:Builder"
PUSH_TRACKER = "funnelflow.actors.pushing.tracker:PushTracker"


def read(name: str, settings: Iterable[str | Setting] = (), record: Path | bool = True) -> GraphFile:
    """`record` is a file, which adds a logger if there is none, or whether to keep the graph's own."""
    parsed = [parse_setting(setting) if isinstance(setting, str) else setting for setting in settings]
    entries = read_graph(find_file("graph", name, Where("GRAPH"), LIBRARY), LIBRARY, parsed)
    sites = entries.sites()
    for entry in entries.values():
        if (host := entry.settings.get("host")) and str(host.value) not in sites:
            raise BadInput(host.where, f"{unknown('host', host.value, sites)}. List hosts under `hosts:`.")
    loggers = [actor for actor, entry in entries.items() if entry.settings["use"].value == RECORDER]
    if isinstance(record, Path) and not loggers:
        loggers = ["logger" if "logger" not in entries else "recorder"]
        where = Where("--record")
        entries[loggers[0]] = Entry(where, {"use": Node(RECORDER, where)})
    for key, value in parsed:
        if "." in key:
            set_parameter(entries, key, value)
    entries.arguments.warn_of_unused()
    if isinstance(record, Path):
        entries[loggers[0]].params["path"] = Node(str(record), Where("--record"))
    for actor in () if record else loggers:
        del entries[actor]
    return entries


def share(entries: GraphFile, host: str, secret: Path | None) -> Share:
    if host not in (sites := entries.sites()):
        raise BadInput("--host", unknown("host", host, sites))
    return Share(host, sites, read_secret(host, sites[host], secret))


def resolve(entries: GraphFile, clock: Literal["real", "sim"] = "real", seed: int = 0) -> Graph:
    graph = replace(check_graph(entries), clock=clock, seed=seed, args=entries.arguments.plain())
    for name in graph.loggers():
        for pattern in cast(list[str], graph.actors[name].params.get("exclude", [])):
            if not any(fnmatchcase(topic, pattern) for topic in graph.topics):
                raise BadInput(entries[name].params["exclude"].where, unknown("topic", pattern, graph.topics))
    problems = Problems()
    for name in (name for name, spec in graph.actors.items() if spec.use == BUILDER):
        from .needs import unmet_needs  # it loads NumPy, which other graphs may not need

        for need in unmet_needs(graph, name):
            problems.add(BadInput(entries[name].where, need))
    for name in (name for name, spec in graph.actors.items() if spec.use == PUSH_TRACKER):
        from .places import misplaced_in

        for cause in misplaced_in(graph, name):
            problems.add(BadInput(None, cause))
    problems.raise_any()
    return graph


def name_recordings(graph: Graph, stem: str, overwrite: bool, here: Share | None) -> list[tuple[Path, bool]]:
    """Give each logger a file, if it has none. Returns each file, and whether it may be overwritten."""
    found = []
    for name in sorted(graph.loggers()):
        if here and (graph.actors[name].host or next(iter(here.sites))) != here.host:
            continue
        params = graph.actors[name].params
        if not params.get("at_start", True):  # it names each episode as that begins
            continue
        if params.get("path") is None:
            params["path"] = str(_reserve(Path("recordings").absolute(), f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"))
            params["overwrite"] = True
        params["overwrite"] = overwrite or params.get("overwrite", False)
        found.append((Path(str(params["path"])), bool(params["overwrite"])))
    return found


def _reserve(folder: Path, stem: str) -> Path:
    for k in count(1):
        path = folder / (f"{stem}.mcap" if k == 1 else f"{stem}-{k}.mcap")
        try:
            folder.mkdir(exist_ok=True)
            path.touch(exist_ok=False)
            return path
        except OSError as error:
            if not path.exists():
                raise BadInput(folder, f"cannot record here: {error.strerror}. Give --record FILE.") from None
    raise AssertionError


async def apply_on_save(name: str, settings: Iterable[str], launcher: Any) -> None:
    """In a process of its own, which imports the actors' files as they are now."""

    def look() -> dict[Path, int]:
        path = find_file("graph", name, Where("GRAPH"), LIBRARY)
        roots = graph_documents(path, LIBRARY, map(parse_setting, settings))
        files = [path, *(Path(root.where.source) for root in roots)]
        return {file: file.stat().st_mtime_ns for file in files}

    applied = seen = look()
    while True:
        await asyncio.sleep(0.15)
        previous = seen
        with suppress(BadInput, OSError):  # an editor has moved it aside
            seen = look()
        if previous == seen != applied:
            applied, options = seen, [f"--set={setting}" for setting in settings]
            command = ["-P", "-c", f"from {__package__}.cli import main; main()", "apply", name, *options]
            process = await asyncio.create_subprocess_exec(
                sys.executable, *command, f"--name={launcher.name}", stdin=DEVNULL, stdout=DEVNULL
            )
            await process.wait()


async def launch(
    make_graph: Callable[[], Graph],
    options: Options,
    homes: Sequence[Sequence[str]] = (),
    attend: Callable[[Any], None] | None = None,
) -> Any:
    """Loads ZeroMQ only now, which commands that run nothing have no need of."""
    from ..runtime.client.launch import launch

    return await launch(make_graph, options, homes, attend)

"""What a running graph does for `status`, `echo`, `set` and `swap`, and for `run --watch`."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..graph import JOURNAL, ActorSpec
from ..params import merge_setting
from ..problems import BadInput, Refused, unknown
from .gauges import BLOCKED_ON, CALLS, LONGEST_NS, TOTAL_NS, UNRECORDED
from .swap import Swapper
from .troupe import Troupe

log = logging.getLogger("actor.swap")


class Service:
    """Each public coroutine answers the request with its name."""

    def __init__(self, troupe: Troupe, swapper: Swapper, name: str, stop: Callable[[], None]) -> None:
        self._troupe, self._swapper, self._name, self._stop = troupe, swapper, name, stop
        self._samples: deque[tuple[float, dict[str, int]]] = deque(maxlen=5)
        self._watchers: dict[str, int] = {}  # each one's process

    def sample(self) -> None:
        """Called several times a second."""
        self._samples.append((self._troupe.now(), self._counts()))
        for address, pid in list(self._watchers.items()):
            if not Path(f"/proc/{pid}").exists():
                del self._watchers[address]
                actor, _ = self._troupe.taps.pop(address)
                self._troupe.post.send(
                    self._troupe.members[actor].process.address, ("tap", actor, address, None, False)
                )

    async def status(self) -> dict[str, Any]:
        troupe, counts = self._troupe, self._counts()
        then, before = self._samples[0] if self._samples else (0.0, {})
        elapsed = max(troupe.now() - then, 1e-9)
        actors = {}
        for name, member in troupe.members.items():
            values, inputs = member.gauges.values, {}
            for edge_id, (taken, dropped) in member.gauges.taken.items():
                if (edge := troupe.graph.edges[edge_id]).output != JOURNAL:
                    depth = min(max(counts.get(edge.topic, 0) - taken, 0), edge.queue or 1)
                    inputs[edge.port] = {"from": edge.topic, "depth": depth, "dropped": dropped}
            sent = {port: counts[f"{name}/{port}"] for port in troupe.graph.outputs(name)}
            actors[name] = {
                "state": "blocked" if member.state == "running" and values[BLOCKED_ON] else member.state,
                "pid": member.process.pid,
                "use": troupe.graph.actors[name].use,
                "restarts": member.restarts,
                "swaps": member.swaps,
                "shadowed": name in self._swapper.shadows,
                "calls": values[CALLS],
                "handler_ms": {"mean": values[TOTAL_NS] / max(values[CALLS], 1) / 1e6, "max": values[LONGEST_NS] / 1e6},
                "unrecorded": values[UNRECORDED],
                "inputs": inputs,
                "outputs": {
                    port: {"sent": count, "rate": (count - before.get(f"{name}/{port}", 0)) / elapsed}
                    for port, count in sent.items()
                },
            }
        return {"name": self._name, "clock": troupe.graph.clock, "time": troupe.now(), "actors": actors}

    async def echo(self, topic: str, address: str, pid: int) -> None:
        actor, _, port = topic.partition("/")
        if topic not in self._troupe.graph.topics:
            raise BadInput(None, unknown("topic", topic, self._troupe.graph.topics))
        self._troupe.member(actor)
        self._watchers[address], self._troupe.taps[address] = pid, (actor, port)
        self._troupe.post.send(self._troupe.members[actor].process.address, ("tap", actor, address, port, True))

    async def set(self, name: str, params: dict[str, Any], source: str) -> None:
        async with self._troupe.member(name).changing:
            spec = self._troupe.graph.actors[name]
            params = {key: merge_setting(spec.params.get(key), value) for key, value in params.items()}
            await self._troupe.ask(name, "set", params, source)
            self._troupe.graph.actors[name] = replace(spec, params=spec.params | params)

    async def swap(self, name: str, change: dict[str, Any], probation: float, timeout: float) -> dict[str, Any]:
        pause = await self._swapper.swap(name, *self._changed(name, **change), probation, timeout)
        log.info("%s is now %s", name, self._troupe.graph.actors[name].use)
        return {"pause_ms": 1000 * pause}

    async def shadow(self, name: str, change: dict[str, Any], seconds: float, timeout: float) -> dict[str, Any]:
        await self._swapper.shadow(name, *self._changed(name, **change), timeout)
        await asyncio.sleep(seconds)
        return await self._swapper.findings(name)

    async def promote(self, name: str, probation: float) -> dict[str, Any]:
        findings = await self._swapper.findings(name)
        return findings | {"pause_ms": 1000 * await self._swapper.promote(name, probation)}

    async def discard(self, name: str) -> dict[str, Any]:
        findings = await self._swapper.findings(name)
        await self._swapper.discard(name)
        return findings

    async def stop(self) -> None:
        self._stop()

    async def swap_on_save(self) -> None:
        """A file counts as saved once it has changed and then stood still for one look."""
        members = self._troupe.members
        loaded = {name: _stamps(member.facts["files"]) for name, member in members.items()}
        seen = dict(loaded)
        while True:
            await asyncio.sleep(0.15)
            for name, member in members.items():
                previous, seen[name] = seen[name], _stamps(member.facts["files"])
                if seen[name].keys() != loaded[name].keys():  # it has been swapped for other files
                    loaded[name] = seen[name]
                if previous == seen[name] != loaded[name] and None not in previous.values():
                    loaded[name], began = previous, time.monotonic()
                    try:
                        await self._swapper.swap(name, self._troupe.graph.actors[name], [])
                        log.info("%s is reloaded (%.1f s)", name, time.monotonic() - began)
                    except (Refused, BadInput) as error:
                        log.warning("%s keeps its old code: %s", name, error)

    def _changed(self, name: str, use: str | None, folder: str, params: dict[str, Any]) -> tuple[ActorSpec, list[str]]:
        """The new spec, and the parameters in it that the user has just asked for."""
        self._troupe.member(name)
        spec = self._troupe.graph.actors[name]
        params = {key: merge_setting(spec.params.get(key), value) for key, value in params.items()}
        spec = replace(spec, params=spec.params | params)
        if use is None:
            return spec, list(params)
        file = use.rpartition(":")[0]
        beside_old = spec.path and not (Path(folder) / file).is_file() and (spec.path / file).is_file()
        return replace(spec, use=use, folder=spec.folder if beside_old else folder), list(params)

    def _counts(self) -> dict[str, int]:
        members = self._troupe.members.items()
        return {f"{name}/{port}": count[0] for name, member in members for port, count in member.gauges.sent.items()}


def _stamps(files: list[str]) -> dict[str, int | None]:
    def stamp(file: Path) -> int | None:
        try:
            return file.stat().st_mtime_ns
        except OSError:  # an editor has moved it aside
            return None

    return {file: stamp(Path(file)) for file in files}

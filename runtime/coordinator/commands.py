"""What a running graph does for its clients, and for `run --watch`."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path

from .. import protocol as p
from ..problems import BadInput, unknown
from .options import PROBATION, TIMEOUT
from .table import ActorTable

log = logging.getLogger("actor.swap")


class Commands:
    def __init__(self, table: ActorTable, status: Callable[[], dict[str, p.Plain]], stop: Callable[[], None]) -> None:
        self._table, self._status, self._stop = table, status, stop
        self._watchers: dict[p.Address, int] = {}  # each one's process

    def obey(self, command: p.Command, answer: Callable[[p.Reply], None]) -> None:
        try:
            match command:
                case p.Status():
                    answer(p.Done(self._status()))
                case p.Stop():
                    answer(p.Done({}))
                    self._stop()
                case p.Echo():
                    self._echo(command)
                    answer(p.Done({}))
                case p.Swap():
                    self._check_actor(command.actor)
                    self._table.submit(self._locate(command), lambda reply: self._tell_swap(command, reply, answer))
                case _:
                    self._check_actor(command.actor)
                    self._table.submit(command, answer)
        except BadInput as error:
            answer(p.Declined(str(error), is_bad_input=True))

    def forget_dead_watchers(self, folder: Path) -> None:
        """And those that have closed their socket in the run's folder."""
        for address, pid in list(self._watchers.items()):
            if not (Path(f"/proc/{pid}").exists() and (folder / address).exists()):
                del self._watchers[address]
                self._table.untap(address)

    async def swap_on_save(self) -> None:
        """A file counts as saved once it has changed and then stood still for one look."""
        loaded = {name: self._stamps(name) for name in self._table.actors}
        seen = dict(loaded)
        while True:
            await asyncio.sleep(0.15)
            for name in self._table.actors:
                previous, seen[name] = seen[name], self._stamps(name)
                if seen[name].keys() != loaded[name].keys():  # it has been swapped for other files
                    loaded[name] = seen[name]
                if previous == seen[name] != loaded[name] and None not in previous.values():
                    loaded[name] = previous
                    await self._reload(name)

    async def _reload(self, name: str) -> None:
        began, replies = time.monotonic(), asyncio.Queue[p.Reply]()
        self._table.submit(p.Swap(name, None, "", {}, PROBATION, TIMEOUT), replies.put_nowait)
        if isinstance(reply := await replies.get(), p.Declined):
            log.warning("%s keeps its old code: %s", name, reply.cause)
        else:
            log.info("%s is reloaded (%.1f s)", name, time.monotonic() - began)

    def _stamps(self, name: str) -> dict[str, int | None]:
        facts = self._table.actors[name].facts
        return {file: _stamp(Path(file)) for file in (facts.files if facts else ())}

    def _check_actor(self, name: str) -> None:
        table = self._table
        if name not in table.actors and name in table.graph.actors:
            raise BadInput(None, f"{name} runs on another host. Give this command there.")
        if name not in table.actors:
            raise BadInput(None, unknown("actor", name, table.actors))

    def _echo(self, echo: p.Echo) -> None:
        actor, _, port = echo.topic.partition("/")
        if echo.topic not in self._table.graph.topics:
            raise BadInput(None, unknown("topic", echo.topic, self._table.graph.topics))
        self._check_actor(actor)
        self._watchers[echo.watcher] = echo.pid
        self._table.tap(p.Tap(actor, echo.watcher, port, is_sampled=echo.is_sampled))

    def _locate(self, swap: p.Swap) -> p.Swap:
        """A file that is not in the user's folder is sought beside the old one."""
        spec, file = self._table.actors[swap.actor].spec, (swap.use or "").rpartition(":")[0]
        is_beside_old = spec.path and not (Path(swap.folder) / file).is_file() and (spec.path / file).is_file()
        return swap._replace(folder=spec.folder) if is_beside_old else swap

    def _tell_swap(self, swap: p.Swap, reply: p.Reply, answer: Callable[[p.Reply], None]) -> None:
        if isinstance(reply, p.Done) and not swap.as_shadow:
            log.info("%s is now %s", swap.actor, self._table.actors[swap.actor].spec.use)
        answer(reply)


def _stamp(file: Path) -> int | None:
    try:
        return file.stat().st_mtime_ns
    except OSError:  # an editor has moved it aside
        return None

"""What a running graph does for its clients, and for `run --watch`."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path

from .. import protocol as p
from ..graph import Graph
from ..messages import codec
from ..problems import BadInput, Refused, unknown
from .options import GATEWAY, PROBATION, TIMEOUT
from .table import ActorTable

log = logging.getLogger("actor.swap")


class Commands:
    def __init__(self, table: ActorTable, status: Callable[[], dict[str, p.Plain]], stop: Callable[[], None]) -> None:
        self._table, self._status, self._stop = table, status, stop
        self._watchers: dict[p.Address, int] = {}  # each one's process
        self._applying: asyncio.Task[None] | None = None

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
                case _ if self._applying and not self._applying.done():
                    answer(p.Declined("`apply` is changing the graph. Try again when it has ended."))
                case p.Apply():
                    self._applying = asyncio.create_task(self._apply(command, answer))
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
            for name in list(self._table.actors):
                previous, seen[name] = seen.get(name, {}), self._stamps(name)
                if name not in loaded or seen[name].keys() != loaded[name].keys():  # it is new, or has other files
                    loaded[name] = seen[name]
                if previous == seen[name] != loaded[name] and None not in previous.values():
                    loaded[name] = previous
                    await self._reload(name)

    async def _apply(self, command: p.Apply, answer: Callable[[p.Reply], None]) -> None:
        from .apply import Change
        from .difference import find_difference

        table = self._table
        try:
            if GATEWAY in table.routes.values():
                raise Refused("a run on several hosts cannot be changed. Stop it, and start it from the file.")
            while table.epoch_ns is None:
                await asyncio.sleep(0.05)
            found = find_difference(table, codec.builder(Graph)(codec.decode(command.graph)), command.declared)
            if found.lines and not command.is_dry_run:
                await Change(table, found, command.probation, command.timeout).make()
                log.info("the graph has changed:\n%s", "\n".join(found.lines))
        except (Refused, BadInput) as error:
            return answer(p.Declined(str(error), isinstance(error, BadInput)))
        answer(p.Done({"changes": found.lines}))

    async def _reload(self, name: str) -> None:
        if self._applying:
            await asyncio.wait([self._applying])
        if name not in self._table.actors:
            return
        began, replies = time.monotonic(), asyncio.Queue[p.Reply]()
        self._table.submit(p.Swap(name, None, "", {}, PROBATION, TIMEOUT), replies.put_nowait)
        if isinstance(reply := await replies.get(), p.Declined):
            log.warning("%s keeps its old code: %s", name, reply.cause)
        else:
            log.info("%s is reloaded (%.1f s)", name, time.monotonic() - began)

    def _stamps(self, name: str) -> dict[str, int | None]:
        facts = actor.facts if (actor := self._table.actors.get(name)) else None
        return {file: _stamp(Path(file)) for file in (facts.files if facts else ())}

    def _check_actor(self, name: str) -> None:
        table = self._table
        if name not in table.actors and name in table.layout.graph.actors:
            raise BadInput(None, f"{name} runs on another host. Give this command there.")
        if name not in table.actors:
            raise BadInput(None, unknown("actor", name, table.actors))

    def _echo(self, echo: p.Echo) -> None:
        actor, _, port = echo.topic.partition("/")
        if echo.topic not in self._table.layout.graph.topics:
            raise BadInput(None, unknown("topic", echo.topic, self._table.layout.graph.topics))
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

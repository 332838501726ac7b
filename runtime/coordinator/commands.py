"""What a running graph does for its clients, and for `run --watch`."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path

from .. import protocol as p
from ..graph import LISTENER, Graph
from ..messages import codec
from ..problems import BadInput, Refused, unknown
from .options import GATEWAY, PROBATION, TIMEOUT
from .outside.listeners import LINGER, Listeners
from .outside.sender import Sender
from .outside.stand_in import Answer, Host, check_actor, without_outside
from .table import ActorTable

log = logging.getLogger("actor.swap")

KEEP_LINE = 2.0  # seconds for which the socket to a client that sends or asks stays open


class Commands:
    def __init__(
        self, table: ActorTable, host: Host, status: Callable[[], dict[str, p.Plain]], is_attended: bool
    ) -> None:
        self.is_attended = is_attended
        self._table = table
        self._host = host
        self._status = status
        self._watchers: dict[p.Address, p.Echo | p.Listen | p.Wait] = {}
        self._senders: dict[p.Address, float] = {}  # when each was last answered
        self._applying: asyncio.Task[None] | None = None
        self._sender = Sender(table, host, self._is_applying)
        self.listeners = Listeners(table, host, self._is_applying)

    def receive(self, packet: p.Request | p.EdgePacket) -> None:
        if isinstance(packet, p.Request):
            self._obey(packet.command, lambda reply: self._answer(packet, reply))
        elif packet.actor == LISTENER:
            self.listeners.receive(packet)
        else:
            self._sender.receive(packet)

    def forget_clients_that_have_gone(self) -> None:
        """Called several times a second."""
        endpoint = self._host.endpoint
        for address, watch in list(self._watchers.items()):
            if not (_is_running(watch.pid) and (endpoint.folder / address).exists()):
                del self._watchers[address]
                if isinstance(watch, p.Echo):
                    self._table.untap(address)
                self.listeners.remove(address)
                endpoint.forget(address)
        for address, answered_at in list(self._senders.items()):
            if self._host.monotonic() > answered_at + KEEP_LINE:
                del self._senders[address]
                endpoint.forget(address)
        self._sender.forget_late_requests()
        self.listeners.advance()

    def wind_down(self) -> None:
        self._sender.wind_down()
        self.listeners.wind_down()

    def close(self, outcome: dict[str, p.Plain] | None) -> None:
        """Tell those who listen or wait that the run is over."""
        self.listeners.close()
        for address, watch in self._watchers.items():
            if isinstance(watch, p.Wait) and outcome:
                self._host.endpoint.send(address, p.Done({"outcome": codec.encode(outcome)}))
                self._host.endpoint.forget(address, linger=LINGER)

    def _answer(self, request: p.Request, reply: p.Reply) -> None:
        """Connecting takes longer than a message does, so the socket stays open for one who may send many."""
        self._host.endpoint.send(request.client, reply)
        if isinstance(request.command, p.Send | p.Ask):
            self._senders[request.client] = self._host.monotonic()
        else:
            self._host.endpoint.forget(request.client, linger=LINGER)

    def _is_applying(self) -> bool:
        return bool(self._applying and not self._applying.done())

    def _obey(self, command: p.Command, answer: Answer) -> None:
        try:
            match command:
                case p.Status():
                    answer(p.Done(self._status()))
                case p.Stop(when_idle):
                    answer(p.Done({}))
                    self.is_attended = False
                    self._host.look_again() if when_idle else self._host.stop()
                case p.Wait(watcher):
                    self._watchers[watcher] = command
                    self._host.endpoint.connect(watcher)
                    answer(p.Done({}))
                case p.Send() | p.Ask():
                    self._sender.submit(command, answer)
                case p.Listen(topic, watcher):
                    self._check_topic(topic)
                    self._watchers[watcher] = command
                    self.listeners.add(command, answer)
                case p.Heard():
                    self.listeners.hear_progress(command)
                case p.Echo(topic, watcher):
                    self._check_topic(topic)
                    self._watchers[watcher] = command
                    actor, _, port = topic.partition("/")
                    self._table.tap(p.Tap(actor, watcher, port, is_sampled=command.is_sampled))
                    answer(p.Done({}))
                case p.FindLogger() if self._table.layout.graph.loggers() or not command.may_add:
                    answer(p.Done({"name": self._find_logger()}))
                case _ if self._is_applying():
                    answer(p.Declined("`apply` is changing the graph. Try again when it has ended."))
                case p.FindLogger():
                    self._applying = asyncio.create_task(self._add_logger(answer))
                case p.Apply():
                    self._applying = asyncio.create_task(self._apply(command, answer))
                case p.Swap():
                    check_actor(self._table, command.actor)
                    self._table.submit(self._locate(command), lambda reply: self._tell_swap(command, reply, answer))
                case _:
                    check_actor(self._table, command.actor)
                    self._table.submit(command, answer)
        except BadInput as error:
            answer(p.Declined(str(error), is_bad_input=True))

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

    async def _apply(self, command: p.Apply, answer: Answer) -> None:
        from .apply import Change
        from .difference import find_difference

        table = self._table
        try:
            await self._wait_until_changeable()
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

    def _check_topic(self, topic: str) -> None:
        topics = without_outside(self._table.layout.graph).topics
        if topic not in topics:
            raise BadInput(None, unknown("topic", topic, topics))
        check_actor(self._table, topic.partition("/")[0])

    def _find_logger(self) -> str:
        loggers = self._table.layout.graph.loggers()
        if not loggers:
            raise BadInput(None, "nothing is being recorded. Begin with `funnelflow record start`.")
        first = next(name for name in self._table.layout.graph.actors if name in loggers)
        check_actor(self._table, first)
        return first

    async def _add_logger(self, answer: Answer) -> None:
        from .loggers import add_logger

        try:
            await self._wait_until_changeable()
            answer(p.Done({"name": await add_logger(self._table)}))
        except Refused as error:
            answer(p.Declined(f"no logger can be added: {error}"))

    async def _wait_until_changeable(self) -> None:
        if GATEWAY in self._table.routes.values():
            raise Refused("a run on several hosts cannot be changed. Stop it, and start it from the file.")
        while self._table.epoch_ns is None:
            await asyncio.sleep(0.05)

    def _locate(self, swap: p.Swap) -> p.Swap:
        """A file that is not in the user's folder is sought beside the old one."""
        spec, file = self._table.actors[swap.actor].spec, (swap.use or "").rpartition(":")[0]
        is_beside_old = spec.path and not (Path(swap.folder) / file).is_file() and (spec.path / file).is_file()
        return swap._replace(folder=spec.folder) if is_beside_old else swap

    def _tell_swap(self, swap: p.Swap, reply: p.Reply, answer: Answer) -> None:
        if isinstance(reply, p.Done) and not swap.as_shadow:
            log.info("%s is now %s", swap.actor, self._table.actors[swap.actor].spec.use)
        answer(reply)


def _is_running(pid: int) -> bool:
    """A process that has died stays listed, as a zombie, until its parent asks after it."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0] != b"Z"
    except OSError:
        return False


def _stamp(file: Path) -> int | None:
    try:
        return file.stat().st_mtime_ns
    except OSError:  # an editor has moved it aside
        return None

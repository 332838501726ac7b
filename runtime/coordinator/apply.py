"""Making a running graph match a file: all of the change, or none of it."""

import asyncio
from collections.abc import Callable
from functools import partial
from math import inf

from .. import protocol as p
from ..graph import Edge
from ..problems import Refused
from ..recording.entries import Applied
from . import events as e
from .difference import Difference
from .layout import SPARE_GAUGES, edge_asker, edge_server
from .steps import APPLY, Step
from .table import ActorTable

LOOK_EVERY = 0.01


class Change:
    def __init__(self, table: ActorTable, found: Difference, probation: float, timeout: float) -> None:
        self._table = table
        self._found = found
        self._probation = probation
        self._timeout = timeout
        self._before = table.layout.graph
        self._failure = ""
        self._open = 0  # commands that have had no answer
        self._is_switched = False
        self._set: list[str] = []

    async def make(self) -> None:
        """Raises Refused once the graph is as it was."""
        if not self._table.layout.make_room(SPARE_GAUGES):
            raise Refused("the temporary folder is full. Make room there.")
        began_ns = self._table.now_ns()
        try:
            await self._prepare()
            self._switch()
            await self._serve_probation()
        except Refused as refusal:
            await self._undo()
            self._table.note(Applied(began_ns, self._found.lines, str(refusal)))
            raise
        await self._confirm()
        self._table.note(Applied(began_ns, self._found.lines, None))

    async def _prepare(self) -> None:
        """Load all the new code beside the running graph, which notices nothing."""
        table = self._table
        found = self._found
        table.add({name: found.graph.actors[name] for name in found.added}, found.graph, self._fail)
        for name in found.replaced:
            self._submit(p.Standby(name, found.graph.actors[name], self._timeout))
        late = "{} hangs: its import and setup() did not end in time. If it is only slow, raise --timeout."
        await self._until(lambda: self._not_at(found.added, Step.READY), late)
        await self._until(lambda: self._open and "it")
        for name in found.replaced:
            if table.actors[name].step is not Step.RUNNING or not table.actors[name].candidate:
                raise Refused(f"{name}: its new code, or its old, has failed meanwhile")

    def _switch(self) -> None:
        table = self._table
        found = self._found
        self._is_switched = True
        retiring = list(filter(self._may_carry_a_request, self._before.edges))
        table.rewire(table.with_leavers(found.graph, found.removed), found.replaced, retiring, found.removed)
        table.begin_added(found.added)
        for name in found.replaced:
            self._submit(p.Promote(name, inf))
        for name, (params, _) in found.settings.items():
            self._submit(p.SetParams(name, params, APPLY), partial(self._set.append, name))

    def _may_carry_a_request(self, edge: Edge) -> bool:
        """An asker that stays asks again on its new edge. Code that is on its way out has none, so it keeps the old."""
        found = self._found
        if edge.kind == "stream" or edge_asker(edge) not in (*found.replaced, *found.removed):
            return False
        answers = f"{edge.consumer}/{edge.port}" if edge.kind == "request" else edge.topic
        return edge_server(edge) not in found.replaced or answers in found.graph.topics

    async def _serve_probation(self) -> None:
        found = self._found
        await self._until(lambda: self._not_at(found.replaced, Step.PROBATION) or self._unset())
        if found.added or found.replaced:
            until = asyncio.get_running_loop().time() + self._probation
            await self._until(lambda: asyncio.get_running_loop().time() < until and "it")
        await self._until(lambda: self._not_at(found.replaced, Step.PROBATION))

    async def _confirm(self) -> None:
        table = self._table
        found = self._found
        table.keep_added(found.graph)
        for name in found.replaced:
            table.tell(name, e.Verdict(None))
        for name in table.actors.keys() & found.graph.actors.keys():
            table.tell(name, e.Supervise(found.graph.actors[name].hang_after, found.graph.actors[name].max_restarts))
        await self._remove(found.removed)

    async def _undo(self) -> None:
        self._switch_back()
        for name in self._found.replaced:
            self._table.tell(name, e.Verdict("another part of the change has failed"))
        await self._settle()
        for name in self._set:
            self._submit(p.SetParams(name, self._found.settings[name][1], APPLY))
        await self._remove(self._found.added)
        await self._settle()

    def _switch_back(self) -> None:
        """At once on a failure, so that old code which is rolled back finds its old edges."""
        if self._is_switched and not self._table.is_ending:
            self._is_switched = False
            self._table.layout.drop_retired()
            self._table.rewire(self._table.with_leavers(self._before, self._found.added))

    async def _remove(self, names: list[str]) -> None:
        self._table.dismiss(names)
        until = asyncio.get_running_loop().time() + self._timeout
        while self._not_at(names, Step.STOPPED) and asyncio.get_running_loop().time() < until:
            await asyncio.sleep(LOOK_EVERY)
        self._table.forget(names)

    # What the steps share.

    def _submit(self, command: p.ActorCommand, on_done: Callable[[], None] = lambda: None) -> None:
        def answered(reply: p.Reply) -> None:
            self._open -= 1
            on_done() if isinstance(reply, p.Done) else self._fail(f"{command.actor}: {reply.cause}")

        self._open += 1
        self._table.submit(command, answered)

    def _fail(self, cause: str) -> None:
        self._failure = self._failure or cause
        self._switch_back()

    async def _until(self, awaited: Callable[[], object], late: str | None = None) -> None:
        """Until nothing is `awaited`. With `late`, only within the timeout. Raises Refused on any failure."""
        give_up_at = asyncio.get_running_loop().time() + (self._timeout if late else inf)
        while not (self._failure or self._table.is_ending) and (name := awaited()):
            if late and asyncio.get_running_loop().time() > give_up_at:
                raise Refused(late.format(name))
            await asyncio.sleep(LOOK_EVERY)
        if self._failure or self._table.is_ending:
            raise Refused(self._failure or "the run is ending")

    async def _settle(self) -> None:
        while self._open:
            await asyncio.sleep(LOOK_EVERY)

    def _not_at(self, names: list[str], step: Step) -> str | None:
        return next((name for name in names if self._table.actors[name].step is not step), None)

    def _unset(self) -> str | None:
        return next((name for name in self._found.settings if name not in self._set), None)

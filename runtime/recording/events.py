"""What happened in a recorded run, apart from its messages: each change, each failure, and how it ended."""

from collections import defaultdict
from dataclasses import asdict, fields
from itertools import pairwise
from typing import Any

from ..graph import ActorSpec, Graph
from ..messages import codec
from ..problems import BadInput
from . import entries as e
from .items import Journals
from .reader import Recording

Event = dict[str, Any]  # its `time`, `actor` and `kind`, and where they apply its `use`, `params` and `cause`


class RunEvents:
    """Gathers the events from a recording's journals, which `read` takes in the file's order."""

    def __init__(self, graph: Graph) -> None:
        self.actors = {name: asdict(spec) for name, spec in graph.actors.items() if spec.use}  # each as it began
        self.finish: dict[str, Any] | None = None  # `ok` and `result`
        self.ended: e.Ended | None = None  # a recording lacks this if it is of the first release, or was cut short
        self.crashes: list[e.Failed] = []  # as the actors noted them, with no traceback
        self.gaps = 0
        self._first_edges = {(edge.consumer, edge.port, edge.topic) for edge in graph.edges}
        self._new_inputs: dict[str, list[str]] = defaultdict(list)  # by actor, those that it did not have at first
        self._changes: list[Event] = []
        self._applied: list[e.Applied] = []
        self._failures: list[e.Failed] = []
        self._called_ns: dict[str, int] = defaultdict(int)
        self._added: set[str] = set()  # actors that `apply` has launched, until their wiring is read
        self._met: set[str] = set()  # actors whose code the file has named

    def read(self, journals: Journals) -> None:
        for actor in journals.rows:
            entries = journals.entries_of(actor, *e.EVENTS, e.Gap)
            if any(isinstance(entry, e.Crashed) for entry in entries):  # which has no time of its own
                entries = journals.entries_of(actor)
            for previous, entry in pairwise([None, *entries]):
                self._read_entry(actor, entry, previous)

    def changes(self) -> list[Event]:
        """Each swap, rollback, restart, set and apply, in order of time."""
        return self._explain()[0]

    def last_failures(self) -> list[e.Failed]:
        """The failures that no restart or rollback followed."""
        return self._explain()[1]

    def _read_entry(self, actor: str, entry: e.Entry | None, previous: e.Entry | None) -> None:
        match entry:
            case e.Called():
                self._called_ns[actor] = entry.time_ns
            case e.Mark(_, _, version) if actor not in self._met:
                self._meet(actor, version)
            case e.Code(_, "launch", version):
                if actor not in self.actors:
                    self._meet(actor, version)
                    self._added.add(actor)
                self._met.add(actor)
            case e.Code(time_ns, reason, version):
                self._add(time_ns, actor, reason, use=version["use"], params=version["params"])
            case e.RolledBack(time_ns):
                self._add(time_ns, actor, "rollback")
            case e.ParamsSet(time_ns, params):
                self._add(time_ns, actor, "set", params=params)
            case e.Rewired():
                self._read_wiring(actor, entry, is_restated=isinstance(previous, e.Mark))
            case e.Applied():
                self._applied.append(entry)
            case e.Failed():
                self._failures.append(entry)
            case e.Crashed(error):
                self.crashes.append(e.Failed(self._called_ns[actor], actor, f"{actor} crashed with {error}"))
            case e.Finished(ok, result) if self.finish is None:
                self.finish = {"ok": ok, "result": codec.decode(result)}
            case e.Ended():
                self.ended = entry
            case e.Gap():
                self.gaps += 1

    def _read_wiring(self, actor: str, wiring: e.Rewired, is_restated: bool) -> None:
        """An actor notes its wiring whenever it moves or its listeners change. Only other inputs are an event."""
        inputs = [(port, topic) for port, topic, _ in wiring.inputs if not topic.startswith("@")]  # not from `send`
        new = [f"{topic} -> {port}" for port, topic in inputs if (actor, port, topic) not in self._first_edges]
        if actor in self._added:
            self._added.remove(actor)
            self._add(wiring.time_ns, actor, "apply", use=self.actors[actor]["use"], params={"inputs": new})
        elif new != self._new_inputs[actor] and not is_restated:
            self._add(wiring.time_ns, actor, "apply", params={"inputs": new})
        self._new_inputs[actor] = new

    def _meet(self, actor: str, version: e.Version) -> None:
        self._met.add(actor)
        self.actors[actor] = {field.name: version.get(field.name) for field in fields(ActorSpec)}

    def _add(self, time_ns: int, actor: str, kind: str, **details: Any) -> None:
        self._changes.append({"time": time_ns / 1e9, "actor": actor, "kind": kind, **details})

    def _explain(self) -> tuple[list[Event], list[e.Failed]]:
        """Give each restart and rollback the failures before it as its cause. Returns those left over too."""
        last_reported_ns = {failure.actor: failure.time_ns for failure in self._failures}
        unreported = [crash for crash in self.crashes if crash.time_ns > last_reported_ns.get(crash.actor, -1)]
        failures = self._failures + unreported
        changes = _one_event_for_each_apply(sorted(self._changes, key=lambda event: event["time"]), self._applied)
        explained = []
        for event in changes:
            if event["kind"] in ("restart", "rollback"):
                causes = [it for it in failures if it.actor == event["actor"] and it.time_ns / 1e9 <= event["time"]]
                if causes:
                    failures = [failure for failure in failures if failure not in causes]
                    event = event | {"cause": "\n".join(failure.cause for failure in causes)}
            explained.append(event)
        return explained, sorted(failures)


def read_events(recording: Recording) -> RunEvents:
    events = RunEvents(recording.graph)
    for journals in recording.events():
        try:
            events.read(journals)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise BadInput(recording.path, "a journal is damaged. Use another copy.") from None
    return events


def _one_event_for_each_apply(events: list[Event], applied: list[e.Applied]) -> list[Event]:
    """Where the coordinator has noted an `apply`, its account replaces what the actors noted of their wiring."""
    wholes = []
    for note in sorted(applied, key=lambda note: note.time_ns, reverse=True):  # each has the time at which it began
        parts = [event for event in events if event["kind"] == "apply" and event["time"] >= note.time_ns / 1e9]
        whole = {
            "time": parts[0]["time"] if parts else note.time_ns / 1e9,
            "actor": ", ".join(dict.fromkeys(event["actor"] for event in parts)),
            "kind": "apply" if note.refusal is None else "failed apply",
            "params": {"inputs": [line for event in parts for line in event["params"]["inputs"]]},
            "changes": note.changes,
        }
        if note.refusal is not None:
            whole["cause"] = note.refusal
        wholes.append(whole)
        events = [event for event in events if event not in parts]
    return sorted(wholes + events, key=lambda event: event["time"])

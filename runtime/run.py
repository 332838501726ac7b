"""Driving a running graph from a script, a notebook or a test."""

import json
import os
import subprocess
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path
from typing import Any, Literal, Self

from .client import Client, describe_failure, episodes
from .client.command_line import read_answer, start_command
from .client.listener import Listener
from .coordinator.options import PROBATION, TIMEOUT
from .messages.params import nest_settings, to_plain
from .problems import BadInput, Refused


class Run:
    """A running graph. Get one from `Run.start` or `Run.connect`.

    Each method does what the command of its name does, and waits for the answer. It raises BadInput where the command
    would end with status 2, and Refused for any other failure, in the same words. It needs no event loop, and several
    threads may use it.
    """

    def __init__(self, client: Client, name: str, process: "subprocess.Popen[bytes] | None" = None) -> None:
        self.name = name
        self._client = client
        self._process = process
        self._source: tuple[str | Path, dict[str, Any], Path] | None = None  # the graph, its settings, and the folder
        self._outcome: dict[str, Any] | None = None
        self._has_told_failure = False
        self._awaiting_end = threading.Lock()

    @classmethod
    def start(
        cls,
        graph: str | Path,
        *,
        set: Mapping[str, Any] | None = None,
        record: str | Path | Literal[False] | None = None,
        force: bool = False,
        clock: Literal["real", "sim"] = "real",
        seed: int = 0,
        duration: float | None = None,
        name: str | None = None,
    ) -> Self:
        """Launch a graph, as `funnelflow run` does, and return once it is running. It ends when this process does.

        Args:
            graph: A graph file, or a shipped graph's name.
            set: Values by the name of an argument, or by ACTOR.PARAM.
            record: The file to record to. False leaves out the graph's own logger.
            force: Whether that file may be overwritten.
            clock: "sim" runs on simulated time.
            seed: Of every actor's `rng`.
            duration: Seconds after which the run ends.
            name: What the commands and `connect` know it by.
        """
        if record is True:
            raise BadInput("record", "name the file to record to")
        settings = dict(set or {})
        options = {"record": record, "no-record": record is False, "force": force, "clock": clock, "seed": seed}
        options |= {"duration": duration, "name": name, "attended": True}
        process = start_command("run", graph, settings, options, Path.cwd())
        assert process.stdout
        try:
            line = process.stdout.readline()
        except BaseException:
            process.terminate()
            process.communicate()
            raise
        began = json.loads(line or "{}")
        if "folder" not in began:
            outcome = read_answer(process, line + process.communicate()[0])
            if failure := describe_failure(outcome):
                raise Refused(failure)
            run = cls(Client(Path(os.devnull)), name or Path(graph).stem)  # it has finished already
            run._outcome = outcome
            return run
        run = cls(Client(Path(began["folder"])), began["name"], process)
        run._source = graph, settings, Path.cwd()
        with suppress(Refused):
            run._client.await_outcome()
        return run

    @classmethod
    def connect(cls, name: str | None = None) -> Self:
        """Join a graph that is running. With just one, its name may be left out. It runs on after the `with`."""
        client = Client(name)
        client.await_outcome()
        return cls(client, client.status()["name"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Stop a run that was started here. If it has failed, and nothing has said so yet, raise that."""
        try:
            if self._process and not self._has_told_failure:
                self.stop()
        except Refused as failure:
            if error is None:
                raise
            error.add_note(str(failure))
        finally:
            self._client.close()

    # Messages.

    def send(self, port: str, message: Any) -> None:
        """Send a message, or a dict of its fields, to ACTOR/INPUT. This waits while that input's queue is full."""
        with self._explaining_the_end():
            self._client.send(port, message)

    def ask(self, port: str, question: Any, timeout: float = 1.0) -> Any:
        """Send a request to ACTOR/INPUT, and return the answer's fields. Raises TimeoutError after so many seconds."""
        with self._explaining_the_end():
            return self._client.ask(port, question, timeout)

    def listen(self, topic: str, latest: bool = False) -> Listener:
        """Hear every message that ACTOR/OUTPUT sends from now on, or with `latest` only the newest at each `get`."""
        with self._explaining_the_end():
            return self._client.subscribe(topic, latest)

    # Changes.

    def status(self) -> dict[str, Any]:
        """What `funnelflow status --json` prints."""
        with self._explaining_the_end():
            return self._client.status()

    def set(self, params: Mapping[str, Any]) -> None:
        """Change parameters, each named as ACTOR.PARAM."""
        with self._explaining_the_end():
            for actor, own in nest_settings(to_plain(dict(params))).items():
                for warning in self._client.set(actor, own):
                    warnings.warn(warning, stacklevel=2)

    def swap(
        self,
        actor: str,
        use: str | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        probation: float = PROBATION,
        timeout: float = TIMEOUT,
    ) -> dict[str, Any]:
        """Replace an actor's code by `use`, or load its file again, and return once the new code has passed.

        Args:
            actor: Its name.
            use: file.py:Class, or package.module:Class.
            set: Parameters for the new code, by name.
            probation: Seconds in which a crash brings the old code back.
            timeout: Seconds after which the new code counts as hung.
        """
        named = {f"{actor}.{name.removeprefix(f'{actor}.')}": value for name, value in (set or {}).items()}
        params = nest_settings(to_plain(named)).get(actor)
        with self._explaining_the_end():
            return self._client.swap(actor, use, params, probation, timeout)

    def apply(
        self,
        graph: str | Path | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        dry_run: bool = False,
        probation: float = PROBATION,
        timeout: float = TIMEOUT,
    ) -> list[str]:
        """Make the run match a graph file, and return the changes in words.

        With no `graph`, it is the one that `start` was given, with the same settings and then those of `set`.
        """
        source = (graph, {}, Path.cwd()) if graph else self._source
        if source is None:
            raise BadInput("apply", "this run was started elsewhere, so give its graph file")
        graph, settings, folder = source
        options = {"name": self.name, "dry-run": dry_run, "probation": probation, "timeout": timeout}
        with self._explaining_the_end():
            self._client.status()  # or another run may have taken the name
            with start_command("apply", graph, settings | dict(set or {}), options, folder) as process:
                return read_answer(process, process.communicate()[0])["changes"]

    # Episodes.

    def start_recording(self, file: str | Path | None = None, force: bool = False) -> Path:
        """Record from now on, to `file` or else to the next numbered one, and return its path. `force` overwrites."""
        with self._explaining_the_end():
            return episodes.start_recording(self._client, file, force)

    def stop_recording(self, discard: bool = False) -> list[Path]:
        """End the recording, and return its files once they are on the disk. `discard` deletes them instead."""
        with self._explaining_the_end():
            return episodes.stop_recording(self._client, discard)

    # The end.

    def wait(self, timeout: float | None = None) -> dict[str, Any]:
        """Wait until the run ends, and return its outcome: `ok`, `reason`, `result` and more, as `run --json` has them.

        Raises Refused if an actor has failed or the recording is not whole, and TimeoutError after so many seconds.
        """
        if self._process:
            with suppress(Refused):
                self._client.stop(when_idle=True)
        try:
            outcome = self._await_end(inf if timeout is None else timeout)
        except TimeoutError:
            raise TimeoutError(f"{self.name} has not ended within {timeout:g} s") from None
        if failure := describe_failure(outcome):
            self._has_told_failure = True
            raise Refused(failure)
        return outcome

    def stop(self) -> dict[str, Any]:
        """End the run in good order, once all that was sent has been handled. The rest is as for `wait`."""
        with suppress(Refused):
            self._client.stop()
        return self.wait()

    def _await_end(self, timeout: float) -> dict[str, Any]:
        if not self._awaiting_end.acquire(timeout=min(timeout, threading.TIMEOUT_MAX)):
            raise TimeoutError
        try:
            self._outcome = self._outcome or self._read_outcome(timeout)
        finally:
            self._awaiting_end.release()
        return self._outcome

    def _read_outcome(self, timeout: float) -> dict[str, Any]:
        """The launcher's own packet has the result's arrays intact. What it prints has the recording's path."""
        outcome = self._client.wait(timeout)
        if not self._process:
            return outcome or {"errors": [f"{self.name} has been killed"]}
        try:
            printed = read_answer(self._process, self._process.communicate()[0])
        except (BadInput, Refused) as error:
            return {"errors": [str(error)]}
        return printed | {"result": outcome["result"]} if outcome else printed

    @contextmanager
    def _explaining_the_end(self) -> Iterator[None]:
        """If a command finds the graph gone, say what it has died of."""
        try:
            yield
        except Refused as refusal:
            if self._client.is_alive or not (failure := describe_failure(self._await_end(inf))):
                raise
            self._has_told_failure = True
            raise Refused(f"{refusal}: {failure}") from None

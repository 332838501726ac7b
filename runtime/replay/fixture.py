"""What pytest's `replay` fixture does."""

import asyncio
import re
import shutil
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any, NoReturn

import pytest

from ..messages.compare import Comparison, describe
from ..messages.params import nest_settings, to_plain
from ..problems import BadInput, Refused
from ..recording.analysis import diff
from ..recording.reader import Recording
from ..recording.writer import RecordingWriter
from .run import Replay


class ReplayCheck:
    def __init__(self, request: pytest.FixtureRequest, scratch: Path) -> None:
        self._request = request
        self._said = scratch / "replayed.mcap"
        self._calls = 0

    def __call__(
        self,
        path: str | Path,
        actors: Sequence[str] = (),
        *,
        use: dict[str, str] | None = None,
        set: dict[str, Any] | None = None,
        start: float = 0.0,
        end: float = inf,
        atol: float = 0.0,
        rtol: float = 0.0,
        ignore: Sequence[str] = (),
    ) -> None:
        __tracebackhide__ = True
        self._calls += 1
        log = self._request.path.parent / path
        try:
            settings = nest_settings(to_plain(set or {}))
            run = Replay(Recording(log), actors, use or {}, settings, start, end, None, Comparison(atol, rtol, ignore))
            self._run(run)
            if run.comparison.first and sys.flags.hash_randomization:  # the order of a set may be the cause
                run = replace(run, comparison=Comparison(atol, rtol, ignore), fixes_hashes=True)
                self._run(run)
        except (BadInput, Refused) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None

        comparison = run.comparison
        if comparison.uncompared:
            _fail(log, comparison, [*run.notes, "Name the others with `actors`."])
        if not any(name.endswith(".crash") for name in comparison.fields):
            comparison = self._compare_with_reference(log, comparison)
        if not comparison.identical:
            _fail(log, comparison, [*run.notes, "If the change is meant, run pytest with --update-recordings."])
        for note in run.notes:
            if note.startswith("nothing of "):
                warnings.warn(f"{log.name}: {note}", stacklevel=2)

    def _run(self, run: Replay) -> None:
        with self._said.open("wb") as file:
            writer = RecordingWriter(file, run.recording.header)
            run.hear = lambda m: writer.add_message(m.topic, m.sequence, m.time_ns, m.payload)
            with ThreadPoolExecutor(1) as thread:  # the test may have an event loop of its own
                thread.submit(asyncio.run, run.run()).result()
            writer.finish()

    def _compare_with_reference(self, log: Path, comparison: Comparison) -> Comparison:
        """The recording is never rewritten, since its outputs are also the inputs of the other actors."""
        test = re.sub(r"[^\w.-]+", "_", self._request.node.name) + (f"-{self._calls}" if self._calls > 1 else "")
        reference = log.with_name(f"{log.stem}.{test}.mcap")
        if self._request.config.getoption("--update-recordings"):
            reference.unlink(missing_ok=True)
            if not comparison.identical:
                shutil.copy(self._said, reference)
        if not reference.exists():
            return comparison
        with_reference = Comparison(comparison.atol, comparison.rtol, comparison.ignore)
        diff(Recording(reference), Recording(self._said), [], with_reference)
        if not with_reference.messages:
            pytest.fail(f"{reference.name}: nothing was compared. Check `ignore`, or remove the file.", pytrace=False)
        return with_reference


def _fail(log: Path, comparison: Comparison, remarks: list[str]) -> NoReturn:
    report = describe(comparison.report(), "recorded", "replayed")
    pytest.fail("\n".join([f"{log.name}: {report}", *remarks]), pytrace=False)

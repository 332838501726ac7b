"""The `replay` fixture, which makes a recording a regression test. pytest loads this by itself."""

import asyncio
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import pytest

from .messages.compare import Comparison, describe
from .messages.params import nest_settings, to_plain
from .problems import BadInput, Refused
from .recording.analysis import diff
from .recording.reader import Recording
from .recording.writer import RecordingWriter
from .replay.run import Replay


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--update-recordings", action="store_true", help="accept what the replayed actors say now")


@pytest.fixture
def replay(request: pytest.FixtureRequest, tmp_path: Path) -> Callable[..., None]:
    """`replay(path, actors=[...])` fails unless they say what they said. A relative path starts at the test's file."""
    calls = 0

    def check(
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
        nonlocal calls
        calls += 1
        log = request.path.parent / path
        # The recording is never rewritten: its outputs are also the inputs of the other actors.
        test = re.sub(r"[^\w.-]+", "_", request.node.name) + (f"-{calls}" if calls > 1 else "")
        reference, said = log.with_name(f"{log.stem}.{test}.mcap"), tmp_path / "replayed.mcap"
        comparison = Comparison(atol, rtol, ignore)
        try:
            settings = nest_settings(to_plain(set or {}))
            run = Replay(Recording(log), actors, use or {}, settings, start, end, None, comparison)
            _run(run, said)
            if not comparison.identical and sys.flags.hash_randomization:  # the order of a set may be the cause
                run = replace(run, comparison=(comparison := Comparison(atol, rtol, ignore)), fixes_hashes=True)
                _run(run, said)
        except (BadInput, Refused) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None

        has_crashed = any(name.endswith(".crash") for name in comparison.fields)
        if request.config.getoption("--update-recordings") and not has_crashed:
            reference.unlink(missing_ok=True)
            if not comparison.identical:
                shutil.copy(said, reference)
        if reference.exists() and not has_crashed:
            diff(Recording(reference), Recording(said), [], comparison := Comparison(atol, rtol, ignore))
        if not comparison.messages:
            pytest.fail(f"{reference.name}: nothing was compared. Check `ignore`, or remove the file.", pytrace=False)
        if not comparison.identical:
            report = describe(comparison.report(), "recorded", "replayed")
            advice = "If the change is meant, run pytest with --update-recordings."
            pytest.fail("\n".join([f"{log.name}: {report}", *run.notes, advice]), pytrace=False)

    return check


def _run(run: Replay, said: Path) -> None:
    with said.open("wb") as file:
        writer = RecordingWriter(file, run.recording.header)
        run.hear = lambda m: writer.add_message(m.topic, m.sequence, m.time_ns, m.payload)
        with ThreadPoolExecutor(1) as thread:  # the test may have an event loop of its own
            thread.submit(asyncio.run, run.run()).result()
        writer.finish()

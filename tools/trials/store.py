"""The folder in which a suite's results gather."""

import fcntl
import json
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...runtime.problems import BadInput
from . import inputs
from .suite import Suite, Trial

CURRENT = "trials.jsonl"
OUTDATED = "outdated.jsonl"
SUMMARY = "summary.json"
Line = dict[str, Any]
_FIELDS = {
    "key": str, "variant": str, "made_from": str, "files": dict,
    "condition": str, "success": bool, "result": dict, "branches": dict,
}  # fmt: skip


class Store:
    """A variant is one set of `--set` options. Several may run into one folder, even at once."""

    def __init__(self, folder: Path, suite: Suite, settings: Sequence[str]) -> None:
        self.folder = folder
        self._suite = suite.name
        self._variant = " ".join(settings) or "default"
        code = [inputs.own_code(), inputs.libraries()]
        self._made_from = {name: inputs.digest_of([code, it]) for name, it in suite.definitions().items()}
        with self._locked():
            self.done = self._sort_out()
            if (folder / SUMMARY).exists():  # now, since this run may never reach its end
                self._write_summary(self.done, {})

    def key(self, trial: Trial) -> str:
        """Equal for trials that must give equal results, as long as the files that they read are equal."""
        graph = [{name: vars(spec) for name, spec in trial.graph.actors.items()}, trial.graph.edges]
        return inputs.digest_of([self._made_from[trial.condition], self._variant, trial.condition, trial.number, graph])

    def add(self, key: str, line: Line, recording: bytes | None) -> None:
        line |= {"variant": self._variant, "key": key, "made_from": self._made_from[line["condition"]]}
        name = re.sub(r"[^\w.-]", "_", line["condition"]).encode(sys.getfilesystemencoding(), "ignore")
        path = self.folder / f"{name[:80].decode(errors='ignore')}-{line['number']}-{key[:6]}.mcap"
        with self._locked():
            if recording:
                path.write_bytes(recording)
                line["recording"] = str(path)
            else:
                path.unlink(missing_ok=True)  # of an earlier failure of this trial
            with (self.folder / CURRENT).open("a") as file:
                file.write(f"{json.dumps(line)}\n")
        self.done[key] = line

    def publish(self, conditions: dict[str, Any]) -> None:
        with self._locked():
            self._write_summary(self._sort_out(), conditions)

    def _sort_out(self) -> dict[str, Line]:
        """Leaves one line for each current trial in CURRENT, and the rest in OUTDATED, from where they may return."""
        lines = {line["key"]: line for name in (OUTDATED, CURRENT) for line in read_lines(self.folder / name)}
        digest = cache(inputs.digest_file)

        def is_current(line: Line) -> bool:
            return (
                all(isinstance(line.get(field), kind) for field, kind in _FIELDS.items())
                and line["made_from"] == self._made_from.get(line["condition"])
                and all(digest(name) == then for name, then in line["files"].items())
            )

        current = {key: line for key, line in lines.items() if is_current(line)}
        if outdated := [line for key, line in lines.items() if key not in current]:
            self._write_lines(OUTDATED, outdated)
        self._write_lines(CURRENT, current.values())
        if not outdated:
            (self.folder / OUTDATED).unlink(missing_ok=True)
        return current

    def _write_summary(self, current: dict[str, Line], conditions: dict[str, Any]) -> None:
        """An earlier row stays only while every trial behind it is current."""
        variants: dict[str, dict[str, Any]] = {}
        counts = Counter((line["variant"], line["condition"]) for line in current.values())
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            for variant, rows in json.loads((self.folder / SUMMARY).read_bytes())["variants"].items():
                for name, row in rows.items():
                    if counts[variant, name] >= row["trials"]:
                        variants.setdefault(variant, {})[name] = row
        if conditions:
            variants[self._variant] = variants.get(self._variant, {}) | conditions
        self._write(SUMMARY, json.dumps({"suite": self._suite, "variants": variants}, indent=1))

    def _write_lines(self, name: str, lines: Iterable[Line]) -> None:
        self._write(name, "".join(f"{json.dumps(line)}\n" for line in lines))

    def _write(self, name: str, text: str) -> None:
        partial = self.folder / f".{name}"
        partial.write_text(text)
        partial.replace(self.folder / name)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                with suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
                yield
            finally:
                os.close(descriptor)
        except OSError as error:
            raise BadInput(self.folder, f"cannot keep results here: {error.strerror}. Give --output FOLDER.") from None


def read_lines(path: Path) -> Iterator[Line]:
    for text in path.read_bytes().splitlines() if path.exists() else ():
        with suppress(ValueError):  # the last line of a run that was killed
            if isinstance(line := json.loads(text), dict) and isinstance(line.get("key"), str):
                yield line

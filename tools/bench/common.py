"""What the benchmarks share."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...runtime.client import Client
from ...runtime.problems import Refused
from ...runtime.transport import registry

Row = tuple[str, dict[str, Any]]
FUNNELFLOW = [sys.executable, str(Path(sys.executable).with_name("funnelflow"))]
PROBES = f"{__package__}.probes"


@dataclass(frozen=True)
class Scale:
    rounds: int
    length: float  # 1 is the full benchmark

    def of(self, count: int) -> int:
        return max(round(count * self.length), 2)


def write_graph(folder: Path, actors: dict[str, Any], **more: Any) -> Path:
    (folder / "graph.yaml").write_text(json.dumps({"actors": actors, **more}))
    return folder / "graph.yaml"


@dataclass
class Running:
    process: subprocess.Popen[str]
    client: Client
    folder: Path

    def pids(self) -> list[int]:
        return [actor["pid"] for actor in self.client.status()["actors"].values()]

    def outcome(self, stop: bool = True) -> dict[str, Any]:
        if stop:
            with suppress(Refused):
                self.client.stop()
        return json.loads(self.process.communicate()[0])

    def result(self, stop: bool = True) -> dict[str, Any]:
        return self.outcome(stop)["result"]


@contextmanager
def running(actors: dict[str, Any], *options: str, folder: Path | None = None, **more: Any) -> Iterator[Running]:
    """A graph whose actors have all begun. It runs in `folder`, or else in a temporary one."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = folder or Path(temporary)
        name = f"bench-{secrets.token_hex(4)}"
        graph = write_graph(folder, actors, **more)
        command = [*FUNNELFLOW, "run", str(graph), "--name", name, "--json", *options]
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                while name not in registry.running().values() or not Client(name).status()["time"]:
                    if process.poll() is not None:
                        raise RuntimeError(f"the graph ended early: {process.communicate()[0]}")
                    time.sleep(0.05)
                yield Running(process, Client(name), folder)
            finally:
                process.terminate()


def seconds_each(work: Callable[[Any], Any], items: list[Any]) -> list[float]:
    times = []
    for item in items:
        began = time.perf_counter()
        work(item)
        times.append(time.perf_counter() - began)
    return times


def memory_mb(pid: int, field: str = "Pss") -> float:
    """Pss shares out the pages that processes have in common, and Rss does not."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:")) / 1024


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_seconds() -> float:
    """How long a hypervisor has kept this machine's cores from running, on average."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)

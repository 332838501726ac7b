"""Faults at random moments, on real processes. Afterwards each run is held against the docs' promises."""

import fcntl
import os
import random
import resource
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...runtime.config.actors import declare
from ...runtime.config.check import check_graph
from ...runtime.problems import BadInput, Refused
from .. import launch
from .chaos_actors import CUES
from .chaos_audit import SOURCES, audit
from .common import Row, Running, Scale, running, write_graph

FAULTS = 2000
PER_RUN = 50
PER_BURST = 10
AT_ONCE = 4  # graphs, since each spends most of its time waiting
STALL_AFTER = 90.0  # seconds
HANG_AFTER = 1.0
ANSWER_WITHIN = {"real": 15.0, "sim": 0.5}  # time enough for a restart, which takes no simulated time
ACTORS = f"{__package__}.chaos_actors"
QUEUES = (1, 8, 256)
KINDS = (
    *("swap", "swap", "broken_swap", "shadow", "promote", "discard", "set", "apply", "apply", "ctrl_z"),
    *("kill", "kill", "kill_any", "cue", "cue", "cue", "freeze", "fill_folder", "harm_recording"),
)
# What may happen to the recording of a run, by its seed. Most have none, so that all their messages can be checked.
TROUBLES = (None, "killed logger", None, "stalled disk", None, "full disk", None)
DONE = ("faults", "restarts", "swaps", "applied", "refusals", "messages")
COUNTED = ("counted_losses", "timeouts", "unrecorded")
WRONGS = (
    *("stalls", "uncounted_losses", "repeats", "wrong_messages", "lost_requests"),
    *("orphans", "failed_runs", "silent_gaps", "replays_differing"),
)


def chaos(scale: Scale) -> Iterator[Row]:
    total = scale.of(FAULTS)
    counts = [min(PER_RUN, total - done) for done in range(0, total, PER_RUN)]
    with ThreadPoolExecutor(AT_ONCE) as threads:
        found = sum(threads.map(run_once, range(len(counts)), counts), Counter[str]())
    yield "chaos: what was done", {key: found[key] for key in DONE}
    yield "chaos: lost and counted", {key: found[key] for key in COUNTED}
    yield "chaos: what went wrong", {key: found[key] for key in WRONGS}


def run_once(seed: int, faults: int) -> Counter[str]:
    """The seed chooses the graph and the faults. Their timing against the graph's own work is left to chance."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(PER_BURST) as threads:
        trial = Trial(seed, Path(folder), threads)
        with running(trial.actors(), "--clock", trial.clock, "--force", folder=Path(folder)) as run:
            found = trial.play(run, faults)
    if any(found[wrong] for wrong in WRONGS):
        print(f"chaos, seed {seed}: {dict(found)}", flush=True)
    return found


class Trial:
    """One run of a chain of relays, of which the last asks a solver. Each of the KINDS of fault is a method."""

    def __init__(self, seed: int, folder: Path, threads: ThreadPoolExecutor) -> None:
        self.clock = "sim" if seed % 4 == 3 else "real"
        self._seed = seed
        self._rng = random.Random(seed)
        self._folder = folder
        self._threads = threads
        self._trouble = TROUBLES[seed % len(TROUBLES)]
        self._shared = [name for name in SOURCES if self._rng.random() < 0.5]
        self._disk = SlowDisk(folder) if self._trouble == "stalled disk" else None
        self._found = Counter[str]()
        self._asked: list[Future[Any]] = []  # commands, which are not waited for, so the next fault overlaps them
        self._may_time_out = False

    def actors(self, solver: str = "solver", has_extra: bool = False) -> dict[str, Any]:
        """The graph, with new lengths of its queues each time."""
        policy = {"on_failure": "restart", "max_restarts": 10**6, "hang_after": HANG_AFTER}
        source = {"use": f"{ACTORS}:Looper", "params": {}}
        if self._seed % 4 != 1:
            source = {"use": f"{ACTORS}:Ticker", "params": {"is_paced": self.clock == "sim"}}
        arrays = {"has_arrays": self._seed % 3 == 0}
        source["params"] |= arrays
        actors: dict[str, Any] = {"source": source | policy, solver: {"use": f"{ACTORS}:Solver"} | policy}
        for name, before in (SOURCES | ({"extra": "source"} if has_extra else {})).items():
            edge = {"from": f"{before}/out", "queue": "latest" if name == "viewer" else self._rng.choice(QUEUES)}
            params = {"name": name} | arrays
            actors[name] = {"use": f"{ACTORS}:Relay", "params": params, "inputs": {"number": edge}} | policy
            if name in self._shared:
                actors[name]["process"] = "shared"
        actors["third"]["use"] = f"{ACTORS}:Asker"
        actors["third"]["params"]["timeout"] = ANSWER_WITHIN[self.clock]
        actors["third"]["inputs"]["square"] = {"from": f"{solver}/square", "queue": self._rng.choice(QUEUES)}
        actors["logger"] = {"use": launch.RECORDER, "params": {"path": "pipe" if self._disk else "run.mcap"}}
        if self._trouble == "killed logger":
            actors["logger"] |= policy | {"hang_after": STALL_AFTER}
        return actors

    def play(self, run: Running, faults: int) -> Counter[str]:
        self._run = run
        self._client = run.client
        found = self._found
        try:
            for count in range(1, faults + 1):
                time.sleep(self._rng.choice([0, 0.003, 0.03, 0.15, 0.4]) * self._rng.random())
                getattr(self, f"_{self._rng.choice(KINDS)}")()
                found["faults"] += 1
                if count % PER_BURST == 0 or count == faults:
                    self._settle()
            status = self._drain()
        except (Refused, TimeoutError) as error:
            found["stalls" if isinstance(error, TimeoutError) else "failed_runs"] += 1
            print(f"chaos, seed {self._seed}: {error}: {self._stop()['errors']}")
            return found
        workers = self._workers()
        outcome = self._stop()
        found["orphans"] += sum(Path(f"/proc/{pid}").exists() for pid in workers)
        for key in ("restarts", "swaps"):
            found[key] += sum(actor[key] for actor in status.values())
        found += audit(self._folder, outcome, status, self._may_time_out)
        found["failed_runs"] += not outcome["ok"] and self._trouble in (None, "stalled disk")
        if found["failed_runs"]:
            print(f"chaos, seed {self._seed}: {outcome['errors']}")
        return found

    # The faults.

    def _swap(self) -> None:
        gain = self._rng.randrange(1000)
        self._ask(self._client.swap, self._any_actor(), params={"gain": gain}, probation=gain % 3 / 10)

    def _broken_swap(self) -> None:
        self._ask(self._client.swap, self._any_relay(), params={"is_broken": True}, probation=2 * STALL_AFTER)

    def _shadow(self) -> None:
        self._ask(self._client.shadow, self._any_actor())

    def _promote(self) -> None:
        self._ask(self._client.promote, self._any_actor(), probation=0.1)

    def _discard(self) -> None:
        self._ask(self._client.discard, self._any_actor())

    def _set(self) -> None:
        self._ask(self._client.set, self._any_actor(), {"gain": self._rng.randrange(1000)})

    def _apply(self) -> None:
        """It changes every queue, and may replace the solver, or add or remove an actor."""
        actors = self.actors(self._rng.choice(["solver", "spare"]), has_extra=self._rng.random() < 0.3)
        interfaces = {}
        graph = check_graph(launch.read(str(write_graph(self._folder, actors))), interfaces)
        declared = {name: declare(interface) for name, interface in interfaces.items()}

        def apply() -> None:
            self._client.apply(graph, declared, probation=0.1)
            self._found["applied"] += 1

        self._ask(apply)

    def _ctrl_z(self) -> None:
        launcher = self._run.process
        launcher.send_signal(signal.SIGTSTP)
        os.waitid(os.P_PID, launcher.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        time.sleep(self._rng.choice([0, 0.1, 1.2 * HANG_AFTER]))
        launcher.send_signal(signal.SIGCONT)

    def _cue(self) -> None:
        (self._folder / f"{self._any_relay()}.{self._rng.choice(CUES)}").touch()

    def _kill(self) -> None:
        self._signal(self._choose_victim(), signal.SIGKILL)

    def _kill_any(self) -> None:
        """Candidates and paused processes too."""
        self._may_time_out = True
        victims = set(self._workers()) - {self._status()["logger"]["pid"]}
        self._signal(self._rng.choice(sorted(victims) or [0]), signal.SIGKILL)

    def _freeze(self) -> None:
        """As a stalled disk does to an actor that writes its checkpoint."""
        victim = self._choose_victim()
        self._signal(victim, signal.SIGSTOP)
        self._ask(self._thaw, victim, self._rng.random() * 1.5 * HANG_AFTER)

    def _thaw(self, pid: int, after: float) -> None:
        time.sleep(after)
        self._signal(pid, signal.SIGCONT)

    def _fill_folder(self) -> None:
        """One process can write no more to its checkpoint."""
        self._limit_files(self._choose_victim(), 1)

    def _harm_recording(self) -> None:
        logger = self._status()["logger"]["pid"]
        if self._disk:
            self._disk.stall(seconds=5 * self._rng.random())
        elif self._trouble == "killed logger":
            self._signal(logger, signal.SIGKILL)
        elif self._trouble == "full disk":
            self._limit_files(logger, (self._folder / "run.mcap").stat().st_size + 10_000)
        else:
            self._kill()

    # What the faults share.

    def _ask(self, command: Callable[..., object], *arguments: Any, **options: Any) -> None:
        self._asked.append(self._threads.submit(command, *arguments, **options))

    def _any_relay(self) -> str:
        return self._rng.choice([*SOURCES])

    def _any_actor(self) -> str:
        return self._rng.choice(sorted(self._status().keys() - {"logger"}))

    def _choose_victim(self) -> int:
        status = self._status()
        name = self._rng.choice(sorted(status.keys() - {"logger"}))
        self._may_time_out |= name in ("solver", "spare")
        return status[name]["pid"]

    def _signal(self, pid: int, number: int) -> None:
        if pid in self._workers():
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def _limit_files(self, pid: int, size: int) -> None:
        if pid in self._workers():
            with suppress(ProcessLookupError):
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))

    def _status(self) -> dict[str, Any]:
        return self._client.status()["actors"]

    def _workers(self) -> list[int]:
        children = []
        for task in Path(f"/proc/{self._run.process.pid}/task").glob("*"):
            with suppress(OSError):
                children += (task / "children").read_text().split()
        return [int(pid) for pid in children if _program(pid) not in ("", "sh")]

    # Between bursts, and at the end.

    def _settle(self) -> None:
        """Until every command has its answer, messages flow again, and no process is left over. Raises TimeoutError."""
        if wait(self._asked, STALL_AFTER).not_done:
            raise TimeoutError("a command has no answer")
        while self._asked:
            try:
                self._asked.pop().result()
            except (Refused, BadInput):  # the second is for an actor that `apply` has just removed
                self._found["refusals"] += 1
        self._wait_until(lambda _: not any(any(self._folder.glob(f"*.{cue}")) for cue in CUES), "a cue is not taken")
        goals = {name: actor["calls"] + 10 for name, actor in self._status().items() if name in SOURCES}

        def flows(actors: dict[str, Any]) -> bool:
            is_well = all(actor["state"] in ("running", "blocked") for actor in actors.values())
            return is_well and all(actors[name]["calls"] >= goal for name, goal in goals.items())

        def is_tidy(actors: dict[str, Any]) -> bool:
            shadows = sum(actor["shadowed"] for actor in actors.values())
            return len(self._workers()) <= len({actor["pid"] for actor in actors.values()}) + shadows

        self._wait_until(flows, "it does not flow again")
        try:
            self._wait_until(is_tidy, "a process is left over")
        except TimeoutError:
            self._found["orphans"] += 1

    def _drain(self) -> dict[str, Any]:
        """Return the status once all is handled. `stop` gives the queues 3 s, which a busy machine may overrun."""
        counts: list[list[int]] = []

        def is_at_rest(actors: dict[str, Any]) -> bool:
            counts.append([actors[name]["outputs"]["out"]["sent"] for name in SOURCES])
            is_well = all(actor["state"] == "running" for actor in actors.values())
            is_empty = not any(actors[name]["inputs"]["number"]["depth"] for name in SOURCES)
            return is_well and is_empty and counts[-3:] == [counts[-1]] * 3

        def is_source_idle(actors: dict[str, Any]) -> bool:
            with suppress(Refused):  # a fault of the last burst may take effect only now
                return bool(self._client.swap("source", params={"is_idle": True}, probation=0, timeout=STALL_AFTER))
            return False

        self._wait_until(is_source_idle, "its source cannot be swapped")
        return self._wait_until(is_at_rest, "its queues do not empty")

    def _stop(self) -> dict[str, Any]:
        outcome = self._run.outcome()
        if self._disk:
            self._disk.join()
        return outcome

    def _wait_until(self, condition: Callable[[dict[str, Any]], bool], otherwise: str) -> dict[str, Any]:
        give_up_at = time.monotonic() + STALL_AFTER
        while not condition(status := self._status()):
            if time.monotonic() > give_up_at:
                states = {name: (actor["state"], actor["inputs"]) for name, actor in status.items()}
                raise TimeoutError(f"{otherwise}: {states}")
            time.sleep(0.2)
        return status


class SlowDisk(threading.Thread):
    """A pipe for the logger to write to, which this copies to run.mcap except while it is stalled."""

    def __init__(self, folder: Path) -> None:
        super().__init__(daemon=True)
        self._folder = folder
        self._stalled_until = 0.0
        os.mkfifo(folder / "pipe")
        self._first_reader = os.open(folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
        fcntl.fcntl(self._first_reader, fcntl.F_SETPIPE_SZ, 4096)  # so that the logger feels a stall at once
        self.start()

    def stall(self, seconds: float) -> None:
        self._stalled_until = time.monotonic() + seconds

    def run(self) -> None:
        with (self._folder / "pipe").open("rb", buffering=0) as pipe, (self._folder / "run.mcap").open("wb") as file:
            os.close(self._first_reader)
            while data := pipe.read(4096):
                file.write(data)
                time.sleep(max(self._stalled_until - time.monotonic(), 0))


def _program(pid: str) -> str:
    try:
        return Path(f"/proc/{pid}/comm").read_text().strip()
    except OSError:
        return ""

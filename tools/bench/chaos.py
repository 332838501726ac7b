"""Faults at random moments, on real processes. Afterwards each run's recording is held against the docs' promises."""

import os
import random
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...runtime import Recording
from ...runtime.problems import Refused
from .chaos_actors import CUES
from .common import FUNNELFLOW, Row, Running, Scale, running

FAULTS, PER_RUN, PER_BURST = 2000, 50, 10
AT_ONCE = 4  # graphs, since each spends most of its time waiting
STALL_AFTER = 60.0  # seconds
SOURCES = {"first": "source", "second": "first", "third": "second", "viewer": "first"}  # each relay's
KINDS = ("swap", "swap", "broken swap", "shadow", "promote", "discard", "set", "kill", "kill", "kill any", *CUES)
WRONGS = ("stalls", "uncounted_losses", "repeats", "orphans", "failed_runs", "replays_differing")


def chaos(scale: Scale) -> Iterator[Row]:
    total = scale.of(FAULTS)
    counts = [min(PER_RUN, total - done) for done in range(0, total, PER_RUN)]
    with ThreadPoolExecutor(AT_ONCE) as threads:
        found = sum(threads.map(run_once, range(len(counts)), counts), Counter[str]())
    yield "chaos: what was done", {key: found[key] for key in ("faults", "restarts", "swaps", "refusals", "messages")}
    yield "chaos: lost and counted", {"messages": found["counted_losses"]}
    yield "chaos: what went wrong", {key: found[key] for key in WRONGS}


def run_once(seed: int, faults: int) -> Counter[str]:
    """The seed chooses the graph and the faults. Their timing against the graph's own work is left to chance."""
    rng, found = random.Random(seed), Counter(faults=faults)
    clock = "sim" if seed % 4 == 3 else "real"
    actors = _graph(rng, "Looper" if seed % 4 == 1 else "Ticker")
    with running(actors, "--clock", clock, "--record", "run.mcap") as run, ThreadPoolExecutor(PER_BURST) as threads:
        try:
            for done in range(0, faults, PER_BURST):
                asked = [_disturb(run, rng, threads) for _ in range(min(PER_BURST, faults - done))]
                found += _settle(run, [future for future in asked if future])
            _drain(run)
            status, family = run.client.status()["actors"], _family(run)
        except (Refused, TimeoutError) as error:
            found["stalls" if isinstance(error, TimeoutError) else "failed_runs"] += 1
            print(f"chaos, seed {seed}: {error}: {run.outcome()['errors']}")
            return found
        outcome = run.outcome()
        found["failed_runs"] += bool(outcome["errors"])
        found["orphans"] += sum(Path(f"/proc/{pid}").exists() for pid in family)
        for key in ("restarts", "swaps"):
            found[key] += sum(actor[key] for actor in status.values())
        found += _audit(run.folder, outcome["dropped"], status)
        if any(found[wrong] for wrong in WRONGS):
            print(f"chaos, seed {seed}: {dict(found)}\n{outcome}\n{status}")
        return found


def _graph(rng: random.Random, source: str) -> dict[str, Any]:
    policy = {"on_failure": "restart", "max_restarts": 10**6, "hang_after": 1.0}
    actors: dict[str, Any] = {"source": {"use": f"{__package__}.chaos_actors:{source}", **policy}}
    for name, before in SOURCES.items():
        edge = {"from": f"{before}/out", "queue": "latest" if name == "viewer" else rng.choice([1, 8, 256])}
        own = {"use": f"{__package__}.chaos_actors:Relay", "params": {"name": name}, "inputs": {"number": edge}}
        actors[name] = own | policy | ({"process": "shared"} if rng.random() < 0.5 else {})
    return actors


def _disturb(run: Running, rng: random.Random, threads: ThreadPoolExecutor) -> Future[Any] | None:
    """One fault. A command is not waited for, so the next fault overlaps it."""
    time.sleep(rng.choice([0, 0.003, 0.03, 0.15, 0.4]) * rng.random())
    client, kind, gain = run.client, rng.choice(KINDS), rng.randrange(1000)
    actor = rng.choice([*SOURCES] if kind in (*CUES, "broken swap") else ["source", *SOURCES])
    commands: dict[str, Callable[[], object]] = {
        "swap": lambda: client.swap(actor, params={"gain": gain}, probation=gain % 3 / 10),
        "broken swap": lambda: client.swap(actor, params={"is_broken": True}, probation=2 * STALL_AFTER),
        "shadow": lambda: client.shadow(actor),
        "promote": lambda: client.promote(actor, probation=0.1),
        "discard": lambda: client.discard(actor),
        "set": lambda: client.set(actor, {"gain": gain}),
    }
    if kind in commands:
        return threads.submit(commands[kind])
    if kind in CUES:
        (run.folder / f"{actor}.{kind}").touch()
        return None
    status, family = client.status()["actors"], _family(run)
    victims = [pid for pid in family if pid != status["logger"]["pid"]]  # candidates and paused processes too
    if (victim := status[actor]["pid"] if kind == "kill" else rng.choice(victims or [0])) in family:
        with suppress(ProcessLookupError):
            os.kill(victim, signal.SIGKILL)
    return None


def _settle(run: Running, asked: list[Future[Any]]) -> Counter[str]:
    """Until every command has its answer, messages flow again, and no process is left over. Raises TimeoutError."""
    if wait(asked, STALL_AFTER).not_done:
        raise TimeoutError("a command has no answer")
    for future in asked:
        with suppress(Refused):
            future.result()
    goals: dict[str, int] = {}

    def flows(actors: dict[str, Any]) -> bool:
        if any(path for cue in CUES for path in run.folder.glob(f"*.{cue}")):
            return False
        for name in SOURCES:  # counted from when the last cue was taken, so that no hang is still under way
            goals.setdefault(name, actors[name]["calls"] + 20)
        is_well = all(actor["state"] in ("running", "blocked") for actor in actors.values())
        return is_well and all(actors[name]["calls"] >= goal for name, goal in goals.items())

    def is_tidy(actors: dict[str, Any]) -> bool:
        shadows = sum(actor["shadowed"] for actor in actors.values())
        return len(_family(run)) <= len({actor["pid"] for actor in actors.values()}) + shadows

    if not _happens(run, flows, STALL_AFTER):
        raise TimeoutError(f"it does not flow again: {run.client.status()}")
    return Counter(refusals=sum(bool(future.exception()) for future in asked), orphans=not _happens(run, is_tidy, 10))


def _drain(run: Running) -> None:
    """`stop` gives the queues 3 s, which on a busy machine is too little for full ones."""

    def is_empty(actors: dict[str, Any]) -> bool:
        relays = [actors[name] for name in SOURCES]
        return all(relay["state"] == "running" and not relay["inputs"]["number"]["depth"] for relay in relays)

    run.client.swap("source", params={"is_idle": True}, probation=0, timeout=STALL_AFTER)
    if not _happens(run, is_empty, STALL_AFTER):
        raise TimeoutError(f"its queues do not empty: {run.client.status()}")


def _happens(run: Running, condition: Callable[[dict[str, Any]], bool], within: float) -> bool:
    give_up_at = time.monotonic() + within
    while not condition(run.client.status()["actors"]):
        if time.monotonic() > give_up_at:
            return False
        time.sleep(0.05)
    return True


def _family(run: Running) -> list[int]:
    """The launcher's workers."""
    children = []
    for task in Path(f"/proc/{run.process.pid}/task").glob("*"):
        with suppress(OSError):
            children += (task / "children").read_text().split()
    return [int(pid) for pid in children if _program(pid) not in ("", "sh")]


def _program(pid: str) -> str:
    try:
        return Path(f"/proc/{pid}/comm").read_text().strip()
    except OSError:
        return ""


def _audit(folder: Path, dropped: dict[str, int], status: dict[str, Any]) -> Counter[str]:
    recording, found = Recording(folder / "run.mcap"), Counter[str]()
    said: dict[str, list[Any]] = {name: [] for name in ("source", *SOURCES)}
    for message in recording.messages():
        value = message.value
        found["uncounted_losses"] += not (value["values"] == value["n"]).all()
        said[message.topic.removesuffix("/out")].append((message.sequence, value["n"], value["handled"]))
    numbers = {name: [n for _, n, _ in sorted(messages)] for name, messages in said.items()}
    found["messages"] = sum(map(len, numbers.values()))
    found["repeats"] = sum(later <= n for own in numbers.values() for n, later in pairwise(own))
    found["uncounted_losses"] += numbers["source"][-1] - len(set(numbers["source"]))
    for name, before in SOURCES.items():
        lost, counted = set(numbers[before]) - set(numbers[name]), dropped.get(f"{name}/number", 0)
        found["uncounted_losses"] += max(len(lost) - counted, 0)
        if name != "viewer":  # a restart may lose one message, and the State must have counted all that it passed on
            found["counted_losses"] += counted
            found["uncounted_losses"] += max(counted - status[name]["restarts"], 0)
            found["uncounted_losses"] += max(len(numbers[name]) - counted - max(said[name])[2], 0)
            for n in lost:
                (folder / f"{name}.lost.{n}").touch()
    return found + Counter(replays_differing=not _replays(folder))


def _replays(folder: Path) -> bool:
    (folder / "replaying").touch()
    actors = [f"--actor={name}" for name in ("source", "first", "second", "third")]
    done = subprocess.run([*FUNNELFLOW, "replay", "run.mcap", "--check", *actors], cwd=folder, capture_output=True)
    if done.returncode:
        print(done.stdout.decode())
    return done.returncode == 0

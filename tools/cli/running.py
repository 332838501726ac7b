"""run."""

import asyncio
import fcntl
import os
import signal
import stat
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ...documents.terminal import one_line, printable
from ...runtime.classes.logs import log_with_names, print_with_names
from ...runtime.config.entries import Entry
from ...runtime.coordinator.options import Options
from ...runtime.graph import SHIPPED, Graph
from ...runtime.problems import BadInput
from .. import launch
from .output import Force, GraphName, Json, Settings, answer_descriptor, brief, check_writable, conclude, emit, say
from .status import timing_in_result

LONGEST_RUN = 1e9  # seconds, so that nanoseconds fit in 64 bits
ENDINGS = {
    "finished": "finished",
    "duration": "ran for its duration",
    "idle": "has nothing left to do",
    "stopped": "was stopped",
    "crashed": "failed",
}


def run(
    graph: GraphName,
    settings: Settings = None,
    clock: Annotated[Literal["real", "sim"], typer.Option(help="sim gives the same bytes every time.")] = "real",
    seed: Annotated[int, typer.Option(min=0)] = 0,
    duration: Annotated[float | None, typer.Option(min=0, help="End after this many seconds.")] = None,
    record: Annotated[Path | None, typer.Option(help="Record to this file.")] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Leave out the graph's logger.")] = False,
    force: Force = False,
    name: Annotated[str | None, typer.Option(help="What `status` and `swap` know this run by.")] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Swap an actor, or apply the graph, when its file is saved.")
    ] = False,
    single_process: Annotated[bool, typer.Option("--single-process", help="For a debugger.")] = False,
    view: Annotated[bool, typer.Option("--view", help="Show the graph, live, in a browser.")] = False,
    view_port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the view, which it implies. By default, a free one.")
    ] = 0,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check the plan against the arm's limits.")] = False,
    host: Annotated[str | None, typer.Option(help="Run only this host's share of the graph.")] = None,
    secret: Annotated[Path | None, typer.Option(help="By default, beside the host's public key.")] = None,
    attended: Annotated[bool, typer.Option("--attended", hidden=True, help="For Run.start.")] = False,
    as_json: Json = False,
) -> None:
    """Check a graph, then run it."""
    if duration is not None and duration > LONGEST_RUN:
        raise BadInput("--duration", f"the limit is {LONGEST_RUN:.0e} s. Leave it out, to run with no end.")
    if record and no_record:
        raise BadInput("--no-record", "this contradicts --record. Give one of them.")
    if host and clock == "sim":
        raise BadInput("--host", "the sim clock runs on one computer. Leave --host out, to run every actor here.")
    entries, stem = launch.read(graph, settings or (), record or not no_record), Path(graph).stem
    if dry_run:
        from . import lab

        return lab.dry_run(launch.resolve(entries, clock, seed), as_json)
    share = launch.share(entries, host, secret) if host else None
    files: list[Path] = []
    views: list[Any] = []
    launchers: list[Any] = []
    signals: list[int] = []
    watchers: list[asyncio.Task[None]] = []

    def make_graph() -> Graph:
        checked = launch.resolve(entries, clock, seed)
        for path, overwrite in launch.name_recordings(checked, stem, force, share):
            check_writable(path, overwrite)
            files.append(path)
        if view or view_port:
            views.append(_open_view(checked, stem, view_port))
        return checked

    def attend(launcher: Any) -> None:
        launchers.append(launcher)
        log_with_names(launcher.now)
        if single_process:
            print_with_names()
        stop_on_signals(launcher, signals)
        if watch and not share:
            watchers.append(asyncio.create_task(launch.apply_on_save(graph, settings or (), launcher)))
        if attended:
            watchers.append(asyncio.create_task(_announce(launcher)))
        for opened in views:
            opened.follow(launcher.processes.folder)

    is_recorded = bool(record) if record or no_record else None
    options = Options(name or stem, bool(name), duration, watch, single_process, share, attended, is_recorded)
    homes = [] if single_process or share else _guess_homes(entries, clock)
    try:
        outcome = asyncio.run(launch.launch(make_graph, options, homes, attend))
    except Exception as error:
        for opened in views:
            opened.end({"reason": "crashed", "ok": False, "result": {}, "errors": [str(error)]})
        raise
    finally:
        for path in files:
            if path.is_file() and not path.stat().st_size:
                path.unlink()
    for opened in views:
        opened.end(vars(outcome), launchers[0].last_status)
    _tell(outcome, stem, next((path for path in files if path.exists()), None), as_json, signals)


async def _announce(launcher: Any) -> None:
    """Tell the script that has started this run where to find it, once it has begun."""
    while launcher.epoch_ns is None:
        await asyncio.sleep(0.005)
    with suppress(BrokenPipeError):
        emit({"folder": launcher.processes.folder, "name": launcher.name})


def _guess_homes(entries: dict[str, Entry], clock: str) -> list[list[str]]:
    """The `use`s of Graph.processes(), which must wait for the check. Workers are forked before that."""
    homes: dict[str, list[str]] = {}
    for actor, entry in entries.items():
        given = {key: str(node.value) for key, node in entry.settings.items()}
        is_shared = clock == "sim" and given["use"].startswith(SHIPPED) and given.get("on_failure") != "restart"
        if not given.keys() & {"python", "env"}:
            homes.setdefault(given.get("process", "/" if is_shared else f"/{actor}"), []).append(given["use"])
    return list(homes.values())


def _open_view(graph: Graph, title: str, port: int) -> Any:
    import webbrowser

    from ..view.process import View

    view = View(graph, title, port)
    say(f"view: {view.url}")
    if sys.stderr.isatty() and webbrowser.open(view.url):
        view.wait_for_page(10)  # a flip is over before a browser has started
    return view


def stop_on_signals(launcher: Any, signals: list[int]) -> None:
    def stop(number: int) -> None:
        signals.append(number)
        launcher.stop()

    def stop_as_reader_left() -> None:
        loop.remove_reader(output)
        stop(signal.SIGPIPE)

    loop, output = asyncio.get_running_loop(), answer_descriptor()
    is_under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    for number in [signal.SIGINT, signal.SIGTERM] + [signal.SIGHUP] * (not is_under_nohup):
        loop.add_signal_handler(number, stop, number)
    if signal.getsignal(signal.SIGTSTP) != signal.SIG_IGN:
        loop.add_signal_handler(signal.SIGTSTP, launcher.pauses.suspend)
    # The writing end of a pipe becomes "readable" only when its reader has gone, as `head` does.
    if stat.S_ISFIFO(os.fstat(output).st_mode) and fcntl.fcntl(output, fcntl.F_GETFL) & os.O_WRONLY:
        loop.add_reader(output, stop_as_reader_left)


def _tell(outcome: Any, stem: str, recording: Path | None, as_json: bool, signals: list[int]) -> None:
    for error in outcome.errors:
        say(error)
    if outcome.unrecorded:
        say(f"{outcome.unrecorded} messages could not be recorded")
    verdict = "" if outcome.reason != "finished" else ": success" if outcome.ok else ": no success"
    lines = [f"{stem} {ENDINGS[outcome.reason]}{verdict}"]
    lines += [f"  {one_line(key)}: {brief(value)}" for key, value in outcome.result.items() if value is not None]
    lines += [f"  dropped at {port}: {count}" for port, count in outcome.dropped.items()]
    lines += timing_in_result(outcome.timing)
    lines += [f"recording: {recording}"] if recording else []
    answer = asdict(outcome) | {"recording": recording}
    if signals:
        emit(answer | {"ok": False}) if as_json else print(printable("\n".join(lines)))
        raise typer.Exit(128 + signals[0])
    conclude(as_json, answer, "\n".join(lines), outcome.ok)

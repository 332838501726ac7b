"""The program of an actor process. The launcher starts it with the run's folder, and the name of its inbox."""

import asyncio
import gc
import os
import signal
import sys
import traceback
from pathlib import Path
from types import FrameType
from typing import Any

from ..classes.instance import explain_crash
from ..classes.logs import log_with_names, print_with_names
from ..linux.loop import PreciseSelector
from ..linux.terminal import share_terminal
from ..protocol import Stack
from ..transport.endpoint import Endpoint
from .debugger import Debugger
from .worker import Worker

BROKEN = 70  # the exit status when the runtime itself cannot go on


def main(folder: str, address: str) -> None:
    selector = PreciseSelector()
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner:
        runner.run(_work(Path(folder), address, selector))


async def _work(folder: Path, address: str, selector: PreciseSelector) -> None:
    worker = Worker(Endpoint(folder, address, _die))
    terminated = asyncio.Event()
    selector.serve_inbox(worker.endpoint.descriptor, worker.endpoint.drain)
    gc.freeze()  # what has been imported lives for ever, and need not be searched for garbage
    log_with_names(worker.time)
    print_with_names()
    signal.signal(signal.SIGUSR1, lambda _, frame: _tell_stacks(worker, frame))
    share_terminal(folder)
    for number in (signal.SIGTERM, signal.SIGHUP):  # the second comes if the launcher dies during a Ctrl-Z
        asyncio.get_running_loop().add_signal_handler(number, terminated.set)
    if not os.environ.get("PYTHONBREAKPOINT"):
        sys.breakpointhook = Debugger(worker.endpoint).set_trace
    await terminated.wait()
    await worker.abort()
    os._exit(128 + signal.SIGTERM)


def _die(error: Exception) -> None:
    """A packet that could not be dealt with is lost, so the process must not seem to be well."""
    print(f"this process cannot go on:\n{explain_crash(error)}", file=sys.stderr, flush=True)
    os._exit(BROKEN)


def _tell_stacks(worker: Worker, frame: FrameType | None) -> None:
    """A signal handler, so that it also runs in a handler that blocks."""
    for attachment in worker.attachments():
        live = attachment.live
        if live.doing:
            is_blocking = attachment.task is asyncio.current_task(live.clock.loop)
            frames = traceback.extract_stack(frame) if is_blocking else _awaiting(attachment.task)
            live.loaded.respond(Stack(is_blocking, _own_part(frames)))
            if not live.outbox.commits:
                live.outbox.flush(force=True)


def _awaiting(task: asyncio.Task[Any]) -> traceback.StackSummary:
    frames = []
    step = task.get_coro()
    while frame := getattr(step, "cr_frame", None):
        frames.append((frame, frame.f_lineno))
        step = getattr(step, "cr_await", None)
    return traceback.StackSummary.extract(frames)


def _own_part(frames: traceback.StackSummary) -> str:
    ours = [k for k, frame in enumerate(frames) if Path(frame.filename).name == "calls.py" and frame.name == "serve"]
    return "".join(traceback.format_list(frames[ours[-1] + 1 :] if ours else frames)).rstrip()


if __name__ == "__main__":
    main(*sys.argv[1:])

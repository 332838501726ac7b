"""The terminal, for an actor that reads keys.

Only the foreground process group may read it. Workers have a group of their own, so that they can be ended together.
When one reads, the kernel sends that group SIGTTIN, which would stop them all. They join the launcher's group instead,
and the read goes on.
"""

import os
import signal
import sys
import termios
from contextlib import suppress
from pathlib import Path
from typing import Any

FOREGROUND = "foreground"  # in the run's folder. It has a file for each worker that has joined, named by its pid.


def share_terminal(folder: Path) -> None:
    """Let this worker's actors set the terminal's modes, and read from it."""
    own_group = os.getpgrp()
    launcher_group = os.getpgid(os.getppid())

    def on_read(*_: object) -> None:
        if _find_foreground() == launcher_group:
            _join(launcher_group, folder)
        else:  # the run is in the background, and the keys are another program's: reading fails from now on
            signal.signal(signal.SIGTTIN, signal.SIG_IGN)
            os.setpgid(0, own_group)
            os.killpg(launcher_group, signal.SIGCONT)
        os.killpg(own_group, signal.SIGCONT)  # for programs that actors have started, which the signal has stopped

    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    signal.signal(signal.SIGTTIN, on_read)
    if os.isatty(0):  # programs that actors start must not inherit it: ffmpeg, for one, would read it and be stopped
        sys.stdin = os.fdopen(os.dup(0), encoding=sys.stdin.encoding)
        with Path(os.devnull).open() as nothing:
            os.dup2(nothing.fileno(), 0)


class TerminalModes:
    """The terminal's modes as a run finds them. An actor that is killed cannot put back what it has changed."""

    def __init__(self) -> None:
        self._modes: list[Any] | None = None
        with suppress(OSError, termios.error), _open_terminal() as terminal:
            self._modes = termios.tcgetattr(terminal)

    def restore(self) -> None:
        if self._modes and _find_foreground() == os.getpgrp():
            with suppress(OSError, termios.error), _open_terminal() as terminal:
                termios.tcsetattr(terminal, termios.TCSANOW, self._modes)


def _join(group: int, folder: Path) -> None:
    for number in (signal.SIGINT, signal.SIGTSTP, signal.SIGQUIT):  # those keys are for the launcher
        signal.signal(number, lambda *_: None)
    with suppress(OSError):
        (folder / FOREGROUND).mkdir(exist_ok=True)
        (folder / FOREGROUND / str(os.getpid())).touch()
    os.setpgid(0, group)


def _find_foreground() -> int | None:
    with suppress(OSError), _open_terminal() as terminal:
        return os.tcgetpgrp(terminal.fileno())
    return None


def _open_terminal() -> Any:
    return Path("/dev/tty").open("rb", buffering=0)

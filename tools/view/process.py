"""Starting the view's server. It has a process of its own, so that it never holds the launcher's interpreter."""

import os
import select
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...runtime.graph import Graph
from ...runtime.messages import codec
from ...runtime.problems import BadInput

NICENESS = 10
LAST_WORDS_WITHIN = 3.0  # seconds for which the run's end waits for the server to tell the pages


class View:
    """The server ends when its standard input does, so also when the launcher is killed."""

    def __init__(self, graph: Graph, title: str, port: int) -> None:
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise BadInput(f"--view-port {port}", f"{os.strerror(error.errno or 0)}. Choose another.") from None
        with listener:
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
            self._server = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.server", str(listener.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                process_group=0,  # Ctrl-C is for the graph
            )
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._server.pid, os.nice(0) + NICENESS)
            os.sched_setscheduler(self._server.pid, os.SCHED_BATCH, os.sched_param(0))  # waking, it preempts no actor
        self._tell(title=title, graph=graph)

    def wait_for_page(self, seconds: float) -> None:
        assert self._server.stdout
        select.select([self._server.stdout], [], [], seconds)

    def follow(self, folder: Path) -> None:
        """Show the run that has this folder."""
        self._tell(folder=str(folder))

    def end(self, outcome: dict[str, Any], status: dict[str, Any] | None = None) -> None:
        """Tell the pages the run's outcome and its last status, and wait until the port is free."""
        self._tell(outcome=outcome, status=status)
        with suppress(subprocess.TimeoutExpired):
            self._server.wait(LAST_WORDS_WITHIN)

    def _tell(self, **news: Any) -> None:
        assert self._server.stdin
        with suppress(BrokenPipeError):  # the graph goes on without its view
            self._server.stdin.write(f"{codec.flatten(codec.encode(news)).hex()}\n".encode())
            self._server.stdin.flush()

"""`breakpoint()` in a process that has no terminal. The launcher passes on what is typed."""

import os
import sys

from ..classes.logs import speaker
from ..protocol import LAUNCHER, Prompt, Report
from ..transport.endpoint import Endpoint


class Debugger:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._pipe: int | None = None

    def set_trace(self, *, header: str | None = None) -> None:
        import pdb

        debugger = pdb.Pdb(stdin=self, stdout=sys.__stderr__, nosigint=True)  # pyright: ignore[reportArgumentType]
        debugger.prompt = f"[{speaker.get()}] (Pdb) "
        if header is not None:
            debugger.message(header)
        debugger.set_trace(sys._getframe(1))

    def readline(self) -> str:
        endpoint = self._endpoint
        if self._pipe is None:
            os.mkfifo(path := endpoint.folder / f"{endpoint.address}.prompt", 0o600)
            self._pipe = os.open(path, os.O_RDWR)
        endpoint.send(LAUNCHER, Report(speaker.get(), endpoint.address, Prompt()))
        return os.read(self._pipe, 65536).decode(errors="replace")

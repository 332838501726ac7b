"""The view's process. Its standard input gives the graph, then the run's folder, and at last the run's outcome."""

import json
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from ...runtime.graph import Graph
from ...runtime.messages import codec
from ...runtime.messages.plain import jsonable
from ..web.ending import Ending, describe_ending
from .run import WatchedRun

HERE = Path(__file__).parent
WEB = HERE.parent / "web"
SCRIPTS = {f"/{path.parent.name}/{path.name}": path for path in [*HERE.glob("*.js"), *WEB.glob("*.js")]}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src 'self' data:",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
KILLED = Ending("failure", "Failure: the run's launcher was killed, and left no result")
QUIET_FOR = 0.3  # seconds with no request, after which the pages are taken to have all they want of an ended run
LINGER = 1.5  # seconds for which the server outlasts the run, at most


class Server(ThreadingHTTPServer):
    def __init__(self, descriptor: int, run: WatchedRun, title: str) -> None:
        super().__init__(("127.0.0.1", 0), Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = socket.socket(fileno=descriptor)
        self._run = run
        template = Template((HERE / "page.html").read_text("utf-8"))
        page = template.substitute(title=escape(title), style=(WEB / "style.css").read_text("utf-8"))
        self._page = page.encode(errors="replace")
        self._is_opened = False
        self._requests: set[object] = set()  # that are being answered
        self._answered_at = 0.0

    def answer(self, path: str, query: dict[str, str]) -> tuple[bytes, str] | None:
        """The body and its media type. Raises ValueError for a query that the page would not make."""
        if path == "/":
            return self._page, "text/html; charset=utf-8"
        if path in SCRIPTS:
            return SCRIPTS[path].read_bytes(), "text/javascript; charset=utf-8"
        if path == "/image":
            image = self._run.image(query.get("topic", ""), query.get("field", ""))
            return (image.data, image.media_type) if image else None
        if path == "/ending":  # even a hidden page waits here, since the server is gone by the time that it is shown
            self._run.has_ended.wait()
            return _json(self._run.state({}))
        if path == "/state":
            self._note_opened()
            return _json(self._run.state({topic: int(number) for topic, number in query.items()}))
        return None

    @contextmanager
    def answering(self) -> Iterator[None]:
        self._requests.add(request := object())
        try:
            yield
        finally:
            self._answered_at = time.monotonic()
            self._requests.remove(request)

    def linger(self) -> None:
        """Wait until the open pages have heard how the run ended, and have fetched its last images."""
        until = time.monotonic() + LINGER
        while (now := time.monotonic()) < until and (self._requests or now < self._answered_at + QUIET_FOR):
            time.sleep(0.01)

    def _note_opened(self) -> None:
        if not self._is_opened:
            self._is_opened = True
            with suppress(OSError):
                os.write(1, b"\n")  # the launcher may be waiting for this


class Handler(BaseHTTPRequestHandler):
    server: Server  # pyright: ignore[reportIncompatibleVariableOverride]
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        with self.server.answering():
            self._answer()

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _answer(self) -> None:
        # Another name means that some site has pointed its own at this machine.
        if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
            return self.send_error(403)
        try:
            url = urlsplit(self.path)
            if url.path != "/" and self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
                return self.send_error(403)
            answer = self.server.answer(url.path, dict(parse_qsl(url.query)))
        except ValueError:
            return self.send_error(400)
        if answer is None:
            return self.send_error(404)
        body, media_type = answer
        self.send_response(200)
        for name, value in (HEADERS | {"Content-Type": media_type, "Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _json(value: Any) -> tuple[bytes, str]:
    return json.dumps(jsonable(value)).encode(), "application/json"


def main() -> None:
    told = (codec.decode(bytes.fromhex(line)) for line in sys.stdin if line.endswith("\n"))
    if first := next(told, None):
        run = WatchedRun(codec.builder(Graph)(first["graph"]))
        server = Server(int(sys.argv[1]), run, first["title"])
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for news in told:
            if "folder" in news:
                run.follow(Path(news["folder"]))
            else:
                outcome = news["outcome"]
                ending = describe_ending(outcome["reason"], outcome["ok"], outcome["result"], outcome["errors"])
                run.end(ending, news["status"])
                break
        else:
            run.end(KILLED, None)
        server.linger()
    os._exit(0)  # threads are waiting on sockets


if __name__ == "__main__":
    main()

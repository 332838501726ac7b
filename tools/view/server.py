"""The view's process. Its standard input gives the graph, and then the run's folder."""

import json
import os
import socket
import sys
import threading
from contextlib import suppress
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from ...runtime.graph import Graph
from ...runtime.messages import codec
from ...runtime.messages.plain import jsonable
from .run import WatchedRun

HERE = Path(__file__).parent
SCRIPTS = {f"/{path.name}": path for path in [*HERE.glob("*.js"), HERE.parent / "report" / "scene.js"]}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src 'self' data:",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Server(ThreadingHTTPServer):
    def __init__(self, descriptor: int, run: WatchedRun, title: str) -> None:
        super().__init__(("127.0.0.1", 0), Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.run = socket.socket(fileno=descriptor), run
        template = Template((HERE / "page.html").read_text("utf-8"))
        self.page = template.substitute(title=escape(title)).encode(errors="replace")
        self._is_opened = False

    def answer(self, path: str, query: dict[str, str]) -> tuple[bytes, str] | None:
        """The body and its media type. Raises ValueError for a query that the page would not make."""
        if path == "/":
            return self.page, "text/html; charset=utf-8"
        if path in SCRIPTS:
            return SCRIPTS[path].read_bytes(), "text/javascript; charset=utf-8"
        if path == "/image":
            return self.run.image(query.get("topic", ""), query.get("field", ""))
        if path != "/state":
            return None
        if not self._is_opened:
            self._is_opened = True
            with suppress(OSError):
                os.write(1, b"\n")  # the launcher may be waiting for this
        after = {topic: int(number) for topic, number in query.items()}
        return json.dumps(jsonable(self.run.state(after))).encode(), "application/json"


class Handler(BaseHTTPRequestHandler):
    server: Server  # pyright: ignore[reportIncompatibleVariableOverride]
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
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
        self.send_response(200)
        for name, value in (HEADERS | {"Content-Type": answer[1], "Content-Length": str(len(answer[0]))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer[0])

    def log_message(self, format: str, *args: Any) -> None:
        pass


def main() -> None:
    if line := sys.stdin.readline():
        given = json.loads(line)
        run = WatchedRun(codec.builder(Graph)(codec.decode(bytes.fromhex(given["graph"]))))
        threading.Thread(target=Server(int(sys.argv[1]), run, given["title"]).serve_forever, daemon=True).start()
        for line in sys.stdin:
            run.follow(Path(json.loads(line)))
    os._exit(0)  # threads are waiting on sockets


if __name__ == "__main__":
    main()

"""`run --view`: the scene, live, on a page that only this machine can reach."""

import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from ...runtime import codec
from ...runtime.client import Client
from ...runtime.graph import Graph
from ...runtime.problems import BadInput, Refused
from ...runtime.recording.export import jsonable
from .pages import live_page
from .story import find_topics, frame_of, scene_of


class View:
    """It listens as `echo` does, so it never slows the graph."""

    def __init__(self, graph: Graph, title: str, port: int) -> None:
        self._topics = find_topics(graph, list(graph.topics))
        if not {"Scene", "Truth"} <= self._topics.keys():
            raise BadInput("--view", "this graph has no simulated world to show. Use `funnelflow echo`.")
        self._latest: dict[str, bytes] = {}
        self.opened = threading.Event()
        page, view = live_page(title).encode(), self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                # Another name means that some site has pointed its own at this machine.
                if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
                    return self.send_error(403)
                if self.path not in ("/", "/state"):
                    return self.send_error(404)
                view.opened.set()
                self.send_response(200)
                self.send_header("Content-Type", "text/html" if self.path == "/" else "application/json")
                self.send_header("Cache-Control", "no-store")
                with suppress(ConnectionError):
                    self.end_headers()
                    self.wfile.write(page if self.path == "/" else view.state())

            def log_message(self, format: str, *args: Any) -> None:
                pass

        try:
            server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        except OSError as error:
            raise BadInput(f"--view-port {port}", f"{error.strerror}. Choose another.") from None
        self.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def follow(self, folder: Path) -> None:
        def listen(kind: str) -> None:
            with suppress(Refused):
                for _, _, payload in Client(folder).listen(self._topics[kind]):
                    self._latest[kind] = payload

        for kind in self._topics.keys() & {"Scene", "Truth", "Decision"}:
            threading.Thread(target=listen, args=(kind,), daemon=True).start()

    def state(self) -> bytes:
        latest = {kind: codec.decode(payload) for kind, payload in list(self._latest.items())}
        scene, truth = latest.get("Scene"), latest.get("Truth")
        state = {"scene": scene and scene_of(scene), "frame": truth and frame_of(truth, latest.get("Decision"))}
        return json.dumps(jsonable(state)).encode()

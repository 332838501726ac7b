"""What the page is told of a running graph. The graph is asked nothing unless a page is looking."""

import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...runtime.client import Client
from ...runtime.graph import JOURNAL, Graph
from ...runtime.problems import BadInput, Refused
from ..report.story import find_topics, frame_of, scene_of
from .topics import WatchedTopic

STATUS_PERIOD = 0.5  # seconds
PATIENCE = 2.0  # seconds for which a topic is listened to, after a page last asked for it


class WatchedRun:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._lock = graph, threading.Lock()
        found = find_topics(graph, [topic for topic, schema in graph.topics.items() if "properties" in schema])
        kinds = found.keys() & {"Scene", "Truth", "Decision"} if {"Scene", "Truth"} <= found.keys() else ()
        self._scene_topics = {kind: found[kind] for kind in kinds}
        self._client: Client | None = None
        self._status: dict[str, Any] = {"actors": {}}
        self._topics: dict[str, WatchedTopic] = {}
        self._asked_at = -PATIENCE

    def follow(self, folder: Path) -> None:
        threading.Thread(target=self._keep_up, args=(Client(folder),), daemon=True).start()

    def state(self, after: dict[str, int]) -> dict[str, Any]:
        """`after` holds the topics that the page shows, each with the number of the last message that it has."""
        self._asked_at, status = time.monotonic(), self._status
        actors = self._actors(status["actors"])
        known = {f"{name}/{output['port']}" for name, actor in actors.items() for output in actor["outputs"]}
        watched = {topic: self._watch(topic) for topic in after if topic in known}
        return {
            "time": status.get("time"),
            "clock": self._graph.clock,
            "actors": [{"name": name, **actor} for name, actor in actors.items()],
            "topics": {topic: watched[topic].news(after[topic]) for topic in watched},
            "has_scene": bool(self._scene_topics),
            **self._scene(),
        }

    def image(self, topic: str, field: str) -> tuple[bytes, str] | None:
        return watched.image(field) if (watched := self._topics.get(topic)) else None

    def _watch(self, topic: str) -> WatchedTopic:
        with self._lock:
            watched = self._topics.get(topic) or self._topics.setdefault(topic, WatchedTopic(topic))
            watched.asked_at = time.monotonic()
            if self._client:
                watched.listen(self._client)
            return watched

    def _scene(self) -> dict[str, Any]:
        latest = {kind: self._watch(topic).value for kind, topic in self._scene_topics.items()}
        scene, truth = latest.get("Scene"), latest.get("Truth")
        return {"scene": scene and scene_of(scene), "frame": truth and frame_of(truth, latest.get("Decision"))}

    def _keep_up(self, client: Client) -> None:
        while not client.is_alive:
            time.sleep(0.01)
        self._client = client
        for topic, watched in list(self._topics.items()):
            if time.monotonic() < watched.asked_at + PATIENCE:
                self._watch(topic)
        while client.is_alive:
            if time.monotonic() < self._asked_at + PATIENCE:
                with suppress(Refused, BadInput):
                    self._status = client.status()
            with self._lock:
                for topic, watched in list(self._topics.items()):
                    if time.monotonic() > watched.asked_at + PATIENCE:
                        self._topics.pop(topic).close()
            time.sleep(STATUS_PERIOD)

    def _actors(self, running: dict[str, Any]) -> dict[str, Any]:
        """Those that run here, as they are now. The others are as the graph file has them."""
        graph = self._graph
        hosts = {graph.actors[name].host for name in running if name in graph.actors}
        absent = [name for name, spec in graph.actors.items() if not running or spec.host not in {"", *hosts}]
        actors = {name: self._as_written(name, "on another host" if running else "starting") for name in absent}
        actors |= running
        queues = {(edge.topic, edge.consumer, edge.port): edge.queue or "latest" for edge in graph.edges}
        types = {topic: schema["title"] for topic, schema in graph.topics.items()}
        described = {}
        for name in [name for name in graph.actors | actors if name in actors]:
            inputs, outputs = actors[name]["inputs"].items(), actors[name]["outputs"].items()
            described[name] = actors[name] | {  # as lists, since JavaScript would reorder keys that are numbers
                "inputs": [  # a port's further sources are keyed "PORT from TOPIC"
                    {"port": (port := key.partition(" from ")[0]), "queue": queues.get((it["from"], name, port)), **it}
                    for key, it in inputs
                ],
                "outputs": [{"port": port, "type": types.get(f"{name}/{port}"), **it} for port, it in outputs],
            }
        return described

    def _as_written(self, name: str, state: str) -> dict[str, Any]:
        edges = [edge for edge in self._graph.edges if edge.consumer == name and edge.output != JOURNAL]
        return {
            "state": state,
            "use": self._graph.actors[name].use,
            "inputs": {f"{edge.port} from {edge.topic}": {"from": edge.topic} for edge in edges},
            "outputs": {port: {} for port in self._graph.outputs(name)},
        }

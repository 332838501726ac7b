"""What the page is told of a running graph. The graph is asked nothing unless a page is looking."""

import secrets
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...runtime.client import Client
from ...runtime.graph import JOURNAL, Graph
from ...runtime.problems import BadInput, Refused
from ...runtime.recording.parts import ImageFile
from ..web.ending import Ending, as_text
from ..web.scene import (
    Plain,
    arrays_of,
    find_topics,
    frame_of,
    goal_of,
    scene_of,
    strokes_of,
    window_of,
    with_goal_pose,
)
from .topics import WatchedTopic

STATUS_PERIOD = 0.5  # seconds
PATIENCE = 2.0  # seconds for which a topic is listened to, after a page last asked for it
DRAWN = ("Scene", "Truth", "Decision", "Pushes", "PlanFile")  # the types of message that the scene shows
ELSEWHERE = "on another host"


class WatchedRun:
    def __init__(self, graph: Graph) -> None:
        self.has_ended = threading.Event()
        self._graph = graph
        self._id = secrets.token_hex(8)  # by which a page tells this run from the last one on the same port
        self._lock = threading.Lock()
        found = find_topics(graph, graph.topics)
        has_scene = "Scene" in found and "Truth" in found
        self._scene_topics = {kind: found[kind] for kind in DRAWN if has_scene and kind in found}
        self._window: list[float] | None = None
        self._planned: Plain | None = None  # the message that the strokes are of
        self._strokes: list[Plain] = []
        self._client: Client | None = None
        self._ending: Ending | None = None
        self._topics: dict[str, WatchedTopic] = {}
        self._asked_at = -PATIENCE
        self._take_status({"actors": {}})

    def follow(self, folder: Path) -> None:
        threading.Thread(target=self._keep_up, args=(Client(folder),), daemon=True).start()

    def end(self, ending: Ending, status: Plain | None) -> None:
        """With no last `status`, the actors' states are unknown."""
        with self._lock:
            actors = {name: actor | {"state": "gone"} for name, actor in self._status["actors"].items()}
            self._ending = ending
            self._take_status(status or self._status | {"actors": actors})
        self.has_ended.set()

    def state(self, after: dict[str, int]) -> Plain:
        """`after` holds the topics that the page shows, each with the number of the last message that it has."""
        self._asked_at = time.monotonic()
        ending = self._ending
        watched = [self._watch(topic) for topic in after if topic in self._local_topics]
        return {
            "run": self._id,
            "time": self._status.get("time"),
            "clock": self._graph.clock,
            "links": self._status.get("links", {}),
            "ending": ending and asdict(ending),
            "actors": self._actors,
            "topics": {it.topic: it.news(after[it.topic]) for it in watched},
            **self._scene(),
        }

    def image(self, topic: str, field: str) -> ImageFile | None:
        watched = self._topics.get(topic)
        return watched.image(field) if watched else None

    def _watch(self, topic: str) -> WatchedTopic:
        with self._lock:
            if topic not in self._topics:
                self._topics[topic] = WatchedTopic(topic)
            watched = self._topics[topic]
            watched.asked_at = time.monotonic()
            if self._client and not self._ending:
                watched.listen(self._client)
            return watched

    def _scene(self) -> Plain:
        watched = {
            kind: self._watch(topic) for kind, topic in self._scene_topics.items() if topic in self._local_topics
        }
        latest = {kind: topic.value for kind, topic in watched.items()}
        if not (latest.get("Scene") and latest.get("Truth")):
            return {"scene": None, "frame": None}
        pushes = latest.get("Pushes")
        goal = goal_of(latest["Scene"], pushes, [actor["params"] for actor in self._status["actors"].values()])
        decision = latest.get("Decision") and latest["Decision"] | {"time": watched["Decision"].time}
        has_succeeded = self._ending is not None and self._ending.tone == "success"
        frame = frame_of(latest["Truth"], decision, goal, has_succeeded)
        scene = scene_of(latest["Scene"])
        frame = with_goal_pose(scene, frame, frame["poses"][0])
        self._window = window_of(scene, [frame], self._window)
        planned = pushes or latest.get("PlanFile")
        if planned and planned is not self._planned:
            self._planned = planned
            self._strokes = [strokes_of(0, pushes or arrays_of(planned))]
        return {"scene": scene | {"window": self._window, "strokes": self._strokes}, "frame": frame}

    def _keep_up(self, client: Client) -> None:
        while not client.is_alive:
            time.sleep(0.01)
        self._client = client
        for topic, watched in list(self._topics.items()):
            if time.monotonic() < watched.asked_at + PATIENCE:
                self._watch(topic)
        while client.is_alive:
            status = None
            if time.monotonic() < self._asked_at + PATIENCE:
                with suppress(Refused, BadInput):
                    status = client.status()
            with self._lock:
                if status and not self._ending:
                    self._take_status(status)
                for topic, watched in list(self._topics.items()):
                    if time.monotonic() > watched.asked_at + PATIENCE:
                        self._topics.pop(topic).close()
                if not status and not self._topics:
                    client.close()  # its sockets, until a page looks again
            time.sleep(STATUS_PERIOD)

    def _take_status(self, status: Plain) -> None:
        """Actors that run here are shown as they are now, and the others as the graph file has them."""
        running = status["actors"]
        written = {}
        if "links" in status:
            written = {name: self._as_written(name, ELSEWHERE) for name in self._graph.actors}
        elif not running:
            written = {
                name: self._as_written(name, "gone" if self._ending else "starting") for name in self._graph.actors
            }
        actors = [self._describe(name, actor) for name, actor in (written | running).items()]
        local = [actor for actor in actors if actor["state"] != ELSEWHERE]
        self._local_topics = {f"{actor['name']}/{output['port']}" for actor in local for output in actor["outputs"]}
        self._actors = actors
        self._status = status

    def _describe(self, name: str, actor: Plain) -> Plain:
        """Mappings become lists, since JavaScript would reorder keys that are numbers."""
        types = {port: self._graph.topics.get(f"{name}/{port}", {}).get("title") for port in actor["outputs"]}
        shadow = actor.get("shadow")
        return actor | {
            "name": name,
            "params": _listed(actor["params"]),
            "shadow": shadow and shadow | {"params": _listed(shadow["params"])},
            # A port's further sources are keyed "PORT from TOPIC".
            "inputs": [{"port": key.partition(" from ")[0], **it} for key, it in actor["inputs"].items()],
            "outputs": [{"port": port, "type": types[port], **it} for port, it in actor["outputs"].items()],
        }

    def _as_written(self, name: str, state: str) -> Plain:
        spec = self._graph.actors[name]
        edges = [edge for edge in self._graph.edges if edge.consumer == name]
        inputs = {
            f"{edge.port} from {edge.topic}": {"from": edge.topic, "queue": edge.queue or "latest"}
            for edge in edges
            if edge.output != JOURNAL and edge.kind != "answer"
        }
        outputs = {port: {} for port in self._graph.outputs(name)}
        return {"state": state, "use": spec.use, "params": spec.params, "inputs": inputs, "outputs": outputs}


def _listed(params: dict[str, Any]) -> list[tuple[str, str]]:
    return [(name, as_text(value)) for name, value in params.items()]

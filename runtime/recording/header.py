"""What a recording says of its run. Another tool may have dropped that, or merged those of several runs."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...documents import Node
from ..graph import Graph
from ..messages.params import convert
from ..problems import BadInput, Where
from .contents import Contents
from .writer import ENCODING, FORMAT_VERSION, LIBRARY, describe_graph

Header = dict[str, str]
RUNS = "runs"  # a key of a header that is not one run's own: how many it stands for, or 0 if it was rebuilt
UNKNOWN_RUN = {"version": str(FORMAT_VERSION), "versions": "{}", "excluded": "[]", "saved_in": ""}


def read_header(path: Path, contents: Contents) -> tuple[Header, Graph]:
    """Its graph lists every topic of ours that the file holds."""
    sound = [(header, graph) for header in contents.headers if (graph := _read_graph(path, header))]
    if len(sound) < len(contents.headers):
        contents.damage[0] = "its description of the run is damaged"
    topics = _channel_topics(contents)
    if not sound and not topics:
        raise BadInput(path, _why_unreadable(contents))
    header, graph = sound[0] if sound else (UNKNOWN_RUN, Graph({}, [], {}))
    if len(sound) == 1 and topics.keys() <= graph.topics.keys():
        return header, graph
    for _, other in sound[1:]:
        edges = list(dict.fromkeys(graph.edges + other.edges))
        graph = replace(graph, actors=other.actors | graph.actors, edges=edges, topics=other.topics | graph.topics)
    retained = list(dict.fromkeys(topic for _, one in sound for topic in one.retained))
    graph = replace(
        graph, retained=retained, topics=graph.topics | {k: v for k, v in topics.items() if k not in graph.topics}
    )
    excluded = [topic for one, _ in sound for topic in json.loads(one["excluded"]) if topic not in topics]
    changes = describe_graph(graph) | {"excluded": json.dumps(list(dict.fromkeys(excluded)))}
    return header | changes | ({} if len(sound) == 1 else {RUNS: str(len(sound))}), graph


def _read_graph(path: Path, header: Header) -> Graph | None:
    def read(key: str, kind: Any) -> Any:
        return convert(Node.of(json.loads(header[key]), Where(path)), kind, key)

    with suppress(ValueError, KeyError):
        if (version := int(header["version"])) > FORMAT_VERSION:
            raise BadInput(path, f"its format is version {version}, newer than {FORMAT_VERSION}. Upgrade Funnelflow.")
    with suppress(ValueError, KeyError, OverflowError, RecursionError, BadInput):
        _ = int(header["version"]), int(header.get(RUNS, 1)), header["saved_in"]
        _ = read("excluded", list[str]), read("versions", dict[str, str])
        graph = read("graph", Graph)
        if "retained" in header:
            graph = replace(graph, retained=read("retained", list[str]))
        if all(isinstance(schema["title"], str) for schema in graph.topics.values()):
            return graph
    return None


def _channel_topics(contents: Contents) -> dict[str, Any]:
    """The schema of each channel that is like ours."""
    topics = {}
    for channel in contents.channels.values():
        if channel.message_encoding == ENCODING and (schema := contents.schemas.get(channel.schema_id)):
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                if isinstance((found := json.loads(schema.data))["title"], str):
                    topics[channel.topic] = found
    return topics


def _why_unreadable(contents: Contents) -> str:
    if contents.is_cut_short and not contents.blocks and contents.library in ("", LIBRARY) and not contents.headers:
        return "it is cut short before its first message, so there is nothing to read"
    if contents.library == LIBRARY or contents.headers:
        return "its header is damaged. Use another copy."
    return "this MCAP file is not a Funnelflow recording. Read it with the `mcap` tools."

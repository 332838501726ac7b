"""check, graph and keygen."""

from pathlib import Path
from typing import Annotated

import typer

from ...runtime.config.hosts import make_keys
from ...runtime.graph import JOURNAL
from .. import launch
from .output import GraphName, Json, Settings, conclude


def check(graph: GraphName, settings: Settings = None, as_json: Json = False) -> None:
    """Find the mistakes in a graph without running it."""
    checked = launch.resolve(launch.read(graph, settings or ()))
    edges = sum(edge.output != JOURNAL for edge in checked.edges)
    text = f"{graph} is fine: {len(checked.actors)} actors, {edges} edges"
    conclude(as_json, {"actors": list(checked.actors)}, text)


def graph(graph: GraphName, settings: Settings = None, as_json: Json = False) -> None:
    """Print a graph as a Mermaid flowchart. Dotted edges are `latest`."""
    checked = launch.resolve(launch.read(graph, settings or ()))
    ids = {name: f"a{k}" for k, name in enumerate(checked.actors)}  # a name such as `end` would break Mermaid
    lines = ["flowchart LR", *(f'  {ids[name]}["{name}"]' for name in ids)]
    for edge in checked.edges:
        if edge.output != JOURNAL:
            arrow = "-->" if edge.queue else "-.->"
            lines.append(f'  {ids[edge.producer]} {arrow}|"{edge.output}"| {ids[edge.consumer]}')
    conclude(as_json, {"mermaid": "\n".join(lines)}, "\n".join(lines))


def keygen(
    name: Annotated[str, typer.Argument(help="The host's name in the graph file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the two files.")] = Path(),
    as_json: Json = False,
) -> None:
    """Make the key pair of one computer, for a graph that spans several."""
    public, secret = make_keys(name, output)
    text = f"{public}: copy this to every host\n{secret}: keep this on {name} alone"
    conclude(as_json, {"public": public, "secret": secret}, text)

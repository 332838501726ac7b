"""Suite files, and the trials that they stand for."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Gt

from ...documents import Node, read_yaml
from ...runtime.config.entries import parse_setting
from ...runtime.config.graphfile import find_file, graph_documents
from ...runtime.graph import Graph
from ...runtime.messages.params import convert
from ...runtime.problems import BadInput, Where, unknown
from .. import launch

MOST_TRIALS = 100_000


@dataclass(frozen=True)
class Trial:
    condition: str
    number: int
    graph: Graph
    drawn: dict[str, object]  # the suite's settings, as they fell out for this trial


@dataclass(frozen=True)
class Suite:
    name: str
    where: Where  # of its number of trials
    graph: Path
    trials: int
    seed: int
    common: dict[str, Node]
    conditions: dict[str, dict[str, Node]]

    @classmethod
    def read(cls, name: str) -> "Suite":
        path = find_file("suite", name, Where("SUITE"), launch.LIBRARY / "suites")
        root = read_yaml(path)
        top = _entries(path, root)

        def get(key: str, default: object = None) -> Node:
            return top.get(key, Node(default, root.where))

        if "graph" not in top:
            raise BadInput(root.where, "the suite names no graph. Add `graph: carrot`, or a graph file.")
        conditions = get("conditions").entries("conditions")
        if not conditions:
            raise BadInput(root.where, "the suite has no conditions. Add `conditions: {undisturbed: {}}`.")
        return cls(
            name=path.stem,
            where=get("trials").where,
            graph=find_file("graph", top["graph"].text("graph"), top["graph"].where, launch.LIBRARY),
            trials=convert(get("trials", 10), Annotated[int, Gt(0)], "trials"),
            seed=convert(get("seed", 0), Annotated[int, Ge(0)], "seed"),
            common=get("set").entries("set"),
            conditions={name: node.entries(f"the condition {name!r}") for name, node in conditions.items()},
        )

    def expand(self, count: int | None, only: Sequence[str], settings: Sequence[str]) -> Iterator[Trial]:
        """Each trial is checked. Its seed and draws depend on the suite's seed, its condition and its number."""
        for name in only:
            if name not in self.conditions:
                raise BadInput("--condition", unknown("condition", name, self.conditions))
        conditions = list(dict.fromkeys(only or self.conditions))
        if (total := (count or self.trials) * len(conditions)) > MOST_TRIALS:
            cause = f"{total:,} trials in all are past the limit of {MOST_TRIALS:,}. Run fewer, or split the suite."
            raise BadInput("--trials" if count else self.where, cause)
        given = [parse_setting(setting) for setting in settings]
        overridden = {name for name, _ in given}
        within = tuple(f"{name}." for name in overridden if "." in name)
        last = None
        for number in range(count or self.trials):
            for condition in conditions:
                stream = f"{self.seed}/{condition}/{number}"
                own = self.common | self.conditions[condition]
                draws = [(name, _draw(node, random.Random(f"{stream}/{name}"))) for name, node in own.items()]
                drawn = {k: value.plain() for k, value in draws if k not in overridden and not k.startswith(within)}
                entries = launch.read(str(self.graph), [*draws, *given], record=Path("trial.mcap"))
                graph = launch.resolve(entries, "sim", random.Random(stream).getrandbits(31))
                for logger in graph.loggers():
                    graph.actors[logger].params["path"] = None
                if last and (last.edges, last.topics) == (graph.edges, graph.topics):  # to save memory
                    graph = replace(graph, edges=last.edges, topics=last.topics)
                yield Trial(condition, number, last := graph, drawn)

    def definitions(self) -> dict[str, Any]:
        """For each condition, all that the suite and its graph say about its trials, as plain data."""
        graph = [root.plain() for root in graph_documents(self.graph, launch.LIBRARY, self.common.items())]
        return {name: [self.seed, graph, _plain(self.common | own)] for name, own in self.conditions.items()}


def _entries(path: Path, root: Node, within: tuple[Path, ...] = ()) -> dict[str, Node]:
    """Return a suite's keys, after those of the suites that it extends. Each one's `set` adds to the earlier ones."""
    own = root.entries("a suite", ("extends", "graph", "trials", "seed", "set", "conditions"))
    bases = own.pop("extends", Node([], root.where))
    layers = []
    for name in bases.value if isinstance(bases.value, list) else [bases]:
        base = find_file("suite", name.text("extends"), name.where, launch.LIBRARY / "suites")
        if base.resolve() in (*within, path.resolve()):
            raise BadInput(name.where, f"{base.name} extends itself. Give this file another name, or extend another.")
        layers.append(_entries(base, read_yaml(base), (*within, path.resolve())))
    layers.append(own)
    settings = {name: node for layer in layers if "set" in layer for name, node in layer["set"].entries("set").items()}
    return {key: node for layer in layers for key, node in layer.items()} | {"set": Node(settings, root.where)}


def _plain(nodes: dict[str, Node]) -> dict[str, Any]:
    return {name: node.plain() for name, node in nodes.items()}


def _draw(node: Node, rng: random.Random) -> Node:
    """Replace each {uniform: [low, high]} by a number."""
    if isinstance(node.value, list):
        return Node([_draw(item, rng) for item in node.value], node.where)
    if not isinstance(node.value, dict):
        return node
    if list(node.value) == ["uniform"]:
        low, high = convert(node.value["uniform"], tuple[float, float], "uniform")
        if not math.isfinite(high - low):
            raise BadInput(node.where, "uniform needs two finite bounds")
        if low > high:
            raise BadInput(node.where, f"uniform is [low, high]. Write [{high:g}, {low:g}].")
        return Node(rng.uniform(low, high), node.where)
    return Node({key: _draw(item, rng) for key, item in node.value.items()}, node.where)

"""A shipped actor is an example that can be copied beside a graph, edited and swapped in."""

import ast
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import yaml
from funnelflow import actors
from funnelflow.tools import launch

FOLDER = Path(actors.__file__).parent
PUBLIC = ("funnelflow.runtime", "funnelflow.documents")


def faults(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield f"line {node.lineno} is a relative import"
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(PUBLIC):
            public = import_module(node.module).__all__ if node.module in PUBLIC else ()
            yield from (f"{node.module}.{it.name} is private" for it in node.names if it.name not in public)
        elif isinstance(node, ast.Import):
            yield from (f"{it.name} is private" for it in node.names if it.name.startswith(PUBLIC))
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_flow"):
            yield f"{node.attr} is private"


def test_shipped_actors_use_absolute_imports_and_only_public_names_of_the_runtime():
    found = {str(path.relative_to(FOLDER)): list(faults(path.read_text())) for path in FOLDER.rglob("*.py")}
    assert "tracker.py" in found
    assert not {name: problems for name, problems in found.items() if problems}


@pytest.mark.parametrize(
    "line",
    ["from . import messages", "from funnelflow.runtime.graph import Graph", "from funnelflow.runtime import actor"],
)
def test_a_private_import_is_noticed(line):
    assert list(faults(line))


def test_the_carrot_flips_with_a_copy_of_each_of_its_actors(plan, fly, tmp_path):
    copies = {}
    for name, entry in launch.read("carrot", record=False).items():
        module, _, kind = entry.settings["use"].value.partition(":")
        shutil.copy(import_module(module).__file__, tmp_path / f"{name}.py")
        copies[name] = {"use": f"{name}.py:{kind}"}
    graph = tmp_path / "copies.yaml"
    graph.write_text(yaml.safe_dump({"extends": "carrot", "actors": copies}))
    outcome, _ = fly(graph=str(graph))
    assert outcome.ok
    assert outcome.result["grasped"]

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {"documents": set(), "runtime": set(), "control": set(), "actors": {"runtime", "control"}}


def imports(path):
    """Of other packages by their top name, and of this one by folder."""
    folders = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*folders[: len(folders) - node.level + 1], *(node.module or "").split(".")]
            yield from [base[0]] if base[0] else [name.name for name in node.names]
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for name in [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]:
                yield name.removeprefix("funnelflow.").partition(".")[0]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    found = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    assert found & {"runtime", "control", "actors", "tools"} <= MAY_IMPORT[folder] | {folder}
    assert folder != "control" or not found & {"asyncio", "zmq", "socket"}


# Within the runtime, each may import only those on earlier lines. What is not named comes before them all.
LAYERS = [
    ["recording", "ros"],
    ["config"],
    ["transport"],
    ["clock"],
    ["worker", "coordinator"],
    ["client", "replay", "testing"],
    ["run"],
    ["pytest_plugin", "__init__"],
]


def runtime_imports(path):
    folders = path.relative_to(ROOT / "runtime").parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == len(folders) + 1:
            yield from [node.module.split(".")[0]] if node.module else [name.name for name in node.names]


def test_no_import_in_the_runtime_points_back_up():
    layer = {name: k for k, names in enumerate(LAYERS, 1) for name in names}
    below_all = {"messages", "classes", "loading", "linux"}
    assert {*below_all, *layer} >= {path.parent.name for path in (ROOT / "runtime").glob("*/__init__.py")}
    for path in (ROOT / "runtime").rglob("*.py"):
        own = layer.get(path.relative_to(ROOT / "runtime").parts[0].removesuffix(".py"), 0)
        for name in runtime_imports(path):
            assert layer.get(name, 0) < max(own, 1), f"{path} imports {name}"


@pytest.mark.parametrize("command", [["--help"], ["check", "graph.yaml"]], ids=["help", "check"])
def test_small_commands_import_nothing_heavy(lab, command):
    lab.chain()
    program = [sys.executable, "-X", "importtime", str(Path(sys.executable).with_name("funnelflow")), *command]
    done = subprocess.run(program, cwd=lab.folder, capture_output=True, text=True, check=True)
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in modules
    assert not modules & {"jax", "cv2", "mujoco", "numpy"}

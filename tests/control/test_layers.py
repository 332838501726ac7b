"""Imports within `control/` run one way, even those that are deferred or are only for types."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

CONTROL = Path(__file__).parents[2] / "control"


def imported_files(path, root):
    for node in ast.walk(ast.parse(path.read_text())):
        if not isinstance(node, ast.ImportFrom):
            continue
        module = node.module or ""
        if node.level:
            base = path.parents[node.level - 1].joinpath(*module.split("."))
        elif module.startswith("funnelflow.control"):
            base = root.joinpath(*module.split(".")[2:])
        else:
            continue
        for alias in node.names:
            places = [base / f"{alias.name}.py", base / alias.name / "__init__.py", base / "__init__.py"]
            found = next(place for place in [*places, base.with_suffix(".py")] if place.is_file())
            if found.is_relative_to(root):
                yield found


def sort_by_imports(root, depth):
    """Raises CycleError. Files whose paths agree in their first `depth` parts count as one."""

    def unit(path):
        return "/".join(path.relative_to(root).parts[:depth])

    sorter = TopologicalSorter()
    for path in root.rglob("*.py"):
        sorter.add(unit(path), *({unit(other) for other in imported_files(path, root)} - {unit(path)}))
    return list(sorter.static_order())


@pytest.mark.parametrize("depth", [1, 2, None], ids=["folders", "skills", "files"])
def test_no_imports_form_a_circle(depth):
    assert len(sort_by_imports(CONTROL, depth)) > 10


def test_a_circle_through_a_deferred_import_is_found(tmp_path):
    (tmp_path / "first.py").write_text("from .second import f")
    (tmp_path / "second.py").write_text("def f():\n    from .first import g")
    with pytest.raises(CycleError):
        sort_by_imports(tmp_path, None)


def test_general_code_imports_no_skill_and_no_shipped_task():
    particular = [CONTROL / "skills", CONTROL / "tasks", CONTROL / "__init__.py"]
    general = [path for path in CONTROL.rglob("*.py") if not any(map(path.is_relative_to, particular))]
    for path in [*general, CONTROL / "skills/adapter.py"]:
        assert not [file for file in imported_files(path, CONTROL) if any(map(file.is_relative_to, particular))], path

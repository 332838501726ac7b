"""The guide to users' own worlds, and the messages that it makes public."""

import ast
import dataclasses
from pathlib import Path

import pytest
from funnelflow.actors import messages

DOCS = Path(__file__).parents[3] / "docs"
RELEASED = {
    "CameraInfo": "lens rotation translation",
    "Command": "grip seen at_goal",
    "Decision": "branch index mode x u",
    "Disturbed": "kind began achieved",
    "Ending": "gave_up reason",
    "Estimate": "time seen x grip",
    "Frame": "time image",
    "Grip": "time position",
    "Lens": "matrix distortion fisheye size",
    "PlanFile": "data",
    "Pose": "time x y theta",
    "Prism": "name outline half_depth",
    "Retry": "reason",
    "Scene": "prisms tag_at upright",
    "Situation": "estimate mode gaps",
    "Truth": "time theta positions rotations speed spin grip touching disturbed",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_public_message_gains_fields_only_at_its_end_and_with_defaults(name):
    fields, released = dataclasses.fields(getattr(messages, name)), RELEASED[name].split()
    assert name in messages.__all__ and [field.name for field in fields[: len(released)]] == released
    assert all(field.default is not field.default_factory for field in fields[len(released) :])


def test_the_guides_example_is_the_one_that_is_tested_and_uses_public_names_only():
    assert (DOCS / "pymunk.yaml").read_text() in (DOCS / "worlds.md").read_text()
    source = ast.parse((DOCS / "pymunk_world.py").read_text())
    modules = {node.module for node in ast.walk(source) if isinstance(node, ast.ImportFrom)}
    assert modules == {"math", "funnelflow.actors.messages", "funnelflow.runtime"}


def test_the_carrot_flips_in_another_engine(plan, fly):
    outcome, _ = fly(graph=str(DOCS / "pymunk.yaml"))
    assert outcome.ok and outcome.result["grasped"], outcome.result
    assert outcome.result["final_theta_deg"] == pytest.approx(180, abs=3)

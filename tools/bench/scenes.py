"""The scene controller: planning from nothing, planning again after a shove, and one step."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...actors.sim.scene_simulation import Simulation
from ...control.errors import Infeasible
from ...control.plans.plan import Plan
from ...control.scenes.names import shipped_scenes
from ...control.scenes.plan import ScenePlan, plan_again
from ...control.scenes.planner import warm_up
from ...control.scenes.policy import ScenePolicy
from .common import FUNNELFLOW, Row, Scale

LONGEST = 9000  # steps of an episode


def scenes(scale: Scale) -> Iterator[Row]:
    """For each shipped scene: one cold plan in a new process, and a shoved episode for each round."""
    cold: list[float] = []
    again: list[float] = []
    steps: list[float] = []
    names = list(shipped_scenes())
    for name in names[-scale.of(len(names)) :]:
        with tempfile.TemporaryDirectory() as cache:
            began = time.monotonic()
            command = [*FUNNELFLOW, "plan", name, "--json"]
            done = subprocess.run(command, env=os.environ | {"XDG_CACHE_HOME": cache}, capture_output=True)
            seconds = time.monotonic() - began
            answer = json.loads(done.stdout)
            if not answer["ok"]:
                yield f"a scene's cold plan: {name}", {"seconds": seconds, "error": answer["error"]}
                continue
            plan = Plan.load(Path(answer["path"]))
        assert isinstance(plan, ScenePlan)
        cold.append(seconds)
        warm_up(plan.scene)
        for seed in range(scale.rounds):
            _time_episode(plan, seed, again, steps)
    for title, times in (("a scene's cold plan", cold), ("planning a scene again", again)):
        if times:
            yield title, {"count": len(times), "median_s": np.median(times), "worst_s": max(times)}
    if steps:
        yield "a step of a stroke", {"median_us": 1e6 * np.median(steps), "p99_us": 1e6 * np.percentile(steps, 99)}


def _time_episode(plan: ScenePlan, seed: int, again: list[float], steps: list[float]) -> None:
    """Add to the lists the seconds of each new plan, and of each step in which a stroke is followed."""
    simulation = Simulation(plan.scene, seed, shove=True)
    policy = ScenePolicy(plan.scene, plan.strokes)
    for _ in range(LONGEST):
        x = simulation.measure()
        began = time.perf_counter()
        step = policy.step(x)
        if step.branch in ("funnel", "lp"):
            steps.append(time.perf_counter() - began)
        if step.branch in ("goal", "gave_up"):
            return
        if (wanted := policy.wanted) is not None:
            began = time.perf_counter()
            try:
                policy.adopt(plan_again(plan.scene, wanted).strokes)
            except Infeasible as error:
                policy.refuse(str(error))
            again.append(time.perf_counter() - began)
        assert step.u is not None
        simulation.step(step.u)

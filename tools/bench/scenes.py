"""The scene controller, from state and with no camera: its times, its policies, and whether `certified` is true."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...actors.sim.scene_simulation import Simulation
from ...control.contact.scene import PERIOD
from ...control.errors import Infeasible
from ...control.plans.plan import Plan
from ...control.scenes.names import shipped_scenes
from ...control.scenes.plan import ScenePlan, plan_again
from ...control.scenes.planner import warm_up
from ...control.scenes.policy import ScenePolicy
from ...control.scenes.stroke import Stroke, near
from .common import FUNNELFLOW, Row, Scale

POLICIES = ("funnel", "lqr", "feedforward")
SEEDS = range(2000, 2004)  # The odd ones are shoved.
LONGEST = 90.0  # seconds of an episode, as in the graph `scene`


class Took(NamedTuple):
    """Seconds on the clock and on the processor. On a busy machine only the second means much."""

    wall: float
    cpu: float

    @classmethod
    def now(cls) -> "Took":
        times = os.times()
        return cls(time.perf_counter(), time.process_time() + times.children_user + times.children_system)

    @classmethod
    def since(cls, began: "Took") -> "Took":
        now = cls.now()
        return cls(now.wall - began.wall, now.cpu - began.cpu)


@dataclass
class Tally:
    """What one policy's episodes add up to."""

    episodes: int = 0
    false_claims: int = 0
    seconds: list[float] = field(default_factory=list)  # of each success
    plans: list[Took] = field(default_factory=list)  # each time that it planned again
    steps: list[float] = field(default_factory=list)  # the seconds of each command while a stroke holds the object
    certified: int = 0  # how many of those were
    escapes: list[bool] = field(default_factory=list)  # at each certified node: whether the truth was outside
    shoved_escapes: list[bool] = field(default_factory=list)  # the same, while the hand was on the object


def scenes(scale: Scale) -> Iterator[Row]:
    """For each shipped scene: a cold plan in a new process, and then each policy on the same seeds."""
    cold = []
    tallies = {policy: Tally() for policy in POLICIES}
    names = list(shipped_scenes())
    for name in names[-scale.of(len(names)) :]:
        began = Took.now()
        plan = _plan_from_nothing(name)
        cold.append(Took.since(began))
        if isinstance(plan, str):
            yield f"scene {name}", {"error": plan}
            continue
        warm_up(plan.scene)
        successes = {
            policy: sum(_episode(plan, policy, seed, tally) for seed in SEEDS[: scale.of(len(SEEDS))])
            for policy, tally in tallies.items()
        }
        yield f"scene {name}", {"cold_s": cold[-1].wall, "cold_cpu_s": cold[-1].cpu, **successes}

    funnel = tallies["funnel"]
    yield "a scene's cold plan", _spread(cold)
    yield "planning a scene again", _spread(funnel.plans)
    for policy, tally in tallies.items():
        outcomes = {"successes": f"{len(tally.seconds)}/{tally.episodes}", "false_claims": tally.false_claims}
        yield f"scenes under {policy}", outcomes | {"median_s": np.median(tally.seconds), "plans": len(tally.plans)}
    median, p99 = 1e6 * np.percentile(funnel.steps, [50, 99])
    yield "a step of a stroke", {"median_us": median, "p99_us": p99, "certified": funnel.certified / len(funnel.steps)}
    for title, escapes in (("left alone", funnel.escapes), ("during a shove", funnel.shoved_escapes)):
        yield f"certified nodes, {title}", {"truth_outside": f"{sum(escapes)}/{len(escapes)}"}


def _plan_from_nothing(name: str) -> ScenePlan | str:
    """Return the plan, or why there is none."""
    with tempfile.TemporaryDirectory() as cache:
        command = [*FUNNELFLOW, "plan", name, "--json"]
        done = subprocess.run(command, env=os.environ | {"XDG_CACHE_HOME": cache}, capture_output=True)
        answer = json.loads(done.stdout)
        if not answer["ok"]:
            return answer["error"]
        plan = Plan.load(answer["path"])
    assert isinstance(plan, ScenePlan)
    return plan


def _episode(plan: ScenePlan, name: str, seed: int, tally: Tally) -> bool:
    """Add an episode to the tally, and say whether the policy ended it with the object truly at its goal."""
    simulation = Simulation(plan.scene, seed, shove=seed % 2 == 1)
    policy = ScenePolicy(plan.scene, plan.strokes, name)
    target = plan.scene.first_state[3:]
    tally.episodes += 1
    node = None
    for tick in range(round(LONGEST / PERIOD)):
        x = simulation.measure()
        began = time.perf_counter()
        step = policy.step(x)
        if step.branch in ("funnel", "lp"):
            tally.steps.append(time.perf_counter() - began)
            tally.certified += step.certified
        if step.certified and step.index != node:
            is_outside = _is_outside(policy, policy.strokes[policy.memory.stroke], step.index, simulation.x, target)
            (tally.shoved_escapes if simulation.truth.disturbed else tally.escapes).append(is_outside)
        node = step.index if step.certified else None
        if step.branch == "gave_up":
            return False
        if step.branch == "goal":
            is_there = bool(plan.scene.goal_share(simulation.x[:3]) <= 1) and not any(simulation.truth.touching)
            if is_there:
                tally.seconds.append(tick * PERIOD)
            else:
                tally.false_claims += 1
            return is_there
        if policy.wanted is not None:
            tally.plans.append(_plan_again(plan, policy, policy.wanted))
        assert step.u is not None
        target = step.u
        simulation.step(target)
    return False


def _plan_again(plan: ScenePlan, policy: ScenePolicy, x: np.ndarray) -> Took:
    began = Took.now()
    try:
        policy.adopt(plan_again(plan.scene, x, policy.memory.futile).strokes)
    except Infeasible as error:
        policy.refuse(str(error))
    return Took.since(began)


def _is_outside(policy: ScenePolicy, stroke: Stroke, index: int, x: np.ndarray, target: np.ndarray) -> bool:
    """Say whether a true state lies outside the polytope at the start of a stroke's step."""
    planned = stroke.z[index]
    centred = policy.space.centred(x)
    z = np.concatenate([near(centred, planned), centred[3:], target])
    return bool((stroke.tree.faces_of(stroke.node(index)) @ (z - planned)).max() > 1)


def _spread(times: list[Took]) -> dict[str, Any]:
    figures: dict[str, Any] = {"count": len(times)}
    for unit, seconds in zip(("s", "cpu_s"), zip(*times, strict=True), strict=False):
        median, p90, worst = np.percentile(seconds, [50, 90, 100])
        figures |= {f"median_{unit}": median, f"p90_{unit}": p90, f"worst_{unit}": worst}
    return figures

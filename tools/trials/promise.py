"""The certificate of `carrot`, `pivot` or `push`, tried in MuJoCo: `python -m` this module, with the task's name."""

import asyncio
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from ...actors.sim.physics import TIMESTEP, Physics, mujoco
from ...actors.sim.world import World
from ...control import make_plan, rotate
from ...control.funnel.polytope import corners
from ...control.funnel.tree import GOAL
from ...control.plans.plan import PathPlan
from ...control.skills.flip.task import Flip
from ...control.tasks.pivot import Pivot
from ...control.tracking.servo_law import Place, ServoLaw
from ...runtime import Recording
from ...runtime.coordinator.options import Options
from ...runtime.loading.actors import load_class
from ...runtime.problems import Where
from .. import launch

OVERLAP = 1e-4  # metres: a start that is deeper than this in the table or a finger cannot be


@dataclass
class Episode:
    has_stayed: bool = True  # the true state was in each polytope in its turn
    has_arrived: bool = False
    drifts: list[np.ndarray] = field(default_factory=list)  # of each step: the mean rate that the model leaves out


def build_physics(name: str) -> Physics:
    """As the shipped graph of that name has it."""
    spec = launch.resolve(launch.read(name)).actors["world"]
    world = load_class(spec.use, World, None, Where("world"))()
    vars(world).update(spec.params)
    return world.build(0.0)


def draw_starts(law: ServoLaw, physics: Physics, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Sets the physics to each, at rest, and gives the error with which it is measured.

    Each is uniform in a random polytope, with gaps up to the widest that counts as contact, and is short of the goal.
    """
    task = law.task
    tree = law.tree
    home = physics.save()
    points = [corners(tree.faces_of(node), rng)[0] for node in range(len(tree.z))]
    while True:
        node = int(rng.integers(1, len(tree.z)))
        offsets = rng.uniform(points[node].min(axis=0), points[node].max(axis=0), (1000, tree.z.shape[1]))
        is_inside = (offsets @ tree.faces_of(node).T <= 1).all(axis=1)
        if not is_inside.any():
            continue
        z = tree.z[node] + offsets[is_inside.argmax()]
        physics.restore(home)
        _place(physics, task, z, rng.uniform(0, task.touching, 2))
        error = tree.error * rng.uniform(-1, 1, len(z))
        is_possible = physics.data.contact.dist.min(initial=0) > -OVERLAP
        if is_possible and law.find(z + error) != GOAL and not task.whole.reached(task.expand(z), 0):
            yield error


def run(law: ServoLaw, physics: Physics, first_error: np.ndarray, rng: np.random.Generator) -> Episode:
    """Half of each measurement's error is the first one's, and half is fresh. Nothing but the funnel's laws steers."""
    task = law.task
    tree = law.tree
    whole = law.task.whole
    place = Place()
    episode = Episode()
    readings = round(task.step_length / task.period)
    error = first_error
    expected = None
    for count in range(readings * len(tree.z)):
        grip = physics.grip
        x = whole.observe(physics.pose, physics.rates, grip)
        z = task.reduce(x, grip)
        has_reached = whole.reached(x, 0)
        if expected is not None and count % readings == 0:
            node = tree.next[place.node]
            episode.drifts.append((z - expected) / task.step_length)
            episode.has_stayed &= bool((tree.faces_of(node) @ (z - tree.z[node]) <= 1).all())
            has_reached |= node == GOAL
        if has_reached:
            is_touching = whole.gaps(x, grip).max() < 0.003
            episode.has_arrived = is_touching and all(limit.holds() for limit in task.goal(z))
            break
        if (lead := law.lead(place, count * task.period, z + error)) is None:
            break
        expected = (z if expected is None or count % readings == 0 else expected) + task.period * task.dynamics(z, lead)
        physics.command(grip + lead)
        physics.step(round(task.period / TIMESTEP))
        error = (first_error + tree.error * rng.uniform(-1, 1, len(z))) / 2
    return episode


def _place(physics: Physics, task: Any, z: np.ndarray, gaps: np.ndarray) -> None:
    whole = task.whole
    x = task.expand(z)
    if isinstance(whole, Flip):
        pose = np.r_[whole.centre(x), z[0]]
        grip = np.r_[pose[:2] + rotate(z[0], -z[1], gaps[0]), z[2], x[7] + gaps[0] * np.cos(z[2] - z[0]) + gaps[1]]
    elif isinstance(whole, Pivot):
        pose = np.r_[rotate(z[0], whole.width / 2, whole.height / 2), z[0]]
        grip = replace(whole, touch=z[1] / whole.height).grip(x, np.zeros(3), -gaps[0])
    else:
        pose = z[:3]
        grip = whole.grip(x, np.zeros(0), -gaps[0])
    physics.data.qpos[:2] = pose[:2]
    physics.theta = pose[2]
    physics.data.qpos[3:7] = np.cos(pose[2] / 2), 0, 0, np.sin(pose[2] / 2)
    physics.place_robot(grip)
    mujoco.mj_forward(physics.model, physics.data)


def try_out(law: ServoLaw, physics: Physics, starts: int, seed: int) -> list[Episode]:
    rng = np.random.default_rng(seed)
    return [
        run(law, physics, error, rng) for _, error in zip(range(starts), draw_starts(law, physics, rng), strict=False)
    ]


def count_certified(name: str, seed: int) -> np.ndarray:
    """Of one undisturbed run of the graph: the decisions that are certified, that track in contact, and that probe."""
    with tempfile.TemporaryDirectory() as folder:
        entries = launch.read(name, ["logger.exclude=[camera/frame]"], path := Path(folder) / "run.mcap")
        graph = launch.resolve(entries, "sim", seed)
        asyncio.run(launch.launch(lambda: graph, Options(single_process=True)))
        decisions = [message.value for message in Recording(path).messages("tracker/decision")]
    touching = [it for it in decisions if it["mode"] == 0 and it["branch"] != "goal"]
    probing = sum(it["branch"] == "probe" for it in touching)
    return np.array([sum(it["certified"] for it in touching), len(touching) - probing, probing])


def main(task: str, starts: int = 1000, seed: int = 1, gains: bool = True, runs: int = 20) -> None:
    """The bounds were chosen on seed 0."""
    plan = make_plan(task)
    if not isinstance(plan, PathPlan) or not (servoed := plan.servo_model) or not plan.tree:
        raise typer.BadParameter("this plan has no certificate for position servos")
    episodes = try_out(ServoLaw(servoed, plan.tree, gains), build_physics(task), starts, seed)
    stayed = sum(it.has_stayed for it in episodes)
    arrived = sum(it.has_arrived for it in episodes)
    print(f"{starts} starts inside the certified set: {stayed} stay in the funnel, {arrived} reach the goal")
    shares = np.abs([drift for it in episodes for drift in it.drifts]) / plan.tree.disturbance
    print(f"{len(shares)} steps: {(shares <= 1).all(axis=1).mean():.2%} keep within the bounds on disturbance")
    print(
        "the worst, as shares of them:",
        *(f"{name} {worst:.2f}" for name, worst in zip(servoed.states, shares.max(0), strict=True)),
    )
    if runs:
        certified, tracking, probing = np.sum([count_certified(task, 100 * seed + k) for k in range(runs)], axis=0)
        print(f"{runs} runs of the graph: {certified} of {tracking} decisions in contact are certified", end="")
        print(f", and {probing} more still feel for the object" if probing else "")


if __name__ == "__main__":
    typer.run(main)

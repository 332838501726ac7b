"""The certificate of `carrot`, `pivot` or `push`, tried in MuJoCo: `python -m` this module, with the task's name."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import typer

from ...actors.sim.physics import TIMESTEP, Physics, mujoco
from ...actors.sim.world import World
from ...control import make_plan
from ...control.contact.scene import PERIOD
from ...control.funnel.servo_funnel import SAMPLE
from ...control.plans.plan import PathPlan
from ...control.tracking.servo_law import Place, ServoLaw
from ...runtime.loading.actors import load_class
from ...runtime.problems import Where
from .. import launch


@dataclass
class Episode:
    has_stayed: bool = True  # the true state was in its polytope at every reading
    has_arrived: bool = False


def build_physics(name: str) -> Physics:
    """As the shipped graph of that name has it."""
    spec = launch.resolve(launch.read(name)).actors["world"]
    world = load_class(spec.use, World, None, Where("world"))()
    vars(world).update(spec.params)
    return world.build(0.0)


def draw_starts(law: ServoLaw, physics: Physics, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Set the physics to each start, at rest, and yield the error with which it is measured.

    The measured state is uniform in the entry at a random phase, with gaps up to the widest that count as contact.
    """
    task = law.task
    funnel = law.funnel
    home = physics.save()
    corners = physics.solid.shape.outline @ [1, 1j]
    count = len(funnel.entry)
    while True:
        centre = funnel.centre(SAMPLE * rng.integers(funnel.entries))[:count]
        error = task.envelope.error * rng.uniform(-1, 1, count)
        true = centre + funnel.entry * rng.uniform(-1, 1, count) - error
        gaps = rng.uniform(0, task.envelope.touching, len(task.contacts))
        physics.restore(home)
        _place(physics, *np.split(task.arrange(true, gaps, corners), [3]))
        if funnel.entry_phase(task.reduce(physics.pose, physics.grip) + error) is not None:
            yield error


def run(law: ServoLaw, physics: Physics, first_error: np.ndarray, rng: np.random.Generator) -> Episode:
    """Half of each measurement's error is the first one's, and half is fresh. Nothing but the funnel's law steers."""
    task = law.task
    place = Place()
    episode = Episode()
    error = first_error
    for time in np.arange(0, law.funnel.seconds, PERIOD).tolist():
        grip = physics.grip
        true = task.reduce(physics.pose, grip)
        episode.has_arrived = all(limit.holds() for limit in task.arrival(true))
        if episode.has_arrived:
            break
        # It joins the motion once only, at its first reading.
        lead = law.lead(place, time, true + error, grip, is_touching=time == 0, is_trusted=True)
        if lead is None or place.leads is None:
            episode.has_stayed = False
            break
        place.read_at = time
        episode.has_stayed &= law.funnel.gauge(time - place.since, np.concatenate([true, place.leads])) <= 1
        physics.command(grip + lead)
        physics.step(round(PERIOD / TIMESTEP))
        error = (first_error + task.envelope.error * rng.uniform(-1, 1, len(true))) / 2
    return episode


def _place(physics: Physics, pose: np.ndarray, grip: np.ndarray) -> None:
    x, y, theta = pose
    physics.data.qpos[:2] = x, y
    physics.data.qpos[3:7] = np.cos(theta / 2), 0, 0, np.sin(theta / 2)
    physics.theta = theta
    physics.place_robot(grip)
    mujoco.mj_forward(physics.model, physics.data)


def try_out(law: ServoLaw, physics: Physics, starts: int, seed: int) -> list[Episode]:
    rng = np.random.default_rng(seed)
    errors = draw_starts(law, physics, rng)
    return [run(law, physics, next(errors), rng) for _ in range(starts)]


def main(task: str, starts: int = 1000, seed: int = 1, gains: bool = True) -> None:
    plan = make_plan(task)
    law = plan.policy("funnel" if gains else "feedforward").law if isinstance(plan, PathPlan) else None
    if not isinstance(law, ServoLaw):
        raise typer.BadParameter("this plan has no certificate for position servos")
    episodes = try_out(law, build_physics(task), starts, seed)
    stayed = sum(it.has_stayed for it in episodes)
    arrived = sum(it.has_arrived for it in episodes)
    print(f"{starts} starts in the funnel's entry: {stayed} stay in the funnel, {arrived} reach the goal")


if __name__ == "__main__":
    typer.run(main)

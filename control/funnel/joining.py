"""Rollouts of a task's motion in its scene. Each world joins the motion at a phase of its own, as a tracker does."""

from math import ceil
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from ..contact.geometry import Edges
from ..contact.model import Model, Physical
from ..contact.scene import NODE
from ..limits import Array, Limit
from .enclosing import is_outside
from .servo_funnel import SAMPLE, SAMPLES, ServoFunnel
from .staged import SERVO_ERROR, StagedTask
from .worlds import Errors, Servos, Worlds, in_box

BATCH = 128  # Only this one shape is compiled.

Nest = TypeVar("Nest")


class Rollouts(NamedTuple):
    """The first axis of each field is the world."""

    deviations: np.ndarray  # of the true z from the centre, at each sample of the motion. NaN before it is joined.
    faults: np.ndarray  # in words, and empty where the motion kept its limits and arrived

    def at_node(self, step: int) -> np.ndarray:
        """Return the deviations while the polytope of a step holds. Steps are counted from the start."""
        return self.deviations[:, step * SAMPLES : (step + 1) * SAMPLES]

    def escapes(self, funnel: ServoFunnel) -> np.ndarray:
        """Say of each rollout whether it is ever outside its polytope."""
        nodes = range(len(funnel.tree.z))
        steps = [is_outside(funnel.tree, nodes[-1 - step], np.nan_to_num(self.at_node(step))) for step in nodes]
        return np.hstack(steps).max(axis=1)


class Stage:
    """A task in its scene."""

    def __init__(self, task: StagedTask) -> None:
        self.task = task
        self.scene = task.stage()
        self.model = Model.of(self.scene)
        self.servos = len(self.scene.top_speeds)

    def z(self, states: np.ndarray) -> np.ndarray:
        """Return the funnel's state for each of the loop's, which are rows."""
        pose, grip, target = np.split(states.T, [3, 3 + self.servos])
        return np.concatenate([self.task.reduce(pose, grip), target - grip]).T

    def state(self, z: np.ndarray, gaps: np.ndarray | None = None, corners: np.ndarray | None = None) -> np.ndarray:
        """Return a state of the loop that has this z. By default, its contacts are closed and its object as planned."""
        gaps = np.zeros(len(self.task.contacts)) if gaps is None else gaps
        placed = self.task.arrange(z[: -self.servos], gaps, self.model.outline.start if corners is None else corners)
        return np.concatenate([placed, placed[3:] + z[-self.servos :]])

    def after(self, physical: Physical, z: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return where each row of z is one node later, in one world, with its targets at its row of `u`."""
        states = np.array([self.state(each) for each in z])
        models, physicals = _stacked([(self.model, physical)] * BATCH)
        found = []
        for first in range(0, len(z), BATCH):
            chosen = (first + np.arange(BATCH)) % len(z)
            worlds = self._worlds(models, physicals, states[chosen])
            for _ in range(SAMPLES):
                worlds.move(u[chosen])
            found.append(self.z(worlds.z))
        return np.concatenate(found)[: len(z)]

    def roll_out(self, funnel: ServoFunnel, count: int, rng: np.random.Generator, inflate: float = 1.0) -> Rollouts:
        """Run at least `count` worlds from the ranges. They begin in an entry that is `inflate` times as wide."""
        batches = [self._batch(funnel, rng, inflate) for _ in range(ceil(count / BATCH))]
        return Rollouts(*(np.concatenate(field) for field in zip(*batches, strict=True)))

    def _batch(self, funnel: ServoFunnel, rng: np.random.Generator, inflate: float) -> Rollouts:
        envelope = self.task.envelope
        last = round(funnel.seconds / SAMPLE)
        firsts = np.maximum(rng.integers(-funnel.entries // 4, funnel.entries, BATCH), 0)  # Most episodes begin early.
        errors = Errors(np.array(envelope.error), BATCH, rng)
        measured = funnel.centre(firsts * SAMPLE)
        measured[:, : -self.servos] += in_box(inflate * funnel.entry, BATCH, rng)
        true = measured - errors.added_to(0 * measured)
        gaps = envelope.touching / 2 * (1 + in_box(np.ones(len(self.task.contacts)), BATCH, rng))
        models, physical = self._drawn(rng)
        starts = np.array(list(map(self.state, true, gaps, models.outline.start)))
        worlds = self._worlds(models, physical, starts)

        # These go by each world's own time, and stand still once its motion is over.
        samples = np.minimum(firsts + np.arange(last + 1 - firsts.min())[:, None], last)
        states = [starts]
        forces = np.zeros(BATCH)
        widest_gaps = np.zeros(BATCH)
        for sample in samples[:-1]:
            worlds.move(funnel.velocity(sample * SAMPLE, measured))
            goes_on = sample < last
            states.append(np.where(goes_on[:, None], worlds.z, states[-1]))
            forces = np.where(goes_on, worlds.peak_forces, forces)
            widest_gaps = np.maximum(widest_gaps, goes_on * worlds.gaps.max(axis=1))
            measured = errors.added_to(self.z(worlds.z))

        history = np.array(states)
        z = self.z(history)
        deviations = np.full((BATCH, last + 1, z.shape[-1]), np.nan)
        deviations[np.arange(BATCH), samples] = z - funnel.centre(samples * SAMPLE)
        force = self.scene.servo.force
        arrival = self.task.arrival(np.moveaxis(z[..., : -self.servos], -1, 0))
        checks = [
            (f"a finger presses with more than {force:g} N", forces > force),
            *self._broken_limits(history, is_moving=samples[:-1] < last),
            (f"a contact parts by more than {1000 * envelope.parted:g} mm", widest_gaps > envelope.parted),
            ("the object does not arrive", ~np.all([is_kept(limit) for limit in arrival], axis=0).any(axis=0)),
        ]
        words, failed = zip(*checks, strict=True)
        return Rollouts(deviations, np.select(failed, words, ""))

    def _broken_limits(self, history: np.ndarray, is_moving: np.ndarray) -> list[tuple[str, Array]]:
        """A speed is the mean over a node's time, since a light object jolts whenever a contact sticks or slips."""
        states = np.moveaxis(history[..., : -self.servos], -1, 0)
        earlier = states[:, np.maximum(np.arange(1, len(history)) - SAMPLES, 0)]
        limits = self.task.kept_limits(states[:, 1:], (states[:, 1:] - earlier) / NODE)
        return [(f"it breaks {limit.name!r}", (is_moving & ~is_kept(limit)).any(axis=0)) for limit in limits]

    def _drawn(self, rng: np.random.Generator) -> tuple[Model, Physical]:
        """Return a batch of worlds, each with an object of its own size, and servos of its own."""
        model = self.model
        physical = Physical.drawn(self.scene, 0, BATCH, rng)
        deeper, wider, stiffer, slower = in_box(np.ones(4), BATCH, rng).T
        depths = 1 + self.task.envelope.size * deeper
        widths = 1 + (depths - 1) * (1 + wider) / 2
        corners = model.outline.start
        outlines = np.outer(widths, corners.real) + 1j * np.outer(depths, corners.imag)
        models = _stacked([model._replace(outline=Edges.of([outline])) for outline in outlines])
        models = models._replace(
            stiffness=model.stiffness * (1 + SERVO_ERROR * stiffer), lag=model.lag * (1 + SERVO_ERROR * slower)
        )
        return models, physical._replace(centre=widths * physical.centre.real + 1j * depths * physical.centre.imag)

    def _worlds(self, models: Model, physical: Physical, states: np.ndarray) -> Worlds:
        servos = Servos(self.scene.servo.delay, most_feedback=1.0, top_speeds=self.scene.top_speeds)
        return Worlds(models, physical, servos, states, SAMPLE, substeps=1)


def is_kept(limit: Limit) -> np.ndarray:
    """Say of each of a limit's values whether it is within the bounds, with the tolerance allowed."""
    return (limit.low - limit.tolerance <= limit.value) & (limit.value <= limit.high + limit.tolerance)


def _stacked(trees: list[Nest]) -> Nest:
    """Return one nest of named tuples, whose fields have a leading axis."""
    return jax.tree.map(lambda *fields: np.array(fields), *trees)

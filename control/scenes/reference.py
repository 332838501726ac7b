"""A move in time: the fingers touch, press, carry the object along its legs, ease off and withdraw."""

from itertools import pairwise
from math import ceil, pi
from typing import NamedTuple

import numpy as np
import shapely

from ..contact.geometry import as_pairs, as_points, dot, rotation
from ..contact.model import coordinates
from ..contact.scene import NODE, PERIOD
from .forces import finger_forces
from .moves import Leg, Move
from .rim import CLEARANCE, Rim, Touch
from .workspace import Workspace

# An object on a table forgives more haste than one that may topple.
GENTLE = {"top": 1.0, "side": 0.5}  # of the speed in contact: that at which a finger comes in, and its force changes
RAMP = {"top": 1, "side": 2}  # nodes in which the object gets up to speed
RESTING = {"top": 1, "side": 2}  # nodes at a stroke's end, in which nothing moves
CORNER_SPEED = {"top": 2.0, "side": 1.0}  # the most at which the object's corners move, in speeds in contact
NO_CHANGE = 0.1  # of a node's travel: a change of force that needs no node of its own
WAYS_OUT = 32  # directions in which a finger may leave a falling object


class Reference(NamedTuple):
    z: np.ndarray  # at each node: the object's pose, each finger's position, and each finger's target
    touching: range  # the steps in which the fingers press


class _Keys(NamedTuple):
    """Nodes of a reference. The fingers and their forces are complex, with a column for each."""

    poses: np.ndarray
    fingers: np.ndarray
    forces: np.ndarray

    def at(self, index: int) -> "_Keys":
        return _Keys(*(field[[index]] for field in self))

    def sampled(self, positions: np.ndarray, wanted: np.ndarray) -> "_Keys":
        return _Keys(*(np.column_stack([np.interp(wanted, positions, column) for column in field.T]) for field in self))


def reference(space: Workspace, rims: list[Rim], move: Move, fingers: np.ndarray, squeeze: float) -> Reference | None:
    """Return None if a finger has no room. `fingers` is where they are now: those that take no part stay near there."""
    idle = _parked(space, rims, move, fingers)
    if idle is None:
        return None
    legs = [_timed(space, _along(space, rims, move, leg, idle, squeeze)) for leg in move.legs]
    first = legs[0].at(0)._replace(forces=0 * legs[0].forces[:1])
    last = legs[-1].at(-1)._replace(forces=0 * first.forces)
    way_in = _standoffs(space, rims, move, move.start)
    way_out = _standoffs(space, rims, move, last.poses[0]) if move.fall is None else _escapes(space, rims, move)
    if way_out is None:
        return None

    view = space.scene.view
    approach = _ramp(space, first._replace(fingers=first.fingers + way_in), first, GENTLE[view])
    pressed = []
    for before, leg in pairwise([first, *legs]):
        pressed += [_ramp(space, before.at(-1), leg.at(0), GENTLE[view]), _Keys(*(field[:-1] for field in leg))]
    pressed.append(_ramp(space, legs[-1].at(-1), last, 1.0))
    away = last._replace(fingers=last.fingers + way_out)
    parts = [approach, *pressed, _ramp(space, last, away, 1.0), *[away] * RESTING[view]]
    keys = _Keys(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))

    servo = space.scene.servo
    rates = np.gradient(keys.fingers, NODE, axis=0)
    rates[0] = 0
    targets = keys.fingers + keys.forces / servo.stiffness + (servo.lag + servo.delay - PERIOD / 2) * rates
    begins = len(approach.poses)
    touching = range(begins, begins + sum(len(part.poses) for part in pressed))
    return Reference(np.hstack([keys.poses, as_pairs(keys.fingers), as_pairs(targets)]), touching)


def _touches(rims: list[Rim], move: Move, poses: np.ndarray) -> dict[int, Touch]:
    turn = poses[..., 2] - move.start[2]
    return {
        finger: rims[finger].touch(rims[finger].rolled(place, turn)).at(poses) for finger, place in move.places.items()
    }


def _along(space: Workspace, rims: list[Rim], move: Move, leg: Leg, idle: np.ndarray, squeeze: float) -> _Keys:
    """Return a key at each pose of a leg."""
    active = list(move.places)
    fingers = np.tile(idle, (len(leg.poses), 1))
    forces = np.zeros_like(fingers)
    fingers[:, active] = np.column_stack([touch.centre for touch in _touches(rims, move, leg.poses).values()])
    for index, (pose, end) in enumerate(pairwise(leg.poses)):
        touches = _touches(rims, move, pose)
        forces[index, active] = finger_forces(space, pose, end, leg.supports[index], touches, squeeze)
    forces[-1] = forces[-2]
    return _Keys(leg.poses, fingers, forces)


def _timed(space: Workspace, keys: _Keys) -> _Keys:
    """Return a key at each node. Nothing moves faster than the speed in contact, and the leg starts and ends slowly."""
    targets = keys.fingers + keys.forces / space.scene.servo.stiffness
    view = space.scene.view
    of_corners = space.distance(keys.poses[1:], keys.poses[:-1]) / CORNER_SPEED[view]
    steps = np.maximum(np.abs(np.diff(targets, axis=0)).max(axis=1), of_corners)
    lengths = np.r_[0, np.cumsum(steps)]
    count = ceil(lengths[-1] / (space.speed * NODE)) + RAMP[view]
    speeds = np.minimum(np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5, RAMP[view])
    return keys.sampled(lengths, np.r_[0, np.cumsum(speeds)] * lengths[-1] / speeds.sum())


def _ramp(space: Workspace, start: _Keys, end: _Keys, speed_share: float) -> _Keys:
    """Return keys from `start` up to, but without, `end`."""
    change = end.fingers - start.fingers + (end.forces - start.forces) / space.scene.servo.stiffness
    count = ceil(np.abs(change).max() / (speed_share * space.speed * NODE) - NO_CHANGE)
    both = _Keys(*(np.concatenate(fields) for fields in zip(start, end, strict=True)))
    return both.sampled(np.array([0, max(count, 1)]), np.arange(count))


def _standoffs(space: Workspace, rims: list[Rim], move: Move, pose: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(rims), complex)
    for finger, touch in _touches(rims, move, pose).items():
        offsets[finger] = -space.standoff * touch.normal
    return offsets


def _escapes(space: Workspace, rims: list[Rim], move: Move) -> np.ndarray | None:
    """Return the shortest straight way for each finger out of the path of the falling object."""
    assert move.fall is not None
    swept = space.swept(move.fall)
    directions = rotation(np.arange(WAYS_OUT) * 2 * pi / WAYS_OUT)
    lengths = np.arange(space.standoff, 3 * space.size, space.standoff / 2)
    offsets = np.zeros(len(rims), complex)
    for finger, touch in _touches(rims, move, move.fall[0]).items():
        rim = rims[finger]
        points = touch.centre + np.outer(directions, lengths)
        outward = -dot(directions, touch.normal)[:, None]
        is_reachable = np.logical_and.accumulate(rim.is_clear(points), axis=1) & (outward > 0.05)
        is_safe = shapely.distance(swept, shapely.points(coordinates(points))) > rim.radius + space.standoff
        costs = np.where(is_reachable & is_safe, lengths * (2 - outward), np.inf)
        if not np.isfinite(costs.min()):
            return None
        offsets[finger] = points.flat[costs.argmin()] - touch.centre
    return offsets


def _parked(space: Workspace, rims: list[Rim], move: Move, fingers: np.ndarray) -> np.ndarray | None:
    """Return the nearest place for each idle finger that is out of the way of the object and of the other fingers."""
    places = as_points(fingers)
    idle = [finger for finger in range(len(rims)) if finger not in move.places]
    if not idle:
        return places
    poses = np.vstack([*(leg.poses for leg in move.legs), *([] if move.fall is None else [move.fall])])
    room = 2 * max(rim.radius for rim in rims) + 3 * space.standoff
    in_the_way = space.swept(poses).buffer(room)
    offsets = np.outer(np.arange(0, 6 * space.size, room / 2), rotation(np.arange(16) * pi / 8)).ravel()
    for finger in idle:
        rim = rims[finger]
        points = np.asarray(shapely.points(coordinates(places[finger] + offsets)))
        is_free = ~shapely.dwithin(in_the_way, points, rim.radius)
        is_free &= ~shapely.dwithin(space.fixed, points, rim.radius + 3 * CLEARANCE)
        if not is_free.any():
            return None
        places[finger] += offsets[is_free.argmax()]
        in_the_way = shapely.union(in_the_way, shapely.buffer(points[is_free.argmax()], rim.radius + space.standoff))
    return places

"""Poses in which the object stays by itself."""

from math import pi

import numpy as np
from scipy.optimize import nnls

from ..contact.geometry import position, rotation, wrench
from ..contact.model import rings
from ..contact.scene import Scene, wrap
from ..contact.step import step
from .workspace import Workspace

CLOSED = 5e-5  # metres: the gap up to which a planned contact counts as closed
FALL_STEP = 0.025  # seconds
LONGEST_FALL = 2.0  # seconds
STILL = 1e-3  # m/s of the furthest corner
SEATING_STEPS = 4  # enough to close or to undo the error of a measurement
AWAY = 100.0  # metres: where the fingers are put, so that they touch nothing
MOST_PLACES = 40  # along each edge, at which a goal with a free x is tried
STEEPEST = pi / 3  # the slope of an edge on which the object may be put down


def is_rest(space: Workspace, pose: np.ndarray, slack: float = CLOSED) -> bool:
    """Say whether the contacts within `slack` can bear the object's weight, at the lowest friction."""
    if space.scene.view == "top":
        return True
    contacts = space.contacts(pose)
    contacts = contacts.take(contacts.gap < slack)
    if not len(contacts.gap):
        return False
    friction = np.array([body.friction.low for body in space.scene.fixed])[contacts.body]
    edges = contacts.normal * (1 + 1j * np.outer([-1, 1], friction))
    wrenches = wrench(edges, (contacts.point - position(pose)) / space.size).reshape(-1, 3)
    return nnls(wrenches.T, np.array([0.0, 1.0, 0.0]))[1] < 1e-6


def fall(space: Workspace, pose: np.ndarray) -> np.ndarray | None:
    """Return the poses through which the object passes when it is let go, or None if it does not come to rest."""
    poses = [pose]
    velocity = np.zeros(3)
    for _ in range(round(LONGEST_FALL / FALL_STEP)):
        pose, velocity = _step_alone(space, pose, velocity)
        poses.append(pose)
        if space.distance(velocity, 0 * velocity) < STILL and is_rest(space, pose):
            return np.array(poses)
    return None


def seated(space: Workspace, pose: np.ndarray) -> np.ndarray:
    """Return a measured pose, moved out of the fixed bodies and down onto those that bear it."""
    for _ in range(SEATING_STEPS):
        pose = _step_alone(space, pose, np.zeros(3))[0]
    return pose


def goal_rests(space: Workspace) -> np.ndarray:
    """Return poses of a side view that meet the goal, in which the object lies with a face on a fixed edge."""
    poses = _placements(space)
    poses = poses[space.goal_share(poses) <= 1]
    poses = poses[~space.overlaps(poses)]
    return poses[[is_rest(space, pose) for pose in poses]]


def start_fault(scene: Scene) -> str | None:
    """Say why the object cannot rest at the start. It may rock a little, as a round one does."""
    space = Workspace(scene)
    start = space.centred(np.array(scene.start))
    if is_rest(space, start, slack=2 * scene.error.position + 4 * CLOSED):
        return None
    poses = fall(space, start)
    if poses is not None and space.distance(poses[-1], start) < space.size / 4:
        return None
    return "the object does not rest there: it would fall, slide or topple. Put it down on a fixed body."


def goal_fault(scene: Scene) -> str | None:
    """Say why the object cannot rest at the goal."""
    space = Workspace(scene)
    goal = scene.goal
    if scene.view == "top":
        if goal.x is None or goal.y is None or not space.overlaps(_nearby_goals(space)).all():
            return None
        return "the object would be inside a fixed body there. Move the goal, or widen its tolerance."
    if len(goal_rests(space)) or _may_lean(space):
        return None
    return (
        "the object cannot rest there: no pose within the tolerance has it supported. Move the goal, or free an axis."
    )


def _step_alone(space: Workspace, pose: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fingers = np.full(2 * len(space.scene.fingers), AWAY)
    stepped = step(space.model, space.nominal, np.concatenate([pose, fingers]), velocity, fingers, FALL_STEP)
    return stepped.x[:3], stepped.velocity


def _placements(space: Workspace, angles: np.ndarray | None = None) -> np.ndarray:
    """Return poses at the goal's x, or else all along, in which the object touches the line of an edge from above.

    The angles are those that lay a face of its hull on the edge, unless they are given.
    """
    goal = space.scene.goal
    hull = rings(space.outline.convex_hull)[0]
    faces = np.angle(np.roll(hull, -1) - hull)
    poses = [np.zeros((0, 3))]
    for start, direction, length in zip(*space.model.fixed[:3], strict=True):
        if abs(np.angle(-direction)) > STEEPEST:
            continue
        for angle in wrap(np.angle(-direction) - faces) if angles is None else angles:
            if goal.theta is not None and abs(wrap(angle - goal.theta)) > space.scene.tolerance.angle:
                continue
            if goal.x is None:
                x = np.real(start + direction * np.linspace(0, length, MOST_PLACES))
            else:
                shifts = space.scene.tolerance.position * np.array([0, -0.25, 0.25, -0.5, 0.5, -0.9, 0.9])
                x = goal.x + np.real(rotation(angle) * space.origin) + shifts
            slope = direction.imag / direction.real
            turned = rotation(angle) * hull
            y = start.imag + slope * (x - start.real) + np.max(slope * turned.real - turned.imag)
            poses.append(np.column_stack([x, y, np.full(len(x), angle)]))
    return np.concatenate(poses)


def _may_lean(space: Workspace) -> bool:
    """Say whether the object may rest at the goal on corners alone, such as between a floor and a wall."""
    scene = space.scene
    if scene.goal.theta is None:
        return False
    poses = _placements(space, np.array([scene.goal.theta]))
    if scene.goal.x is not None and scene.goal.y is not None:
        poses = np.vstack([poses, _nearby_goals(space)])
    poses = poses[(space.goal_share(poses) <= 1) & ~space.overlaps(poses)]
    for pose in poses:
        contacts = space.contacts(pose)
        for_free_x = space.size * (scene.goal.x is None)
        slack = scene.tolerance.position + for_free_x
        normals = contacts.normal[contacts.gap < slack]
        is_in_a_corner = len(normals) and np.ptp(np.angle(normals / normals[0])) > 4 * scene.tolerance.angle
        if is_in_a_corner and is_rest(space, pose, slack):
            return True
    return False


def _nearby_goals(space: Workspace) -> np.ndarray:
    """Return poses that are spread over the tolerance of a goal which has an x and a y."""
    scene = space.scene
    goal = scene.goal
    shifts = scene.tolerance.position * np.outer([0, 0.5, 0.99], rotation(np.arange(8) * pi / 4)).ravel()
    if goal.theta is None:
        angles = np.linspace(-pi, pi, 72, endpoint=False)
    else:
        angles = goal.theta + scene.tolerance.angle * np.array([0, -0.99, 0.99])
    own = [(goal.x + shift.real, goal.y + shift.imag, angle) for shift in shifts for angle in angles]
    return space.centred(np.array(own))

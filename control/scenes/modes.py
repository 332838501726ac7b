"""The ways in which the object can move while it keeps touching the fixed bodies, seen from the side.

A mode leaves it one freedom: it turns about a contact that sticks, or it slides on two contacts. Sliding along a floor
is of the second kind, and so is tipping up between a floor and a wall.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..contact.geometry import APART, Contacts, dot, position, rotation, wrench
from .moves import Supports
from .rests import CLOSED
from .workspace import Workspace

LONGEST_TURN = 0.1  # radians in one step
STATION = 1 / 3  # of the object's size. Slides stop at multiples of this, so that different ways meet in one pose.
SIMILAR = 0.85  # the cosine between two twists of which the second carries on the first
PAST_A_CORNER = 1e-3  # metres
SHORTEST = 1e-5  # metres: a step that is shorter than this leads nowhere


class Mode(NamedTuple):
    twist: np.ndarray  # scaled so that the furthest corner moves by about 1
    contacts: tuple[int, ...]  # the one about which it turns, or the two on which it slides

    @property
    def is_straight(self) -> bool:
        return abs(position(self.twist)) > 0.9999


class Stride(NamedTuple):
    """One step along a mode."""

    mode: Mode
    supports: Supports
    end: np.ndarray


def modes(space: Workspace, pose: np.ndarray, contacts: Contacts) -> list[Mode]:
    """Return the modes that drive no closed contact into the other body."""
    closed = np.flatnonzero(contacts.gap < CLOSED)
    arms = contacts.point[closed] - position(pose)
    rows = wrench(contacts.normal[closed], arms)
    candidates: list[tuple[np.ndarray, tuple[int, ...]]] = []
    for arm, index in zip(arms, closed, strict=True):
        candidates.append((np.array([arm.imag, -arm.real, 1]), (int(index),)))
    for first, second in combinations(range(len(closed)), 2):
        candidates.append((np.cross(rows[first], rows[second]), (int(closed[first]), int(closed[second]))))

    found: list[Mode] = []
    for twist, indices in candidates:
        length = np.linalg.norm(twist * space.pose_scale)
        if length < SHORTEST:
            continue
        for sign in (1, -1):
            mode = Mode(sign * twist / length, indices)
            is_new = all(likeness(space, mode, other) < 1 - 1e-6 for other in found)
            if is_new and ((rows @ mode.twist).min() > -1e-3 or _clears_a_corner(space, pose, mode)):
                found.append(mode)
    return found


def _clears_a_corner(space: Workspace, pose: np.ndarray, mode: Mode) -> bool:
    """Say whether a slide is blocked only by the very end of an edge, as at the top of a ramp."""
    if not mode.is_straight:
        return False
    after = space.contacts(pose + PAST_A_CORNER * mode.twist)
    return bool(after.gap.min() > -CLOSED / 2)


def likeness(space: Workspace, mode: Mode, other: Mode) -> float:
    """Return the cosine between two modes of one kind, and 0 between a turn about a contact and a slide."""
    is_same_kind = len(mode.contacts) == len(other.contacts)
    return is_same_kind * float((mode.twist * space.pose_scale) @ (other.twist * space.pose_scale))


def follow(space: Workspace, pose: np.ndarray, mode: Mode) -> Iterator[Stride]:
    """Go along a mode until a new contact blocks it, or one of its own is lost. It rolls on from corner to corner."""
    contacts = space.contacts(pose)
    while True:
        end, after = _advance(space, pose, mode, contacts)
        if space.distance(end, pose) < SHORTEST or space.overlaps(end):
            return
        yield Stride(mode, _supports(pose, end, contacts, after), end)
        pose = end
        contacts = after
        ranked = [(likeness(space, mode, each), each) for each in modes(space, pose, contacts)]
        cosine, mode = max(ranked, key=lambda pair: pair[0], default=(0, mode))
        if cosine < SIMILAR:
            return


def screw(poses: np.ndarray, twists: np.ndarray) -> np.ndarray:
    """Return where each twist takes a pose, if it is held in the object's frame. It is given in the scene's axes."""
    turn = twists[..., 2]
    chord = position(twists) * rotation(turn / 2) * np.sinc(turn / (2 * np.pi))
    return poses + np.stack([chord.real, chord.imag, turn], axis=-1)


def _advance(space: Workspace, pose: np.ndarray, mode: Mode, contacts: Contacts) -> tuple[np.ndarray, Contacts]:
    """Take one step, but no further than to a new contact. Return the pose and its contacts."""
    length = _step_length(space, pose, mode)
    closing = -wrench(contacts.normal, contacts.point - position(pose)) @ mode.twist
    is_ahead = (contacts.gap >= CLOSED) & (contacts.gap < closing * length)
    kept = list(mode.contacts)
    if is_ahead.any():
        lengths = np.where(is_ahead, contacts.gap / np.maximum(closing, 1e-9), np.inf)
        length = lengths.min()
        kept.append(int(lengths.argmin()))

    end = screw(pose, length * mode.twist)
    after = space.contacts(end)
    for _ in range(3):  # Newton's method closes the contacts that the straight step left open or too deep.
        wrong = [index for index in {*kept, *np.flatnonzero(after.gap < -CLOSED)} if after.gap[index] < APART]
        if not wrong or np.abs(after.gap[wrong]).max() < CLOSED / 4:
            break
        rows = wrench(after.normal[wrong], after.point[wrong] - position(end)) / space.pose_scale
        end = end - np.linalg.lstsq(rows, after.gap[wrong], rcond=1e-4)[0] / space.pose_scale
        after = space.contacts(end)
    return end, after


def _step_length(space: Workspace, pose: np.ndarray, mode: Mode) -> float:
    """A straight slide stops at the next station, and wherever it meets one of the goal's coordinates."""
    spacing = STATION * space.size
    if not mode.is_straight:
        return min(LONGEST_TURN / abs(mode.twist[2]), spacing)
    stops = [spacing - (pose[:2] @ mode.twist[:2] + spacing / 10) % spacing + spacing / 10]
    for miss, rate in zip(space.goal_miss(pose)[:2], mode.twist[:2], strict=True):
        if abs(rate) > 0.05 and -miss / rate > 10 * CLOSED:
            stops.append(-miss / rate)
    return float(min(stops))


def _supports(pose: np.ndarray, end: np.ndarray, before: Contacts, after: Contacts) -> Supports:
    stays = (before.gap < CLOSED) & ((after.gap < CLOSED) | (after.gap == APART))
    contacts = before.take(stays)
    arm = contacts.point - position(pose)
    moved = position(end) + rotation(end[2] - pose[2]) * arm - contacts.point
    slip = dot(moved, 1j * contacts.normal)
    is_sliding = np.abs(slip) > 0.02 * np.abs(position(end - pose))
    return Supports(arm, contacts.normal, contacts.body, np.sign(slip) * is_sliding)

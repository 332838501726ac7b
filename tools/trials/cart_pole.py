"""What the cart-pole's tree is worth, on the world's plant and fresh starts: `python -m` this module."""

import itertools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer
from scipy import linalg

from ...actors.sim.cart_pole import GOAL, PERIOD, TIMEOUT, CartPoleWorld, advance
from ...control import Plan, make_plan
from .paired import paired_test
from .savable import is_savable, small_angle_step

Forces = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from the numbers of the episodes under way, and their states
STIFFNESS = CartPoleWorld.stiffness


def run(starts: np.ndarray, forces: Forces, seed: int) -> np.ndarray:
    """Which episodes succeed. They run side by side, with the world's errors and disturbances."""
    rng = np.random.default_rng(seed)
    states = starts.copy()
    going = np.arange(len(starts))
    saved = np.zeros(len(starts), bool)
    for _ in range(round(TIMEOUT / PERIOD)):
        error, push = rng.uniform(-1, 1, (2, *starts.shape))[:, going]
        force = forces(going, states[going] + error * CartPoleWorld.error)
        after, is_up = advance(states[going].T, force, STIFFNESS, (push * CartPoleWorld.disturbance).T)
        states[going] = after.T
        saved[going] = is_up & (np.abs(after.T) <= GOAL).all(axis=1)
        if not len(going := going[is_up & ~saved[going]]):
            break
    return saved


class Episodes:
    """A policy for each start, and what was seen of them."""

    def __init__(self, plan: Plan, name: str, count: int) -> None:
        self._policies = [plan.policy(name) for _ in range(count)]
        self.seconds: list[tuple[float, bool]] = []  # of each step, and whether it was certified
        self.was_certified = np.zeros(count, bool)
        self.has_left = np.zeros(count, bool)

    def __call__(self, going: np.ndarray, states: np.ndarray) -> np.ndarray:
        forces = []
        for k, state in zip(going, states, strict=True):
            began = time.thread_time()
            step = self._policies[k].step(state)
            self.seconds.append((time.thread_time() - began, step.certified))
            self.has_left[k] |= self.was_certified[k] and not step.certified
            self.was_certified[k] |= step.certified
            forces.append(step.u)
        return np.concatenate(forces)


def best_lqr(starts: np.ndarray, seed: int) -> np.ndarray:
    """Of 27, chosen on these very starts."""
    step = small_angle_step(STIFFNESS)
    results = []
    A = step[:, :4]
    B = step[:, 4:5]
    for position, speed, effort in itertools.product((0.1, 1, 10), (0.1, 1, 10), (0.01, 0.1, 1)):
        S = linalg.solve_discrete_are(A, B, np.diag([position, 1, speed, 1]), [[effort]])
        gain = -np.linalg.solve(effort + B.T @ S @ B, B.T @ S @ A)[0]
        results.append(run(starts, lambda _, states, gain=gain: states @ gain, seed))
    return max(results, key=np.sum)


def main(starts: int = 500, covered: int = 1000, seed: int = 2, file: Path | None = None) -> None:
    """The tree is grown from seed 0, and its size was chosen on seed 1."""
    plan = Plan.load(file) if file else make_plan("cart-pole")
    rng = np.random.default_rng(seed)
    region = plan.task.starts
    assert region is not None
    drawn = rng.uniform(region.low, region.high, (starts, 4))
    episodes = {name: Episodes(plan, name, starts) for name in ("funnel", "mpc", "feedforward")}
    saved = {name: run(drawn, forces, seed) for name, forces in episodes.items()} | {"best LQR": best_lqr(drawn, seed)}

    without_walls = np.array([is_savable(start, STIFFNESS, walls=False) is True for start in drawn])
    is_shown = without_walls | np.any(list(saved.values()), axis=0)
    answers = [shown or is_savable(start, STIFFNESS, walls=True) for start, shown in zip(drawn, is_shown, strict=True)]
    savable = np.array([answer != "unknown" and bool(answer) for answer in answers])
    with_wall = savable & ~without_walls
    print(f"{starts} starts: {savable.sum()} savable, {with_wall.sum()} by a wall, {answers.count('unknown')} unknown")
    for name, result in (saved | {"covers": np.array([plan.covers(start) for start in drawn])}).items():
        line = f"{name}: {result.sum()} ({result[savable].mean():.1%}), "
        line += f"{result[with_wall].sum()} by a wall ({result[with_wall].mean():.1%})"
        if name in saved and name != "funnel":
            line += ". Only funnel {}, only this {}, p = {:.2g}".format(
                *paired_test(zip(saved["funnel"], result, strict=True))
            )
        print(line)
    seconds, certified = np.transpose(episodes["funnel"].seconds)
    print(f"a step: {1e3 * np.median(seconds):.2f} ms at the median, {1e3 * np.quantile(seconds, 0.99):.2f} at 99%")
    print(f"outside the tree: {1 - certified.mean():.0%} of them, {1e3 * np.median(seconds[certified == 0]):.2f} ms")

    fresh = (rng.uniform(region.low, region.high) for _ in itertools.count())
    inside = np.array(list(itertools.islice(filter(plan.covers, fresh), covered)))
    reached = run(inside, forces := Episodes(plan, "funnel", covered), seed)
    print(f"{covered} covered starts: {reached.sum()} reach the goal, {forces.has_left.sum()} leave the funnel")


if __name__ == "__main__":
    typer.run(main)

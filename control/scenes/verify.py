"""What a scene's certificate promises, and a test of that in fresh worlds."""

import numpy as np

from ..contact.scene import NODE, Scene
from ..funnel.enclosing import is_outside, judge
from ..funnel.verdict import RISK, Verdict
from .stroke import Stroke, entry, is_in_entry
from .workspace import Workspace


def covers(scene: Scene, strokes: list[Stroke], x: np.ndarray) -> bool:
    """Say whether a certified stroke begins at this measured state."""
    space = Workspace(scene)
    return any(stroke.certified and is_in_entry(space, stroke, space.centred(x)[:3]) for stroke in strokes)


def promise(scene: Scene, strokes: list[Stroke]) -> str:
    """Say in words what is certified, and what is not."""
    position, _, angle = entry(Workspace(scene))
    lines = [
        f"A certified stroke begins within {1000 * position:.1f} mm and {angle:.3f} rad of its planned start. In at "
        f"least {1 - RISK:.1%} of the worlds that the scene's ranges and error allow, the contact step then stays in "
        f"its funnel, presses with at most {scene.servo.force:g} N, hits nothing with a finger, and arrives."
    ]
    lines += [f"Stroke {number}: {_standing(stroke)}" for number, stroke in enumerate(strokes, 1)]
    lines.append("Where a stroke ends outside the goal and the next stroke's entry, the policy plans again.")
    return "\n".join(lines)


def verify_strokes(scene: Scene, strokes: list[Stroke], rollouts: int, seed: int, inflate: float = 1.0) -> Verdict:
    """Roll each certified stroke out about `rollouts` times, from an entry that is `inflate` times as wide."""
    from .rollouts import BATCH, Law, roll_out  # They load JAX, which the rest of this file does not need.

    space = Workspace(scene)
    rng = np.random.default_rng([seed, 1])  # The planner's own worlds come from the seed 0.
    verdict = Verdict(0, 0, 0, [])
    for number, stroke in enumerate(strokes, 1):
        if not stroke.certified:
            continue
        law = Law(stroke.z, stroke.tree.u[:0:-1], stroke.tree.K[:0:-1], stroke.trim)
        batches = [roll_out(space, law, stroke.lets_go, stroke.end, rng, inflate) for _ in range(0, rollouts, BATCH)]
        faults = np.concatenate([batch.faults for batch in batches])
        escapes = _escapes(stroke, np.concatenate([batch.z for batch in batches]))
        verdict += judge(f"stroke {number}", faults, escapes)
    return verdict


def _escapes(stroke: Stroke, z: np.ndarray) -> np.ndarray:
    """Say of each rollout whether it is outside a polytope at some certified node."""
    escapes = np.zeros(len(z), bool)
    for step in range(stroke.certified + 1):
        escapes |= is_outside(stroke.tree, stroke.node(step), z[:, step] - stroke.z[step])
    return escapes


def _standing(stroke: Stroke) -> str:
    seconds = f"{stroke.steps * NODE:.1f} s, with up to {stroke.peak_force:.1f} N"
    if stroke.failures:
        return f"{seconds}. It is not certified, since it failed in {stroke.failures} of {stroke.worlds} worlds."
    if stroke.certified == stroke.steps:
        return f"{seconds}. All of it is certified."
    fall = f"A last fall, by {1000 * stroke.drop:.0f} mm, is not."
    return f"{seconds}. Its first {stroke.certified * NODE:.1f} s are certified. {fall}"

import numpy as np
import pytest
from funnelflow.actors.messages import Disturbed, Truth
from funnelflow.actors.sim.referee import Referee
from funnelflow.runtime.testing import Harness
from scipy.spatial.transform import Rotation

RADIUS = 0.036


async def judge(drag=0.0, toss=0.0, yaw=0.0, tilt=0.0, held=(60, 130), shoved=False, end=180):
    """A half-cylinder rolls to `end` degrees. It slides by `drag` on the way, and rises by `toss` once released."""
    angles = np.r_[np.linspace(0, 100, 51), np.linspace(100, end, 41), [end] * 40]
    async with Harness(Referee, timeout=1.3) as referee:
        for k, angle in enumerate(angles):
            theta, is_held = np.radians(angle), bool(k < 70 and held[0] < angle < held[1])
            on_edge = max(theta - np.pi / 2, 0)
            x = -RADIUS * (theta - on_edge + np.sin(on_edge)) + drag * np.clip((k - 10) / 10, 0, 1)
            y = RADIUS * np.cos(on_edge) + toss * (k == 75)
            turn = Rotation.from_euler("zxy", [angle, tilt * (k > 80), yaw * (k > 80)], degrees=True).as_matrix()
            grip, is_shoved = np.array([0, 0, theta, RADIUS]), shoved and 10 <= k <= 21
            if shoved and k == 21:
                await referee.send("disturbed", Disturbed("shove", 0.1, drag))
            motion = float(k < 92)
            truth = Truth(k / 100, theta, np.array([[x, y, 0]]), turn[None], 0, motion, grip, [is_held] * 2, is_shoved)
            await referee.send("truth", truth)
    return referee.result


@pytest.mark.parametrize("story", [{}, {"yaw": 10}, {"yaw": 70}, {"drag": -0.09}, {"drag": 0.2, "shoved": True}])
async def test_an_object_that_was_rolled_over_passes_however_it_is_turned_on_the_table(story):
    result = await judge(**story)
    assert result["ok"]
    assert result["slid"] == pytest.approx(0 if "shoved" in story else abs(story.get("drag", 0)), abs=0.001)


@pytest.mark.parametrize(
    ("story", "failure"),
    [
        ({"drag": 0.11}, "dragged, and lies 11 cm"),
        ({"toss": 0.08}, "flung"),
        ({"end": 540}, "flung"),
        ({"end": -180}, "without being grasped"),
        ({"held": (0, 0)}, "without being grasped"),
        ({"tilt": 5}, "not done"),
        ({"end": 175}, "not done"),
    ],
)
async def test_any_other_end_fails(story, failure):
    result = await judge(**story)
    assert not result["ok"]
    assert failure in result["failure"]

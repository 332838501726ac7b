from dataclasses import replace
from math import degrees, radians
from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.messages import Grip
from funnelflow.actors.scenes.tags import SceneTags
from funnelflow.actors.sim.scene_hand import Hand
from funnelflow.actors.sim.scene_physics import Drawn
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.actors.sim.scene_world import SceneCamera, SceneReferee, SceneWorld
from funnelflow.control.contact.scene import GRAVITY, Goal, wrap
from funnelflow.control.scenes.file import SceneFile, read_scene
from funnelflow.control.scenes.names import shipped_scenes
from funnelflow.control.tracking.carrying import Carrier
from funnelflow.runtime.testing import Harness

PINCH_AND_LIFT = [(-0.114, 0.02, -0.036, 0.02), (-0.108, 0.02, -0.042, 0.02), (-0.108, 0.05, -0.042, 0.05)]


def along(start, *points, stride=0.0008):
    """Yield a target for each 10 ms, along straight lines."""
    for point in points:
        yield from np.linspace(start, point, 2 + int(np.linalg.norm(np.subtract(point, start)) / stride))[1:]
        start = point


def follow(simulation, *points):
    for target in along(simulation.x[3:], *points):
        simulation.step(target)


def changed(name, at, **changes):
    """Return a shipped scene with its first finger elsewhere."""
    scene = read_scene(name)
    return replace(scene, fingers=(replace(scene.fingers[0], at=at), *scene.fingers[1:]), **changes)


def test_each_seed_draws_another_world_from_the_ranges():
    scene = read_scene("gate")
    worlds = [Drawn.of(scene, np.random.default_rng(seed)) for seed in range(200)]
    masses = [world.mass for world in worlds]
    offsets = [np.hypot(*world.centre_of_mass) for world in worlds]
    assert 0.2 <= min(masses) < 0.22
    assert 0.58 < max(masses) <= 0.6
    assert 0.011 < max(offsets) <= 0.012


def test_a_finger_follows_after_the_delay_at_the_top_speed_and_with_the_lag():
    scene = changed("topple", (-0.3, 0.1))
    simulation = Simulation(replace(scene, servo=replace(scene.servo, delay=0.03)))
    for _ in range(3):
        simulation.step(np.array([-0.2, 0.1]))
    assert simulation.x[3] == pytest.approx(-0.3, abs=1e-9)
    for _ in range(30):
        simulation.step(np.array([-0.2, 0.1]))
    assert simulation.x[3] == pytest.approx(-0.3 + 0.2 * (0.3 - 0.035), abs=3e-4)


@pytest.mark.parametrize(("name", "at"), [("ledge", (-0.129, 0.025)), ("around", (-0.234, 0.0))])
def test_a_steady_push_takes_the_drawn_friction_and_weight(name, at):
    simulation = Simulation(changed(name, at), seed=5)
    follow(simulation, np.add(at, (0.025, 0)))
    drawn = simulation.physics.drawn
    friction = drawn.table_friction or drawn.fixed_frictions[1]
    assert simulation.physics.finger_force == pytest.approx(friction * drawn.mass * GRAVITY, rel=0.15)


@pytest.mark.parametrize(("offset", "stays"), [(-0.01, True), (0.01, False)])
def test_the_centre_of_mass_decides_whether_a_book_stays_on_the_edge(offset, stays):
    scene = changed("overhang", (0, 0.1), start=(0.09, 0.006, 0.0))
    simulation = Simulation(replace(scene, object=replace(scene.object, centre_of_mass=(offset, 0.0))))
    for _ in range(30):
        simulation.step(simulation.x[3:])
    assert (abs(simulation.x[2]) < 0.01) == stays


def test_an_object_that_starts_turned_falls_straight_down():
    simulation = Simulation(changed("bracket", (-0.2, 0.2), start=(0.0, 0.2, 1.0)))
    for _ in range(10):
        simulation.step(simulation.x[3:])
    assert simulation.x[:3] == pytest.approx([0, 0.2 - GRAVITY * 0.1**2 / 2, 1.0], abs=6e-4)


def test_a_finger_reaches_into_the_hollow_of_an_outline():
    simulation = Simulation(changed("bracket", (-0.05, 0.05)))
    follow(simulation, (-0.03, 0.03))
    assert simulation.peak_force == 0


def shoved(scene, seed, *points):
    """Return how the first shove changed the object's pose, while the finger goes along the points."""
    simulation = Simulation(scene, seed)
    hand = simulation.hand = replace(Hand.drawn(scene.view, np.random.default_rng(seed)), progress=0.01)
    follow(simulation, *points)
    while hand.is_shoving:
        simulation.step(points[-1])
    return hand.done and simulation.physics.pose - hand.episode.pose


@pytest.mark.parametrize("seed", range(3))
def test_the_hand_slides_and_turns_an_object_on_a_table(seed):
    move = shoved(changed("around", (-0.234, 0.0)), seed, (-0.222, 0))
    assert 0.014 < np.hypot(*move[:2]) < 0.031
    assert 14 < abs(degrees(move[2])) < 26


@pytest.mark.parametrize("seed", range(4))
def test_the_hand_shoves_nothing_off_its_shelf(seed):
    scene = changed("overhang", (0.06, 0.0205), start=(0.066, 0.006, 0.0), goal=Goal(x=0.08))
    assert shoved(scene, seed, (0.06, 0.017), (0.065, 0.017))[0] < -0.014


def test_the_hand_waits_for_a_finger_to_be_at_work():
    assert not shoved(changed("around", (-0.25, 0.0)), 0, (-0.24, 0))


@pytest.mark.parametrize("name", shipped_scenes())
async def test_the_camera_gives_the_start_within_the_scenes_error(name):
    given = SceneFile(Path(name))
    async with (
        Harness(SceneWorld, scene_file=given) as world,
        Harness(SceneCamera, scene_file=given, latency=0.0) as camera,
        Harness(SceneTags, scene_file=given) as tags,
    ):
        await world.advance(0.01)
        await camera.send("scene", world.sent["scene"][0])
        await camera.send("truth", world.sent["truth"][0])
        await tags.send("info", camera.sent["info"][0])
        await tags.send("frame", camera.sent["frame"][0])
    pose = tags.sent["pose"][0]
    x, y, theta = given.scene.start
    assert np.hypot(pose.x - x, pose.y - y) < given.scene.error.position
    assert abs(wrap(pose.theta - theta)) < given.scene.error.angle


async def test_the_referee_goes_by_the_goal_that_was_given_last():
    given = SceneFile(Path("around"))
    async with Harness(SceneWorld, scene_file=given) as world, Harness(SceneReferee, scene_file=given) as referee:
        await world.send("target", Grip(0.0, np.array([-0.3, 0.1])))
        await world.advance(0.4)
        await referee.send("scene", world.sent["scene"][-1])
        for truth in world.sent["truth"][:-1]:
            await referee.send("truth", truth)
        assert referee.result is None
        await world.send("goal", Goal(x=-0.175, theta=radians(360)))
        await referee.send("scene", world.sent["scene"][-1])
        await referee.send("truth", world.sent["truth"][-1])
    assert referee.result["ok"]
    assert referee.result["pose"] == pytest.approx([-0.18, 0, radians(360)], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "at", "points"),
    [
        ("gate", (-0.222, -0.03), [(-0.18, -0.025)]),
        ("overhang", (0, 0.021), [(0, 0.017), (0.03, 0.017)]),
        ("hurdle", (-0.114, 0.02), PINCH_AND_LIFT),
    ],
)
def test_the_contact_step_bridges_a_late_frame(name, at, points):
    scene = changed(name, at)
    simulation = Simulation(scene, seed=1)
    carrier = Carrier(scene)
    states = [simulation.x] * 6
    last = None
    for tick, target in enumerate(along(simulation.x[3:], *points)):
        simulation.step(target)
        states.append(simulation.x)
        frame = states[-4 - tick % 3]
        pose, last = carrier.carry(frame[:3], [frame[3:], simulation.x[3:]], last)
    assert np.hypot(*(frame - simulation.x)[:2]) > 0.002
    assert np.hypot(*(pose - simulation.x[:3])[:2]) < scene.error.position
    assert abs(pose[2] - simulation.x[2]) < scene.error.angle

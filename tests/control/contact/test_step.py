"""The contact step, against the textbook and against MuJoCo."""

from dataclasses import replace

import numpy as np
import pytest
from funnelflow.actors.sim.carrot import CarrotWorld, Gripper
from funnelflow.actors.sim.physics import TIMESTEP
from funnelflow.actors.sim.scene_physics import Drawn
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.control.contact.model import Model, Physical
from funnelflow.control.contact.scene import GRAVITY, Fixed, Range
from funnelflow.control.contact.step import Mode, gaps, step
from funnelflow.control.scenes.file import read_scene
from funnelflow.control.tasks.carrot import Carrot

H = 0.02


def with_fingers_at(scene, *places):
    fingers = tuple(replace(finger, at=at) for finger, at in zip(scene.fingers, places, strict=True))
    return replace(scene, fingers=fingers)


def run(scene, target_at, seconds, physical=None, model=None):
    """`target_at` takes a time to each target's distance from its start."""
    model = model or Model.of(scene)
    physical = physical or Physical.nominal(scene)
    x = scene.first_state
    velocity = np.zeros(3)
    for time in np.arange(0, seconds, H):
        stepped = step(model, physical, x, velocity, scene.first_state[3:] + target_at(time + H / 2), H)
        x = stepped.x
        velocity = stepped.velocity
    return stepped


@pytest.mark.parametrize(("slope", "mode"), [(0.17, Mode.STICKING), (0.23, Mode.SLIDING)])
def test_a_box_slides_only_on_a_slope_steeper_than_its_friction(slope, mode):
    scene = read_scene("wall-pivot")
    tilted = Model.of(scene)._replace(gravity=GRAVITY * (-slope - 1j))
    stepped = run(scene, lambda _: 0, 0.2, model=tilted)
    assert stepped.modes[0] == mode
    assert stepped.velocity[0] == pytest.approx(-0.2 * GRAVITY * max(slope - 0.2, 0), abs=2e-3)


def test_a_sliding_box_takes_its_friction_and_does_not_lift_off():
    scene = with_fingers_at(read_scene("wall-pivot"), (0.059, 0.02))
    stepped = run(scene, lambda time: np.array([-0.05 * time, 0]), 0.5)
    assert stepped.finger_forces[0] == pytest.approx(-0.2 * 0.15 * GRAVITY, abs=0.01)
    assert stepped.x[1] == pytest.approx(0.025, abs=2e-5)
    assert list(stepped.modes) == [Mode.SLIDING, Mode.APART, Mode.STICKING]


@pytest.mark.parametrize(("squeeze", "is_lifted"), [(0.5, False), (2.0, True)])
@pytest.mark.parametrize("mass", [0.005, 1.0])
def test_a_pinch_lifts_what_its_friction_can_bear_at_any_mass(mass, squeeze, is_lifted):
    scene = with_fingers_at(read_scene("step"), (-0.033, 0.02), (0.033, 0.02))
    physical = Physical.nominal(scene)._replace(mass=mass)
    depth = squeeze * mass * GRAVITY / (2 * 1.05) / scene.servo.stiffness
    stepped = run(scene, lambda time: np.array([depth, 0.03 * time, -depth, 0.03 * time]), 0.6, physical)
    assert (stepped.x[1] > 0.028) == is_lifted
    assert is_lifted or stepped.x[1] == pytest.approx(0.02, abs=1e-4)


def test_a_box_slides_over_the_seam_of_two_floors_that_overlap():
    scene = with_fingers_at(read_scene("wall-pivot"), (-0.059, 0.02))
    left = Fixed("left", ((-1, -0.1), (0.07, -0.1), (0.07, 0), (-1, 0)), Range(0.2, 0.2))
    right = Fixed("right", ((0.06, -0.1), (1, -0.1), (1, 0), (0.06, 0)), Range(0.2, 0.2))
    stepped = run(replace(scene, fixed=(left, right)), lambda time: np.array([0.08 * time, 0]), 0.6)
    assert stepped.x[:3] == pytest.approx([0.044, 0.025, 0], abs=1e-3)


def test_each_finger_has_its_own_gap():
    scene = with_fingers_at(read_scene("step"), (-0.036, 0.02), (0.031, 0.048))
    assert gaps(Model.of(scene), scene.first_state) == pytest.approx([0.003, 0.002])


@pytest.mark.parametrize(
    ("name", "at", "velocity"), [("topple", (-0.035, 0.1), (0.06, 0)), ("around", (-0.235, 0.01), (0.06, 0))]
)
def test_it_agrees_with_mujoco(name, at, velocity):
    scene = with_fingers_at(read_scene(name), at)
    physical = Physical.nominal(scene)._replace(
        table_radius=np.hypot(0.045, 0.03)
    )  # MuJoCo's box rests on its corners.
    *fixed, finger = physical.friction
    simulation = Simulation(scene, drawn=Drawn(physical.mass, (0, 0), physical.table_friction, tuple(fixed), (finger,)))
    for time in np.arange(0, 0.6, 0.01):
        simulation.step(at + time * np.array(velocity))
    x = run(scene, lambda time: time * np.array(velocity), 0.6, physical).x
    assert abs(simulation.x[2]) > 0.05
    assert x[:2] == pytest.approx(simulation.x[:2], abs=0.0015)
    assert x[2] == pytest.approx(simulation.x[2], abs=0.03)


@pytest.mark.parametrize("mass", [0.007, 0.3])
def test_a_gripper_rolls_the_carrot_as_in_mujoco(mass):
    task = Carrot()
    model = Model.of(task.scene)
    physical = Physical.nominal(task.scene)._replace(mass=mass, friction=np.array([0.5, 0.2, 0.2]))
    coordinates = np.linspace([0, 0.02, 1.36], [1.2, 0.024, 1.5], 51)
    x, *planned = (task.arrange(each, np.zeros(2), model.outline.start) for each in coordinates)
    physics = Gripper(replace(CarrotWorld().carrot(0.0), mass=mass), x[3:])
    velocity = np.zeros(3)
    for state in planned:
        x, velocity, *_ = step(model, physical, x, velocity, state[3:], H)
        physics.command(state[3:])
        physics.step(round(H / TIMESTEP))
    assert physics.theta > 1
    assert x[2] == pytest.approx(physics.theta, abs=0.04)
    assert x[[0, 1, 3, 4, 6]] == pytest.approx(np.r_[physics.pose[:2], physics.grip[[0, 1, 3]]], abs=0.0015)

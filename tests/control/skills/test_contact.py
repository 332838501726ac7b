import jax.numpy as jnp
import numpy as np
from funnelflow.control.skills.pushing.contact import contact_force, spin


def test_the_finger_sticks_inside_the_cone_slides_on_its_edge_and_never_pulls():
    rng = np.random.default_rng(0)
    point, velocity = rng.uniform(-1, 1, (2, 2, 2000))
    friction, normal = rng.uniform(0, 0.8, 2000), np.array([1.0, 0.0])
    force = np.array(contact_force(point, normal, velocity, 0.7, friction))
    slip = velocity - force - spin(point, force, 0.7) * np.array([-point[1], point[0]])
    presses = velocity[0] > 0
    slides = presses & (abs(slip[1]) > 1e-9)
    assert 100 < slides.sum() < presses.sum() - 100
    assert not force[:, ~presses].any()
    assert np.allclose(slip[0, presses], 0)
    assert (abs(force[1]) <= friction * force[0] + 1e-12).all()
    assert np.allclose(force[1, slides], (np.sign(slip[1]) * friction * force[0])[slides])
    assert np.allclose(contact_force(point, normal, jnp.asarray(velocity), 0.7, friction), force, atol=1e-4)

"""The probe, with a hand that goes at once where it is told, unless something is in its way."""

from collections import deque

import numpy as np
import pytest
from funnelflow.control.shapes.section import Section
from funnelflow.control.skills.flip.fit import Fit
from funnelflow.control.skills.flip.probe import Moment, Probe
from funnelflow.control.skills.flip.touches import Sighting
from funnelflow.control.skills.flip.tuning import FlipTuning

RADIUS = 0.036
HOME = np.array([-0.035, 0.09, np.pi / 2, 0.07])
PERIOD = 0.01


class Bench:
    """The object is seen at rest at the origin, in frames that are `delay` steps late."""

    def __init__(self, delay=3, floor=0.0, **tuning):
        self.probe = Probe(Section.half_circle(RADIUS), HOME, tuning=FlipTuning(**tuning))
        self.grips = deque([HOME] * (delay + 1), delay + 1)
        self.floor = floor
        self.time = 0.0

    def step(self, sought="right"):
        self.time += PERIOD
        fit = Fit(sought, self.grips[0], np.inf, 0.0, 0.0, 0.0, RADIUS, RADIUS, 0.0, "", "", "")
        command = self.probe.step(Moment(self.time, PERIOD, PERIOD * (len(self.grips) - 1), 0.0, self.grips[-1], fit))
        self.grips.append(np.maximum(command, [-np.inf, self.floor, 0, 0]))
        return command

    def run_until(self, condition, sought="right"):
        while not condition(self.probe):
            self.step(sought)
            assert self.time < 60

    @property
    def right_tip(self):
        return Sighting(0, np.zeros(3), self.grips[-1]).right_tip


def test_the_right_finger_comes_down_beside_the_object_while_the_left_stays_above_it():
    bench = Bench()
    bench.run_until(lambda probe: probe.stage == "sweep")
    bench.step()
    x, y = bench.right_tip
    assert x == pytest.approx(RADIUS + 0.02, abs=0.002)
    assert 0 < y < RADIUS < bench.grips[-1][1]


@pytest.mark.parametrize("delay", [3, 20])
def test_the_sweep_never_runs_far_ahead_of_where_a_frame_has_shown_the_hand(delay):
    bench = Bench(delay)
    bench.run_until(lambda probe: probe.stage == "sweep")
    leads = [bench.grips[0][0] - bench.step()[0] for _ in range(50)]
    assert 0.003 < max(leads) <= FlipTuning.sweep_reach + 1e-9


@pytest.mark.parametrize(("tuning", "centimetres"), [({}, 5), ({"search_distance": 0.02}, 2)])
def test_a_search_that_finds_nothing_ends_at_its_distance_and_says_so(tuning, centimetres):
    bench = Bench(**tuning)
    bench.run_until(lambda probe: probe.failure)
    assert f"no object is within {centimetres} cm" in bench.probe.failure
    assert bench.right_tip[0] == pytest.approx(RADIUS - centimetres / 100, abs=0.008)


def test_a_hand_that_comes_down_on_something_presses_gently_tries_further_out_and_at_last_gives_up():
    bench = Bench(floor=0.056)
    depths = []
    while not bench.probe.failure:
        depths.append(bench.floor - bench.step()[1])
    assert max(depths) == pytest.approx(FlipTuning.hardest_press)
    assert bench.probe.margin == pytest.approx(0.1)
    assert "keep coming down on the object" in bench.probe.failure


def test_once_the_right_finger_has_found_it_the_hand_comes_down_along_that_finger():
    bench = Bench()
    bench.run_until(lambda probe: probe.stage == "sweep")
    start = bench.step(sought="left")
    *_, end = (bench.step(sought="left") for _ in range(20))
    dx, dy, _, _ = start - end
    assert dy > 0.002
    assert np.arctan2(dy, dx) == pytest.approx(end[2])

"""The controller's actors, replayed against runs that the first release recorded."""

import pytest

RUNS = {
    "calibrated-flip": ["estimator", "modes", "tracker", "finisher"],
    "pivot": ["estimator", "modes", "tracker"],
}


@pytest.mark.parametrize("start", [0, 1.2], ids=["whole", "from a snapshot"])
@pytest.mark.parametrize("name", RUNS)
def test_the_controller_says_what_it_said(replay, samples, name, start):
    replay(samples / f"{name}.mcap", RUNS[name], start=start, atol=1e-6)

"""Types, helpers and pairs through swaps, restarts and replays, on real processes."""

import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import Refused

ACTORS = """
from dataclasses import dataclass
import numpy as np
from funnelflow.runtime import Actor, Output, State, every, on, paired

@dataclass
class Sample:
    time: int
    spare: int = 0
    # more

class Source(Actor):
    n = State(0)
    sample = Output(Sample)
    late = Output(Sample)

    @every(0.01)
    async def tick(self):
        self.n += 1
        await self.sample.send(Sample(self.n))
        await self.late.send(Sample(self.n - 5))

class Fuser(Actor):
    poison: int = -1
    fused = Output(int)

    async def setup(self):
        from tuning.deep import gains
        self.gain = gains.GAIN

    @paired(0)
    async def fuse(self, sample: Sample, late: Sample):
        assert sample.time != self.poison
        await self.fused.send(self.gain * late.time)
"""


def start(lab, *options, **fuser):
    (lab.folder / "tuning/deep").mkdir(parents=True)
    lab.write("tuning/__init__.py", "BASE = 1")
    lab.write("tuning/deep/gains.py", "from .. import BASE\nGAIN = BASE")
    lab.write("numbers.py", ACTORS)
    inputs = {"sample": "source/sample", "late": "source/late"}
    graph = lab.graph(source={"use": "numbers.py:Source"}, fuser={"use": "numbers.py:Fuser", "inputs": inputs, **fuser})
    return lab.start(graph, "--record", "run.mcap", *options)


def fused(lab):
    return [message.value for message in Recording(lab.folder / "run.mcap").messages("fuser/fused")]


def test_a_saved_helper_is_swapped_in_with_no_pair_lost_and_both_versions_replay(lab):
    run = start(lab, "--watch")
    run.let_pass(40, "fuser")
    lab.write("tuning/deep/gains.py", "from .. import BASE\nGAIN = -BASE")
    run.wait(lambda: "fuser is reloaded" in run.log)
    run.stop()
    values = fused(lab)
    assert [abs(value) for value in values] == list(range(1, len(values) + 1))
    assert values[0] > 0 > values[-1]
    lab.write("numbers.py", ACTORS.replace("# more", "extra: float = 1.0"))
    assert "since it is new: source/sample.extra" in lab.cli("replay", "run.mcap", "--check").stdout


def test_either_end_takes_a_new_field_in_a_restart_or_a_swap_if_it_fits_the_other(lab):
    run = start(lab, on_failure="restart", params={"poison": 10})
    run.until(lambda actors: actors["fuser"]["restarts"] == 1 and actors["fuser"]["state"] == "running")
    lab.write("numbers.py", ACTORS.replace("# more", "extra: float = 1.0"))
    run.first("fuser/fused", lambda value: value > 15)  # the kill may lose the pair in hand, so it comes after these
    run.kill("fuser")
    run.until(lambda actors: actors["fuser"]["restarts"] == 2)
    lab.write("numbers.py", ACTORS.replace("# more", "extra: str = ''"))
    with pytest.raises(Refused, match=r"no longer fits fuser .*Sample\.extra"):
        run.swap("source")
    lab.write("numbers.py", ACTORS.replace("spare: int = 0", "extra: float = 2.0"))
    run.swap("source")
    run.let_pass(20, "fuser")
    run.stop()
    values = fused(lab)
    assert values[:14] == [*range(1, 10), *range(11, 16)], "the pair that crashed it is lost, and those waiting are not"
    assert values == sorted(set(values))
    lab.cli("replay", "run.mcap", "--check")

"""Senders that find a queue full."""

import pytest

CODE = """
import numpy as np
from streams import *

class Gatherer(Actor):
    size: int
    out = Output(np.ndarray)

    @every(0.01)
    async def tick(self):
        buffer = np.zeros(self.size, np.int64)
        sends = []
        for n in range(1, 31):
            buffer[:] = n
            sends.append(asyncio.create_task(self.out.send(buffer)))
            if n % 10 == 0:  # so that some come while others are leaving
                await asyncio.sleep(0)
        buffer[:] = -1
        sends.pop(24).cancel()
        await asyncio.gather(*sends)
        self.finish()

class Witness(Actor):
    seen = State([])

    @on
    async def array(self, array: np.ndarray):
        self.seen += np.unique(array).tolist()
        await asyncio.sleep(0.001)

    async def stop(self):
        Path("seen").write_text(str(self.seen))
"""


@pytest.mark.parametrize("on_failure", ["stop", "restart"])
@pytest.mark.parametrize(("clock", "size"), [("real", 1), ("real", 10_000), ("sim", 10_000)])
def test_they_keep_their_order_and_their_messages_and_a_cancelled_one_sends_nothing(
    lab, run_here, clock, size, on_failure
):
    lab.write("gather.py", CODE)
    graph = lab.graph(
        source={"use": "gather.py:Gatherer", "params": {"size": size}, "on_failure": on_failure},
        sink={"use": "gather.py:Witness", "inputs": {"array": {"from": "source/out", "queue": 2}}},
    )
    assert run_here(graph, clock).dropped == {}
    assert (lab.folder / "seen").read_text() == str([n for n in range(1, 31) if n != 25])

"""JPEG frames, from the simulated camera to the tags' poses."""

import asyncio

import numpy as np
from funnelflow.actors.messages import Frame
from funnelflow.actors.sim.camera import look_at
from funnelflow.actors.tags import ADVISE_AFTER, Tags
from funnelflow.runtime.replay.run import Replay
from funnelflow.runtime.testing import Harness


def test_the_carrot_flips_through_jpeg_at_a_twentieth_of_the_size_and_its_poses_replay_exactly(fly):
    outcome, recording = fly("camera.jpeg=75", frames=True)
    assert outcome.result["grasped"]
    assert max(len(message.payload) for message in recording.messages("camera/frame")) < 640 * 480 / 20
    replay = Replay(recording, ["tags"])
    asyncio.run(replay.run())
    assert replay.comparison.identical


async def test_a_damaged_jpeg_gives_no_pose_and_is_said(caplog):
    async with Harness(Tags) as tags:
        await tags.send("info", look_at(np.array([0, 0, 1.0]), np.zeros(3)))
        for k in range(ADVISE_AFTER):
            await tags.send("frame", Frame(k, np.empty((0, 0)), b"\xff\xd8\xff"[: k % 4]))
    assert not tags.sent["pose"]
    assert "do not decode" in caplog.text

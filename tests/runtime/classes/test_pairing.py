from dataclasses import dataclass

import pytest
from funnelflow.runtime import Actor, Output, paired
from funnelflow.runtime.classes import pairing
from funnelflow.runtime.classes.interface import inspect_actor
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.testing import Harness
from hypothesis import given
from hypothesis import strategies as st


@dataclass
class Stamped:
    time: float
    data: bytes = b""


class Fuser(Actor):
    tolerance: float = 2.0
    pair = Output(str)

    @paired("tolerance")
    async def fuse(self, frame: Stamped, imu: Stamped) -> None:
        await self.pair.send(f"{frame.time} {imu.time}")
        imu.time = -1  # it is the handler's own, though it may serve again


async def pairs(events, cls=Fuser):
    async with Harness(cls) as fuser:
        for port, time in events:
            await fuser.send(port, Stamped(time))
    return fuser.sent["pair"]


times = st.sets(st.integers(0, 40), max_size=12).map(sorted)


@given(times, times, st.randoms(use_true_random=False))
async def test_each_first_gets_the_nearest_second_in_whatever_order_they_arrive(frames, imus, random):
    streams = {"frame": iter(frames), "imu": iter(imus := [*imus, 99])}
    random.shuffle(order := ["frame"] * len(frames) + ["imu"] * len(imus))
    nearest = [(frame, min(imus, key=lambda imu: abs(imu - frame))) for frame in frames]
    expected = [f"{frame} {imu}" for frame, imu in nearest if abs(frame - imu) <= 2]
    assert await pairs((port, next(streams[port])) for port in order) == expected


async def test_it_goes_on_after_a_bad_timestamp_and_after_the_clocks_go_back(caplog):
    events = [("imu", 90), ("frame", 99), ("frame", float("nan")), ("frame", 1), ("imu", 1), ("frame", 5), ("imu", 6)]
    assert (await pairs(events))[-1] == "5 6"
    assert "no finite number" in caplog.text and "'imu' has none within 2" in caplog.text


@pytest.mark.parametrize(("size", "kept"), [(0, 8), (300, 3), (2000, 2)])
async def test_what_waits_for_a_silent_partner_is_bounded(size, kept, monkeypatch, caplog):
    monkeypatch.setattr(pairing, "MOST_MESSAGES", 8)
    monkeypatch.setattr(pairing, "MOST_BYTES", 1000)
    async with Harness(Fuser, tolerance=99) as fuser:
        for time in range(20):
            await fuser.send("frame", Stamped(time, bytes(size)))
        await fuser.send("imu", Stamped(20))
    assert fuser.sent["pair"] == [f"{time} 20" for time in range(20 - kept, 20)]
    assert len(caplog.records) == 1


async def test_a_subclass_keeps_or_drops_the_pair():
    class Child(Fuser):
        async def fuse(self, frame, imu):
            await super().fuse(imu, frame)

    assert await pairs([("frame", 1), ("imu", 2)], Child) == ["2 1"]
    assert not inspect_actor(type("Without", (Child,), {"fuse": None})).inputs


def test_a_timestamp_that_is_not_there_is_refused():
    class Wrong(Actor):
        @paired(0.1, by=("time", "stamp"))
        async def fuse(self, frame: Stamped, imu: Stamped) -> None: ...

    with pytest.raises(BadInput, match="Stamped has no field 'stamp'"):
        inspect_actor(Wrong)

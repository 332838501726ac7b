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


@dataclass
class Numbered:
    time: float
    round: int


class Rounds(Actor):
    out = Output(str)

    @paired(0.4)
    async def fuse(self, frame: Numbered, imu: Numbered, force: Numbered) -> None:
        assert frame.round == imu.round == force.round
        await self.out.send(f"{frame.round} {frame.time} {imu.time} {force.time}")


@given(st.randoms(use_true_random=False))
async def test_three_inputs_whose_stamps_start_again_are_matched_within_each_round(random):
    """Each message arrives up to 3 late, and a round lasts for 10."""
    offsets = {"frame": 0, "imu": 0.25, "force": -0.25}
    arrivals = []
    for port, offset in offsets.items():
        arrival = 0
        for tick in range(41):
            arrival = max(arrival, tick + 3 * random.random())
            arrivals.append((arrival, tick, port, Numbered(tick % 10 + offset, tick // 10)))
    async with Harness(Rounds) as fuser:
        for _, _, port, message in sorted(arrivals, key=lambda item: item[:3]):
            await fuser.send(port, message)
    assert fuser.sent["out"] == [f"{r} {t} {t + 0.25} {t - 0.25}" for r in range(4) for t in range(10)]


@pytest.mark.parametrize("port", ["frame", "imu"])
@pytest.mark.parametrize("stray", [-1000, 1000])
async def test_one_stray_stamp_does_not_part_the_inputs_for_good(port, stray):
    events = [(name, time) for time in range(0, 100, 10) for name in ("imu", "frame")]
    events.insert(6, (port, stray))
    assert (await pairs(events))[-5:] == [f"{time} {time}" for time in range(50, 100, 10)]


@dataclass
class Time:
    sec: int
    nanosec: int


@dataclass
class Header:
    stamp: Time


@dataclass
class Scan:
    header: Header

    @property
    def seconds(self):
        return self.header.stamp.sec + self.header.stamp.nanosec / 1e9


async def test_a_stamp_may_be_a_ros_time_in_a_nested_field_or_a_property():
    class Stereo(Actor):
        out = Output(int)

        @paired(0.002, by=("header.stamp", "seconds"))
        async def fuse(self, left: Scan, right: Scan) -> None:
            await self.out.send(right.header.stamp.nanosec)

    async with Harness(Stereo) as stereo:
        await stereo.send("left", Scan(Header(Time(1_700_000_000, 5_000_000))))
        for nanoseconds in (0, 4_000_000, 8_000_000):
            await stereo.send("right", Scan(Header(Time(1_700_000_000, nanoseconds))))
    assert stereo.sent["out"] == [4_000_000]

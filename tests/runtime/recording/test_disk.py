"""The logger's queue, with the test in place of the disk's thread."""

import errno
import io
import logging

import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.graph import Graph
from funnelflow.runtime.recording import disk as disk_module
from funnelflow.runtime.recording.analysis import summarise
from funnelflow.runtime.recording.disk import Disk, File, draft_of
from funnelflow.runtime.recording.entries import Gap, Held, ParamsSet, Rewired, Sent, Snapshot
from funnelflow.runtime.recording.writer import make_header

BYTES = {"title": "bytes", "type": "string"}
GRAPH = Graph({}, [], {"a/frame": BYTES, "a/joint": BYTES})
FRAME = bytes(100_000)
SECOND = 10**9


class Logger:
    def __init__(self, path, stream=None):
        self.lost = []
        self.disk = Disk(logging.getLogger("disk"), self.lost.append, lambda topic: False)
        self.file = File(path, stream or path.open("wb"), make_header(GRAPH, path, []))

    def write(self, *entries):
        self.disk.write(self.file, "a", list(entries), may_shed=True)

    def drain(self):
        while self.disk.work(0):
            pass

    def close(self):
        self.disk.close(self.file)
        self.drain()


@pytest.fixture
def logger(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_module, "LIMITS", ((1_000_000, 16_000),))
    monkeypatch.setattr(disk_module, "BACKLOG", 1_000_000)
    monkeypatch.setattr(disk_module, "LAST_LIMIT", 2_000_000)
    logger = Logger(tmp_path / "run.mcap")
    logger.disk.begin(logger.file)
    return logger


def test_a_slow_disk_costs_large_messages_and_no_small_one_and_one_line_says_so(logger, caplog):
    for n in range(1, 301):
        logger.write(Sent("frame", n, n * SECOND, FRAME), Sent("joint", n, n * SECOND, b"\1"))
        if n % 2:
            logger.disk.work(0)
    logger.close()
    about = summarise(Recording(logger.file.path))
    assert about["topics"]["a/joint"]["count"] == 300
    assert about["left_out"] == {"a/frame": sum(logger.lost)}
    assert 0 < sum(logger.lost) == 300 - about["topics"]["a/frame"]["count"]
    assert len(caplog.records) == 1
    assert logger.file.has_holes


def test_snapshots_count_against_the_bound_and_none_builds_on_one_that_was_left_out(logger):
    for n in range(100):
        logger.write(Snapshot(n, {"weights": FRAME}, is_whole=True))
    assert logger.disk.waiting < 1_200_000
    logger.drain()
    logger.write(Snapshot(100, {"count": b"\1"}, is_whole=False), Snapshot(101, {"count": b"\2"}, is_whole=True))
    logger.close()
    stored = [entry for item in Recording(logger.file.path).scan((), True) for entry in item.entries_of("a")]
    assert [snapshot.time_ns for snapshot in stored] == [*range(10), 101]


def test_a_stalled_disk_bounds_the_memory_and_keeps_what_a_replay_must_know(logger):
    for n in range(1, 20_001):
        logger.write(Sent("joint", n, n, b"\1"))
    logger.write(ParamsSet(0, {"gain": 2}))
    assert logger.disk.waiting < 2_001_000
    logger.close()
    recording = Recording(logger.file.path)
    assert len(list(recording.messages())) + sum(logger.lost) == 20_000
    stored = [entry for item in recording.events() for entry in item.entries_of("a", Gap, ParamsSet)]
    assert [type(entry) for entry in stored] == [Gap, ParamsSet, Gap]


@pytest.mark.parametrize("room", [0, 3000, 6000])
def test_each_message_is_either_on_a_disk_that_fills_up_or_counted(tmp_path, room):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    logger = Logger(tmp_path / "run.mcap", SmallDisk(tmp_path / "run.mcap", "w"))
    logger.disk.begin(logger.file)
    for n in range(1, 101):
        logger.write(Sent("joint", n, n * SECOND, b"\1"))
    logger.close()
    kept = len(list(Recording(logger.file.path).messages())) if room else 0
    assert 100 <= kept + sum(logger.lost) <= 101  # the chunk at which it failed may be whole
    assert "No space" in logger.file.fault


def test_a_topic_that_was_added_survives_a_cut_and_a_restart(logger):
    for n in range(1, 31):
        if n == 10:
            logger.write(Rewired(0, [], {"added": BYTES}))
        logger.write(Sent("joint", n, n * SECOND, b"\1"))
        if 15 < n <= 20:
            logger.write(Sent("added", n - 15, n * SECOND, b"\2"))
    logger.drain()
    earlier = Recording(logger.file.path)
    assert earlier.is_cut_short
    assert len(list(earlier.messages("a/added"))) == 5

    restarted = Logger(earlier.path, draft_of(earlier.path).open("wb"))
    restarted.file.header = earlier.header
    restarted.disk.carry_on(restarted.file, earlier, ["a"])
    restarted.write(Sent("added", 8, 40 * SECOND, b"\2"), Held("joint", 33, 40 * SECOND, None))
    restarted.close()
    logger.file.stream.close()
    assert [message.sequence for message in Recording(earlier.path).messages("a/added")] == [1, 2, 3, 4, 5, 8]
    assert sum(restarted.lost) == 2 + 3

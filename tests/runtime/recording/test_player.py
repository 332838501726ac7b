import asyncio
import csv
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.coordinator.options import Options
from funnelflow.runtime.graph import Graph
from funnelflow.runtime.messages import codec
from funnelflow.runtime.messages.schema import describe
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.recording.export import export_csv
from funnelflow.runtime.recording.foxglove import export_mcap
from funnelflow.runtime.recording.writer import RecordingWriter, make_header
from funnelflow.runtime.replay.run import Replay
from funnelflow.tools import launch
from mcap.reader import make_reader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

PLAYER = "funnelflow.runtime:Player"
DATE_NS = 1_700_000_000_123_456_789
PLANNER = """
from funnelflow.runtime import Actor, Output, State, every

class Planner(Actor):
    plan = Output(int, retain=True)
    step = Output(int)
    count = State(0)

    @every(0.1)
    async def tick(self):
        self.count += 1
        if self.count <= 3:
            await self.plan.send(self.count)
        await self.step.send(self.count)
"""
JOINTS = """
from dataclasses import dataclass
import numpy as np
from funnelflow.runtime import Actor, on

@dataclass
class Time:
    sec: int
    nanosec: int

@dataclass
class Header:
    stamp: Time
    frame_id: str

@dataclass
class JointState:
    header: Header
    name: list[str]
    position: np.ndarray
    velocity: np.ndarray
    effort: np.ndarray

class Last(Actor):
    @on
    async def joints(self, joints: JointState):
        if joints.header.stamp.sec == 4:
            self.finish(time=self.now(), name=joints.name[1], position=joints.position[1])
"""


def simulate(lab, graph, record, duration=None):
    resolved = launch.resolve(launch.read(str(graph), (), lab.folder / record), "sim")
    outcome = asyncio.run(launch.launch(lambda: resolved, Options(duration=duration, single_process=True)))
    assert not outcome.errors
    return outcome, Recording(lab.folder / record)


def replays(recording):
    asyncio.run((replay := Replay(recording)).run())
    return replay.comparison.identical and not replay.notes


def timed(recording, topic):
    return [(message.time_ns, message.payload) for message in recording.messages(topic)]


def play(lab, file="first.mcap", **params):
    return lab.graph(bag={"use": PLAYER, "params": {"file": file, **params}})


@pytest.fixture
def first(lab):
    return simulate(lab, lab.chain(source={"params": {"period": 0.007, "limit": 300}}), "first.mcap")[1]


def test_a_changed_actor_reaches_those_downstream_at_the_recorded_times(lab, first):
    graph = lab.graph(
        source={"use": PLAYER, "params": {"file": "first.mcap"}},
        middle={"use": "Summer", "params": {"gain": 2}, "inputs": {"number": "source/source_number"}},
    )
    outcome, second = simulate(lab, graph, "second.mcap")
    assert (outcome.ok, outcome.result) == (True, {"played": 600})
    assert timed(second, "source/source_number") == timed(first, "source/number")
    assert np.array_equal(second.arrays("middle/total")["total"], 2 * first.arrays("middle/total")["total"])
    played = [m.topic for m in second.causes_first(["source/middle_total", "source/source_number"])]
    assert played == ["source/source_number", "source/middle_total"] * 300
    assert replays(second)


def test_a_stretch_is_played_at_another_rate_and_in_a_loop(lab, first):
    graph = play(lab, topics=["source/*"], since=1.4, until=1.42, rate=0.5, at_end="loop")
    _, second = simulate(lab, graph, "second.mcap", duration=0.2)
    assert second.topics == ["bag/source_number"]
    heard = [(round(m.time, 6), m.value["n"]) for m in second.messages()]
    assert heard == [(0, 200), (0.014, 201), (0.028, 202), (0.128, 200), (0.142, 201), (0.156, 202)]


def test_a_late_start_first_sends_what_was_retained(lab):
    lab.write("planner.py", PLANNER)
    simulate(lab, lab.graph(planner={"use": "planner.py:Planner"}), "first.mcap", duration=1.05)
    _, second = simulate(lab, play(lab, since=0.85), "second.mcap")
    heard = [(round(m.time, 6), m.topic, m.value) for m in second.causes_first([])]
    assert heard == [(0, "bag/planner_plan", 3), (0.05, "bag/planner_step", 9), (0.15, "bag/planner_step", 10)]
    assert second.graph.retained == ["bag/planner_plan"]
    assert replays(second)

    _, third = simulate(lab, play(lab, since=0.95, retain=["*/step"]), "third.mcap")
    assert [m.value for m in third.causes_first([])] == [3, 9, 10]
    assert not simulate(lab, play(lab, since=100), "fourth.mcap")[0].ok


def test_nothing_to_play_is_no_success(lab, first):
    assert not simulate(lab, play(lab, since=100), "second.mcap")[0].ok


def test_a_swap_and_a_kill_lose_and_repeat_nothing(lab, first):
    params = {"file": "first.mcap", "rate": 0.1}
    graph = lab.chain(
        source={"use": PLAYER, "params": params, "on_failure": "restart"},
        middle={"inputs": {"number": "source/source_number"}},
    )
    run = lab.start(graph, "--record", "second.mcap")
    run.let_pass(2)
    run.swap("source", rate=0.11)
    run.let_pass(2)
    run.kill("source")
    run.until(lambda actors: actors["source"]["restarts"] == 1 and actors["source"]["state"] == "running")
    run.let_pass(2)
    run.client.set("source", {"rate": 100})
    assert run.end()["result"] == {"played": 600}
    second = Recording(lab.folder / "second.mcap")
    assert list(second.arrays("middle/total")["n"]) == list(range(1, 301))
    assert replays(second)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"file": "nowhere.mcap"}, "cannot read it"),
        ({"topics": ["source/numbre"]}, "Did you mean 'source/number'"),
        ({"rate": 0}, "rate must be"),
        ({"since": 2, "until": 1}, "since must lie"),
        ({}, "Record to another file"),
    ],
)
def test_check_says_what_cannot_be_played(lab, params, words):
    write_plain(lab.folder / "first.mcap", {"source/number": [1.0]})
    with pytest.raises(BadInput, match=words) as caught:
        launch.resolve(launch.read(str(play(lab, **params)), (), lab.folder / "first.mcap"))
    assert len(caught.value.problems) == 1


def test_two_topics_cannot_share_an_output(lab):
    write_plain(lab.folder / "first.mcap", {"a_b/c": [1.0], "a/b_c": [1.0]})
    with pytest.raises(BadInput, match="both be the output 'a_b_c'"):
        launch.resolve(launch.read(str(play(lab))))


def write_plain(path, values):
    graph = Graph({}, [], {topic: describe(type(items[0])) for topic, items in values.items()})
    with path.open("wb") as file:
        writer = RecordingWriter(file, make_header(graph, path, []))
        for topic, items in values.items():
            for k, item in enumerate(items, 1):
                writer.add_message(topic, k, k * 10**6, codec.encode(item))
        writer.finish()


def test_plain_values_are_played_and_exported_as_the_field_value(lab):
    write_plain(lab.folder / "first.mcap", {"a/x": [0.0, 2.5], "a/picture": [np.ones((2, 3), "u1")], "a/word": ["hi"]})
    _, second = simulate(lab, play(lab), "second.mcap")
    assert list(second.arrays("bag/a_x")["value"]) == [0.0, 2.5]
    with (lab.folder / "x.csv").open("w+") as file:
        export_csv(second, "bag/a_x", file)
        file.seek(0)
        assert [row["value"] for row in csv.DictReader(file)] == ["0.0", "2.5"]
    with (lab.folder / "out.mcap").open("wb+") as file:
        export_mcap(second, [], file)
        file.seek(0)
        last = {c.topic: json.loads(m.data) for _, c, m in make_reader(file).iter_messages()}
    assert (last["bag/a_x"], last["bag/a_word"]) == ({"value": 2.5}, {"value": "hi"})
    assert last["bag/a_picture/value"]["width"] == 3


def write_bag(path, storage):
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("uint8 OPEN=1\nstring name\ngeometry_msgs/Point[] tips", "lab/msg/Grip"))
    kinds = {name.rpartition("/")[2]: store.types[name] for name in store.types}
    with Writer(path, version=8, storage_plugin=storage) as bag:
        joints = bag.add_connection("/arm/joint_states", "sensor_msgs/msg/JointState", typestore=store)
        grip = bag.add_connection("/grip", "lab/msg/Grip", typestore=store)
        for k in range(5):
            header, none = kinds["Header"](kinds["Time"](k, 0), "base"), np.zeros(0)
            state = kinds["JointState"](header, ["shoulder", "elbow"], np.array([0, k / 4]), none, none)
            bag.write(joints, DATE_NS + k * 10**8, store.serialize_cdr(state, joints.msgtype))
        message = kinds["Grip"]("wsg", [kinds["Point"](1.0, 2.0, 3.0)])
        bag.write(grip, DATE_NS + 150_000_000, store.serialize_cdr(message, grip.msgtype))
    return next(file for file in path.iterdir() if file.suffix != ".yaml")


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3], ids=["mcap", "sqlite"])
def test_a_ros_2_bag_is_read_and_played(lab, storage):
    file = write_bag(lab.folder / "bag", storage)
    file = file.parent.rename(lab.folder / "take #2") / file.name
    grip = {"name": "wsg", "tips": [{"x": 1.0, "y": 2.0, "z": 3.0}]}
    assert [m.value for m in Recording(file).messages("/grip")] == [grip]
    with pytest.raises(BadInput, match="and a Player read it"):
        Recording(file).check_replayable()

    lab.write("joints.py", JOINTS)
    graph = lab.graph(
        bag={"use": PLAYER, "params": {"file": "take #2"}},
        last={"use": "joints.py:Last", "inputs": {"joints": "bag/arm_joint_states"}},
    )
    outcome, second = simulate(lab, graph, "second.mcap")
    assert outcome.result == {"time": 0.4, "name": "elbow", "position": 1.0}
    assert replays(second)


def test_a_bag_that_is_not_played_whole_is_no_success(lab):
    with closing(sqlite3.connect(write_bag(lab.folder / "bag", StoragePlugin.SQLITE3))) as database:
        database.executescript("DROP TABLE message_definitions")  # which leaves /grip unknown
    outcome, _ = simulate(lab, play(lab, "bag"), "all.mcap")
    assert (outcome.ok, outcome.result) == (False, {"played": 5})
    assert simulate(lab, play(lab, "bag", topics=["/arm/*"]), "some.mcap")[0].ok


def test_a_late_start_gets_the_static_transforms_of_every_sender(lab):
    store = get_typestore(Stores.ROS2_HUMBLE)
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    pose = kinds["Transform"](kinds["Vector3"](0, 0, 0), kinds["Quaternion"](0, 0, 0, 1))
    header = kinds["Header"](kinds["Time"](0, 0), "base")
    with Writer(lab.folder / "bag", version=8) as bag:
        static = bag.add_connection("/tf_static", "tf2_msgs/msg/TFMessage", typestore=store)
        for second, link in enumerate(["camera", "wrist", "camera", "late"]):
            message = kinds["TFMessage"]([kinds["TransformStamped"](header, link, pose)])
            bag.write(static, DATE_NS + second * 10**9, store.serialize_cdr(message, static.msgtype))
    with closing(sqlite3.connect(lab.folder / "bag/bag.db3")) as database:
        database.executescript("UPDATE topics SET offered_qos_profiles = '- durability: transient_local'")
    _, second = simulate(lab, play(lab, "bag", since=2.5), "second.mcap")
    heard = [(m.time, m.value["transforms"][0]["child_frame_id"]) for m in second.messages()]
    assert heard == [(0, "wrist"), (0, "camera"), (0.5, "late")]

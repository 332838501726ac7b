"""The actor `Ros`, against plain rclpy nodes."""

import json
import subprocess

import numpy as np
import pytest
import yaml
from funnelflow.runtime import Recording
from funnelflow.runtime.graph import ActorSpec
from funnelflow.runtime.loading.interpreters import interpreter_for
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

ACTORS = """
from dataclasses import dataclass

import numpy as np

from funnelflow.runtime import Actor, Output, on


@dataclass
class JointState:
    name: list[str]
    position: np.ndarray


@dataclass
class Float64MultiArray:
    data: np.ndarray
    expires: float = 1e9


class Doubler(Actor):
    doubled = Output(Float64MultiArray)

    @on
    async def joints(self, joints: JointState) -> None:
        await self.doubled.send(Float64MultiArray(-joints.position, expires=self.now() - 1))
        await self.doubled.send(Float64MultiArray(2 * joints.position))
"""
SAMPLES = """
import json

from geometry_msgs.msg import Point32, Polygon
from rclpy.serialization import serialize_message

samples = {
    "joints": JointState(header=Header(frame_id="é"), name=["a"], position=[1.5], velocity=[0.0], effort=[3.0]),
    "lens": CameraInfo(k=[float(k) for k in range(9)], d=[0.5], roi=RegionOfInterest(do_rectify=True)),
    "image": Image(height=1, width=3, step=3, encoding="mono8", data=[0, 1, 255]),
    "polygon": Polygon(points=[Point32(x=0.5), Point32(y=2.0)]),
    "bytes": ByteMultiArray(data=[b"\\x00", b"\\xff"]),
    "byte": Byte(data=b"\\xfe"),
    "char": Char(data=200),
    "small": Int8MultiArray(data=[-128, 127]),
    "large": UInt64MultiArray(data=[2**64 - 1]),
    "floats": Float32MultiArray(data=[0.25]),
    "empty": Empty(),
}
names = {key: f"{type(it).__module__.split('.')[0]}/msg/{type(it).__name__}" for key, it in samples.items()}
print(json.dumps({key: [names[key], serialize_message(it).hex()] for key, it in samples.items()}))
for key, sample in samples.items():
    node.create_subscription(type(sample), f"back/{key}", lambda it, key=key: print(key, it == samples[key]), 1)
    node.create_publisher(type(sample), key, QoSProfile(depth=1, durability=1)).publish(sample)  # latched
"""


@pytest.fixture
def graph(lab, ros_python):
    def write(inputs=None, others=None, **params):
        ros = {"use": "funnelflow.runtime:Ros", "python": ros_python, "params": params, "inputs": inputs or {}}
        return lab.write("ros.yaml", yaml.safe_dump({"actors": {"ros": ros, **(others or {})}}))

    return write


def assert_same(live, bagged):
    assert type(live) is type(bagged)
    if isinstance(live, dict):
        assert list(live) == list(bagged)
        assert_same(list(live.values()), list(bagged.values()))
    elif isinstance(live, list):
        for pair in zip(live, bagged, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(live, bagged, strict=True)


def test_it_hears_what_the_player_gives_from_a_bag_and_publishes_it_back_unchanged(lab, graph, peer):
    node = peer(SAMPLES)
    samples = json.loads(node.stdout.readline())
    store = get_typestore(Stores.ROS2_JAZZY)
    with Writer(lab.folder / "bag", version=9) as bag:
        for key, (kind, data) in samples.items():
            bag.write(bag.add_connection(f"/{key}", kind, typestore=store), 1, bytes.fromhex(data))

    kinds = {key: kind for key, (kind, _) in samples.items()}
    back = {f"back/{key}": kind for key, kind in kinds.items()}
    file = graph({f"back_{key}": f"ros/{key}" for key in kinds}, subscribe=kinds, publish=back)
    run = lab.start(file, "--record", "live.mcap")
    assert {node.stdout.readline().strip() for _ in kinds} == {f"{key} True" for key in kinds}
    run.stop()
    assert "QoS" not in run.log

    live, bagged = Recording(lab.folder / "live.mcap"), Recording(lab.folder / "bag")
    for key in kinds:
        assert live.graph.topics[f"ros/{key}"] == bagged.graph.topics[f"/{key}"]
        assert_same([m.value for m in live.messages(f"ros/{key}")], [m.value for m in bagged.messages(f"/{key}")])


def test_it_finds_a_sensors_qos_drops_what_has_expired_and_replays_with_no_ros(lab, graph, peer, ros_python):
    node = peer("""
        joints = node.create_publisher(JointState, "/arm/joints", qos_profile_sensor_data)
        node.create_timer(0.02, lambda: joints.publish(JointState(name=["a"], position=[1.5])))
        node.create_subscription(Float64MultiArray, "/doubled", lambda message: print(*message.data), 10)
    """)
    lab.write("doubler.py", ACTORS)
    file = graph(
        {"doubled": "doubler/doubled"},
        {"doubler": {"use": "doubler.py:Doubler", "inputs": {"joints": "ros/arm_joints"}}},
        subscribe={"/arm/joints": "sensor_msgs/JointState"},
        publish={"/doubled": "std_msgs/msg/Float64MultiArray"},
    )
    vanishing = lab.write("python", f'#!/bin/sh\nexec {ros_python} "$@"\n')
    vanishing.chmod(0o755)
    file.write_text(file.read_text().replace(ros_python, str(vanishing)))
    run = lab.start(file, "--record", "live.mcap")
    assert [node.stdout.readline() for _ in range(5)] == ["3.0\n"] * 5
    run.stop()

    vanishing.unlink()
    assert lab.json("replay", "live.mcap", "--check")["ok"]


def test_it_names_each_reason_why_nothing_passes(lab, graph, peer):
    peer("""
        node.create_publisher(Imu, "/imu", qos_profile_sensor_data)
        node.create_publisher(Bool, "/door", 1)
        node.create_publisher(Bool, "/quiet", 1)
        node.create_publisher(JointState, "/joint_states", 1)
        node.create_subscription(String, "/status", print, QoSProfile(depth=1, durability=1))
    """)
    subscribe = {
        "/imu": {"type": "sensor_msgs/msg/Imu", "reliability": "reliable"},
        "/door": "std_msgs/msg/String",
        "/quiet": "std_msgs/msg/Bool",
        "/joint_state": "sensor_msgs/msg/JointState",
    }
    publish = {"/status": "std_msgs/msg/String", "/unheard": "std_msgs/msg/String"}
    run = lab.start(graph(subscribe=subscribe, publish=publish, silent_after=0.5))
    for words in [
        "/imu: its QoS does not match that of /peer: Best effort publisher and reliable subscription",
        "/door: the types differ: /peer publishes std_msgs/msg/Bool, and the graph says std_msgs/msg/String",
        "/quiet: it is silent: /peer has sent nothing for 0.5 s",
        "/joint_state: nobody publishes it. Did you mean /joint_states?",
        "/status: its QoS does not match that of /peer: Volatile publisher and transient local subscription",
        "/unheard: nobody subscribes to it",
    ]:
        run.wait(lambda words=words: words in run.log)


def test_it_follows_a_publisher_that_is_replaced_by_one_that_offers_less(lab, graph, peer):
    code = """
        out = node.create_publisher(String, "/x", {})
        node.create_timer(0.02, lambda: out.publish(String(data="{}")))
    """
    first = peer(code.format(10, "reliable"))
    run = lab.start(graph(subscribe={"/x": "std_msgs/msg/String"}))
    assert run.first("ros/x") == {"data": "reliable"}
    first.kill()
    peer(code.format("qos_profile_sensor_data", "best effort"))
    assert run.first("ros/x", lambda message: message["data"] == "best effort")


@pytest.mark.parametrize(
    ("subscribe", "cause"),
    [
        ({"/x": "sensor_msgs/msg/JointStates"}, "'JointState'"),
        ({"/x": "lab_msgs/msg/Grip"}, "lab_msgs/msg/Grip is missing from"),
        ({"/joint states": "std_msgs/msg/Bool"}, "Invalid topic name"),
    ],
)
def test_check_names_a_missing_type_and_a_bad_name(lab, graph, subscribe, cause):
    assert cause in lab.cli("check", graph(subscribe=subscribe), code=2).stderr


def test_a_value_that_does_not_fit_its_field_is_named(ros_python, tmp_path):
    code = """
from funnelflow.runtime.ros.messages import message_class, to_ros
for kind, values in [("std_msgs/UInt8", {"data": 256}), ("sensor_msgs/CameraInfo", {"k": [1.0]})]:
    try:
        to_ros(message_class(kind), values)
    except ValueError as error:
        print(error)
"""
    python, env = interpreter_for(ActorSpec("", "", {}, python=ros_python), tmp_path)
    said = subprocess.run([python, "-c", code], env=env, capture_output=True, text=True, check=True).stdout
    assert "UInt8.data, 256 does not fit" in said
    assert "CameraInfo.k" in said

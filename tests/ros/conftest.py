"""Tests against real rclpy. `tests/ros/run` runs them, and `make test` leaves them out."""

import os
import socket
import subprocess
import textwrap

import pytest

PYTHON = os.environ.get("FUNNELFLOW_ROS_PYTHON")
collect_ignore_glob = [] if PYTHON else ["test_*.py"]
PEER = """
import rclpy
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import *
from std_msgs.msg import *

rclpy.init()
node = rclpy.create_node("peer")
{}
rclpy.spin(node)
"""


@pytest.fixture(autouse=True)
def ros_python(monkeypatch, tmp_path):
    """The interpreter that has rclpy. Nothing runs unless it is cut off from every real network."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.exit("these tests command robots: run them with tests/ros/run, which cuts off the network")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    return PYTHON


@pytest.fixture
def peer(ros_python):
    """Starts a plain rclpy node, which has no part of Funnelflow in it, from the code that sets it up."""
    processes = []

    def start(code):
        command = [ros_python, "-u", "-c", PEER.format(textwrap.dedent(code))]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()

import secrets
import subprocess

import pytest
import yaml
from funnelflow.runtime import Recording
from funnelflow.runtime.config.hosts import make_keys

HOSTS = {"desk": "10.77.0.1", "cell": "10.77.0.2"}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def network(lab):
    """Two computers, with a cable between them and to nothing else."""
    spaces = {host: f"funnelflow-{secrets.token_hex(3)}-{host}" for host in HOSTS}
    try:
        for space in spaces.values():
            ip("netns", "add", space)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("network namespaces cannot be made here: that needs iproute2 and root")
    try:
        ip(
            "link",
            "add",
            "cable",
            "netns",
            spaces["desk"],
            "type",
            "veth",
            "peer",
            "name",
            "cable",
            "netns",
            spaces["cell"],
        )
        for host, space in spaces.items():
            ip("-n", space, "address", "add", f"{HOSTS[host]}/24", "dev", "cable")
            ip("-n", space, "link", "set", "cable", "up")
            make_keys(host, lab.folder)
        yield spaces
    finally:
        lab.close()
        for space in spaces.values():
            ip("netns", "delete", space)


def with_hosts(lab, graph, name="split.yaml", **keys):
    hosts = {
        host: {"address": f"{address}:7400", "key": keys.get(host, f"{host}.key")} for host, address in HOSTS.items()
    }
    return lab.write(name, yaml.safe_dump(graph | {"hosts": hosts}, sort_keys=False))


def start(lab, network, host, graph, *options):
    inside = ["ip", "netns", "exec", network[host]]
    return lab.start(graph, "--host", host, *options, name=host, wait=False, prefix=inside)


def cut_and_mend(network, run):
    ip("-n", network["cell"], "link", "set", "cable", "down")
    run.wait(lambda: "is cut" in run.log)
    ip("-n", network["cell"], "link", "set", "cable", "up")
    run.wait(lambda: "is back" in run.log)


def test_a_lossless_stream_survives_a_cut_and_a_swap_on_the_other_host(lab, network):
    graph = with_hosts(lab, yaml.safe_load(lab.chain(middle={"host": "cell"}).read_text()))
    desk, cell = (start(lab, network, host, graph) for host in HOSTS)
    desk.until(lambda actors: actors["sink"]["calls"] > 100)
    cut_and_mend(network, desk)
    cell.swap("middle")
    desk.let_pass(500)
    assert "another host" in lab.cli("swap", "middle", "--name", "desk", code=2).stderr
    assert cell.stop()["errors"] == desk.end()["errors"] == []


def test_the_carrot_flips_across_two_hosts_and_the_robot_holds_through_a_cut(lab, network, plan):
    actors = {name: {"host": "cell", "process": "cell"} for name in ("world", "camera", "robot", "referee", "tags")}
    actors["world"]["params"] = {"disturbances": [{"kind": "push", "at_degrees": 40, "degrees": 30, "hold": 2}]}
    actors |= {name: {"process": "desk"} for name in ("builder", "estimator", "modes", "tracker", "finisher")}
    graph = with_hosts(
        lab, {"extends": "carrot", "actors": actors | {"logger": {"params": {"exclude": ["camera/frame"]}}}}
    )
    desk, cell = (start(lab, network, host, graph) for host in HOSTS)
    cell.wait(lambda: "someone interferes" in cell.log)
    cut_and_mend(network, cell)
    answer = desk.end()
    assert cell.end()["result"] == answer["result"]
    assert abs(answer["result"]["final_theta_deg"] - 180) < 3
    assert "holding position" in cell.log
    assert Recording(answer["recording"]).arrays("world/truth")["log_time"][-1] >= answer["result"]["seconds"] - 0.1


def test_a_peer_with_a_wrong_key_gets_nothing_in_or_out(lab, network):
    chain = yaml.safe_load(lab.chain(middle={"host": "cell"}).read_text())
    make_keys("stranger", lab.folder)
    desk = start(lab, network, "desk", with_hosts(lab, chain))
    stranger = start(lab, network, "cell", with_hosts(lab, chain, "other.yaml", cell="stranger.key"))
    desk.wait(lambda: "refused a peer" in desk.log)
    for run in (desk, stranger):
        status = run.until(lambda actors: actors) and run.client.status()
        assert [link["up"] for link in status["links"].values()] == [False]
        assert all(actor["calls"] == 0 for actor in status["actors"].values())


def test_nothing_listens_without_keys_and_a_secret_must_fit(lab):
    lab.cli("keygen", "desk")
    make_keys("cell", lab.folder)
    assert "exists" in lab.cli("keygen", "desk", code=2).stderr
    assert (lab.folder / "desk.key_secret").stat().st_mode & 0o777 == 0o600
    graph = with_hosts(lab, yaml.safe_load(lab.chain().read_text()))
    assert "not the secret" in lab.cli("run", graph, "--host", "desk", "--secret", "cell.key_secret", code=2).stderr
    graph.write_text(graph.read_text().replace("    key: cell.key\n", ""))
    assert "keygen cell" in lab.cli("run", graph, "--host", "desk", code=2).stderr


LARGE = """
import zlib
from dataclasses import dataclass
import numpy as np
from funnelflow.runtime import Actor, Output, State, every, on

@dataclass
class Load:
    n: int
    values: np.ndarray

class Scanner(Actor):
    n = State(0)
    scan = Output(Load)
    frame = Output(Load)
    command = Output(Load)

    async def start(self):
        await self.scan.send(Load(0, np.arange(400_000)))

    @every(0.02)
    async def tick(self):
        self.n += 1
        await self.frame.send(Load(self.n, np.zeros(20_000)))
        await self.command.send(Load(self.n, np.zeros(1)))

class Viewer(Actor):
    commands = State(0)
    frames = State([])

    @on
    async def scan(self, load: Load):
        self.finish(ok=(load.values == np.arange(400_000)).all(), commands=self.commands, frames=self.frames)

    @on
    async def frame(self, load: Load):
        self.frames.append(load.n)

    @on
    async def command(self, load: Load):
        self.commands += 1
"""


def test_on_a_slow_link_small_messages_pass_a_large_one_and_latest_drops_at_the_sender(lab, network):
    """The scan takes longer than the heartbeat allows a silence."""
    shaping = "tc qdisc add dev cable root tbf rate 20mbit burst 32kb latency 50ms"
    ip("netns", "exec", network["cell"], *shaping.split())
    lab.write("large.py", LARGE)
    inputs = {"scan": "scanner/scan", "command": "scanner/command"}
    inputs["frame"] = {"from": "scanner/frame", "queue": "latest"}
    actors = {"scanner": {"use": "large.py:Scanner", "host": "cell"}}
    graph = with_hosts(lab, {"actors": actors | {"viewer": {"use": "large.py:Viewer", "inputs": inputs}}})
    desk, cell = (start(lab, network, host, graph) for host in HOSTS)
    cell.wait(lambda: "the link to desk" in cell.log)
    assert cell.client.status()["links"]["desk"]["delay_ms"] > 0
    result = desk.end()["result"]
    assert result["commands"] > 50
    assert 3 < len(result["frames"]) < result["frames"][-1] / 2
    assert cell.end()["errors"] == []
    assert "is cut" not in cell.log


def test_hosts_meet_when_each_one_s_own_name_means_loopback(lab, network):
    graph = yaml.safe_load(lab.chain(middle={"host": "cell"}, sink={"params": {"until": 50}}).read_text())
    hosts = {host: {"address": f"{host}:7400", "key": f"{host}.key"} for host in HOSTS}
    path, runs = lab.write("named.yaml", yaml.safe_dump(graph | {"hosts": hosts}, sort_keys=False)), []
    for host in HOSTS:
        known = HOSTS | {host: "127.0.1.1"}
        names = lab.write(f"{host}.hosts", "".join(f"{address} {name}\n" for name, address in known.items()))
        mount = ["sh", "-c", f'mount --bind {names} /etc/hosts && exec "$@"', "sh"]  # ip gives it mounts of its own
        inside = ["ip", "netns", "exec", network[host], *mount]
        runs.append(lab.start(path, "--host", host, name=host, wait=False, prefix=inside))
    assert [run.end()["result"] for run in runs] == [{"n": 50}] * 2

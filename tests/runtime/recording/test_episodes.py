"""Recordings that start, stop and split while the graph runs."""

import asyncio

import pytest
from funnelflow.runtime import BadInput, Recording, Refused
from funnelflow.runtime.client.episodes import start_recording, stop_recording
from funnelflow.runtime.replay.run import Replay

LOGGER = "funnelflow.runtime:Recorder"
SIM = ("--clock", "sim", "--single-process", "--duration")
ACTORS = """
from streams import *
from funnelflow.runtime import Episode

class Map(Actor):
    grid = Output(int, retain=True)

    async def start(self):
        await self.grid.send(7)

class Mapped(Summer):
    @on
    async def grid(self, grid: int):
        self.gain = grid  # which is no State

class Pedal(Counter):
    presses: dict[int, str] = {}
    episode = Output(Episode)

    @every("period")
    async def tick(self):
        for action in self.presses.get(self.n + 1, "").split():
            await self.episode.send(Episode(action))
        await super().tick()
"""


def replay_whole(path, actors):
    """Returns how many messages of each were compared. All must match, with no gap."""
    recording = Recording(path)
    replay = Replay(recording, actors)
    asyncio.run(replay.run())
    assert replay.comparison.identical, replay.comparison.report()
    assert not [note for note in replay.notes if "lacks" in note]
    return replay.compared


def numbers(path, topic):
    return [message.sequence for message in Recording(path).messages(topic)]


def test_a_pedal_starts_stops_and_discards_at_its_very_message(lab):
    lab.write("rig.py", ACTORS)
    presses = {11: "start", 21: "stop start", 31: "discard", 35: "stop", 41: "start start", 51: "stop"}
    graph = lab.graph(
        map={"use": "rig.py:Map"},
        source={"use": "rig.py:Pedal", "params": {"period": 0.01, "presses": presses}},
        middle={"use": "rig.py:Mapped", "inputs": {"number": "source/number", "grid": "map/grid"}},
        logger={
            "use": LOGGER,
            "params": {"at_start": False, "path": "demos/pick.mcap"},
            "inputs": {"episode": "source/episode"},
        },
    )
    said = lab.cli("run", graph, *SIM, 0.7).stderr
    assert "nothing is being recorded" in said
    assert "recorded already" in said
    files = sorted((lab.folder / "demos").iterdir())
    assert [file.name for file in files] == ["pick-001.mcap", "pick-002.mcap"]
    assert [numbers(file, "source/number") for file in files] == [list(range(11, 21)), list(range(41, 51))]
    for file in files:
        first = next(Recording(file).messages())
        assert (first.topic, first.value) == ("map/grid", 7)
        assert replay_whole(file, ["source", "middle"])["middle"] >= 9
    assert lab.json("log", "info", files[1])["begins"] == pytest.approx(0.41)


def test_an_actor_that_asks_has_each_episode_begin_and_end_just_there_for_every_actor(lab):
    lab.write("rig.py", """
from streams import *
from funnelflow.runtime import Request
from funnelflow.runtime.recording.episode import Episode, EpisodeStatus

class Trials(Counter):
    recorder = Request(Episode, EpisodeStatus)

    @every(0.05)
    async def tick(self):
        status = await self.recorder.ask(Episode("start"), timeout=20)
        for _ in range(3):
            await super().tick()
        await self.recorder.ask(Episode("stop"), timeout=20)
        if status.files[0].endswith("003.mcap"):
            self.finish()
""")  # fmt: skip
    graph = lab.graph(
        source={"use": "rig.py:Trials", "inputs": {"recorder": "logger/episode"}},
        middle={"use": "Summer", "inputs": {"number": "source/number"}},
        logger={"use": LOGGER, "params": {"at_start": False}},
    )
    lab.cli("run", graph, *SIM, 1)
    files = sorted((lab.folder / "recordings").iterdir())
    assert [numbers(file, "middle/total") for file in files] == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    assert [replay_whole(file, []).get("middle") for file in files] == [3, 3, 3]


@pytest.mark.parametrize("limit", [{"split_seconds": 0.3}, {"split_megabytes": 0.4}], ids=["time", "size"])
def test_a_split_loses_nothing_and_each_part_replays_alone(lab, limit):
    lab.write("rig.py", """
from streams import *

class Noise(Counter):
    @every("period")
    async def tick(self):
        self.n += 1
        await self.number.send(Number(self.n, self.rng.bytes(5000)))
        if self.n == self.limit:
            self.finish()

class Slow(Summer):
    @on
    async def number(self, number: Number):
        time.sleep(0.01)
        await super().number(number)
""")  # fmt: skip
    graph = lab.graph(
        source={"use": "rig.py:Noise", "params": {"period": 0.005, "limit": 200}},
        middle={"use": "rig.py:Slow", "inputs": {"number": "source/number"}},
        logger={"use": LOGGER, "params": {"path": "run.mcap", **limit}},
    )
    lab.cli("run", graph)
    files = sorted(lab.folder.glob("run*.mcap"))
    assert [file.name for file in files[:2]] == ["run.mcap", "run.part002.mcap"]
    for topic in ("source/number", "middle/total"):
        assert [n for file in files for n in numbers(file, topic)] == list(range(1, 201))
    firsts = [(numbers(file, "middle/total")[:1], numbers(file, "source/number")[:1]) for file in files[1:]]
    assert any(total and (not number or total < number) for total, number in firsts)  # it was behind at a cut
    lab.write("rig.py", (lab.folder / "rig.py").read_text().replace("time.sleep(0.01)", "pass"))
    for file in files:
        whole_calls = len(numbers(file, "middle/total")) - 2  # a call may span each of its two cuts
        if whole_calls > 0:
            assert replay_whole(file, ["middle"])["middle"] >= whole_calls


def test_episodes_by_command_on_a_graph_with_no_logger_through_a_swap_an_apply_and_a_restart(lab):
    def graph(**more):
        return lab.graph(
            source={"use": "Counter", "params": {"period": 0.005}},
            middle={"use": "Summer", "inputs": {"number": "source/number"}, "on_failure": "restart"},
            sink={"use": "Checker", "inputs": {"total": "middle/total"}},
            **more,
        )

    run = lab.start(graph())
    client = run.client
    assert lab.json("record", "start", "first.mcap")["path"] == str(lab.folder / "first.mcap")
    with pytest.raises(Refused, match="recorded already"):
        start_recording(client)
    run.swap("middle")
    lab.cli("apply", graph(dice={"use": "Dice", "inputs": {"number": "source/number"}}), "--probation", 0)
    run.let_pass(10)
    assert "saved" in lab.cli("record", "stop").stdout
    assert replay_whole(lab.folder / "first.mcap", ["source", "middle", "dice"])

    with pytest.raises(BadInput, match="exists"):
        start_recording(client, lab.folder / "first.mcap")
    unwanted = start_recording(client)
    assert stop_recording(client, discard=True) == [unwanted]
    assert not unwanted.exists()

    second = start_recording(client)
    run.let_pass(10)
    run.kill("middle")
    run.until(lambda actors: actors["middle"]["restarts"])
    run.let_pass(10)
    assert stop_recording(client) == [second]
    run.stop()
    assert replay_whole(second, ["source", "middle", "dice"])
    totals = numbers(second, "middle/total")
    assert totals == list(range(totals[0], totals[-1] + 1))

"""Any bytes give a result or our own error. Each input is a sound file after a few seeded edits.

FUNNELFLOW_FUZZ multiplies the number of inputs, for a longer search.
"""

import io
import json
import os
import random
import zipfile

import numpy as np
import pytest
from funnelflow.actors.tasks import read_plan
from funnelflow.runtime import Recording
from funnelflow.runtime.messages import codec
from funnelflow.runtime.messages.plain import jsonable
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.recording.analysis import recover, summarise
from funnelflow.runtime.recording.export import export_csv
from funnelflow.runtime.recording.foxglove import export_mcap
from funnelflow.tools import launch
from funnelflow.tools.cli.output import brief
from funnelflow.tools.trials.suite import Suite
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

pytestmark = pytest.mark.filterwarnings("ignore::funnelflow.runtime.recording.reader.DamageWarning")

VISIBLE_WORDS = r"""
[ ] { } , : - ? # &a *a <<: !x !!int !!map ! | > ' " --- ... % @ ~ ~x/ . / \ null true .nan -.inf 1e999 -1 0 0x
[] {} [[1],2] {a:} {uniform:} 18446744073709551616 é "\ud800" "\0" "\UFFFFFFFF"
"""
YAML_WORDS = [*VISIBLE_WORDS.split(), *" \n\t\0\x1b\x85\ufeff", "9" * 400, "x" * 300]
ACTORS = """
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, Literal
import numpy as np
from streams import Counter

class Side(Enum):
    LEFT = 1

@dataclass
class Pose:
    at: tuple[float, float]

class Typed(Counter):
    file: Path | None = None
    gains: np.ndarray = np.zeros(1)
    names: dict[int, str] = {}
    side: Side = Side.LEFT
    mode: Literal["a", 1] = 1
    poses: list[Pose] = []
    free: Any = None
"""
BASE = """\
hosts:
  arm: {address: 127.0.0.1:7400 , key: arm.key }
actors:
  source:
    use: typed.py:Typed
    params: &a {period: 1e-3 , file: a.txt , gains: [[ 1 , 2 ]], names: { 1 : a }, side: LEFT , mode: a }
    host: arm
"""
GRAPH = """\
extends: base.yaml
actors:
  source:
    params: {poses: [{at: [ 1 , 2 ]}], free: &a { x : 1 }, size: 3 }
  middle:
    use: streams.py:Summer
    inputs: {number: {from: source/number , queue: 4 }}
    process: 1
    hang_after: 2
    max_restarts: 3
    on_failure: restart
"""
SUITE = """\
graph: base.yaml
trials: 1
seed: 3
set: {source.period: {uniform: [ 0.1 , 0.2 ]}}
conditions:
  plain: {}
  other: { source.free.a.b : [ 1 ], source.gains: [{uniform: [ 1 , 2 ]}]}
"""


def mutants(sound, count, words=()):
    words = [word.encode() for word in words]
    for seed in range(count * int(os.environ.get("FUNNELFLOW_FUZZ", 1))):
        rng, data = random.Random(seed), bytearray(sound)
        for _ in range(rng.choice((1, 1, 2, 4))):
            at, other, way = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1), rng.random()
            if words and way < 0.6:  # a whole word, so that most of these are still YAML
                pieces = data.split(b" ")
                pieces[rng.choice([k for k, piece in enumerate(pieces) if piece] or [0])] = rng.choice(words)
                data = bytearray(b" ".join(pieces))
            elif way < 0.8:
                new = rng.choice([rng.randbytes(1), rng.randbytes(1), b"\0", b"\xff" * 4, rng.randbytes(8)])
                data[at : at + len(new)] = new
            elif way < 0.97:
                data[at : at + rng.randrange(9)] = data[other : other + rng.randrange(20)]
            else:
                del data[at:]
        yield bytes(data)


def fuzz(read, path, inputs):
    """Both outcomes must occur, or the edits are too mild or too rough to show anything."""
    outcomes = set()
    for data in inputs:
        path.write_bytes(data)
        try:
            read(path)
            outcomes.add("read")
        except BadInput as error:
            assert str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("sound", [BASE, GRAPH, SUITE], ids=["graph", "extending graph", "suite"])
def test_graphs_and_suites(lab, sound):
    def read(path):
        if sound == SUITE:
            graph = next(Suite.read(str(path)).expand(1, ["other"], ())).graph
        else:
            graph = launch.resolve(launch.read(str(path)))
        codec.encode(graph)  # what has passed the check must reach the workers

    lab.write("typed.py", ACTORS)
    lab.write("base.yaml", BASE)
    fuzz(read, lab.folder / "fuzzed.yaml", mutants(sound.encode(), 200, YAML_WORDS))


def test_messages(tmp_path):
    def read(path):
        value = codec.decode(path.read_bytes())
        assert brief(value)
        json.dumps(jsonable(value), allow_nan=False)

    message = {"a": np.ones((2, 1)), "b": [1, 2.0, "é", b"x", None], "c": {(1, 2): np.array([True])}}
    fuzz(read, tmp_path / "message", mutants(codec.encode(message), 500))


def unprotected(path):
    """The start of a recording with no compression and no checksum, so that an edit reaches what lies inside."""
    reader, file = make_reader(io.BytesIO(path.read_bytes())), io.BytesIO()
    writer = Writer(file, compression=CompressionType.NONE, enable_crcs=False)
    writer.start()
    for found in reader.iter_metadata():
        writer.add_metadata(found.name, found.metadata)
    for (schema, channel, message), _ in zip(reader.iter_messages(), range(6), strict=False):
        number = writer.register_channel(channel.topic, "msgpack", writer.register_schema("", "", schema.data))
        writer.add_message(number, message.log_time, message.data, 0, message.sequence)
    writer.finish()
    return file.getvalue()


@pytest.mark.parametrize("form", [lambda path: path.read_bytes(), unprotected], ids=["as written", "unprotected"])
def test_recordings(tmp_path, samples, form):
    def read(path):
        recording = Recording(path)
        json.dumps(jsonable(summarise(recording)))
        recover(recording, io.BytesIO())
        export_mcap(recording, [], io.BytesIO())
        for topic in recording.topics[:1]:
            export_csv(recording, topic, io.StringIO())
            recording.arrays(topic)

    sound = form(samples / "recording-v1.mcap")
    fuzz(read, tmp_path / "fuzzed.mcap", [sound[:40], *mutants(sound, 40)])


def test_plans(tmp_path, samples):
    """The edits go to one array of the archive, or to the archive itself."""
    sound = (samples / "plan-v1.npz").read_bytes()
    with zipfile.ZipFile(io.BytesIO(sound)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def plans():
        yield from mutants(sound, 20)
        for name, member in members.items():
            for head in mutants(member[:200], 3):
                with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
                    for each, data in (members | {name: head + member[200:]}).items():
                        archive.writestr(each, data)
                yield file.getvalue()

    fuzz(read_plan, tmp_path / "fuzzed.npz", plans())

"""Any bytes give a result or our own error. Each input is a sound file after a few seeded edits.

FUNNELFLOW_FUZZ multiplies the number of inputs, for a longer search.
"""

import io
import json
import os
import random
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
import shapely
import zstandard
from funnelflow.actors.tasks import read_plan
from funnelflow.control.scenes.file import read_scene
from funnelflow.control.shapes import BadShape, read_outline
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
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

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
        except (BadInput, BadShape) as error:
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


@pytest.mark.parametrize("version", [1, 3])
def test_plans(tmp_path, samples, version):
    """The edits go to one array of the archive, or to the archive itself."""
    sound = (samples / f"plan-v{version}.npz").read_bytes()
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


SCENE = """\
view: side
object: {shape: {points: [[ 0 , 0 ], [ 0.1 , 0 ], [ 0 , 0.05 ]]}, mass: [ 0.1 , 0.2 ], centre_of_mass: {within: 0.002 }}
fixed:
  floor: {shape: {box: [ 1.2 , 0.1 ]}, at: [ 0 , -0.05 , 0 ], friction: 0.2 }
  post: {shape: {circle: 0.02 }, at: [ 0.3 , 0.02 , 0 ], friction: [ 0.1 , 0.3 ]}
fingers:
  tip: {radius: 0.008 , at: [ -0.12 , 0.12 ], friction: 1 }
servo: {stiffness: 800 , lag: 0.035 , delay: 0.005 , speed: 0.2 , force: 10 }
error: {position: 0.0005 , angle: 0.01 }
start: [ 0 , 0 , 0 ]
goal: {x: 0.1 , theta: 0 }
tolerance: {position: 0.008 , angle: 0.05 }
"""


def test_scenes(tmp_path):
    fuzz(read_scene, tmp_path / "fuzzed.yaml", mutants(SCENE.encode(), 200, YAML_WORDS))


NUMBERS = ["0", "-1", "20", "1e-30", "1e11", "1e999", "nan", "-inf", "1,5", "100%", "0x1", "", "é", "9" * 400]
SVG = """<svg xmlns="http://www.w3.org/2000/svg" width=" 100mm " viewBox=" 0 0 100 100 ">
<rect width=" 100 " height=" 100 " fill="white"/>
<clipPath id="c"><circle r=" 70 "/><rect width=" 90 " height=" 30 "/></clipPath>
<mask id="m"><rect width=" 90 " height=" 90 " fill="white"/></mask>
<g clip-path="url(#c)" mask="url(#m)" opacity=" .9 " transform="matrix( 1 0 0 1 0 0 )">
<path d="M 10 10 L 60 10 A 20 20 0 0 1 60 50 C 40 60 20 40 10 50 z M 20 20 h 9 v 9 z"/></g>
<g stroke="red" stroke-width=" .5 " fill="none"><path d="M 30 30 V 80 H 50 "/><path d="M 30 30 L 50 80 "/></g>
<path d="M 20 30 H 50 " stroke="red" stroke-width=" 9 "/><text x=" 80 " y=" 90 " font-size=" 4 ">a</text></svg>"""
CORNERS = np.array([(0, 0, 0), (80, 0, 0), (0, 60, 0), (0, 0, 10)], "<f4")
FACES = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)]
FACETS = ["".join("vertex {} {} {} \n".format(*CORNERS[k]) for k in face) for face in FACES]
SHAPES = {
    "points.csv": b"x (mm) , y (mm) \n 0 , 0 \n 80 , 0 \n 80 , 20 \n 20 , 20 \n 0 , 60 \n",
    "drawing.svg": SVG.encode(),
    "text.stl": (
        "".join(f"facet normal 0 0 0 outer loop {it} endloop endfacet\n" for it in FACETS) + "endsolid"
    ).encode(),
    "binary.stl": bytes(80) + b"\4\0\0\0" + b"".join(bytes(12) + CORNERS[[*it]].tobytes() + bytes(2) for it in FACES),
    "mesh.obj": "".join("v {} {} {} \n".format(*it) for it in CORNERS).encode() + b"f 1 3 2 \nf 1 2 3 4 \nf -1 1 3 \n",
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SHAPES)
def test_shapes(tmp_path, name):
    def read(path):
        assert shapely.Polygon(read_outline(path)).is_valid

    words = () if name == "binary.stl" else NUMBERS
    fuzz(read, tmp_path / name, mutants(SHAPES[name], 60, words))


IMAGE_TYPE = "sensor_msgs/msg/Image"


def small_bag(path):
    """Three images, in the storage that the file's name asks for, with no checksums to stop an edit."""
    store = get_typestore(Stores.ROS1_NOETIC if path.suffix == ".bag" else Stores.ROS2_HUMBLE)
    stamp = store.types["builtin_interfaces/msg/Time"](1, 2)
    header = store.types["std_msgs/msg/Header"](*[7] * (path.suffix == ".bag"), stamp, "camera")
    image = store.types[IMAGE_TYPE](header, 2, 2, "bayer_rggb8", 0, 2, np.arange(4, dtype="u1"))
    if path.suffix == ".bag":
        with rosbag1.Writer(path) as bag:
            connection = bag.add_connection("/image", IMAGE_TYPE, typestore=store)
            for time_ns in range(3):
                bag.write(connection, time_ns, store.serialize_ros1(image, IMAGE_TYPE))
        return path.read_bytes()

    payload = bytes(store.serialize_cdr(image, IMAGE_TYPE))
    if path.suffix == ".db3":
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript(f"""
                PRAGMA page_size = 512;
                CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
                CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
                INSERT INTO topics VALUES (1, '/image', '{IMAGE_TYPE}', 'cdr');
            """)
            database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", [(k, payload) for k in range(3)])
        return path.read_bytes()

    writer = Writer(file := io.BytesIO(), compression=CompressionType.NONE, enable_crcs=False, repeat_schemas=False)
    writer.start("ros2")
    schema = writer.register_schema(IMAGE_TYPE, "ros2msg", store.generate_msgdef(IMAGE_TYPE, 2)[0].encode())
    channel = writer.register_channel("/image", "cdr", schema)
    for time_ns in range(3):
        writer.add_message(channel, time_ns, payload, time_ns)
    writer.finish()
    return zstandard.compress(file.getvalue()) if path.suffix == ".zstd" else file.getvalue()


@pytest.mark.parametrize("name", ["bag.mcap", "bag.mcap.zstd", "bag.db3", "ros1.bag"])
def test_bags(tmp_path, name):
    def read(path):
        bag = Recording(path)
        json.dumps(jsonable([summarise(bag), bag.losses()]))
        export_mcap(bag, [], io.BytesIO())
        for topic in bag.topics:
            export_csv(bag, topic, io.StringIO())

    fuzz(read, tmp_path / name, mutants(small_bag(tmp_path / name), 100))

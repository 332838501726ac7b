"""Bags as ROS's recorders leave them. Most hold the numbers from 0 up on /count, one each second."""

import base64
import csv
import io
import json
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zstandard
from funnelflow.runtime import BadInput, Recording
from funnelflow.runtime.recording import records
from funnelflow.runtime.recording.export import export_csv
from funnelflow.runtime.recording.foxglove import export_mcap
from funnelflow.runtime.recording.parts import ImageFile, Pixels, parts_of
from mcap.reader import make_reader
from mcap.writer import CompressionType, IndexType, Writer
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

pytestmark = pytest.mark.filterwarnings("ignore::funnelflow.runtime.recording.reader.DamageWarning")

DATE_NS = 1_700_000_000 * 10**9
COUNT = {"/count": ("std_msgs/msg/Int32", "ros2msg", "int32 data")}
RULE = "=" * 80


def cdr(form, *values):
    return b"\0\1\0\0" + struct.pack(f"<{form}", *values)


def counts(numbers):
    return [("/count", number, cdr("i", number)) for number in numbers]


def write_mcap(path, messages, topics=COUNT, profile="ros2", encoding="cdr", **options):
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start(profile)
        channels = {}
        for topic, (name, language, text) in topics.items():
            schema = writer.register_schema(name, language, text.encode() if isinstance(text, str) else text)
            channels[topic] = writer.register_channel(topic, encoding, schema)
        for topic, second, payload in messages:
            writer.add_message(channels[topic], DATE_NS + second * 10**9, payload, 0)
        writer.finish()
    return path


def add_rows(database, messages):
    rows = [(DATE_NS + second * 10**9, payload) for _, second, payload in messages]
    database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
    database.commit()


def write_sqlite(path, messages):
    """As the first releases of ROS 2 did, with no definitions and no quality of service."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript("""
            PRAGMA synchronous = OFF;
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
            INSERT INTO topics VALUES (1, '/count', 'std_msgs/msg/Int32', 'cdr');
        """)
        add_rows(database, messages)
    return path


def write_ros1(path, messages):
    with rosbag1.Writer(path) as bag:
        count = bag.add_connection("/count", "std_msgs/msg/Int32", typestore=get_typestore(Stores.ROS1_NOETIC))
        for _, second, payload in messages:
            bag.write(count, DATE_NS + second * 10**9, payload[4:])
    return path


def compress_file(path):
    Path(f"{path}.zstd").write_bytes(zstandard.compress(path.read_bytes()))
    path.unlink()


def numbers(bag):
    return [message.value["data"] for message in bag.messages("/count")]


WRITERS = {".mcap": write_mcap, ".db3": write_sqlite, ".bag": write_ros1}
WRONG_METADATA = """\
rosbag2_bagfile_information:
  storage_identifier: ""
  relative_file_paths: [renamed_0.db3]
  starting_time: {nanoseconds_since_epoch: 0}
  message_count: 2
  compression_mode: MESSAGE
"""


@pytest.mark.parametrize(
    ("suffix", "compression"),
    [(".bag", None), *((suffix, way) for suffix in (".mcap", ".db3") for way in (None, "file", "message"))],
)
def test_a_folder_gives_the_messages_of_its_files_in_order_of_time(tmp_path, suffix, compression):
    parts = {0: [], 2: [3, 0, 4], 9: [1, 2, 5], 10: [6]}  # they overlap, and one is not in order
    for part, seconds in parts.items():
        messages = counts(seconds)
        if compression == "message":
            messages = [(topic, second, zstandard.compress(payload)) for topic, second, payload in messages]
        file = WRITERS[suffix](tmp_path / f"take #1_{part}{suffix}", messages)
        if compression == "file":
            compress_file(file)
    assert [numbers(Recording(file)) for file in sorted(tmp_path.iterdir())] == [[], [6], [0, 3, 4], [1, 2, 5]]
    without_metadata = Recording(tmp_path)
    (tmp_path / "metadata.yaml").write_text(WRONG_METADATA)
    for bag in (without_metadata, Recording(tmp_path)):
        assert (numbers(bag), bag.start_ns, bag.losses()) == ([*range(7)], DATE_NS, [])
        assert [message.value["data"] for message in bag.messages(start=2, end=4)] == [2, 3, 4]


@pytest.mark.parametrize("suffix", [".mcap", ".db3"])
def test_a_compressed_file_is_unpacked_once_and_leaves_nothing(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    compress_file(WRITERS[suffix](tmp_path / f"bag{suffix}", counts(range(3))))
    bag = Recording(tmp_path)
    (tmp_path / f"bag{suffix}.zstd").unlink()
    assert numbers(bag) == numbers(bag) == [0, 1, 2]
    assert not list(tmp_path.iterdir())


def test_the_unpacked_twin_that_playing_leaves_is_not_read_twice(tmp_path):
    compress_file(write_sqlite(tmp_path / "bag_0.db3", counts(range(3))))
    write_sqlite(tmp_path / "bag_0.db3", counts(range(3)))
    assert numbers(Recording(tmp_path)) == [0, 1, 2]


def test_two_bags_in_one_folder_are_not_mixed(tmp_path):
    write_sqlite(tmp_path / "bag_0.db3", counts(range(3)))
    write_mcap(tmp_path / "converted_0.mcap", counts(range(3)))
    with pytest.raises(BadInput, match="several bags"):
        Recording(tmp_path)


def test_the_log_of_a_killed_recorder_is_read_and_left_as_it_is(tmp_path):
    with closing(sqlite3.connect(write_sqlite(tmp_path / "bag.db3", counts([0])))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        add_rows(database, counts([1, 2]))
        before = {file: file.read_bytes() for file in tmp_path.iterdir()}
        assert numbers(Recording(tmp_path)) == [0, 1, 2]
        assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


LAYOUTS = {
    "no chunks": {"use_chunking": False},
    "a chunk for each message": {"chunk_size": 1, "compression": CompressionType.LZ4},
    "no index": {"index_types": IndexType.NONE, "use_summary_offsets": False},
    "no schemas in the summary": {"repeat_schemas": False},
    "an empty summary": {"repeat_schemas": False, "repeat_channels": False, "use_statistics": False},
    "no profile": {"profile": ""},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_of_mcap_reads_in_order_of_time(tmp_path, layout):
    bag = Recording(write_mcap(tmp_path / "bag.mcap", counts([2, 0, 3, 1]), **LAYOUTS[layout]))
    assert (numbers(bag), bag.start_ns, bag.losses()) == ([0, 1, 2, 3], DATE_NS, [])


def test_records_may_have_grown_at_their_end(tmp_path):
    data = write_mcap(tmp_path / "bag.mcap", counts(range(4)), chunk_size=1).read_bytes()[8:-8]
    grown = records.MAGIC
    for opcode, start, end in records.split(data):
        body = bytes(20) if opcode == records.FOOTER else data[start:end] + b"a later field"
        grown += records.RECORD.pack(opcode, len(body)) + body
    (tmp_path / "bag.mcap").write_bytes(grown + records.MAGIC)
    bag = Recording(tmp_path / "bag.mcap")
    assert (numbers(bag), bag.losses()) == ([0, 1, 2, 3], [])


STAMP = {"stamp": {"sec": 1, "nanosec": 2}, "level": 200}
DEFINITIONS = {
    "Windows": ("ros2msg", "\ufeffbuiltin_interfaces/Time stamp\r\nbyte level\r\n"),
    "Latin-1": ("ros2msg", "# in °C\nbuiltin_interfaces/Time\tstamp#when\nchar level 3 # a = b".encode("latin-1")),
    "constants": ("ros2msg", "string motto = it's #1\nint8 low=-1\nbuiltin_interfaces/msg/Time stamp\nuint8 level"),
    "nested": ("ros2msg", f"When stamp\nbyte level\n{RULE} \nMSG: lab/When\nint32 sec\nuint32 nanosec\n"),
    "IDL": (
        "ros2idl",
        f'{RULE}\r\nIDL: lab/msg/Tank\r\n#pragma once\r\n#include "builtin_interfaces/msg/Time.idl"\r\n'
        "module lab { module msg { struct Tank { builtin_interfaces::msg::Time stamp; octet level; }; }; };",
    ),
}


@pytest.mark.parametrize("form", DEFINITIONS)
def test_a_definition_reads_as_people_save_it(tmp_path, form):
    topics = {"/tank": ("lab/msg/Tank", *DEFINITIONS[form])}
    bag = Recording(write_mcap(tmp_path / "bag.mcap", [("/tank", 0, cdr("iIB", 1, 2, 200))], topics))
    assert [message.value for message in bag.messages()] == [STAMP]


def test_a_field_may_have_the_name_of_a_keyword(tmp_path):
    topics = {"/move": ("lab/action/Move_Feedback", "ros2msg", "int32 from\nint32 to")}
    bag = Recording(write_mcap(tmp_path / "bag.mcap", [("/move", 0, cdr("ii", 1, 2))], topics))
    assert [message.value for message in bag.messages()] == [{"from": 1, "to": 2}]


def test_a_byte_of_ros_1_has_a_sign_also_in_mcap(tmp_path):
    topics = {"/bus": ("lab/Packet", "ros1msg", "time at\nbyte level")}
    messages = [("/bus", 0, struct.pack("<IIb", 1, 2, -1))]
    bag = Recording(write_mcap(tmp_path / "bag.mcap", messages, topics, profile="ros1", encoding="ros1"))
    assert [message.value for message in bag.messages()] == [{"at": {"sec": 1, "nanosec": 2}, "level": -1}]


def test_only_the_padding_of_empty_arrays_may_follow_a_message(tmp_path):
    topics = {"/arm": ("lab/msg/Arm", "ros2msg", "float64[] velocity\nfloat64[] effort")}
    messages = [("/arm", 0, cdr("II", 0, 0) + b"8 spare!"), ("/arm", 1, cdr("II", 0, 0) + bytes(40))]
    bag = Recording(write_mcap(tmp_path / "bag.mcap", messages, topics))
    assert [message.sequence for message in bag.messages()] == [1]
    assert "40 bytes longer" in bag.losses()[0]


def test_what_does_not_decode_is_counted_and_fails_the_command(lab):
    topics = COUNT | {"/own": ("lab/msg/Own", "unknown", ""), "/idle": ("lab/msg/Idle", "unknown", "")}
    topics["/wide"] = ("lab/msg/Wide", "ros2msg", "wstring text")
    others = [("/own", 0, cdr("i", 0)), ("/own", 1, cdr("i", 0)), ("/wide", 0, cdr("i", 0))]
    write_mcap(lab.folder / "bag.mcap", [*counts([0, 2]), ("/count", 1, cdr("b", 1)), *others], topics)
    answer = lab.json("log", "export", "bag.mcap", "-o", "tables", code=1)  # which reads each topic twice
    assert answer["files"] == {"tables/count.csv": 2}
    message, own, wide = answer["lost"]
    assert message.startswith("1 message of /count did not decode")
    assert own == "skipped 2 messages of /own (lab/msg/Own), since the bag holds no definition of lab/msg/Own"
    assert "wstring" in wide
    assert lab.json("log", "cat", "bag.mcap", code=1)["lost"] == answer["lost"]
    assert lab.json("log", "info", "bag.mcap", code=1)["lost"] == answer["lost"]

    bag = Recording(write_mcap(lab.folder / "bag.mcap", [*counts([0]), *others], topics))
    assert (numbers(bag), bag.losses(["/count"])) == ([0], [])
    with pytest.raises(BadInput, match="no definition of lab/msg/Own"):
        list(bag.messages("/own"))


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_that_is_cut_or_missing_costs_only_its_own_messages(tmp_path, suffix):
    WRITERS[suffix](tmp_path / f"bag_0{suffix}", counts(range(3)))
    cut = WRITERS[suffix](tmp_path / f"bag_1{suffix}", counts(range(3, 600)))
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 3])
    (tmp_path / "metadata.yaml").write_text(f"files:\n  - path: bag_0{suffix}\n  - path: bag_2.mcap")
    bag = Recording(tmp_path)
    assert numbers(bag)[:3] == [0, 1, 2]
    assert any(loss.startswith(f"{cut.name}: ") for loss in bag.losses())
    assert suffix == ".bag" or "bag_2.mcap is missing, though metadata.yaml lists it" in bag.losses()


@pytest.mark.parametrize(
    ("name", "count"),
    [("talker", 20), ("wbag", 6074), ("message_compression", 1127), ("file_compression", 775), ("cdr_test", 7)],
)
def test_bags_from_the_recorder_of_ros_are_read_whole(data, name, count):
    bag = Recording(data / "bags" / name)
    messages = list(bag.messages())
    assert (len(messages), bag.losses(), bag.start_ns) == (count, [], messages[0].time_ns)


def test_an_image_is_an_image_in_the_view_and_in_each_export(tmp_path):
    image = "uint32 height\nuint32 width\nstring encoding\nuint8 is_bigendian\nuint32 step\nuint8[] data"
    packed = "string format\nuint8[] data"
    definition = f"Image[1] views\nPacked depth\n{RULE}\nMSG: lab/Image\n{image}\n{RULE}\nMSG: lab/Packed\n{packed}"
    png = b"\x89PNG\r\n\x1a\n"
    red = cdr("III5sB2xII4s", 1, 1, 5, b"rgb8", 0, 4, 4, b"\xff\0\0-")
    depth = struct.pack("<I24sI12x8s", 23, b"16UC1; compressedDepth", 20, png)
    topics = {"/rig": ("lab/msg/Rig", "ros2msg", definition)}
    bag = Recording(write_mcap(tmp_path / "bag.mcap", [("/rig", 0, red + depth)], topics))

    parts = [part for _, part in parts_of(next(bag.messages()).value)]
    assert [part.array.tolist() for part in parts if isinstance(part, Pixels)] == [[[[255, 0, 0]]]]
    assert ImageFile(png, "image/png") in [part for part in parts if not isinstance(part, np.ndarray | Pixels)]

    export_csv(bag, "/rig", table := io.StringIO())
    (row,) = csv.DictReader(io.StringIO(table.getvalue()))
    assert (row["views[0].data"], row["depth.data"]) == ("(uint8 image of shape (1, 1, 3))", "(image/png of 8 bytes)")

    export_mcap(bag, [], file := io.BytesIO())
    exported = make_reader(io.BytesIO(file.getvalue())).iter_messages()
    found = {channel.topic: (schema.name, json.loads(message.data)) for schema, channel, message in exported}
    kind, raw = found["/rig/views/0/data"]
    assert (kind, raw["encoding"], base64.b64decode(raw["data"])) == ("foxglove.RawImage", "bgr8", b"\0\0\xff")
    kind, compressed = found["/rig/depth/data"]
    assert (kind, base64.b64decode(compressed["data"])) == ("foxglove.CompressedImage", png)

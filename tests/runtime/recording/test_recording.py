import csv
import io
import json
import os
import random
import signal

import msgpack
import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.recording.analysis import recover
from funnelflow.runtime.recording.writer import RecordingWriter
from mcap.reader import make_reader
from mcap.writer import Writer


def record(lab, name="run.mcap", *options, is_spread=False, **parts):
    options += () if is_spread else ("--single-process",)
    lab.cli("run", lab.chain(**parts), "--clock", "sim", "--duration", 3, "--record", name, *options)
    return lab.folder / name


def stock_messages(file):
    return [
        (channel.topic, m.log_time, m.data) for _, channel, m in make_reader(file, validate_crcs=True).iter_messages()
    ]


def test_the_stock_reader_finds_every_message(lab):
    with record(lab).open("rb") as file:
        channels = make_reader(file).get_summary().channels.values()
        assert {c.topic: c.message_encoding for c in channels} == {
            "source/number": "msgpack",
            "middle/total": "msgpack",
        }
        file.seek(0)
        numbers = [msgpack.unpackb(data)["n"] for topic, _, data in stock_messages(file) if topic == "source/number"]
    assert numbers == list(range(1, 3001))
    assert lab.json("log", "info", "run.mcap")["topics"]["middle/total"]["count"] == 3000


def test_one_seed_gives_the_same_messages_whatever_the_processes(lab):
    def dice():
        return {
            "source": {"params": {"period": 0.01}},
            "middle": {"use": "Dice"},
            "sink": {"params": {"strict": False}},
        }

    files = [record(lab, "a.mcap", is_spread=True, **dice()), record(lab, "b.mcap", **dice())]
    assert stock_messages(io.BytesIO(files[0].read_bytes())) == stock_messages(io.BytesIO(files[1].read_bytes()))
    assert lab.json("log", "diff", *files)["identical"]
    other = lab.json("log", "diff", files[0], record(lab, "c.mcap", "--seed", 1, **dice()), code=1)
    assert list(other["fields"]) == ["middle/total.total"]


def test_a_cut_at_any_byte_loses_only_the_tail(lab):
    path = record(lab, source={"params": {"period": 0.01}})
    whole, data = list(Recording(path).messages("middle/total")), path.read_bytes()
    with path.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    cut = lab.folder / "cut.mcap"
    for size in random.Random(0).sample(range(chunks[0].chunk_start_offset, len(data)), 100):
        cut.write_bytes(data[:size])
        recording = Recording(cut)
        kept = list(recording.messages("middle/total"))
        assert recording.is_cut_short
        assert kept == whole[: len(kept)]
        begun = max(chunk.message_end_time for chunk in chunks if chunk.chunk_start_offset <= size)
        assert (kept[-1].time_ns if kept else 0) >= begun - 0.5e9
        recover(recording, mended := io.BytesIO())
        mended.seek(0)
        assert sum(topic == "middle/total" for topic, *_ in stock_messages(mended)) == len(kept)

    cut.write_bytes(data[: len(data) // 2])
    for command in (["log", "info"], ["log", "cat"], ["replay", "--check"], ["log", "export", "-o", "out"]):
        assert "cut short" in lab.cli(*command, cut).stderr
    lab.cli("log", "recover", cut)
    assert not lab.json("replay", "cut.recovered.mcap", "--check")["cut_short"]


def test_a_killed_logger_leaves_a_readable_file(lab):
    run = lab.start(lab.chain(), "--record", "run.mcap")
    sent = run.let_pass(1500)["source"]["outputs"]["number"]["sent"]
    run.kill("logger")
    run.end(code=1)
    info = lab.json("log", "info", "run.mcap")
    assert info["cut_short"]
    assert info["topics"]["source/number"]["count"] >= sent - 500


def test_a_full_disk_is_reported_and_counted_and_the_run_goes_on(lab):
    graph = lab.chain({"params": {"limit": 500}})
    done = lab.cli("run", graph, "--record", "/dev/full", "--json", code=1)
    assert "No space left" in done.stderr
    assert json.loads(done.stdout)["unrecorded"] == 1000


def test_a_disk_that_stalls_does_not_stall_the_graph(lab):
    os.mkfifo(pipe := lab.folder / "slow.mcap")
    never_read = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    lab.write("noise.py", """
from streams import *

class Noise(Counter):
    @every(0.001)
    async def tick(self):
        self.n += 1
        await self.number.send(Number(self.n, os.urandom(100_000) * 4))
""")  # fmt: skip
    run = lab.start(lab.chain({"use": "noise.py:Noise"}), "--record", pipe)
    run.until(lambda actors: actors["logger"]["unrecorded"])
    run.let_pass()
    assert "cannot keep up" in run.log
    os.close(never_read)
    run.client.stop()
    assert run.end(code=1)["unrecorded"] > 0


def test_a_recording_is_not_overwritten_unasked(lab):
    path = lab.write("run.mcap", "precious")
    assert "--force" in lab.cli("run", lab.chain(), "--record", path, code=2).stderr
    assert path.read_text() == "precious"
    record(lab, "run.mcap", "--force", "--set", "logger.exclude=[source/*]")
    assert Recording(path).topics == ["middle/total"]
    assert "left out" in lab.cli("replay", path, "--actor", "middle", code=2).stderr


def test_other_files_are_named_for_what_they_are(tmp_path, samples):
    foreign, newer = io.BytesIO(), io.BytesIO()
    writer = Writer(foreign)
    writer.start()
    writer.finish()
    RecordingWriter(newer, Recording(samples / "recording-v1.mcap").header | {"version": "99"}).finish()
    for content, words in [
        (b"", "empty"),
        (b"text", "not an MCAP"),
        (foreign.getvalue(), "not a Funnelflow"),
        (newer.getvalue(), "newer"),
    ]:
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(BadInput, match=words):
            Recording(tmp_path / "file")


RICH = """
from dataclasses import dataclass
import numpy as np
from funnelflow.runtime import Actor, Output

@dataclass
class Note:
    text: str
    vector: np.ndarray | None
    image: np.ndarray
    value: float

class Writer(Actor):
    note = Output(Note)

    async def start(self):
        image = np.zeros((20, 30), np.uint8)
        await self.note.send(Note("=1+1", None, image, float("nan")))
        await self.note.send(Note('a, "b"\\né', np.array([-1.5, 2]), image, 0.1))
"""


def test_exports_need_none_of_the_recorded_code(lab):
    code = lab.write("notes.py", RICH)
    lab.cli("run", lab.graph(a={"use": "notes.py:Writer"}), "--clock", "sim", "--record", "run.mcap")
    code.write_text("raise SystemExit('imported')")

    lab.cli("log", "export", "run.mcap", "-o", "out.csv")
    with (lab.folder / "out.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["text"], row["vector[0]"]) for row in rows] == [("'=1+1", ""), ('a, "b"\né', "-1.5")]

    lab.cli("log", "export", "run.mcap", "-o", "out.mcap")
    with (lab.folder / "out.mcap").open("rb") as file:
        found = {
            c.topic: (s.name, c.message_encoding, json.loads(m.data)) for s, c, m in make_reader(file).iter_messages()
        }
    assert found["a/note"] == (
        "Note",
        "json",
        {"text": 'a, "b"\né', "vector": {"shape": [2], "data": [-1.5, 2]}, "value": 0.1},
    )
    assert (found["a/note/image"][0], found["a/note/image"][2]["width"]) == ("foxglove.RawImage", 30)

    assert [m["value"]["value"] for m in lab.json("log", "cat", "run.mcap")["messages"]] == [None, 0.1]
    arrays = Recording(lab.folder / "run.mcap").arrays("a/note")
    assert arrays["image"].shape == (2, 20, 30)
    np.testing.assert_array_equal(arrays["vector"], [[np.nan, np.nan], [-1.5, 2]])


@pytest.mark.parametrize("exclude", [[], ["source/number"]])
def test_what_a_frozen_logger_misses_counts_as_lost_unless_it_was_to_be_left_out(lab, exclude):
    logger = {"use": "funnelflow.runtime:Recorder", "params": {"path": "run.mcap", "exclude": exclude}}
    run = lab.start(lab.graph(source={"use": "Counter", "params": {"size": 400_000}}, logger=logger))
    pid = run.actors()["logger"]["pid"]
    os.kill(pid, signal.SIGSTOP)
    run.let_pass(400, "source")  # which is more than the edge to the logger holds
    os.kill(pid, signal.SIGCONT)
    ticks = run.let_pass(50, "source")["source"]["calls"] - 1  # One call may be its start.
    run.client.stop()
    unrecorded = run.end(code=0 if exclude else 1)["unrecorded"]
    if exclude:
        assert unrecorded == 0
    else:
        numbers = Recording(lab.folder / "run.mcap").arrays("source/number")["n"]
        assert unrecorded >= max(numbers[-1], ticks) - len(numbers) > 0

"""Recordings that another tool has rewritten, or that are damaged."""

import io
import random
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import zstandard
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.recording.analysis import recover, summarise
from funnelflow.runtime.recording.reader import DamageWarning, Journals
from funnelflow.runtime.replay.run import Replay
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

pytestmark = pytest.mark.filterwarnings("ignore::funnelflow.runtime.recording.reader.DamageWarning")
GRAPH = """
actors:
  source: {use: %(code)s:Counter, params: {period: 0.1}}
  middle: {use: %(code)s:Summer, inputs: {number: source/number}}
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Twenty seconds, which is longer than a replay looks ahead."""
    folder = tmp_path_factory.mktemp("rewritten")
    (folder / "graph.yaml").write_text(GRAPH % {"code": Path(__file__).parents[2] / "streams.py"})
    words = ["run", "graph.yaml", "--clock", "sim", "--duration", "20", "--single-process", "--record", "run.mcap"]
    subprocess.run([Path(sys.executable).with_name("funnelflow"), *words], cwd=folder, check=True)
    return folder / "run.mcap"


def rewrite(sources, target, order="mar", keep=lambda topic: True, key=None, numbered=True, **options):
    """`order` is that of metadata (m), attachments (a) and the rest (r). A channel comes with its first message."""
    readers = [make_reader(io.BytesIO(source.read_bytes())) for source in sources]
    with target.open("wb") as file:
        writer, channels = Writer(file, **{"chunk_size": 2000} | options), {}
        writer.start()
        for part in order:
            for found in (found for reader in readers for found in reader.iter_metadata() if part == "m"):
                writer.add_metadata(found.name, found.metadata)
            for a in (found for reader in readers for found in reader.iter_attachments() if part == "a"):
                writer.add_attachment(a.create_time, a.log_time, a.name, a.media_type, a.data)
            rows = [(k, *row) for k, reader in enumerate(readers) for row in reader.iter_messages() if part == "r"]
            for k, schema, channel, m in sorted(rows, key=key or (lambda row: row[3].log_time)):
                if keep(channel.topic):
                    if (k, channel.id) not in channels:
                        number = writer.register_schema(schema.name, schema.encoding, schema.data)
                        channels[k, channel.id] = writer.register_channel(
                            channel.topic, channel.message_encoding, number
                        )
                    writer.add_message(channels[k, channel.id], m.log_time, m.data, m.log_time, m.sequence * numbered)
        writer.finish()
    return Recording(target)


def contents(recording):
    return {topic: list(recording.messages(topic)) for topic in recording.topics}


async def replayed(recording, **options):
    await (run := Replay(recording, **options)).run()
    return run.comparison.messages, run.comparison.identical


@pytest.mark.parametrize(
    "options",
    [
        {"use_chunking": False},
        {"compression": CompressionType.LZ4},
        {"compression": CompressionType.NONE, "enable_crcs": False},
        {"order": "ram"},
        {"key": lambda row: row[2].topic},
        {"repeat_channels": False, "repeat_schemas": False, "use_statistics": False},
        {"numbered": False},
        {"streamed": True},
        {"copies": 2},
    ],
    ids=lambda options: next(iter(options)),
)
async def test_a_rewritten_recording_reads_and_replays_the_same(original, tmp_path, monkeypatch, options):
    def two_frames_of_no_stated_size(data):
        compressor = zstandard.ZstdCompressor(write_content_size=False)
        return compressor.compress(data[:50]) + compressor.compress(data[50:])

    if options.pop("streamed", False):
        monkeypatch.setattr(zstandard, "compress", two_frames_of_no_stated_size)
    before, after = (
        Recording(original),
        rewrite([original] * options.pop("copies", 1), tmp_path / "new.mcap", **options),
    )
    assert contents(after) == contents(before)
    assert [m.time_ns for m in after.messages()] == [m.time_ns for m in before.messages()]
    assert summarise(after) == summarise(before)
    assert await replayed(after) == (400, True)
    assert not after.damage


async def test_a_filtered_topic_counts_as_left_out_until_it_is_merged_back(original, tmp_path):
    parts = [tmp_path / "a.mcap", tmp_path / "b.mcap"]
    totals = rewrite([original], parts[0], keep=lambda topic: topic == "middle/total")
    assert (totals.topics, totals.excluded) == (["middle/total"], ["source/number"])
    with pytest.raises(BadInput, match="left out"):
        await replayed(totals, actors=["middle"])
    rewrite([original], parts[1], keep=lambda topic: topic != "middle/total")
    assert await replayed(rewrite(parts, tmp_path / "both.mcap")) == (400, True)


@pytest.mark.parametrize(("order", "lost"), [("r", "metadata"), ("mr", "attachments")])
def test_without_its_header_or_journals_it_is_read_but_not_replayed(original, tmp_path, order, lost):
    bare = rewrite([original], tmp_path / "bare.mcap", order=order)
    assert contents(bare) == contents(Recording(original))
    assert summarise(bare)["seed"] == (None if lost == "metadata" else 0)
    with pytest.raises(BadInput, match=f"lost its {lost}"):
        bare.check_replayable()


def test_without_its_launch_it_is_read_but_not_replayed(original, tmp_path):
    data = bytearray(original.read_bytes())
    first = make_reader(io.BytesIO(data)).get_summary().attachment_indexes[0]
    data[first.offset + first.length - 10] ^= 1
    (path := tmp_path / "damaged.mcap").write_bytes(data)
    Recording(original).check_replayable()
    assert contents(Recording(path)) == contents(Recording(original))
    with pytest.raises(BadInput, match=r"launch of \w+ is damaged"):
        Recording(path).check_replayable()


def write_bag(path):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start("ros2")
        channel = writer.register_channel("/grip", "cdr", writer.register_schema("lab/msg/Grip", "ros2msg", b"bool on"))
        writer.add_message(channel, 10**18, b"\0\1\0\0\1", 10**18)
        writer.finish()
    return path


def test_a_merge_with_another_run_or_a_bag_keeps_every_message_of_ours(original, samples, tmp_path):
    other = samples / "recording-v1.mcap"
    both = rewrite([original, other], tmp_path / "both.mcap")
    assert len(list(both.messages())) == 400 + len(list(Recording(other).messages()))
    with pytest.raises(BadInput, match="merges 2 runs"):
        both.check_replayable()
    mixed = rewrite([original, write_bag(tmp_path / "bag.mcap")], tmp_path / "mixed.mcap")
    assert (contents(mixed), mixed.foreign_topics) == (contents(Recording(original)), ["/grip"])


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_damaged_byte_in_a_chunk_costs_at_most_that_chunk_and_is_reported(original, tmp_path, is_cut):
    data = original.read_bytes()
    chunks = make_reader(io.BytesIO(data)).get_summary().chunk_indexes[:6]
    data = data[: chunks[-1].chunk_start_offset + 20] if is_cut else data
    (path := tmp_path / "damaged.mcap").write_bytes(data)
    whole, rng = set(Recording(path).messages()), random.Random(0)
    for chunk in (chunks[0], chunks[3]):
        inside = {m for m in whole if chunk.message_start_time <= m.time_ns <= chunk.message_end_time}
        for at in [*range(0, 53, 4), *rng.sample(range(53, chunk.chunk_length), 3)]:  # its head, then its data
            damaged = bytearray(data)
            damaged[chunk.chunk_start_offset + at] ^= 1 << rng.randrange(8)
            path.write_bytes(damaged)
            kept = set((recording := Recording(path)).messages())
            assert whole - inside <= kept <= whole
            assert kept == whole or recording.damage


async def test_a_zeroed_stretch_leaves_a_gap_in_the_journal_and_recover_keeps_the_rest(original, tmp_path):
    data = bytearray(original.read_bytes())
    data[20_480:24_576] = bytes(4096)
    (path := tmp_path / "damaged.mcap").write_bytes(data)
    with warnings.catch_warnings(record=True, action="always") as caught:
        kept = list((recording := Recording(path)).messages())
    assert {warning.category for warning in caught} == {DamageWarning}
    assert 350 < len(kept) < 400
    assert not recording.is_cut_short
    assert any(["gap"] in item.rows["middle"] for item in recording.scan((), True) if isinstance(item, Journals))
    assert (await replayed(recording))[1]
    with (tmp_path / "mended.mcap").open("wb") as file:
        recover(recording, file)
    mended = Recording(tmp_path / "mended.mcap")
    assert (list(mended.messages()), mended.damage) == (kept, [])

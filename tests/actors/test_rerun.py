import sys
import threading

import numpy as np
import pytest
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.recording import rerun_actor as actor
from funnelflow.runtime.recording.rrd import RerunStream, check_installed
from funnelflow.runtime.testing import Harness
from funnelflow.tools import launch

RERUN = "funnelflow.actors.rerun:Rerun"


def read(path):
    """Each entity's columns, in order of time."""
    from rerun.chunk import RrdReader

    entities = {}
    for chunk in RrdReader(path).stream():
        if not chunk.is_static:
            batch = chunk.to_record_batch()
            columns = {name: batch[name].to_pylist() for name in batch.schema.names if ":" in name}
            for k, time in enumerate(batch["time"].cast("int64").to_pylist()):
                entities.setdefault(chunk.entity_path, []).append((time, {name: columns[name][k] for name in columns}))
    return {entity: sorted(rows, key=lambda row: row[0]) for entity, rows in entities.items()}


def test_the_actor_and_the_export_give_the_same_series(lab):
    graph = lab.graph(
        source={"use": "Counter", "params": {"limit": 20}},
        middle={"use": "Summer", "inputs": {"number": "source/number"}},
        rerun={"use": RERUN, "params": {"topics": ["middle/*"], "file": "live.rrd"}},
    )
    lab.cli("run", graph, "--clock", "sim", "--single-process", "--record", "run.mcap")
    lab.cli("log", "export", "run.mcap", "-o", "run.rrd")
    live, exported = read(lab.folder / "live.rrd"), read(lab.folder / "run.rrd")
    assert live["/middle/total/total"] == [(n * 10**6, {"Scalars:scalars": [n * (n + 1) / 2]}) for n in range(1, 21)]
    assert live == {entity: rows for entity, rows in exported.items() if entity.startswith("/middle")}
    assert "/source/number/n" in exported


def test_each_kind_of_field_has_its_archetype(tmp_path):
    stream, red = RerunStream(tmp_path / "out.rrd"), np.array([[[0, 0, 255]]], "u1")
    fields = {"image": red, "mask": np.ones((20, 20), bool), "cloud": np.zeros((100, 3)), "scan": np.zeros(300, ">f4")}
    stream.add("a/b", 1, fields | {"png": b"\x89PNG\r\n\x1a\n", "mode": "idle", "x": [1, 2], "none": None})
    stream.add("a/plain", 2, 1.5)
    stream.close()
    found = {entity: rows[0][1] for entity, rows in read(tmp_path / "out.rrd").items()}
    assert {entity.rpartition("/")[2]: min(row).partition(":")[0] for entity, row in found.items()} == {
        **{"image": "Image", "mask": "Image", "cloud": "Points3D", "scan": "Tensor", "png": "EncodedImage"},
        **{"mode": "TextLog", "x": "Scalars", "plain": "Scalars"},
    }
    assert list(found["/a/b/image"]["Image:buffer"][0]) == [255, 0, 0]


async def test_a_viewer_that_does_not_answer_costs_messages_and_stalls_nothing(monkeypatch, caplog):
    monkeypatch.setattr(actor, "RerunStream", lambda target: threading.Event().wait())  # as the SDK then blocks
    monkeypatch.setattr(actor, "PATIENCE", 0.01)
    monkeypatch.setattr(actor, "BACKLOG", 100_000)
    async with Harness(actor.Rerun, topics=["a/b"]) as harness:
        for _ in range(50):
            await harness.send("a/b", np.zeros(2000))
    assert "44 messages were left out" in caplog.text


async def test_a_file_is_not_overwritten_and_goes_on_in_another_after_a_restart(tmp_path):
    harness = Harness(actor.Rerun, topics=["a/b"], file=tmp_path / "out.rrd")
    for value in (1.0, 2.0):
        async with harness:
            await harness.send("a/b", value)
    assert [read(tmp_path / name)["/a/b"][0][1]["Scalars:scalars"] for name in ("out.rrd", "out.2.rrd")] == [[1], [2]]
    with pytest.raises(BadInput, match="this file exists"):
        await Harness(actor.Rerun, file=tmp_path / "out.rrd").__aenter__()


def test_check_names_a_wrong_topic_and_the_missing_extra(lab, monkeypatch):
    graph = lab.graph(source={"use": "Counter"}, rerun={"use": RERUN, "params": {"topics": ["sorce/number"]}})
    with pytest.raises(BadInput, match="Did you mean 'source/number'"):
        launch.resolve(launch.read(str(graph)))
    monkeypatch.setitem(sys.modules, "rerun_bindings", None)
    with pytest.raises(BadInput, match="pip install 'rerun-sdk"):
        check_installed("out.rrd")

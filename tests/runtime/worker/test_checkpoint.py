"""What a restart finds."""

import resource
from contextlib import contextmanager

import pytest
from funnelflow.runtime import protocol as p
from funnelflow.runtime.worker.checkpoint import Checkpoint


def commit(n, size=0):
    return p.Commit(0, 0, [], {}, None, None, {"n": bytes([n]), "padding": bytes(size)}, None)


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("write", [Checkpoint.append, Checkpoint.replace])
def test_a_write_that_fails_halfway_loses_no_commit_before_it_or_after(tmp_path, write):
    def found():
        return Checkpoint(tmp_path / "file", version=0).read().own_state["n"][0]

    checkpoint = Checkpoint(tmp_path / "file", version=0)
    checkpoint.replace(commit(1))
    with pytest.raises(OSError, match="too large"), files_of_at_most(1000):
        write(checkpoint, commit(2, size=2000))
    assert found() == 1
    checkpoint.append(commit(3))
    checkpoint.close()
    assert found() == 3
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_pair_that_crashes_its_handler_does_so_only_once(lab, run_here):
    lab.write("pairs.py", """
from funnelflow.runtime import paired
from streams import *

class Fuser(Actor):
    fused = State([])

    @paired(1, by="n")
    async def fuse(self, first: Number, second: Total):
        assert first.n != 2, "the test's own fault"
        self.fused.append(first.n)
        if first.n == 4:
            self.finish(fused=self.fused)
""")  # fmt: skip
    inputs = {"first": "source/number", "second": "later/total"}
    graph = lab.graph(
        source={"use": "Counter"},
        later={"use": "Summer", "inputs": {"number": "source/number"}},
        fuser={"use": "pairs.py:Fuser", "inputs": inputs, "on_failure": "restart", "max_restarts": 1},
    )
    assert run_here(graph).result == {"fused": [1, 3, 4]}

import asyncio

import pytest
from funnelflow.runtime.coordinator.options import Options
from funnelflow.tools import launch


@pytest.fixture
def run_here(lab, monkeypatch):
    """Run a graph in this process, which is far cheaper than the command. Gives the outcome."""
    monkeypatch.chdir(lab.folder)

    def run(graph, clock="sim", record=False):
        resolved = launch.resolve(launch.read(str(graph), record=record and lab.folder / "run.mcap"), clock)
        outcome = asyncio.run(launch.launch(lambda: resolved, Options(single_process=True)))
        assert not outcome.errors
        return outcome

    return run

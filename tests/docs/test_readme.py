import re
from pathlib import Path

import pytest

README = (Path(__file__).parents[2] / "README.md").read_text()


@pytest.mark.quick
def test_the_example_runs_swaps_and_replays(lab):
    for language, name in (("python", "filter.py"), ("yaml", "graph.yaml")):
        lab.write(name, re.search(rf"```{language}\n(# {name}\n.*?)```", README, re.DOTALL)[1])
    run = lab.start("graph.yaml", "--record", "run.mcap")
    run.first("filter/smooth", lambda force: force["newtons"] > 0.5)
    lab.cli("swap", "filter", "--set", "gain=0.5")
    lab.cli("stop")
    run.process.communicate()
    assert "identical" in lab.cli("replay", "run.mcap", "--check").stdout


def test_the_scene_is_the_shipped_one():
    shipped = (Path(__file__).parents[2] / "graphs/scenes/wall-pivot.yaml").read_text()
    assert shipped.partition("\n")[2] in README

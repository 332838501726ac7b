import re
import shutil

from funnelflow.tools.cli.new import FILES, TEMPLATE


def test_the_first_example_runs_on_a_new_project(lab, reader):
    for name in FILES:
        shutil.copy(TEMPLATE / name, lab.folder)
    lab.write("drive.py", re.search(r"```python\n(.*?)```", reader.page("python.md"), re.DOTALL)[1])
    assert "newtons" in reader.type("python drive.py")
    assert "@outside/filter.reading" in reader.type("funnelflow log info run.mcap")

import json
import subprocess
import sys

import pytest


@pytest.mark.parametrize(("platform", "name"), [("darwin", "macOS"), ("win32", "Windows")])
def test_another_system_is_told_what_is_unsupported_and_why(platform, name):
    program = (
        f"import sys; sys.platform = {platform!r}; sys.modules['fcntl'] = None; "
        "from funnelflow.tools.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", program, "run", "carrot", "--json"], capture_output=True, text=True)
    assert done.returncode == 2
    assert f"does not support {name}. It relies on Linux for" in done.stderr
    assert json.loads(done.stdout) == {"ok": False, "error": done.stderr.strip()}

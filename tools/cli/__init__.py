"""The `funnelflow` command."""

import json
import sys

SYSTEMS = {"darwin": "macOS", "win32": "Windows", "cygwin": "Cygwin"}


def main() -> None:
    if sys.platform != "linux":
        _refuse_system(sys.platform)
    from .shell import run_command  # only now, since it imports modules that other systems lack

    run_command()


def _refuse_system(platform: str) -> None:
    remedy = "WSL 2" if platform in ("win32", "cygwin") else "a Linux virtual machine or container"
    error = (
        f"Funnelflow does not support {SYSTEMS.get(platform, platform)}. It relies on Linux for the shared memory "
        f"between actors, and for stopping every actor when a run dies. Install it in {remedy}."
    )
    print(error, file=sys.stderr)
    if "--json" in sys.argv:
        print(json.dumps({"ok": False, "error": error}))
    sys.exit(2)

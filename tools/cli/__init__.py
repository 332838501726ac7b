"""The `funnelflow` command."""

import gc
import os
import sys

SYSTEMS = {"darwin": "macOS", "win32": "Windows", "cygwin": "Cygwin"}


def main() -> None:
    if sys.platform != "linux":
        _refuse_system(sys.platform)
    if sys.argv[1:2] in (["run"], ["replay"], ["trials"]) and "PYTHONHASHSEED" not in os.environ:
        # Python reads this only as it starts. Without it, a set of names has another order in every run.
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": "0"})
    gc.disable()  # until the command is loaded, since imports leave no garbage
    try:
        from .shell import run_command  # only now, since it imports modules that other systems lack

        status = run_command(sys.argv[1:])
        gc.freeze()  # which spares the exit its search for garbage
        sys.exit(status)
    except KeyboardInterrupt:
        sys.exit(130)
    except ImportError as error:
        _refuse(f"a library does not load: {error}. Install Funnelflow again.", 3)


def _refuse_system(platform: str) -> None:
    remedy = "WSL 2" if platform in ("win32", "cygwin") else "a Linux virtual machine or container"
    _refuse(
        f"Funnelflow does not support {SYSTEMS.get(platform, platform)}. It relies on Linux for the shared memory "
        f"between actors, and for stopping every actor when a run dies. Install it in {remedy}.",
        2,
    )


def _refuse(error: str, status: int) -> None:
    import json

    print(error, file=sys.stderr)
    if "--json" in sys.argv:
        print(json.dumps({"ok": False, "error": error}))
    sys.exit(status)

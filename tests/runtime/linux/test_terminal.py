"""An actor that reads keys, in a run that has a terminal."""

import fcntl
import os
import pty
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

CODE = """
import subprocess, sys, termios, tty
from streams import *

class Keyboard(Actor):
    path: str

    async def start(self):
        subprocess.run(["cat"], check=True)  # which gets no terminal
        tty.setcbreak(sys.stdin, termios.TCSANOW)
        Path("pid").write_text(str(os.getpid()))
        while True:
            key = await asyncio.to_thread(self.read)
            Path(f"key-{key}").touch()

    def read(self):
        if not self.path:
            return sys.stdin.read(1)
        with open(self.path, "rb", buffering=0) as terminal:
            return terminal.read(1).decode()
"""


@pytest.mark.parametrize(("path", "ending"), [("", "Ctrl-C"), ("/dev/tty", "kill")])
def test_it_gets_the_keys_while_the_others_run_and_it_ends_with_the_run(lab, path, ending):
    def wait_for(condition):
        while not condition():
            time.sleep(0.02)

    lab.write("keys.py", CODE)
    graph = lab.graph(keyboard={"use": "keys.py:Keyboard", "params": {"path": path}}, source={"use": "Counter"})
    keyboard, terminal = pty.openpty()
    modes = termios.tcgetattr(terminal)
    with subprocess.Popen(
        [Path(sys.executable).with_name("funnelflow"), "run", graph],
        cwd=lab.folder,
        stdin=terminal,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    ) as run:
        try:
            wait_for((lab.folder / "pid").exists)
            for key in "ab":
                os.write(keyboard, key.encode())
                wait_for((lab.folder / f"key-{key}").exists)
            lab.cli("echo", "source/number", "-n", 1)
            if ending == "Ctrl-C":
                os.write(keyboard, b"\x03")
                assert run.wait() == 128 + signal.SIGINT
                assert termios.tcgetattr(terminal) == modes
        finally:
            run.kill()
    stat = Path(f"/proc/{(lab.folder / 'pid').read_text()}/stat")
    wait_for(lambda: not is_running(stat))
    os.close(keyboard)
    os.close(terminal)


def is_running(stat):
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False

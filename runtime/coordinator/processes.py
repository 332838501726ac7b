"""The processes and socket files of one run, and making sure that none outlives it."""

import asyncio
import importlib
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress

from ..graph import SHIPPED, ActorSpec
from ..linux.forking import can_fork
from ..linux.terminal import FOREGROUND, TerminalModes
from ..loading.interpreters import interpreter_for
from ..protocol import Address
from ..transport.registry import new_folder
from .options import ONE_THREAD

OURS = (SHIPPED, "funnelflow.runtime:")  # with the logger and the Player
# Leads the workers' process group, and waits on a pipe that closes however the launcher dies.
JANITOR = f"""
trap "" TERM HUP INT TTIN
read _
others=$(ls "$1/{FOREGROUND}")
kill -TERM 0 $others
sleep 0.8
rm -rf -- "$1"
kill -KILL $others 0
"""


class Processes:
    def __init__(self, program: str) -> None:
        """`program` is the module that a worker runs."""
        self.folder = new_folder()
        self._program = program
        self._terminal_modes = TerminalModes()
        self._janitor = subprocess.Popen(
            ["sh", "-c", JANITOR, "funnelflow-janitor", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self.folder.mkdir(mode=0o700)
        self.pids: dict[Address, int] = {}
        self.own: Address | None = None  # of the worker in this very process, if all actors are to run there
        self.on_exit: Callable[[Address, str], None] = lambda address, how: None
        self._addresses = map(str, itertools.count())
        self._spare: dict[bool, list[Address]] = {False: [], True: []}  # by whether they are for shipped actors
        self._exits: dict[Address, asyncio.Future[int]] = {}  # of the living

    def use_own(self) -> Address:
        self.own = next(self._addresses)
        self.pids[self.own] = os.getpid()
        return self.own

    def provide(self, spec: ActorSpec, is_launch: bool) -> Address:
        """A process for actors like this one. After the launch it is a new one, which imports their files afresh."""
        if spec.is_apart or not is_launch:
            return self.spawn(next(self._addresses), spec)
        while spare := self._spare[spec.use.startswith(OURS)]:
            if self.is_alive(address := spare.pop()):
                return address
        return self.own or self.spawn(next(self._addresses))

    def spawn(self, address: Address, spec: ActorSpec | None = None) -> Address:
        python, env = interpreter_for(spec, self.folder)
        try:
            worker = subprocess.Popen(
                [python, "-P", "-u", "-m", self._program, self.folder, address],
                stdin=None if os.isatty(0) else subprocess.DEVNULL,
                env=ONE_THREAD | env,
                process_group=self._janitor.pid,
            )
        except OSError as error:
            self.pids[address] = 0
            asyncio.get_running_loop().call_soon(self.on_exit, address, f"could not be started: {error}")
        else:
            self._follow(address, worker.pid, worker.wait)
        return address

    def fork_spares(self, homes: Sequence[Sequence[str]], main: Callable[[str, Address], None]) -> None:
        """A worker for each list of `use`s. Far quicker than `spawn`, and the workers share their memory.

        Those of shipped actors come last, so that their libraries are imported once, and reach no user's actor.
        """
        shipped = [uses for uses in homes if uses[0].startswith(OURS)]
        pids = self._fork(self._spare[False], len(homes) - len(shipped), main)
        for use in (use for uses in shipped for use in uses if use.startswith(OURS)):
            os.environ.update(ONE_THREAD | os.environ)
            with suppress(Exception), redirect_stdout(sys.stderr):  # the check will say what is wrong
                importlib.import_module(use.partition(":")[0])
        pids |= self._fork(self._spare[True], len(shipped), main)
        for address in (*self._spare[False], *self._spare[True]):
            if pid := pids.get(address):
                self._follow(address, pid, lambda pid=pid: os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            else:
                self.spawn(address)

    def _fork(self, spare: list[Address], count: int, main: Callable[[str, Address], None]) -> dict[Address, int]:
        """It is safe only while this process has imported no user's code."""
        spare += itertools.islice(self._addresses, count)
        sys.stdout.flush()
        pids = {}
        for address in spare if can_fork() else ():
            if (pid := os.fork()) == 0:
                try:
                    self._become_worker()
                    main(str(self.folder), address)
                finally:
                    os._exit(1)
            with suppress(OSError):  # whichever of the two comes first
                os.setpgid(pid, self._janitor.pid)
            pids[address] = pid
        return pids

    def is_alive(self, address: Address) -> bool:
        return address in self._exits or address == self.own

    def signal(self, address: Address, number: int) -> None:
        if address in self._exits:
            with suppress(ProcessLookupError):
                os.kill(self.pids[address], number)

    def signal_all(self, number: int) -> None:
        """Also what the workers have started. The janitor must never be stopped."""
        os.killpg(self._janitor.pid, number)
        self._janitor.send_signal(signal.SIGCONT)
        for address in self._exits:  # which may have left the group, to read the terminal
            self.signal(address, number)

    def stop_launcher(self) -> None:
        """Stop this very process. It returns after `fg`."""
        os.kill(os.getpid(), signal.SIGSTOP)

    async def close(self, grace: float) -> None:
        """With a grace, each worker first gets that long to run its actors' stop()."""
        exits = list(self._exits.values())
        if exits and grace:
            for address in self._exits:
                self.signal(address, signal.SIGTERM)
            await asyncio.wait(exits, timeout=grace)
        has_lent_terminal = (self.folder / FOREGROUND).exists()
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(ProcessLookupError):
            os.killpg(self._janitor.pid, signal.SIGKILL)
        for address in self._exits:
            self.signal(address, signal.SIGKILL)
        await asyncio.gather(*exits)
        if has_lent_terminal:
            self._terminal_modes.restore()
        self._janitor.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _become_worker(self) -> None:
        os.setpgid(0, self._janitor.pid)
        assert self._janitor.stdin
        self._janitor.stdin.close()  # the janitor waits for the launcher alone
        if not os.isatty(0):
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.environ.update(ONE_THREAD | os.environ)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stdout = os.fdopen(1, "w", buffering=1, closefd=False)

    def _follow(self, address: Address, pid: int, wait: Callable[[], int]) -> None:
        loop = asyncio.get_running_loop()
        self.pids[address] = pid
        self._exits[address] = loop.create_future()
        threading.Thread(target=lambda: loop.call_soon_threadsafe(self._exited, address, wait()), daemon=True).start()

    def _exited(self, address: Address, code: int) -> None:
        self._exits.pop(address).set_result(code)
        (self.folder / address).unlink(missing_ok=True)
        (self.folder / FOREGROUND / str(self.pids[address])).unlink(missing_ok=True)
        names = {number.value: number.name for number in signal.Signals}
        killed = f"was killed by {names.get(-code, f'signal {-code}')}"
        self.on_exit(address, killed if code < 0 else f"exited with status {code}")

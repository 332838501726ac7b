"""A computer in memory. The real launcher and workers run on it, but the test chooses what happens next.

Each process has an event loop of its own, in virtual time. Packets are packed as on the wire, and wait in one queue
for each pair of processes. So any order that real sockets and a real scheduler allow can be brought about.
"""

import asyncio
import errno
import itertools
import os
import signal
import types
from collections import defaultdict, deque

from funnelflow.runtime import protocol as p
from funnelflow.runtime.clock import clocks
from funnelflow.runtime.coordinator import launcher, pauses
from funnelflow.runtime.transport import edges
from funnelflow.runtime.transport.mappings import SlabReader
from funnelflow.runtime.transport.packing import packer, unpack
from funnelflow.runtime.worker import checkpoint, live, mailbox, outbox, takeover
from funnelflow.runtime.worker.worker import Worker


class Loop(asyncio.BaseEventLoop):
    def __init__(self, machine):
        super().__init__()
        self._machine, self._selector = machine, types.SimpleNamespace(select=lambda timeout: [])
        self.set_exception_handler(lambda _, context: self.is_closed() or machine.errors.append(context))

    def time(self):
        return self._machine.now_ns / 1e9

    def _check_closed(self):
        pass  # a killed process's tasks are cleared away after the test, and may still ask for things

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass

    @property
    def has_work(self):
        return bool(self._ready or (self._scheduled and self._scheduled[0].when() <= self.time()))

    def turn(self, *callback):
        if callback:
            self.call_soon(*callback)
        self.call_soon(self.stop)
        self.run_forever()


class Endpoint:
    def __init__(self, machine, address):
        self._machine, self.address, self.folder, self._pack = machine, address, machine.folder, packer()
        machine.endpoints[address] = self

    def send(self, address, packet):
        if isinstance(packet, p.SharedData):
            self._machine.pool_owners[packet.handle.pool] = self.address
        self._machine.queues[self.address, address].append(self._pack(packet))

    def deliver(self, address, packet):
        self.receive(packet) if address == self.address else self.send(address, packet)

    def router(self, routes):
        return lambda packet: self.deliver(routes[packet.actor], packet)

    def forget(self, address, linger=0):
        if not linger:
            self._machine.queues.pop((self.address, address), None)

    def connect(self, address):
        pass

    def drain(self):
        pass

    def close(self):
        pass


class Machine:
    """Also stands in for the launcher's `Processes`."""

    own = None

    def __init__(self, folder, patch, cannot_map):
        self.folder, self.now_ns, self.errors = folder, 10**12, []
        self.queues, self.endpoints, self.pool_owners = defaultdict(deque), {}, {}
        self.loops, self.workers, self.pids = {p.LAUNCHER: Loop(self)}, {}, defaultdict(int)
        self.frozen = set()
        self.stopped = set()  # by Ctrl-Z
        self.unreaped = []
        self.cannot_map = cannot_map
        self.is_folder_full = False
        self.running = p.LAUNCHER  # the process whose turn it is
        self._addresses, self._remains = map(str, itertools.count()), []

        fake_time = types.SimpleNamespace(monotonic_ns=lambda: self.now_ns, monotonic=lambda: self.now_ns / 1e9)
        for module in (clocks, launcher, pauses):
            patch.setattr(module, "time", fake_time)
        for module in (edges, live, mailbox, outbox, takeover):
            patch.setattr(module, "monotonic_ns", fake_time.monotonic_ns)
        patch.setattr(clocks.RealClock, "work_ns", staticmethod(itertools.count(self.now_ns, 20_000).__next__))
        patch.setattr(launcher, "Endpoint", lambda folder, address, on_error: Endpoint(self, address))
        patch.setattr(SlabReader, "fetch", self._fetching(SlabReader.fetch))
        patch.setattr(checkpoint, "os", types.SimpleNamespace(**vars(os) | {"write": self._write}))

    def _write(self, descriptor, data):
        if self.is_folder_full:
            os.write(descriptor, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return os.write(descriptor, data)

    def _fetching(self, fetch):
        def checked(reader, edge, handle):
            if self.cannot_map or self.pool_owners.get(handle.pool, self.running) not in self.loops:
                raise OSError("it cannot be opened")
            return fetch(reader, edge, handle)

        return checked

    # What the test does.

    def moves(self):
        """All that could happen next, with no time passing."""
        awake = [address for address in self.loops if address not in self.frozen and address not in self.stopped]
        moves = [(self.turn, address) for address in awake if self.loops[address].has_work]
        moves += [(self._deliver, pair) for pair, queue in self.queues.items() if queue and pair[1] in awake]
        return moves + [(self._reap, k) for k in range(len(self.unreaped))]

    def recover(self):
        self.frozen.clear()
        self.is_folder_full = False

    def turn(self, address, *callback):
        self.running = address
        self.loops[address].turn(*callback)

    def end(self, address, how, keep=0):
        """Only the first `keep` of the packets that it has sent to each peer get out."""
        if loop := self.loops.pop(address, None):
            for (sender, _), queue in self.queues.items():
                while sender == address and len(queue) > keep:
                    queue.pop()
            # Kept, since collecting them would run their `finally` clauses, which a killed process never does.
            self._remains.append((asyncio.all_tasks(loop), self.workers.pop(address, None)))
            loop.close()
            self.unreaped.append((address, how))

    def _deliver(self, pair):
        address, packet = pair[1], unpack(self.queues[pair].popleft())
        if isinstance(packet, p.Exit):
            self.end(address, "exited with status 0", keep=1000)
        elif address in self.endpoints:
            self.turn(address, self.endpoints[address].receive, packet)
        else:
            self.turn(address, self._boot, address, packet)

    def _boot(self, address, packet):
        self.workers[address] = Worker(Endpoint(self, address))
        self.endpoints[address].receive(packet)

    def _reap(self, k):
        self.turn(p.LAUNCHER, self.on_exit, *self.unreaped.pop(k))

    # What the launcher does.

    def provide(self, spec, is_launch):
        return self.spawn(next(self._addresses))

    def spawn(self, address, spec=None):
        assert address not in self.pids, "an address is used twice"
        self.loops[address], self.pids[address] = Loop(self), len(self.pids) + 1
        return address

    def is_alive(self, address):
        return address in self.loops or any(address == dead for dead, _ in self.unreaped)

    def signal(self, address, number):
        if number == signal.SIGKILL:
            self.end(address, "was killed by SIGKILL")
        elif number == signal.SIGSTOP:
            self.stopped.add(address)

    def signal_all(self, number):
        self.stopped = self.loops.keys() - {p.LAUNCHER} if number == signal.SIGSTOP else set()

    def stop_launcher(self):
        self.now_ns += 60 * 10**9

    async def close(self, grace):
        pass

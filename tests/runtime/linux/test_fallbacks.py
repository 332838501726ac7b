"""Each trick is used where it works, and a run is the same without."""

import asyncio
import ctypes
import os
import resource

import numpy as np
import pytest
import zmq
from funnelflow.runtime.linux import loop, memory, sockets
from funnelflow.runtime.messages import codec
from funnelflow.runtime.transport import mappings, slabs

MCL_FUTURE = 2


async def test_the_tricks_work_on_this_python():
    assert loop.find_queues(asyncio.get_running_loop())
    assert await loop.choose_wakeup() is loop.QuickWakeup
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        assert sockets.choose_socket_calls(inbox).send is not zmq.Socket.send


@pytest.mark.parametrize("attributes", [{}, {"_ready": 0}, {"_ready": [], "_scheduled": []}])
def test_queues_that_are_gone_or_mean_something_else_are_not_used(attributes):
    class FutureLoop:
        def call_soon(self, *arguments):
            return asyncio.Handle(print, (), asyncio.BaseEventLoop())

        call_later = call_soon

    vars(other := FutureLoop()).update(attributes)
    assert loop.find_queues(other) is None


async def test_a_wakeup_that_tasks_do_not_accept_is_not_used(monkeypatch):
    def yield_a_stranger(self):
        yield "no future"

    monkeypatch.setattr(loop.QuickWakeup, "__await__", yield_a_stranger)
    assert await loop.choose_wakeup() is loop.PlainWakeup


def test_a_run_with_no_tricks_gives_the_same_bytes(lab, monkeypatch):
    graph = lab.chain({"params": {"limit": 100, "size": 10_000}}, {"process": "p"}, {"process": "p"})
    lab.cli("run", graph, "--clock", "sim", "--record", "quick.mcap")
    monkeypatch.setenv("FUNNELFLOW_NO_TRICKS", "1")
    lab.cli("run", graph, "--clock", "sim", "--record", "plain.mcap")
    assert lab.json("log", "diff", "quick.mcap", "plain.mcap")["identical"]
    assert lab.json("run", graph)["result"] == {"sent": 100}


def frames_arrive(pool, reader, values):
    for value in values:
        stored = pool.store(codec.Encoder().encode(np.full(100_000, value, np.uint8)))
        if not (codec.decode(reader.fetch(0, stored.handle)) == value).all():
            return False
        del stored
    return True


def test_frames_are_shared_on_a_python_with_no_memfd(monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    assert frames_arrive(slabs.SlabPool(), mappings.SlabReader(), range(3))


def test_a_pagemap_that_shows_nothing_is_not_trusted(monkeypatch):
    monkeypatch.setattr(memory, "_has_written", lambda *arguments: False)
    assert memory._open_pagemap.__wrapped__() is None


@pytest.mark.parametrize("before", [0, 2])
def test_frames_arrive_in_locked_memory(before):
    pool = slabs.SlabPool()
    reader = mappings.SlabReader()
    libc = ctypes.CDLL(None)
    assert frames_arrive(pool, reader, range(before))
    for mapping in reader._mapped.values():  # as MCL_CURRENT does, which would lock all of pytest's memory too
        libc.mlock(ctypes.c_void_p(mapping._address), ctypes.c_size_t(mapping.size))
    if libc.mlockall(MCL_FUTURE):
        pytest.skip("this user may not lock memory")
    try:
        assert frames_arrive(pool, reader, range(10, 15))
    finally:
        libc.munlockall()


def test_frames_that_wait_leave_most_descriptors_to_the_actors(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda which: (1024, 1024))
    pool = slabs.SlabPool()
    reader = mappings.SlabReader()
    before = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    waiting = [pool.store(codec.Encoder().encode(np.full(70_000, n % 256, np.uint8))) for n in range(600)]
    kept = [it if isinstance(it, bytes) else reader.fetch(edge, it.handle) for edge, it in enumerate(waiting)]
    assert [codec.decode(payload)[-1] for payload in kept] == [n % 256 for n in range(600)]
    assert len(os.listdir("/proc/self/fd")) - before < 512  # noqa: PTH208

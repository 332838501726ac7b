# pyright: reportMissingImports=false, reportAttributeAccessIssue=false
"""iceoryx2, asleep on an event between messages. It carries untyped bytes: one copy to send, and none to receive."""

import ctypes
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import iceoryx2 as iox

from . import Race

BYTES = iox.Slice[ctypes.c_uint8]


def join(outward: str, inward: str, size: int, prefix: str) -> tuple[Callable[[int], None], Callable[[], Any]]:
    """Returns a function that sends what lies at an address, and one that waits for a message."""
    iox.set_log_level(iox.LogLevel.Error)
    config = iox.config.default()
    config.global_cfg.root_path, config.global_cfg.prefix = iox.Path.new(str(Path.cwd())), iox.FileName.new(prefix)
    node = iox.NodeBuilder.new().config(config).create(iox.ServiceType.Ipc)

    def service(name: str) -> Any:
        return node.service_builder(iox.ServiceName.new(name))

    subscriber = service(inward).publish_subscribe(BYTES).open_or_create().subscriber_builder().create()
    listener = service(inward).event().open_or_create().listener_builder().create()
    publishing = service(outward).publish_subscribe(BYTES).open_or_create().publisher_builder()
    publisher = publishing.initial_max_slice_len(size).create()
    notifier = service(outward).event().open_or_create().notifier_builder().create()

    def send(address: int) -> None:
        sample = publisher.loan_slice_uninit(size)
        ctypes.memmove(sample.payload_ptr, address, size)
        sample.assume_init().send()
        notifier.notify()

    def receive() -> Any:
        while True:
            listener.blocking_wait()
            if (sample := subscriber.receive()) is not None:
                return sample

    return send, receive


def drive(race: Race, load: Any, prefix: str, turns: tuple[int, int]) -> None:
    send, receive = join("ball", "back", load.nbytes, prefix)
    os.write(turns[1], b".")
    receive().delete()  # the consumer has joined
    address = load.ctypes.data
    while True:
        race.serve()
        send(address)
        receive().delete()
        if not race.lap():
            break
    os.wait()
    for file in Path("/dev/shm").glob(f"{prefix}*.global_mgmt"):  # which it would leave behind
        file.unlink()


def consume(race: Race, load: Any, prefix: str, turns: tuple[int, int]) -> None:
    os.read(turns[0], 1)
    send, receive = join("back", "ball", load.nbytes, prefix)
    send(load.ctypes.data)
    for _ in range(race.warm_up + race.count):
        sample = receive()
        send(sample.payload_ptr)
        sample.delete()


if __name__ == "__main__":
    race = Race()
    shared = race, race.payload(), f"bench{os.getpid()}_", os.pipe()
    (drive if os.fork() else consume)(*shared)

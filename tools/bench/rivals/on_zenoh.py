# pyright: reportMissingImports=false
"""Zenoh in peer mode, with callbacks, blocking congestion control and its default shared memory."""

import json
import subprocess
import sys
import threading
from typing import Any

import zenoh

from . import Race

ENDPOINT = json.dumps(["tcp/127.0.0.1:7447"])


def join(role: str, race: Race, topic: str) -> tuple[Any, Any]:
    config = zenoh.Config()
    config.insert_json5("scouting/multicast/enabled", "false")
    config.insert_json5("scouting/gossip/enabled", "false")
    config.insert_json5("listen/endpoints", ENDPOINT if role == "listen" else "[]")
    config.insert_json5("connect/endpoints", ENDPOINT if role == "connect" else "[]")
    session = zenoh.open(config)
    block, is_urgent = zenoh.CongestionControl.BLOCK, race.kind != "flood"
    return session, session.declare_publisher(topic, congestion_control=block, express=is_urgent)


def drive(race: Race) -> None:
    session, publisher = join("listen", race, "ball")
    load, ready, over = race.payload(as_array=False), threading.Semaphore(0), threading.Event()
    answered = threading.Semaphore(1)

    def serve() -> None:
        race.serve()
        publisher.put(load if isinstance(load, bytes) else load.tobytes())

    def back(sample: Any) -> None:
        data = sample.payload.to_bytes()
        if race.kind != "flood" and race.lap():
            answered.release() if race.period else serve()
        elif race.kind != "flood" or race.tally(int(data)):
            over.set()
            answered.release()

    session.declare_subscriber("back", zenoh.handlers.Callback(back, indirect=False))
    session.declare_subscriber("ready", lambda _: ready.release())
    consumers = [
        subprocess.Popen([sys.executable, "-m", f"{__package__}.on_zenoh", "consume"]) for _ in range(race.consumers)
    ]
    for _ in consumers:
        ready.acquire()
    if race.kind == "flood":
        race.mark()
        for _ in range(race.count - 1):
            publisher.put(load)
        publisher.put(b"last")
    else:
        while answered.acquire() and not over.is_set():
            serve()
    over.wait()
    for consumer in consumers:
        consumer.kill()
    session.close()


def consume(race: Race) -> None:
    (session, publisher), received = join("connect", race, "back"), 0

    def ball(sample: Any) -> None:
        nonlocal received
        received, data = received + 1, sample.payload.to_bytes()
        if race.kind != "flood":
            publisher.put(data)
        elif data == b"last":
            publisher.put(str(received))

    session.declare_subscriber("ball", zenoh.handlers.Callback(ball, indirect=False))
    session.put("ready", b"", congestion_control=zenoh.CongestionControl.BLOCK)
    threading.Event().wait()


if __name__ == "__main__":
    (consume if sys.argv[1:] else drive)(Race())

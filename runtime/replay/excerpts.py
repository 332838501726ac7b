"""Each actor's part of a recording, in a file of its own.

A replay of many actors reads the recording once to make these, and not once for each actor. An actor in another
interpreter needs one too, since it cannot read a recording.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any

import msgpack

from ..recording.items import Journals, Message
from ..recording.reader import Recording

BUFFER_BYTES = 16 * 1024**2


def write_excerpts(recording: Recording, topics: dict[str, Collection[str]], files: dict[str, Path]) -> None:
    """Write each actor's journals, and the messages of its `topics`, to its file."""
    hearers: dict[str, list[str]] = defaultdict(list)
    for actor, file in files.items():
        file.write_bytes(b"")
        for topic in topics[actor]:
            hearers[topic].append(actor)
    buffers: dict[str, list[bytes]] = defaultdict(list)
    buffered = 0

    def write_buffers() -> None:
        for actor, parts in buffers.items():
            with files[actor].open("ab") as file:
                file.writelines(parts)
        buffers.clear()

    pack = msgpack.Packer().pack
    for item in recording.scan(hearers, journals=True):
        if isinstance(item, Journals):
            parts = [(actor, pack([item.time_ns, {actor: item.rows[actor]}])) for actor in item.rows if actor in files]
        else:
            data = pack([item.topic, item.sequence, item.time_ns, item.payload])
            parts = [(actor, data) for actor in hearers[item.topic]]
        for actor, data in parts:
            buffers[actor].append(data)
            buffered += len(data)
        if buffered > BUFFER_BYTES:
            write_buffers()
            buffered = 0
    write_buffers()


def read_excerpt(path: Path) -> Iterator[Message | Journals]:
    with path.open("rb") as file:
        for parts in unpack_all(file):
            yield Journals(*parts) if len(parts) == 2 else Message(*parts)


def unpack_all(file: IO[bytes]) -> Iterator[list[Any]]:
    return iter(msgpack.Unpacker(file, strict_map_key=False, max_buffer_size=0))

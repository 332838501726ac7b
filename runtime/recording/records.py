"""MCAP's records: stepping from one to the next, past any that is damaged, and opening them.

The stock reader stops at the first fault, and makes an object of every message.
"""

import io
import os
import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

MAGIC = b"\x89MCAP0\r\n"
HEADER, FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX = range(1, 8)
ATTACHMENT, ATTACHMENT_INDEX, METADATA, DATA_END = 0x09, 0x0A, 0x0C, 0x0F
DAMAGE = 0  # no record has this opcode

RECORD = struct.Struct("<BQ")  # the opcode, and the length of the body
MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
CHUNK_HEAD = struct.Struct("<QQQII")  # first and last time, unpacked size, CRC, the length of the compression's name
MOST_UNPACKED = 1024**3  # bytes of one chunk or attachment
PEEK, WINDOW = 64, 1024**2

_CHUNK_OR_ATTACHMENT = re.compile(rb"(?=[\x06\x09].{4}\0{4})", re.DOTALL)


def walk(file: IO[bytes], end: int) -> Iterator[tuple[int, int, int, bytes]]:
    """The opcode, offset, end and first bytes of each record of the data section.

    A stretch that is not made of records comes as DAMAGE, up to the next chunk or attachment.
    """
    offset, previous = len(MAGIC), DAMAGE
    while offset < end:
        if found := _read_record(file, offset, end, previous):
            opcode, after, head = found
        else:
            opcode, after, head = DAMAGE, _find_next(file, offset + 1, end), b""
        yield opcode, offset, after, head
        if opcode == DATA_END:
            return
        offset, previous = after, opcode


def _read_record(
    file: IO[bytes], offset: int, end: int, previous: int, is_checking_next: bool = True
) -> tuple[int, int, bytes] | None:
    """None unless it is whole, and the sizes inside it agree with its own."""
    file.seek(offset)
    data = file.read(RECORD.size + PEEK)
    if len(data) < RECORD.size:
        return None
    opcode, length = RECORD.unpack_from(data)
    head = data[RECORD.size : RECORD.size + min(length, PEEK)]
    body = offset + RECORD.size
    if body + length > end or opcode == DAMAGE:
        return None

    known = _known_length(file, opcode, body, length, head, previous)
    if known is None or known > length:
        return None
    # MCAP lets a record gain fields at its end. If its length is damaged instead, the next record begins where its
    # known fields end, and not after it.
    if known < length and is_checking_next:
        is_next_early = _read_record(file, body + known, end, opcode, is_checking_next=False)
        if is_next_early or not _read_record(file, body + length, end, opcode, is_checking_next=False):
            return None
    return opcode, body + length, head


def _known_length(file: IO[bytes], opcode: int, body: int, length: int, head: bytes, previous: int) -> int | None:
    """The bytes that the record's known fields take, as far as that can be told, or None if it is no such record."""
    index_length = 6 + int.from_bytes(head[2:6], "little")
    is_like_index = index_length % 16 == 6
    if opcode == CHUNK:
        return _chunk_length(head)
    if opcode == ATTACHMENT:
        return _attachment_length(file, body, length)
    if opcode == MESSAGE_INDEX:
        return index_length if is_like_index else None
    if _chunk_length(head) == length or head[16:27] == b"\7\0\0\0journal":  # only its opcode is damaged
        return None
    if opcode == MESSAGE:
        is_index = is_like_index and index_length == length and previous in (CHUNK, MESSAGE_INDEX)
        return None if is_index else max(length, MESSAGE_HEAD.size)
    return 4 if opcode == DATA_END else length


def _chunk_length(head: bytes) -> int | None:
    if len(head) < CHUNK_HEAD.size or (at := CHUNK_HEAD.size + CHUNK_HEAD.unpack_from(head)[-1]) + 8 > len(head):
        return None
    return at + 8 + int.from_bytes(head[at : at + 8], "little")


def _attachment_length(file: IO[bytes], body: int, most: int) -> int:
    length = 16  # two times, then its name, its media type and its data, each after its own length, then a CRC
    for width in (4, 4, 8):
        file.seek(body + min(length, most))
        length += width + int.from_bytes(file.read(width), "little")
    return length + 4


def _find_next(file: IO[bytes], start: int, end: int) -> int:
    for base in range(start, end, WINDOW):
        for found in _CHUNK_OR_ATTACHMENT.finditer(read_range(file, base, base + WINDOW + RECORD.size)):
            if _read_record(file, base + found.start(), end, DAMAGE):
                return base + found.start()
    return end


def read_range(file: IO[bytes], start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)


def read_summary(file: IO[bytes]) -> bytes | None:
    """The records after the data section, or None if the file's end is missing. Raises ValueError."""
    size, footer = os.fstat(file.fileno()).st_size, struct.Struct("<BQQQI")
    tail = read_range(file, max(size - footer.size - len(MAGIC), len(MAGIC)), size)
    if len(tail) < footer.size + len(MAGIC) or not tail.endswith(MAGIC):
        return None
    opcode, _, start, _, crc = footer.unpack_from(tail)
    if opcode != FOOTER or start > size - len(tail) or (start and size - start > MOST_UNPACKED):
        raise ValueError("its footer is wrong")
    summary = read_range(file, start, size - len(tail)) if start else b""
    if start and crc not in (0, zlib.crc32(summary + tail[: footer.size - 4])):
        raise ValueError("its checksum is wrong")
    return summary


def split(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The opcode of each record in the data, and the start and end of its body. Raises ValueError."""
    end = 0
    while end < len(data):
        opcode, length = RECORD.unpack_from(data, end) if end + RECORD.size <= len(data) else (DAMAGE, 0)
        start, end = end + RECORD.size, end + RECORD.size + length
        if end > len(data) or opcode == DAMAGE or (opcode == MESSAGE and length < MESSAGE_HEAD.size):
            raise ValueError("its records do not add up")
        yield opcode, start, end


def parse(kind: str, body: bytes) -> Any:
    """As the `mcap` library's class of that name. Raises ValueError."""
    from mcap import records
    from mcap.data_stream import ReadDataStream
    from mcap.exceptions import McapError

    try:
        return getattr(records, kind).read(ReadDataStream(io.BytesIO(body)))
    except (McapError, struct.error, OverflowError, UnicodeError):
        raise ValueError(f"it is no {kind.lower()}") from None


def open_chunk(body: bytes) -> bytes:
    """The records in it. Raises ValueError."""
    chunk = parse("Chunk", body)
    data = unpack(chunk.data, chunk.compression)
    if len(data) != chunk.uncompressed_size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("its checksum is wrong")
    return data


def open_attachment(body: bytes) -> bytes:
    """Raises ValueError."""
    crc_at = _attachment_length(io.BytesIO(body), 0, len(body)) - 4
    if int.from_bytes(body[crc_at : crc_at + 4], "little") not in (0, zlib.crc32(body[:crc_at])):
        raise ValueError("its checksum is wrong")
    return parse("Attachment", body).data


def unpack(data: bytes, compression: str) -> bytes:
    """As a stream, since a writer need not say in a frame how large it is, nor use only one. Raises ValueError."""
    import lz4.frame
    import zstandard

    if not compression:
        return data
    if compression == "zstd":
        stream: Any = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True)
    elif compression == "lz4":
        stream = lz4.frame.open(io.BytesIO(data))
    else:
        raise ValueError(f"its compression {compression!r} is none of MCAP's")
    blocks, size = [], 0
    try:
        while size <= MOST_UNPACKED and (block := stream.read(WINDOW)):
            blocks.append(block)
            size += len(block)
    except (zstandard.ZstdError, RuntimeError, EOFError):
        raise ValueError("it does not unpack") from None
    if size > MOST_UNPACKED:
        raise ValueError(f"unpacked, it is past the limit of {MOST_UNPACKED // 1024**2} MiB")
    return b"".join(blocks)

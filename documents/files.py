"""Users' files: finding one, and reading it whatever its encoding."""

import codecs
import os
import re
from pathlib import Path

from .node import Node
from .problems import BadInput, Where, shown

MOST_FILE_BYTES, MOST_YAML_BYTES = 1024**3, 2 * 1024**2

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def user_path(text: str, where: Where) -> Path:
    """With a leading ~ or ~USER expanded."""
    try:
        if b"\0" in os.fsencode(text):
            raise ValueError
        return Path(text).expanduser()
    except ValueError:
        raise BadInput(where, f"{shown(text)} has a character that no path may have. Remove it.") from None
    except RuntimeError:
        cause = f"{shown(text)} starts in the home of a user who does not exist"
        raise BadInput(where, f"{cause}. Write ~/ for your own home, or ./~ for a name that starts with ~.") from None


def read_bytes(path: Path, most: int = MOST_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            blocks, read, size = [], 0, os.fstat(file.fileno()).st_size
            while max(size, read) <= most and (block := file.read(1024**2)):  # a device or pipe has no size
                blocks.append(block)
                read += len(block)
    except OSError as error:
        raise BadInput(path, f"cannot read it: {error.strerror}. Check the path.") from None
    if max(size, read) > most:
        limit = f"{most // 1024**2} MiB"
        raise BadInput(path, f"it is larger than the limit of {limit}. Keep bulk data in a file of its own.")
    return b"".join(blocks)


def read_text(path: Path, most: int = MOST_FILE_BYTES) -> str:
    data = read_bytes(path, most)
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        where = Where(path, data[: error.start].count(b"\n") + 1)
        raise BadInput(where, "this is not Unicode text. Save the file as UTF-8.") from None


def parse_yaml(text: str, source: Path | str) -> Node:
    from . import yaml_reader  # only now, since an actor's own interpreter need not have PyYAML

    return yaml_reader.parse_yaml(text, source)


def read_yaml(path: Path) -> Node:
    return parse_yaml(read_text(path, MOST_YAML_BYTES), path)

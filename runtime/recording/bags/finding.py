"""Telling a bag by its contents, and finding its storage files in a folder."""

import re
from contextlib import suppress
from pathlib import Path

from ...problems import BadInput
from ..contents import Contents
from ..records import MAGIC, RECORD
from ..writer import ENCODING, LIBRARY

SQLITE_MAGIC = b"SQLite format 3\0"
ROS1_MAGIC = b"#ROSBAG V"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
SERIALISATIONS = ("cdr", "ros1")
METADATA = "metadata.yaml"
STORAGE_NAME = re.compile(r"(?P<bag>[^.].*?)[\d_-]*(?P<suffix>\.(?:mcap|db3|bag))(?:\.zstd|\.active)?")


def is_bag(path: Path) -> bool:
    """Whether this is a bag's folder, or one of its files."""
    with suppress(OSError):  # reading it as a recording reports that
        if path.is_dir():
            return (path / METADATA).is_file() or any(is_bag(file) for file in _named_as_storage(path))
        if path.is_file():
            return _is_storage(path)
    return False


def _is_storage(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(64)
        if start.startswith(ZSTD_MAGIC):
            return bool(STORAGE_NAME.fullmatch(path.name))
        if not start.startswith(MAGIC):
            return start.startswith((SQLITE_MAGIC, ROS1_MAGIC))
        header = start[len(MAGIC) + RECORD.size :]
        if header.startswith((b"\4\0\0\0ros1", b"\4\0\0\0ros2")):
            return True
        if LIBRARY.encode() in header:
            return False
        # A tool that merges or filters MCAP files may drop the profile.
        encodings = {channel.message_encoding for channel in Contents(file).channels.values()}
    return ENCODING not in encodings and not encodings.isdisjoint(SERIALISATIONS)


def _named_as_storage(folder: Path) -> list[Path]:
    """In the order of their numbers, so that bag_9 comes before bag_10."""
    files = [file for file in folder.iterdir() if STORAGE_NAME.fullmatch(file.name) and file.is_file()]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(20), file.name))


def storage_files(path: Path) -> tuple[list[Path], list[str]]:
    """The files that hold a bag's messages, and what is amiss in its folder, in words. Raises OSError."""
    if not path.is_dir():
        return [path], []
    # Playing a compressed bag leaves each file's unpacked twin beside it.
    present: dict[str, Path] = {}
    for file in _named_as_storage(path):
        present.setdefault(file.name.removesuffix(".zstd"), file)
    if not present:
        raise BadInput(path, f"it has a {METADATA}, but no .mcap or .db3 file. Copy the whole of the bag's folder.")

    listed = _listed_names(path)
    if listed.isdisjoint(present):  # the files have been renamed, or the list is lost
        listed = set()
    own_series = {_series(name) for name in listed or present}
    if not listed and len(own_series) > 1:
        examples = {_series(name): name for name in present}
        names = " and ".join(list(examples.values())[:2])
        raise BadInput(path, f"it holds the files of several bags, such as {names}. Give one file, or part them.")

    files = [file for name, file in present.items() if _series(name) in own_series]
    losses = [f"{name} is missing, though {METADATA} lists it" for name in sorted(listed - present.keys())]
    losses += [f"{file.name} is of another bag, and is skipped" for file in present.values() if file not in files]
    return files, losses


def _series(name: str) -> str:
    """What the names of one bag's files have in common."""
    return STORAGE_NAME.sub(r"\g<bag>\g<suffix>", name)


def _listed_names(folder: Path) -> set[str]:
    """The files that the metadata names. Nothing else in it is used, and it need not be there or be whole."""
    try:
        text = (folder / METADATA).read_text(errors="replace")
    except OSError:
        return set()
    paths = re.findall(r"""(?:^\s*-\s+(?:path:\s+)?|["'])([^"'\r\n]+\.(?:mcap|db3))\b""", text, re.MULTILINE)
    return {re.split(r"[/\\]", path)[-1] for path in paths}

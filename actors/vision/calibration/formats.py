"""From a file in any of the usual formats to one tree of nodes."""

import json
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from funnelflow.actors.vision.calibration.sections import is_sections, parse_sections
from funnelflow.documents import Node, Where, parse_yaml, read_text
from funnelflow.runtime import BadInput

LARGEST, LARGEST_TEXT = 64_000_000, 2_000_000  # bytes. PhotonVision keeps its photos in its JSON.
MOST_VALUES, DEEPEST = 100_000, 12
LONGEST = 64  # numbers in a list. Longer ones are points and errors, and no part of a lens.
NOT_READ = {
    b"\x93NUMPY": "a .npy file holds one array. Save both with np.savez('lens.npz', K=matrix, D=distortion).",
    b"\x80": "this is a pickle, which could run code. Save it with np.savez('lens.npz', K=matrix, D=distortion).",
    b"\x1f\x8b": "this is compressed. Unpack it. Of ROS's calibrationdata.tar.gz, give ost.yaml.",
    b"MATLAB 7.3": "this is a version 7.3 MAT-file. In MATLAB: s = toStruct(params); save('lens.mat', 's', '-v7')",
}


def read_tree(path: Path) -> Node:
    try:
        size = path.stat().st_size
        if path.is_fifo():  # which can be read only once
            return _parse_text(read_text(path), path)
        if not (path.is_file() or path.is_dir()):
            raise BadInput(path, "this is not an ordinary file. Save the calibration in one.")
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise BadInput(path, f"cannot read it: {error.strerror}. Check the path.") from None
    _check_size(path, size, LARGEST)
    for mark, advice in NOT_READ.items():
        if head.startswith(mark):
            raise BadInput(path, advice)
    try:
        if head.startswith(b"PK\x03\x04"):
            return _to_nodes(_read_npz(path), Where(path), count())
        if head.startswith(b"MATLAB"):
            return _to_nodes(_read_mat(path), Where(path), count())
        return _parse_text(_read_any_text(path), path)
    except RecursionError:
        raise BadInput(path, "it is nested too deeply to be a calibration. Check the path.") from None


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise BadInput(
            path, f"it has {size:,} bytes, and the limit is {limit:,}. Copy the lens's own entries to a new file."
        )


def _read_any_text(path: Path) -> str:
    if path.stat().st_size <= LARGEST_TEXT:
        try:
            return read_text(path)
        except BadInput:  # OpenCV dates its files in the locale's code page, and all that counts here is ASCII
            pass
    return path.read_bytes().decode("utf-8-sig", "replace").replace("\r\n", "\n")


def _parse_text(text: str, path: Path) -> Node:
    if text.lstrip().startswith(("{", "[")):
        try:
            plain = json.loads(text, object_pairs_hook=lambda pairs: _unique(pairs, path))
            return _to_nodes(plain, Where(path), count())
        except ValueError:  # OpenCV's JSON has comments and numbers such as "0.". As YAML, errors get a line too.
            text = re.sub(r"(^|[ \t])//.*", "", text, flags=re.MULTILINE).replace("\t", " ")
    _check_size(path, len(text), LARGEST_TEXT)
    if text.lstrip().startswith("<"):
        return _to_nodes(_parse_xml(text, path), Where(path), count())
    if is_sections(text):
        return parse_sections(text, path)
    # OpenCV's first line is no valid YAML, and its tags say nothing. A ROS echo repeats itself.
    text = re.sub(r"^[ \t]*%YAML.*|!!(opencv-(nd-)?matrix|python/tuple)", "", text, flags=re.MULTILINE)
    documents = re.split(r"^---[ \t]*$", text, flags=re.MULTILINE)
    first = next((k for k, part in enumerate(documents) if re.search(r"^[^#\n]*:", part, re.MULTILINE)), 0)
    return parse_yaml("".join(documents[: first + 1]), path)


def _unique(pairs: list[tuple[str, Any]], path: Path) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) is not value and entries[key] != value:
            raise BadInput(path, f"the key {key!r} is given twice, with different values. Remove one of them.")
    entries.pop("observations", None)  # PhotonVision's thousands of corners
    return entries


def _to_nodes(value: Any, where: Where, counter: Iterator[int], depth: int = 0) -> Node:
    if next(counter) > MOST_VALUES or depth > DEEPEST:
        raise BadInput(
            where,
            f"it passes the limit of {MOST_VALUES:,} values, nested {DEEPEST} deep. "
            "Copy the lens's own entries to a new file.",
        )
    if isinstance(value, dict):
        return Node({key: _to_nodes(item, where, counter, depth + 1) for key, item in value.items()}, where)
    if isinstance(value, list):
        items = value if value and isinstance(value[0], dict) else value[:LONGEST]
        return Node([_to_nodes(item, where, counter, depth + 1) for item in items], where)
    return Node(value, where)


def _parse_xml(text: str, path: Path) -> Any:
    def convert(element: ElementTree.Element) -> Any:
        if len(element) and all(child.tag == "_" for child in element):
            return [convert(child) for child in element]
        words = (element.text or "").replace('"', "").split()
        pairs = [(child.tag, convert(child)) for child in element]
        return _unique(pairs, path) or (words[0] if len(words) == 1 else words)

    if "<!ENTITY" in text:
        raise BadInput(path, "it defines XML entities, which no calibration does. Write them out.")
    try:
        return convert(ElementTree.fromstring(text.strip()))
    except ElementTree.ParseError as error:
        raise BadInput(Where(path, error.position[0]), f"not valid XML: {error}. Save it again.") from None
    except ValueError as error:
        raise BadInput(path, f"not valid XML: {error}. Save it again.") from None


def _read_npz(path: Path) -> dict[str, Any]:
    """Large arrays stay packed. Pickled ones are never loaded: each is given as a word, which no lens accepts."""
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist()[:1000]:
                if member.filename.endswith(".npy") and member.file_size < 4096:
                    with archive.open(member) as file:
                        is_pickled = b"'|O'" in file.peek(64)[:64]  # pyright: ignore[reportAttributeAccessIssue]
                        value = "pickled" if is_pickled else np.lib.format.read_array(file).tolist()
                    arrays[member.filename.removesuffix(".npy")] = value
    except Exception as error:  # zipfile, zlib and NumPy each have kinds of their own
        raise BadInput(path, f"this is no .npz file, or it is damaged ({error}). Save it again.") from None
    return arrays


def _read_mat(path: Path) -> Any:
    """SciPy's reader can crash on a damaged file, so it gets a process of its own."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("mat_to_json.py")), str(path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BadInput(
            path,
            "this MAT-file is damaged, or holds an object that only MATLAB can read. "
            "In MATLAB: s = toStruct(params); save('lens.mat', 's')",
        )
    return json.loads(done.stdout)

"""Text in sections: ROS's ini, a ZED's .conf, and what `rs-enumerate-devices -c` prints."""

import re
from pathlib import Path

from funnelflow.documents import Node, Where
from funnelflow.runtime import BadInput

HEADER = re.compile(r'\[([A-Za-z][^\],]*)\]|Intrinsic of "([^"]+)".*')
ZED_CAMERA = re.compile(r"(LEFT|RIGHT)_CAM_(\w+)")
ZED_SIZES = {"2K": (2208, 1242), "FHD1200": (1920, 1200), "FHD": (1920, 1080), "HD": (1280, 720)}
ZED_SIZES |= {"SVGA": (960, 600), "VGA": (672, 376), "4K": (3840, 2160)}
Section = dict[str, Node]


def is_sections(text: str) -> bool:
    return any(HEADER.fullmatch(line.strip()) for line in text.split("\n"))


def parse_sections(text: str, path: Path) -> Node:
    sections = _split(text, path)
    by_name = {name.upper(): entries for name, entries, _ in sections}
    found: Section = {}
    image: Section = {}
    for name, entries, where in sections:
        if name == "image":  # ROS gives each camera's size in a section before it
            image = entries
            continue
        if zed := ZED_CAMERA.fullmatch(name.upper()):
            entries = _complete_zed(entries, by_name.get(f"{zed[1]}_DISTO"), zed[2], where)
        if not name.upper().endswith("_DISTO"):
            found[name if name not in found else f"{name}, line {where.line}"] = Node(image | entries, where)
    return Node(found, Where(path))


def _split(text: str, path: Path) -> list[tuple[str, Section, Where]]:
    """A value follows its key after = or :, or stands on the lines below it."""
    sections: list[tuple[str, Section, Where]] = []
    entries: Section | None = None
    numbers: list[Node] = []
    for number, raw in enumerate(text.split("\n"), 1):
        line, where = re.split(r"[#;]", raw)[0].strip(), Where(path, number)
        if header := HEADER.fullmatch(line):
            sections.append((header[1] or header[2], entries := {}, where))
        elif re.match(r"(Extrinsic|Motion Intrinsic)", line):
            entries = None
        elif entries is not None and re.match(r"[-+.\d]", line):
            numbers += _words(line, where)
        elif entries is not None and line:
            key, value = (part.strip(" \t\"'") for part in [*re.split(r"[=:]", line, maxsplit=1), ""][:2])
            if key in entries and value:
                raise BadInput(where, f"duplicate key {key!r}, first at {entries[key].where}. Remove one of them.")
            numbers = _words(value, where)
            entries[key] = Node(value if value[:1].isalpha() else numbers, where)
    return sections


def _words(text: str, where: Where) -> list[Node]:
    """A comma with no space after it may be a decimal one, so it stays, and is refused."""
    return [Node(word, where) for word in re.sub(r",\s|[\[\]]", " ", text).split()]


def _complete_zed(entries: Section, distortion: Section | None, mode: str, where: Where) -> Section:
    """A _DISTO section has the finer model, which the ZED's own software uses at every resolution."""
    if distortion:
        entries = {key: item for key, item in entries.items() if not re.fullmatch(r"[kp]\d", key)} | distortion
    if size := ZED_SIZES.get(mode):
        entries = {"width": Node(size[0], where), "height": Node(size[1], where)} | entries
    return entries

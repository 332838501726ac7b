"""An outline in CSV: a point on each row."""

import csv
import re
from typing import NamedTuple

import numpy as np

from .files import METRES, BadShape, Drawing, Options, decode

_UNITS = {
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "m": "m|met(?:er|re)s?",
    "in": "in|inch(?:es)?",
    "px": "px|pixels?",
}
_UNIT = "|".join(_UNITS.values())
_NUMBER = re.compile(rf"'?([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*({_UNIT})?")
_AXIS = re.compile(r"(?:.*[^a-z])?([xy])(?:[^a-z].*)?")  # x, "X (mm)", pos_x, Points:x
_STATED = re.compile(rf"(?:\bunits?\W+(?:(?:are|is|in)\s+)*|\bin\s+|[(\[])({_UNIT})\s*(?:[)\].,;]|$)")
_HASH = r"#(?!n/a|[a-z/0]+[!?]|#+[,;\t])"  # but not a spreadsheet's #N/A, #DIV/0! or ####
_COMMENT = re.compile(rf"^\s*(?:{_HASH}|//|%)|\s(?:{_HASH}|//)")


class Row(NamedTuple):
    line: int
    cells: list[str]  # in lower case


def read_csv(data: bytes, options: Options) -> Drawing:
    text = decode(data).lower().replace("−", "-").replace("\xa0", " ").replace("\u200b", "")
    lines = [[*_COMMENT.split(line, maxsplit=1), ""][:2] for line in text.split("\n")]
    delimiter = _delimiter([content for content, _ in lines])
    rows = [Row(k, cells) for k, (content, _) in enumerate(lines, 1) if any(cells := _split(content, delimiter))]
    first = _first_point(rows)
    above, rows = rows[:first], rows[first:]
    # NumPy writes its header as a comment.
    remarks = [Row(k, _split(remark, delimiter)) for k, (_, remark) in enumerate(lines[: rows[0].line - 1], 1)]
    header = next((row for row in [*above[::-1], *remarks[::-1]] if _named_columns(row)), None)
    columns = (header and _named_columns(header)) or _unnamed_columns(rows)
    width = len((header or rows[0]).cells)
    header = header or (above[-1] if above else None)
    named = {_unit_of(word) for _, remark in lines for word in _STATED.findall(remark.strip())}
    for row in [*above, *([header] if header else [])]:
        if header and row.line >= header.line and len(row.cells) > max(columns):
            named |= {_header_unit(row.cells[k]) for k in columns}
        else:
            named |= {_unit_of(word) for word in _STATED.findall(" ".join(row.cells).strip())}
    points = []
    for row in rows:
        if any(row.cells[width:]):
            raise BadShape(
                f"line {row.line} has more values than the first. With decimal commas, separate x and y by `;`."
            )
        found = [_number(row, k) for k in columns]
        points.append([value for value, _ in found])
        named |= {name for _, name in found}
    return Drawing([np.array(points)], _metres({name for name in named if name}, options))


def _delimiter(lines: list[str]) -> str:
    """The one that gives the most rows with two numbers. A comma may be a decimal point, so it comes late."""

    def points(delimiter: str) -> int:
        return sum(_count_numbers(_split(line, delimiter)) >= 2 for line in sample)

    sample = [line for line in lines if line.strip()][:200]
    spaced = not any(re.search(r",\s|\s,", line) for line in sample[-3:])
    return max([";", "\t", "|", *([" ", ","] if spaced else [",", " "])], key=points)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(rf"\s+(?=[(\[]|(?:{_UNIT})\b)", "", line).replace('"', "").split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _first_point(rows: list[Row]) -> int:
    """Titles and a header come before it. With no header, a row with any number is a point, so a typo is told."""
    start = next((k + 1 for k, row in enumerate(rows[:50]) if _named_columns(row)), 0)
    if any(_count_numbers(row.cells) >= 2 for row in rows[max(start - 2, 0) : start]):
        start = 0  # that is a second header, in the midst of the points
    first = next((k for k in range(start, len(rows)) if _is_point(rows[k].cells)), None)
    if first is None:
        raise BadShape("it holds no points. Write one on each line, as x, y.")
    is_pandas = rows[first].cells in (["0", "1"], ["", "0", "1"]) and len(rows) > first + 1
    return first + (is_pandas and all("." in row.cells[-1] for row in rows[first + 1 :]))


def _is_point(cells: list[str]) -> bool:
    """Or was meant to be one. Comments are gone by now, so a # begins a spreadsheet's error."""
    return bool(_count_numbers(cells)) or all(cell.startswith("#") for cell in cells)


def _named_columns(row: Row) -> tuple[int, int] | None:
    axes = [
        match[1] if (match := _AXIS.fullmatch(re.sub(rf"^([xy])(?={_UNIT})", r"\1 ", c))) else "" for c in row.cells
    ]
    for names in (row.cells, axes):
        if names.count("x") == names.count("y") == 1:
            return names.index("x"), names.index("y")
    return None


def _unnamed_columns(rows: list[Row]) -> tuple[int, int]:
    """Labels, a count before the points and a constant z after them are passed over."""
    width = max(len(row.cells) for row in rows)
    columns = [[row.cells[k] if k < len(row.cells) else "" for row in rows] for k in range(width)]
    kept = [k for k in range(width) if _count_numbers(columns[k]) > len(rows) / 2]
    counts = ([str(k + start) for k in range(len(rows))] for start in (0, 1))
    if len(kept) > 2 and columns[kept[0]] in counts:
        kept = kept[1:]
    if len(kept) == 3 and len(set(columns[kept[2]])) == 1:
        kept = kept[:2]
    if len(kept) != 2:
        raise BadShape(
            f"line {rows[0].line} has {len(kept)} columns of numbers, and no header says which are x and y. "
            "Write a point on each line, under the header `x,y`. With decimal commas, separate the two by `;`."
        )
    return kept[0], kept[1]


def _number(row: Row, column: int) -> tuple[float, str | None]:
    cell = row.cells[column] if column < len(row.cells) else ""
    if not (match := _NUMBER.fullmatch(cell)):
        what = f"{cell[:40]!r} is not a number" if cell else "x or y is missing"
        raise BadShape(f"on line {row.line}, {what}. Mend the line, or start it with `# ` to leave it out.")
    return float(match[1].replace(",", ".")), match[2] and _unit_of(match[2])


def _unit_of(word: str) -> str | None:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, word)), None)


def _header_unit(cell: str) -> str | None:
    last = re.findall(r"[^\W\d_]+", cell)[-1:] or [""]
    unit = _unit_of(last[0]) or _unit_of(last[0][1:] if last[0][:1] in ("x", "y") else "")
    if not unit and re.fullmatch("[µμunkd]m|microns?|ft|feet|mils?|thou", last[0]):
        raise BadShape(f"the column {cell!r} is in a unit that is not known here. Convert it to m, cm, mm or in.")
    return unit


def _metres(named: set[str], options: Options) -> float:
    unit = options.unit
    if len(named) > 1:
        raise BadShape(f"it names the units {' and '.join(sorted(named))}. Give x and y in one.")
    if named == {"px"} and not (unit or options.size):
        raise BadShape("it is in pixels, whose size it does not give. Set `size`, or convert them to m, cm, mm or in.")
    if named and unit and {unit} != named:
        raise BadShape(
            f"it says that it is in {named.pop()}, but `unit` is {unit}. Leave `unit` out, or mend the file."
        )
    return METRES[unit or next(iter(named), "m")]

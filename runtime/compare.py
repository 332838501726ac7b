"""How two streams of messages differ, field by field. Replay, `log diff` and shadows all use this."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from math import inf, isnan
from typing import Any

from . import codec
from .arrays import is_array, numpy

NOTHING = "(nothing)"


@dataclass(frozen=True)
class Difference:
    time: float
    topic: str
    field: str
    before: Any
    after: Any


@dataclass
class FieldSummary:
    count: int = 0  # of messages in which it differs
    largest: float | None = None  # difference, if it is a number


@dataclass
class Comparison:
    """With no tolerance, numbers must agree in every bit. `ignore` holds patterns of FIELD or TOPIC.FIELD."""

    atol: float = 0.0
    rtol: float = 0.0
    ignore: Sequence[str] = ()
    messages: int = 0
    differing: int = 0
    first: Difference | None = None
    fields: dict[str, FieldSummary] = field(default_factory=dict)

    @property
    def identical(self) -> bool:
        return self.first is None

    def add(self, time: float, topic: str, before: bytes | None, after: bytes | None) -> None:
        """None stands for a message that one side did not send."""
        self.messages += 1
        if before == after or self._ignores(topic, ""):
            return
        if before is None or after is None:
            found = [("(message)", "", *(NOTHING if side is None else "sent" for side in (before, after)), None)]
        else:
            found = list(self._walk(topic, "", "", codec.decode(before), codec.decode(after)))
        self.differing += bool(found)
        for name in dict.fromkeys(name for name, *_ in found):
            self.fields.setdefault(f"{topic}.{name}", FieldSummary()).count += 1
        for name, place, was, now, size in found:
            summary = self.fields[f"{topic}.{name}"]
            if size is not None:
                summary.largest = max(summary.largest or 0.0, size)
            if self.first is None or time < self.first.time:
                self.first = Difference(time, topic, place or name, _short(was), _short(now))

    def report(self) -> dict[str, Any]:
        return {
            "identical": self.identical,
            "messages": self.messages,
            "differing": self.differing,
            "first": self.first and asdict(self.first),
            "fields": {name: asdict(summary) for name, summary in self.fields.items()},
        }

    def _ignores(self, topic: str, name: str) -> bool:
        names = (name, f"{topic}.{name}") if name else (topic,)
        return any(fnmatchcase(candidate, pattern) for pattern in self.ignore for candidate in names)

    def _walk(self, topic: str, name: str, place: str, a: Any, b: Any) -> Iterator[tuple[Any, ...]]:
        """Yields the field, the place within it, both values and the size of their difference."""
        if name and self._ignores(topic, name):
            return
        if isinstance(a, dict) and isinstance(b, dict):
            for key in a | b:
                inner = (f"{name}.{key}".lstrip("."), f"{place}.{key}".lstrip("."))
                yield from self._walk(topic, *inner, a.get(key, NOTHING), b.get(key, NOTHING))
        elif isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
            for k, pair in enumerate(zip(a, b, strict=True)):
                yield from self._walk(topic, name, f"{place}[{k}]", *pair)
        else:
            yield from self._walk_leaves(name, place, a, b)

    def _walk_leaves(self, name: str, place: str, a: Any, b: Any) -> Iterator[tuple[Any, ...]]:
        if is_array(a) and is_array(b) and (a.shape, a.dtype) == (b.shape, b.dtype):
            yield from self._walk_arrays(name, place, a, b)
        elif type(a) in (int, float) and type(b) in (int, float):
            exact = not (self.atol or self.rtol)
            if repr(a) != repr(b) and (exact or not abs(a - b) <= self.atol + self.rtol * abs(a) < inf):
                yield name, place, a, b, inf if isnan(a - b) else abs(a - b)
        elif is_array(a) or is_array(b) or type(a) is not type(b) or isinstance(a, list) or a != b:
            yield name, place, a, b, None

    def _walk_arrays(self, name: str, place: str, a: Any, b: Any) -> Iterator[tuple[Any, ...]]:
        np = numpy()
        differs = (a.reshape(-1, 1).view("u1") != b.reshape(-1, 1).view("u1")).any(axis=1).reshape(a.shape)
        size = None
        if a.dtype.kind in "iufc":
            if self.atol or self.rtol:
                differs = ~np.isclose(b * 1.0, a * 1.0, self.rtol, self.atol, equal_nan=True)
            size = float(np.nan_to_num(np.abs(a[differs] * 1.0 - b[differs]), nan=inf, posinf=inf).max(initial=0))
        if differs.any():
            index = tuple(np.argwhere(differs)[0].tolist())
            yield name, f"{place}{list(index)}", a[index].item(), b[index].item(), size


def _short(value: Any) -> Any:
    if is_array(value):
        return f"a {value.dtype} array of shape {value.shape}"
    if isinstance(value, bytes):
        return f"{len(value)} bytes"
    return f"{value!r:.200}" if isinstance(value, list | dict | complex) else value


def describe(report: dict[str, Any], before: str, after: str) -> str:
    """A report in words. `before` and `after` name the two sides."""
    if (first := report["first"]) is None:
        return f"identical: {report['messages']} messages"
    width, names = max(len(before), len(after)), max(map(len, report["fields"]))
    lines = [
        f"{report['differing']} of {report['messages']} messages differ.",
        f"The first is at {first['time']:.6f} s, on {first['topic']}, in {first['field']}:",
        f"  {before:{width}}  {first['before']!r}",
        f"  {after:{width}}  {first['after']!r}",
        "By field:",
    ]
    for name, summary in report["fields"].items():
        size = "" if summary["largest"] is None else f", by up to {summary['largest']:.3g}"
        lines.append(f"  {name:{names}}  in {summary['count']}{size}")
    return "\n".join(lines)

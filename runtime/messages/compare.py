"""How two streams of messages differ, field by field. Replay, `log diff` and shadows all use this."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from fractions import Fraction
from math import inf, isfinite
from typing import Any

from ...documents.terminal import one_line
from . import codec
from .arrays import is_array, numpy
from .schema import Schema, inner_schema, present


class _Nothing(str):
    """Unlike any text that a message may hold."""


NOTHING = _Nothing("(nothing)")
WHOLE = "(value)"  # the name of a message that has no fields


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
    added: set[str] = field(default_factory=set)  # fields that a type has gained, with nothing to compare them to
    topics: Counter[str] = field(default_factory=Counter)  # how many messages of each were compared
    uncompared: dict[str, str] = field(default_factory=dict)  # what should have been compared, and why it was not

    @property
    def identical(self) -> bool:
        """Whether nothing differs, where all that should be compared has been, and that is more than nothing."""
        return self.first is None and self.messages > 0 and not self.uncompared

    def add(
        self, time: float, topic: str, before: bytes | None, after: bytes | None, *, schema: Schema | None = None
    ) -> None:
        """None stands for a message that one side did not send. `schema` is that of `after`, if it may be newer."""
        if self.ignore and self._ignores(topic, ""):
            return
        if self.ignore and not self.topics[topic] and before and after and self._ignores_all(topic, before, after):
            return
        self.messages += 1
        self.topics[topic] += 1
        if before == after:
            return
        if before is None or after is None:
            found = [("(message)", "", *(NOTHING if side is None else "sent" for side in (before, after)), None)]
        else:
            walk = self._walk(topic, "", "", codec.decode(before), codec.decode(after), schema or {})
            found = [(name or WHOLE, *rest) for name, *rest in walk]
        self.differing += bool(found)
        for name in dict.fromkeys(name for name, *_ in found):
            self.fields.setdefault(f"{topic}.{name}", FieldSummary()).count += 1
        for name, place, was, now, size in found:
            summary = self.fields[f"{topic}.{name}"]
            if size is not None:
                summary.largest = size if summary.largest is None else max(summary.largest, size)
            if self.first is None or time < self.first.time:
                self.first = Difference(time, topic, place or name, _short(was), _short(now))

    def report(self) -> dict[str, Any]:
        report = {
            "identical": self.identical,
            "messages": self.messages,
            "differing": self.differing,
            "first": self.first and asdict(self.first),
            "fields": {name: asdict(summary) for name, summary in self.fields.items()},
        }
        if self.added:
            report["added"] = sorted(self.added)
        if self.uncompared:
            report["uncompared"] = dict(self.uncompared)
        return report

    def _ignores_all(self, topic: str, *payloads: bytes) -> bool:
        """Whether every field of these messages is ignored."""

        def is_ignored(name: str, value: Any) -> bool:
            if name and self._ignores(topic, name):
                return True
            if not (isinstance(value, dict) and value):
                return False
            return all(is_ignored(f"{name}.{key}".lstrip("."), item) for key, item in value.items())

        return all(is_ignored("", codec.decode(payload)) for payload in payloads)

    def _ignores(self, topic: str, name: str) -> bool:
        names = (name, f"{topic}.{name}") if name else (topic,)
        return any(fnmatchcase(candidate, pattern) for pattern in self.ignore for candidate in names)

    def _walk(self, topic: str, name: str, place: str, a: Any, b: Any, schema: Schema) -> Iterator[tuple[Any, ...]]:
        """Yields the field, the place within it, both values and the size of their difference."""
        if name and self._ignores(topic, name):
            return
        if isinstance(a, dict) and isinstance(b, dict):
            for key in a | b:
                inner = (f"{name}.{key}".lstrip("."), f"{place}.{key}".lstrip("."))
                if key not in a and key in present(schema).get("properties", ()):
                    self.added.add(f"{topic}.{inner[0]}")
                    continue
                yield from self._walk(
                    topic, *inner, a.get(key, NOTHING), b.get(key, NOTHING), inner_schema(schema, key)
                )
        elif isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
            for k, pair in enumerate(zip(a, b, strict=True)):
                yield from self._walk(topic, name, f"{place}[{k}]", *pair, inner_schema(schema, k))
        else:
            yield from self._walk_leaves(name, place, a, b)

    def _walk_leaves(self, name: str, place: str, a: Any, b: Any) -> Iterator[tuple[Any, ...]]:
        if is_array(a) and is_array(b) and (a.shape, a.dtype) == (b.shape, b.dtype):
            yield from self._walk_arrays(name, place, a, b)
        elif type(a) in (int, float) and type(b) in (int, float):
            if repr(a) != repr(b):
                size, exact = _distance(a, b), not (self.atol or self.rtol)
                if exact or size == inf or not size <= self.atol + (a and self.rtol * abs(a)):
                    yield name, place, a, b, size
        elif is_array(a) or is_array(b) or type(a) is not type(b) or isinstance(a, list) or a != b:
            yield name, place, a, b, None

    def _walk_arrays(self, name: str, place: str, a: Any, b: Any) -> Iterator[tuple[Any, ...]]:
        np, shape, size = numpy(), a.shape, None
        a, b = a.ravel(), b.ravel()
        at = np.flatnonzero(_differ_in_bits(a, b))
        if a.dtype.kind in "iufc" and len(at):
            with np.errstate(all="ignore"):
                sizes, magnitudes = _distances(a[at], b[at])
                if self.atol or self.rtol:
                    is_far = (sizes == inf) | (sizes > self.atol + np.nan_to_num(self.rtol * magnitudes))
                    at, sizes = at[is_far], sizes[is_far]
            size = (int if a.dtype.kind in "iu" else float)(sizes.max(initial=0))
        if len(at):
            index = [int(k) for k in np.unravel_index(at[0], shape)] if shape else []
            yield name, f"{place}{index}", a[at[0]].item(), b[at[0]].item(), size


def _distance(a: float, b: float) -> float:
    """A float cannot tell 64-bit integers apart, so they are subtracted as they are."""
    if not (isfinite(a) and isfinite(b)):
        return inf
    return abs(a - b) if type(a) is type(b) else float(abs(Fraction(a) - Fraction(b)))


def _differ_in_bits(a: Any, b: Any) -> Any:
    if a.dtype.char in "gG":  # a long double has bytes of padding
        return ~((a == b) | ((a != a) & (b != b)))
    rows = (len(a), a.dtype.itemsize)
    return (a.view("u1").reshape(rows) != b.view("u1").reshape(rows)).any(axis=1)


def _distances(a: Any, b: Any) -> tuple[Any, Any]:
    """|a − b|, which is exact for integers, and |a|."""
    np = numpy()
    if a.dtype.kind in "iu":  # unsigned arithmetic wraps round to the right answer
        return np.maximum(a, b).astype("u8") - np.minimum(a, b).astype("u8"), np.abs(a.astype(float))
    a, b = (side.astype(np.result_type(side, float)) for side in (a, b))
    sizes = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, np.abs(a - b))
    return np.nan_to_num(sizes, nan=inf, posinf=inf), np.abs(a)


def _short(value: Any) -> Any:
    if is_array(value):
        return f"a {value.dtype} array of shape {value.shape}"
    if isinstance(value, bytes):
        return f"{len(value)} bytes"
    if isinstance(value, str):
        return str(value)
    return value if value is None or type(value) in (bool, int, float) else f"{value!r:.200}"


def _figure(size: float) -> str:
    return str(size) if isinstance(size, int) else f"{size:.3g}"


def describe(report: dict[str, Any], before: str, after: str) -> str:
    """A report in words. `before` and `after` name the two sides."""
    added = [f"Not compared, since it is new: {one_line(name)}" for name in report.get("added", ())]
    added += [f"Not compared: {one_line(name)}, since {why}" for name, why in report.get("uncompared", {}).items()]
    if (first := report["first"]) is None:
        if report["identical"]:
            verdict = f"identical: {report['messages']} messages"
        elif report["messages"]:
            verdict = f"{report['messages']} messages match, but others could not be compared."
        else:
            verdict = "Nothing was compared."
        return "\n".join([verdict, *added])
    width, names = max(len(before), len(after)), max(map(len, report["fields"]))
    lines = [
        f"{report['differing']} of {report['messages']} messages differ.",
        f"The first is at {first['time']:.6f} s, on {one_line(first['topic'])}, in {one_line(first['field'])}:",
        f"  {before:{width}}  {first['before']!r}",
        f"  {after:{width}}  {first['after']!r}",
        "By field:",
    ]
    for name, summary in report["fields"].items():
        size = "" if summary["largest"] is None else f", by up to {_figure(summary['largest'])}"
        lines.append(f"  {one_line(name):{names}}  in {summary['count']}{size}")
    return "\n".join(lines + added)
